"""The results of a plan or a run, in memory and on disk."""

import json
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from scenarios.errors import InputError
from scenarios.files.text import read_text
from scenarios.loading import snapshot
from testbed.reports.report import write_page
from testbed.reports.run_page import run_report
from testbed.storage import folder as folders
from testbed.storage import table_files
from testbed.summary_text import as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


@dataclass(frozen=True, repr=False, eq=False)
class Results:
    """`summary` is summary.json, and each DataFrame is the CSV file of its name.

    See docs/reference/results.md.
    """

    summary: dict[str, Any]
    grid: pd.DataFrame
    injections: pd.DataFrame
    units: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    nodes: pd.DataFrame
    links: pd.DataFrame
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
    # Results that were stored before these tables existed have them without rows and columns.
    nodal_prices: pd.DataFrame = field(default_factory=pd.DataFrame)
    settlement: pd.DataFrame = field(default_factory=pd.DataFrame)
    realtime: pd.DataFrame = field(default_factory=pd.DataFrame)
    realtime_injections: pd.DataFrame = field(default_factory=pd.DataFrame)

    def figure(self, name: str = "overview", /, **choice: object) -> "Figure":
        """The overview, or a chart of the report, as a matplotlib figure.

        See docs/how-to/reports-and-figures.md.
        """
        return run_report(self).figure(name, **choice)

    def save(self, folder: str | Path, *, report: bool = True) -> Path | None:
        """Write a results folder, with report.html if `report` is set.

        Earlier results in the folder are kept in a subfolder, whose path is returned.
        """
        present = [name for name in TABLES if len(getattr(self, name).columns)]
        files = {f"{name}.csv": table_files.to_csv(getattr(self, name)).encode() for name in present}
        files |= {name: text.encode() for name, text in self._inputs.items()}
        earlier = folders.write(Path(folder), files, self.summary)
        if report:
            write_page(run_report(self), Path(folder))
        return earlier

    def __repr__(self) -> str:
        return as_text(self.summary)


TABLES = tuple(each.name for each in fields(Results) if each.type is pd.DataFrame)
_OPTIONAL = tuple(each.name for each in fields(Results) if each.default_factory is pd.DataFrame)
FILES = (*(f"{name}.csv" for name in TABLES), *snapshot.FILES)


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
        if "owner_of" in summary:
            raise InputError(
                f"{folder} is an owner's folder, with one microgrid's tables. Read those with pandas."
            )
        checksums = dict(summary.pop("files"))
        zone = summary["timezone"]
        as_text(summary)  # fails here, as an input error, if the summary is damaged

    def unchanged(name: str) -> str:
        """A file's text, checked: a spreadsheet may change numbers and times in ways that still parse."""
        text = read_text(folder / name)
        if folders.checksum(text.encode()) != checksums.get(name):
            again = f"run {folder / snapshot.SCENARIO_FILE}"
            raise InputError(f"{folder / name} was changed after the run. Restore it, or {again}.")
        return text

    stored = [name for name in TABLES if f"{name}.csv" in checksums or name not in _OPTIONAL]
    tables = {name: table_files.from_csv(unchanged(f"{name}.csv"), zone) for name in stored}
    inputs = {name: unchanged(name) for name in snapshot.FILES if name in checksums}
    return Results(summary=summary, _inputs=inputs, **tables)
