"""The report of results that were opened without some of their files: all that can still be shown."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.cautions import cautions
from testbed.charts.model import Plate
from testbed.charts.picking import Plates
from testbed.reports.page import Page, Section, Table, Warnings
from testbed.reports.report import Report
from testbed.reports.run_tables import headline
from testbed.reports.words import footnote, number, software
from testbed.results import Results
from testbed.storage import folder as folders
from testbed.storage.stored_files import LeftOutError
from testbed.summary_text import RESERVE_NOTE, aligned, heading, metrics, outcomes_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class PartialReport(Report):
    _lost: Mapping[str, LeftOutError] = field(default_factory=dict)  # why a figure cannot be made, by name
    _cause: LeftOutError | None = None  # why none can

    def figure(self, name: str | None = None, /, **choice: object) -> "Figure":
        error = self._cause or self._lost.get(name or "")
        if error is None and not self._plates:
            error = next(iter(self._lost.values()), None)
        if error is not None:
            raise error
        return super().figure(name, **choice)

    def save(self, folder: str | Path) -> Path:
        """The folder's own page is kept, because it cannot be made again."""
        if Path(folder).resolve() == self._home:
            folders.keep_report(Path(folder))
        return super().save(folder)


def as_far_as_intact(make: Callable[[], Report], runs: Mapping[str, Results]) -> Report:
    """The whole report if it needs no file that was left out. Or else its headline and the other charts."""
    if not any(run._left_out for run in runs.values()):
        return make()
    if not all(run.summary["complete"] for run in runs.values()):  # such a run has no headline
        return make()
    try:
        whole = make()
    except LeftOutError as error:
        return _partial_report(runs, plates={}, lost={}, cause=error)
    plates, lost = _sorted_out(whole._plates)
    if not lost:
        with suppress(LeftOutError):
            whole._page(plates)
            return whole
    return _partial_report(runs, plates, lost, cause=None)


def _sorted_out(makers: Plates) -> tuple[dict[str, Plate], dict[str, LeftOutError]]:
    """The figures that can be made, and for each of the others why not."""
    plates = {}
    lost = {}
    for name, make in makers.items():
        try:
            if plate := make():
                plates[name] = plate
        except LeftOutError as error:
            lost[name] = error
    return plates, lost


def _partial_report(
    runs: Mapping[str, Results],
    plates: dict[str, Plate],
    lost: dict[str, LeftOutError],
    cause: LeftOutError | None,
) -> Report:
    summaries = [run.summary for run in runs.values()]
    warnings = _warnings(runs, lost="all" if cause else ", ".join(lost))
    outcomes: dict[str, dict[str, Any]]
    if len(runs) == 1:
        [summary] = summaries
        title = heading(summary)
        outcomes = {key: summary[key] for key in ("planned", "actual") if key in summary}
        head = ["", *outcomes_of(summary)]
    else:
        title = f"{len(runs)} runs side by side"
        outcomes = {label: run.summary.get("actual", run.summary["planned"]) for label, run in runs.items()}
        head = ["", *runs]
    table = headline(outcomes)
    rows = []
    if len(runs) > 1:
        rows.append(
            ["Figures are of", *("reality" if "actual" in each else "the plan" for each in summaries)]
        )
    for metric in metrics(outcomes.values()):
        values = [number(value, metric.decimals) for value in table.loc[metric.key]]
        rows.append([metric.label_with_unit, *values])

    def page(shown: dict[str, Plate]) -> Page:
        figures = Table(title="The figures", head=head, rows=rows, note=RESERVE_NOTE)
        sections = [Section("Figures", "The outcome", [Warnings(warnings), figures])]
        if shown:
            sections.append(Section("Charts", "The charts of the intact tables", list(shown.values())))
        return Page(
            title=title,
            subtitle=footnote(summaries),
            sections=sections,
            variable="report",
            footer=software([summary["versions"] for summary in summaries]),
        )

    return PartialReport(
        table=table,
        _kind="run" if len(runs) == 1 else "comparison",
        _text="\n".join([*aligned([head, *rows]), *(f"\nWarning: {text}" for text in warnings)]),
        _heading=title,
        _footnote=footnote(summaries, [text for summary in summaries for text in cautions(summary)]),
        _plates={name: partial(plates.get, name) for name in plates},
        _page=page,
        _lost=lost,
        _cause=cause,
    )


def _warnings(runs: Mapping[str, Results], lost: str) -> list[str]:
    """`lost` names the charts that are missing."""
    found = []
    for label, run in runs.items():
        own = [f"{name} was left out, because it is not as the run stored it." for name in run._left_out]
        own += [*cautions(run.summary), *run.summary["input_warnings"]]
        found += own if len(runs) == 1 else [f"{label}: {text}" for text in own]
    extent = "this report is partial: it has the figures of summary.json"
    if len(runs) > 1:
        extent += ", and does not say whether the runs had the same inputs"
    if lost:
        extent += f". Charts that are missing: {lost}"
    return [f"{extent}.", *found]
