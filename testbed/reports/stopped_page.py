"""The report of a run that stopped early: why, and the steps that it finished."""

from typing import TYPE_CHECKING

import pandas as pd

from testbed.cautions import stoppage
from testbed.charts.model import Plate
from testbed.reports import run_events, run_tables
from testbed.reports import run_plots as plots
from testbed.reports.page import Card, Cards, Page, Section
from testbed.reports.report import Report
from testbed.reports.run_components import component_plates, component_sections
from testbed.reports.run_data import RunTables
from testbed.reports.words import footnote, software
from testbed.summary_text import heading

if TYPE_CHECKING:
    from testbed.results import Results


def stopped_report(results: "Results") -> Report:
    run = RunTables(results)
    summary = results.summary
    stages = [stage for stage in ("phase3", "actual") if stage in set(results.grid.stage)]

    def overview() -> Plate:
        panels = [plots.export(run, stages), plots.loading(run, stages), plots.voltage(run, stages)]
        panels.append(plots.reserve(run, stages, "up"))
        return Plate.of("overview", "As far as the run got", "Reality ends where the run stopped.", *panels)

    def page(plates: dict[str, Plate]) -> Page:
        card = Card(
            question="Did the run finish?",
            answer="No: these results are incomplete",
            detail=stoppage(summary),
            tone="bad",
        )
        note = "The tables hold the finished steps. There are no totals, and only whole days have a bill."
        events = [run_events.listed(run), *run_tables.events(run)]
        sections = [Section("Verdict", "The verdict", [Cards([card]), note, plates["overview"]])]
        sections += component_sections(run, plates)
        if any(events):
            sections.append(Section("Events", "What happened until then", events))
        return Page(
            title=heading(summary),
            subtitle=summary["description"],
            sections=sections,
            variable="results",
            footer=software([summary["versions"]]),
        )

    note = footnote([summary], [stoppage(summary)])
    return Report(
        table=pd.DataFrame(),
        _kind="run",
        _text=repr(results),
        _heading=heading(summary),
        _footnote=note,
        _plates={"overview": overview, **component_plates(run)},
        _page=page,
    )
