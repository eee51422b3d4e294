"""The results of a plan or a run, in memory and on disk."""

import json
import warnings
from collections.abc import Mapping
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
from testbed.storage.stored_files import StoredFiles, left_out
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
    _inputs: Mapping[str, str]
    # Results that were stored before these tables existed have them without rows and columns.
    nodal_prices: pd.DataFrame = field(default_factory=pd.DataFrame)
    settlement: pd.DataFrame = field(default_factory=pd.DataFrame)
    realtime: pd.DataFrame = field(default_factory=pd.DataFrame)
    realtime_injections: pd.DataFrame = field(default_factory=pd.DataFrame)
    components: pd.DataFrame = field(default_factory=pd.DataFrame)
    connections: pd.DataFrame = field(default_factory=pd.DataFrame)
    sessions: pd.DataFrame = field(default_factory=pd.DataFrame)
    _left_out: Mapping[str, str] = field(default_factory=dict)  # what is wrong with each such file, by name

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


class _PartialResults(Results):
    """Asking for a table that was left out is an error, so that it is never taken for an empty one."""

    def __getattribute__(self, name: str) -> Any:
        if name in TABLES and f"{name}.csv" in self._left_out:
            raise left_out(self._left_out[f"{name}.csv"])
        return super().__getattribute__(name)


TABLES = tuple(each.name for each in fields(Results) if each.type is pd.DataFrame)
_OPTIONAL = tuple(each.name for each in fields(Results) if each.default_factory is pd.DataFrame)
FILES = (*(f"{name}.csv" for name in TABLES), *snapshot.FILES)


def open_results(folder: str | Path, *, skip_changed: bool = False) -> Results:
    """Read a results folder.

    A file that was changed or removed since the run is an InputError. With `skip_changed` it is left out,
    with a warning, and only what needs it raises that error.
    """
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
    stored = [name for name in TABLES if f"{name}.csv" in checksums or name not in _OPTIONAL]
    table_texts = StoredFiles(folder, [f"{name}.csv" for name in stored], checksums)
    inputs = StoredFiles(folder, [name for name in snapshot.FILES if name in checksums], checksums)
    faults = table_texts.faults | inputs.faults
    if faults and not skip_changed:
        raise _refusal(folder, faults, can_repeat=not inputs.faults)
    for fault in faults.values():
        warnings.warn(f"{fault}, and is left out.", UserWarning, stacklevel=2)
    tables = {}
    for name in stored:
        file = f"{name}.csv"
        tables[name] = pd.DataFrame() if file in faults else table_files.from_csv(table_texts[file], zone)
    kind = _PartialResults if faults else Results
    return kind(summary=summary, _inputs=inputs, _left_out=faults, **tables)


def _refusal(folder: Path, faults: Mapping[str, str], can_repeat: bool) -> InputError:
    lines = [f"{fault}." for fault in faults.values()]
    advice = "Restore it" if len(faults) == 1 else "Restore them"
    if can_repeat:
        advice += f", or run {folder / snapshot.SCENARIO_FILE}"
    lines[-1] += (
        f" {advice}. To open what is intact, give --skip-changed, or in Python use "
        "open_results(folder, skip_changed=True)."
    )
    return InputError("\n".join(lines))
