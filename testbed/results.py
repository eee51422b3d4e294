"""The results of a plan or a run, in memory and on disk."""

import io
import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from scenarios.errors import InputError
from scenarios.snapshot import NETWORK_FILE, SCENARIO_FILE, SERIES_FILE
from testbed import folder as folders
from testbed import table_files
from testbed.digest import digest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
OVERVIEW = "overview.png"
INPUTS = (SCENARIO_FILE, SERIES_FILE, NETWORK_FILE)


@dataclass(frozen=True, repr=False, eq=False)
class Results:
    """`summary` is summary.json, and each DataFrame is the CSV file of its name. See docs/results.md."""

    summary: dict[str, Any]
    grid: pd.DataFrame
    injections: pd.DataFrame
    units: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    prices: pd.DataFrame
    rounds: pd.DataFrame
    round_prices: pd.DataFrame
    replans: pd.DataFrame
    replan_injections: pd.DataFrame
    replan_units: pd.DataFrame
    events: pd.DataFrame
    _inputs: dict[str, str]

    def figure(self) -> "Figure":
        """The overview of the day, as a matplotlib figure."""
        from testbed.overview import overview  # matplotlib is slow to import

        return overview(self.summary, self.grid, self.prices, self.units)

    def save(self, folder: str | Path, *, report: bool = True) -> Path | None:
        """Write a results folder, with the overview figure if `report` is set.

        Earlier results in the folder are kept in a subfolder, whose path is returned.
        """
        files = {f"{name}.csv": table_files.to_csv(getattr(self, name)).encode() for name in TABLES}
        files |= {name: text.encode() for name, text in self._inputs.items()}
        if report:
            self.figure().savefig(picture := io.BytesIO(), format="png", dpi=120)
            files[OVERVIEW] = picture.getvalue()
        rows = {name: len(getattr(self, name)) for name in TABLES}
        return folders.write(Path(folder), files, {**self.summary, "rows": rows})

    def __repr__(self) -> str:
        return digest(self.summary)


TABLES = tuple(field.name for field in fields(Results) if field.type is pd.DataFrame)
FILES = (*(f"{name}.csv" for name in TABLES), *INPUTS, OVERVIEW)


def open_results(folder: str | Path) -> Results:
    """Read a results folder."""
    folder = Path(folder)
    path = folder / folders.SUMMARY
    if not path.is_file():
        raise InputError(f"{folder} holds no finished results: it has no {folders.SUMMARY}.")
    try:
        summary = json.loads(path.read_bytes())
        if summary["format"] != FORMAT:
            raise ValueError(f"it has format {summary['format']!r}, and this version reads format {FORMAT}")
        summary.pop("files")
        zone, rows, tables, inputs = summary["timezone"], summary.pop("rows"), {}, {}
        for name in TABLES:
            tables[name] = table_files.read_csv(path := folder / f"{name}.csv", zone)
            if len(tables[name]) != rows[name]:
                raise ValueError(f"it has {len(tables[name])} rows, but {rows[name]} were written")
        for name in INPUTS:
            inputs[name] = (path := folder / name).read_text(encoding="utf-8-sig")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    return Results(summary=summary, _inputs=inputs, **tables)
