"""The verb `calibrate`: the columns to fit the error model to, and the fit as a table and as text."""

import re
import warnings
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from scenarios.errors import InputError, suggestion
from scenarios.series.files import DataFile
from scenarios.spec.forecast_errors import Kind
from scenarios.uncertainty.calibration import LAGS, fit
from scenarios.uncertainty.history import History
from testbed.commands.series import open_data

# What a column's name must hold, once it is in lower case with only its letters and digits.
_KINDS = {"load": "load|demand|consumption", "solar": "solar|pv", "wind": "wind"}
_ROLES = {
    "forecast": "dayahead|^(?!.*intraday).*forecast",
    "measured": "measured|actual",
    "capacity": "capacity|(?<!gene)rated",
}
_STATISTICS = ("bias_percent", "rmse_percent", *(f"acf_lag{lag}" for lag in LAGS))


def calibrate(
    file: str | Path,
    *,
    kind: str | None = None,
    forecast: str | None = None,
    measured: str | None = None,
    capacity: str | None = None,
    **keys: Any,
) -> pd.DataFrame:
    """Fit `std`, `correlation` and `bias` to a file of forecasts and measurements, with a row for each kind.

    Columns that are not given are found by their names; an empty `capacity` means none. The row also has
    the statistics of the file's errors (`file_...`) beside those of errors drawn from the fit (`model_...`).
    `keys` say how to read the file, as in `read_series`.
    """
    given = {"forecast": forecast, "measured": measured, "capacity": capacity}
    if kind is not None and kind not in get_args(Kind):
        raise InputError(f"{kind!r} is not a kind of member. {suggestion(kind, get_args(Kind))}")
    data = open_data(file, forecast, keys)
    for doubt in data.dated().warnings:
        warnings.warn(f"{data.place}: {doubt}", UserWarning, stacklevel=2)
    named = [name for name in given.values() if name] or _names(data)
    kinds = [kind] if kind else [each for each, pattern in _KINDS.items() if _matching(named, pattern)]
    if not kinds or (len(kinds) > 1 and any(given.values())):
        raise InputError(
            f"{data.place}: the columns do not say whether this is load, solar or wind. Give --kind."
        )
    rows = {}
    for each in kinds:
        columns: dict[str, str] = {}
        for role, name in given.items():
            taken = [*given.values(), *columns.values()]
            columns[role] = _find(data, each, role, taken) if name is None else name
        rows[each] = columns | _fitted(data, columns)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("kind")


def _names(data: DataFile) -> list[str]:
    return [data.table.names[at] for at in data.value_columns]


def _matching(names: list[str], pattern: str) -> list[str]:
    return [name for name in names if re.search(pattern, re.sub(r"[\W_]", "", name.lower()))]


def _find(data: DataFile, kind: str, role: str, taken: list[str | None]) -> str:
    """The column of this kind and role. Of several forecasts the first is taken, and the result names it."""
    others = _matching(_names(data), "|".join(pattern for name, pattern in _KINDS.items() if name != kind))
    own = _matching(_names(data), _KINDS[kind]) or [name for name in _names(data) if name not in others]
    found = _matching([name for name in own if name not in taken], _ROLES[role])
    if len(found) == 1 or (found and role == "forecast"):
        return found[0]
    if not found and role == "capacity":
        return ""
    problem = f"has several {role} columns for {kind}" if found else f"has no {role} column for {kind}"
    raise InputError(
        f"{data.place} {problem}. Name it with --kind {kind} --{role} COLUMN. "
        + suggestion("", found or _names(data))
    )


def _fitted(data: DataFile, columns: dict[str, str]) -> dict[str, object]:
    """As forecasters publish them, the statistics are of forecast less measured, in percent."""
    if columns["forecast"] == columns["measured"]:
        raise InputError(
            f"{data.place}: the forecast and the measurement are both the column {columns['forecast']!r}."
        )
    history = History.read(data, columns["forecast"], columns["measured"], columns["capacity"] or None)
    try:
        result = fit(history)
    except InputError as error:
        raise InputError(f"{data.place}, column {columns['forecast']!r}: {error}") from None
    row: dict[str, object] = {
        **result.process.model_dump(),
        "steps": np.count_nonzero(~np.isnan(history.measured)),
    }
    for source, values in ("file", result.measured), ("model", result.modelled):
        row |= {
            f"{source}_{name}": v for name, v in zip(_STATISTICS, values * [-100, 100, 1, 1], strict=True)
        }
    return row


def as_yaml(fits: pd.DataFrame) -> str:
    """A block to paste into a scenario, with how well it fits as comments."""
    lines = [
        "# One series cannot show site_correlation. Add it, or each site's error is its own.",
        "forecast_error:",
    ]
    for kind, row in fits.iterrows():
        base = f"{row.capacity!r}" if row.capacity else "the mean measurement"
        lines += [
            f"  # {row.forecast!r} less {row.measured!r} over {row.steps} steps, in % of {base}",
            "  #           bias    RMSE   autocorrelation at lag " + " and ".join(map(str, LAGS)),
            *(
                f"  # {source:<6}" + "".join(f"{row[f'{source}_{name}']:z8.3f}" for name in _STATISTICS)
                for source in ("file", "model")
            ),
        ]
        if not abs(row.model_rmse_percent - row.file_rmse_percent) <= 0.1 * row.file_rmse_percent or any(
            abs(row[f"model_{name}"] - row[f"file_{name}"]) > 0.1 for name in _STATISTICS[2:]
        ):
            lines.append("  # Warning: the model fits these errors badly. Check the units, or use resample.")
        values = ", ".join(
            f"{key}: {np.format_float_positional(row[key], trim='-')}"
            for key in ("std", "correlation", "bias")
        )
        lines.append(f"  {kind}: {{{values}}}")
    return "\n".join(lines)
