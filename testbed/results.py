"""The results of a plan or a run, in memory and on disk."""

import io
import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from scenarios import snapshot
from scenarios.errors import InputError
from scenarios.text import read_text
from testbed import folder as folders
from testbed import table_files
from testbed.digest import digest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
OVERVIEW = "overview.png"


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
    bills: pd.DataFrame
    days: pd.DataFrame
    _inputs: dict[str, str]

    def figure(self) -> "Figure":
        """The overview of the run, as a matplotlib figure."""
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
        return folders.write(Path(folder), files, self.summary)

    def __repr__(self) -> str:
        return digest(self.summary)


TABLES = tuple(field.name for field in fields(Results) if field.type is pd.DataFrame)
FILES = (*(f"{name}.csv" for name in TABLES), *snapshot.FILES, OVERVIEW)


def open_results(folder: str | Path) -> Results:
    """Read a results folder."""
    folder = Path(folder)
    path = folder / folders.SUMMARY
    if not path.is_file():
        raise InputError(f"{folder} holds no finished results: it has no {folders.SUMMARY}.")
    with folders.reading(path):
        summary = json.loads(read_text(path))
        if summary["format"] != FORMAT:
            raise ValueError(f"it has format {summary['format']!r}, and this version reads format {FORMAT}")
        checksums, zone = dict(summary.pop("files")), summary["timezone"]
        digest(summary)
    tables = {}
    for name in TABLES:
        # A spreadsheet that saves a table may change its numbers and times in ways that still parse.
        text = read_text(path := folder / f"{name}.csv")
        if folders.checksum(text.encode()) != checksums.get(path.name):
            raise InputError(
                f"{path} was changed after the run. Restore it, or run {folder / snapshot.SCENARIO_FILE}."
            )
        tables[name] = table_files.from_csv(text, zone)
    inputs = {name: read_text(folder / name) for name in snapshot.FILES if name in checksums}
    return Results(summary=summary, _inputs=inputs, **tables)
