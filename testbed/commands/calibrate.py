"""The command `calibrate`: the columns to fit the error model to, and the fit as a table and as text."""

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
_AUTOCORRELATIONS = tuple(f"acf_lag{lag}" for lag in LAGS)
_STATISTICS = ("bias_percent", "rmse_percent", *_AUTOCORRELATIONS)
# A factor for each statistic. Forecasters publish them in percent, and of forecast less measured.
_AS_PUBLISHED = [-100, 100, 1, 1]
_RMSE_TOLERANCE = 0.1  # relative to the file's
_AUTOCORRELATION_TOLERANCE = 0.1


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
    for message in data.dated().warnings:
        warnings.warn(f"{data.place}: {message}", UserWarning, stacklevel=2)
    kinds = [kind] if kind else _kinds_in(data, [name for name in given.values() if name])
    rows = {}
    for each in kinds:
        columns: dict[str, str] = {}
        for role, name in given.items():
            taken = [*given.values(), *columns.values()]
            columns[role] = _find(data, each, role, taken) if name is None else name
        rows[each] = columns | _fitted(data, columns)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("kind")


def _kinds_in(data: DataFile, given: list[str]) -> list[str]:
    """The kind that the given columns name or, if none is given, every kind that the file's columns name."""
    names = given if given else _names(data)
    kinds = [kind for kind, pattern in _KINDS.items() if _matching(names, pattern)]
    if not kinds or (given and len(kinds) > 1):
        raise InputError(
            f"{data.place}: the columns do not say whether this is load, solar or wind. Give --kind."
        )
    return kinds


def _names(data: DataFile) -> list[str]:
    return [data.table.names[at] for at in data.value_columns]


def _matching(names: list[str], pattern: str) -> list[str]:
    return [name for name in names if re.search(pattern, re.sub(r"[\W_]", "", name.lower()))]


def _find(data: DataFile, kind: str, role: str, taken: list[str | None]) -> str:
    """The column of this kind and role. Of several forecasts the first is taken, and the result names it."""
    names = _names(data)
    own = _matching(names, _KINDS[kind])
    if not own:
        other_kinds = "|".join(pattern for other, pattern in _KINDS.items() if other != kind)
        others = _matching(names, other_kinds)
        own = [name for name in names if name not in others]
    found = _matching([name for name in own if name not in taken], _ROLES[role])
    if len(found) == 1 or (found and role == "forecast"):
        return found[0]
    if not found and role == "capacity":
        return ""
    problem = f"has several {role} columns for {kind}" if found else f"has no {role} column for {kind}"
    raise InputError(
        f"{data.place} {problem}. Name it with --kind {kind} --{role} COLUMN. "
        + suggestion("", found or names)
    )


def _fitted(data: DataFile, columns: dict[str, str]) -> dict[str, object]:
    """The fitted parameters, with the statistics of the file's errors and of the model's."""
    if columns["forecast"] == columns["measured"]:
        raise InputError(
            f"{data.place}: the forecast and the measurement are both the column {columns['forecast']!r}."
        )
    capacity = columns["capacity"] if columns["capacity"] else None
    history = History.read(data, columns["forecast"], columns["measured"], capacity)
    try:
        result = fit(history)
    except InputError as error:
        raise InputError(f"{data.place}, column {columns['forecast']!r}: {error}") from None
    row: dict[str, object] = {
        **result.process.model_dump(),
        "steps": np.count_nonzero(~np.isnan(history.measured)),
    }
    for source, values in ("file", result.measured), ("model", result.modelled):
        for name, value in zip(_STATISTICS, values * _AS_PUBLISHED, strict=True):
            row[f"{source}_{name}"] = value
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
        ]
        for source in "file", "model":
            statistics = [row[f"{source}_{name}"] for name in _STATISTICS]
            lines.append(f"  # {source:<6}" + "".join(f"{value:z8.3f}" for value in statistics))
        if _fits_badly(row):
            lines.append("  # Warning: the model fits these errors badly. Check the units, or use resample.")
        values = ", ".join(
            f"{key}: {np.format_float_positional(row[key], trim='-')}"
            for key in ("std", "correlation", "bias")
        )
        lines.append(f"  {kind}: {{{values}}}")
    return "\n".join(lines)


def _fits_badly(row: pd.Series) -> bool:
    rmse_miss = abs(row.model_rmse_percent - row.file_rmse_percent)
    if not rmse_miss <= _RMSE_TOLERANCE * row.file_rmse_percent:  # NaN is a bad fit too
        return True
    misses = [abs(row[f"model_{name}"] - row[f"file_{name}"]) for name in _AUTOCORRELATIONS]
    return any(miss > _AUTOCORRELATION_TOLERANCE for miss in misses)
