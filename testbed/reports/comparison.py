"""Runs side by side."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from testbed.cautions import cautions
from testbed.charts import styles
from testbed.charts.model import Line, Marks, Plate, Plot, Rows, Scale
from testbed.reports import run_plots as plots
from testbed.reports import shortfalls
from testbed.reports.input_differences import input_differences
from testbed.reports.page import Glossary, Page, Section, Table, Warnings
from testbed.reports.report import Report
from testbed.reports.run_data import RunData
from testbed.reports.run_tables import bill_eur, bill_items, headline
from testbed.reports.words import GLOSSARY, footnote, number, software
from testbed.summary_text import RESERVE_NOTE, aligned, heading, metrics
from testbed.switches import TITLES, switches_of, value_text
from testbed.versions import is_superseded

if TYPE_CHECKING:
    from testbed.results import Results

Runs = Mapping[str, RunData]
_MOST_DIFFERENCES = 200
_MOST_PRINTED = 10
_CHARTED = (
    "cost_eur", "violation_steps", "imbalance_kwh", "below_min_reserve_kwh", *shortfalls.SHORTFALLS, "co2_kg",
)  # fmt: skip


def compare_runs(results: Mapping[str, "Results"]) -> Report:
    runs = {label: RunData(each) for label, each in results.items()}
    outcomes = {label: run.outcome for label, run in runs.items()}
    shown = metrics(outcomes.values())
    table = headline(outcomes)
    head = ["", *runs]
    figures = [["Figures are of", *("reality" if run.simulated else "the plan" for run in runs.values())]]
    figures += _switch_rows(runs)
    for metric in shown:
        values = [number(value, metric.decimals) for value in table.loc[metric.key]]
        figures.append([metric.label_with_unit, *values])
    differences = input_differences(runs.values())
    warnings = list(_warnings(runs))
    title = f"{len(runs)} runs side by side"
    summaries = [run.summary for run in runs.values()]

    def page(plates: dict[str, Plate]) -> Page:
        note = f"Broken limits have no price. {RESERVE_NOTE}"
        opening = Table("The figures", head, figures, note=note, stacked=len(runs) > 2)
        names = [[label, f"{heading(run.summary)}. {run.policy.description}"] for label, run in runs.items()]
        which = Table(title="The runs", head=["Name", "Is"], rows=names, kinds="tt")
        sections = [
            Section(
                "Figures",
                "The outcomes",
                [Warnings(warnings), opening, plates["figures"], Glossary(GLOSSARY)],
            ),
            Section("Inputs", "The inputs", [which, _differences_block(runs, differences)]),
            Section("Day", "Through the day", [plates["day"]]),
            Section("Bill", "The bill", [plates["bill"]]),
        ]
        footer = software([summary["versions"] for summary in summaries])
        return Page(
            title=title, subtitle=footnote(summaries), sections=sections, variable="report", footer=footer
        )

    plates = {"day": partial(_day, runs), "figures": partial(_figures, runs), "bill": partial(_bill, runs)}
    text = _as_text([head, *figures], differences, warnings)
    return Report(
        table=table,
        _kind="comparison",
        _text=text,
        _heading=title,
        _footnote=footnote(summaries, warnings),
        _plates=plates,
        _page=page,
    )


def _switch_rows(runs: Runs) -> list[list[str]]:
    """A row for each switch in force in which the runs differ."""
    by_run = [switches_of(run.summary) for run in runs.values()]
    rows = []
    for key, title in TITLES.items():
        values = [value_text(switches[key]) for switches in by_run]
        if len(set(values)) > 1:
            rows.append([title, *values])
    return rows


def _as_text(figures: list[list[str]], differences: list[list[str]], warnings: list[str]) -> str:
    rows = list(figures)
    if differences:
        blank = [""] * len(figures[0])
        rows += [blank, *differences[:_MOST_PRINTED]]
    lines = aligned(rows)
    if len(differences) > _MOST_PRINTED:
        lines.append(f"and {len(differences) - _MOST_PRINTED} more differences")
    lines += [f"\nWarning: {text}" for text in warnings]
    return "\n".join(lines)


def _differences_block(runs: Runs, differences: list[list[str]]) -> Table | str:
    if not differences:
        return "Their inputs are the same."
    head = ["Key", *runs]
    note = f"These are the first {_MOST_DIFFERENCES}." if len(differences) > _MOST_DIFFERENCES else ""
    return Table(
        title="What differs",
        head=head,
        rows=differences[:_MOST_DIFFERENCES],
        kinds="t" * len(head),
        note=note,
        stacked=True,
    )


def _warnings(runs: Runs) -> Iterator[str]:
    """What makes the comparison less fair than it looks."""
    simulated = [run for run in runs.values() if run.simulated]
    if 0 < len(simulated) < len(runs):
        yield "some of these are plans only, and a plan meets no forecast error."
    if len({(run.summary["date"], run.summary["steps"]) for run in runs.values()}) > 1:
        yield "the runs do not cover the same days, and amounts are totals of each run."
    elif simulated:
        first, *others = map(_actual_totals_kw, simulated)
        if not all(np.allclose(first, other, rtol=0, atol=1e-3) for other in others):
            yield "the runs did not meet the same load, PV and wind output, which may explain a difference."
        if _differ(simulated, "charger", "cars"):
            yield "the runs did not meet the same cars, which may explain a difference."
        if _differ(simulated, "heat_pump", "outdoor_c"):
            yield "the runs did not meet the same outdoor temperatures, which may explain a difference."
    revisions = {label: run.summary.get("method_revision", 0) for label, run in runs.items()}
    for label, run in runs.items():
        if revisions[label] < max(revisions.values()) and is_superseded(run.policy, revisions[label]):
            yield f"{label} was stored before {run.policy.name} was corrected, which may matter."
        yield from (f"{label}: {text}" for text in (*cautions(run.summary), *run.summary["input_warnings"]))


def _actual_totals_kw(run: RunData) -> list[Floats]:
    return [run.total_kw("actual", kind) for kind in plots.TOTALS]


def _differ(runs: list[RunData], kind: str, column: str) -> bool:
    """Whether the runs that have this kind of unit differ in the mean of one of its actual conditions."""
    means = [
        run.rows("units", "actual", column)[rows].mean(axis=0)
        for run in runs
        if len(rows := run.rows_of(kind))
    ]
    return not all(np.allclose(means[0], other, rtol=0, atol=1e-3) for other in means[1:])


def _bars(values: Iterable[float | None]) -> list[Marks]:
    """A bar for each run."""
    return [Marks("", np.array(list(values), float), styles.PLAIN)]


def _figures(runs: Runs) -> Plate:
    charts = []
    for metric in metrics(run.outcome for run in runs.values()):
        if metric.key in _CHARTED:
            unit = metric.unit if metric.unit else "steps"
            marks = _bars(metric.of(run.outcome) for run in runs.values())
            charts.append(Rows(metric.label, unit, names=list(runs), marks=marks))
    return Plate.of("figures", "Cost, violations and shortfalls", "", *charts)


def _bill(runs: Runs) -> Plate:
    items = bill_items(run.outcome for run in runs.values())
    marks = [
        Marks(label, bill_eur(run.outcome, items), styles.layered(k, len(runs)))
        for k, (label, run) in enumerate(runs.items())
    ]
    outcomes = [run.outcome for run in runs.values()]
    violations = _bars(outcome["violation_steps"] for outcome in outcomes)
    lacking = [
        Rows(
            each.title, each.unit, names=list(runs), marks=_bars(outcome.get(key, 0) for outcome in outcomes)
        )
        for key, each in shortfalls.occurring(*outcomes).items()
    ]
    return Plate.of(
        "bill",
        "The bill, item by item",
        "Bars to the right are costs, and bars to the left are income.",
        Rows("The aggregation", "EUR", names=[label for label, _ in items.values()], marks=marks),
        Rows(
            "Steps beyond a network limit, which have no price", "steps", names=list(runs), marks=violations
        ),
        *lacking,
    )


def _day(runs: Runs) -> Plate:
    by_run = [_day_plots(run) for run in runs.values()]
    panels = plots.present(*(_merged(runs, each) for each in zip(*by_run, strict=True)))
    caption = "Where the runs' limits differ, all of them are drawn."
    return Plate.of("day", "Each run's outcome", caption, *panels)


def _day_plots(run: RunData) -> list[Plot | None]:
    stages = [run.last_stage]
    return [
        plots.export(run, stages),
        plots.loading(run, stages),
        plots.voltage(run, stages),
        plots.tap(run, stages),
        plots.reserve(run, stages, "up"),
        plots.reserve(run, stages, "down"),
        plots.mean_soc(run, stages),
        plots.drawn_by(run, stages, "charger"),
        plots.drawn_by(run, stages, "heat_pump"),
    ]


def _merged(runs: Runs, by_run: tuple[Plot | None, ...]) -> Plot | None:
    """Every run's plot of one quantity, as a single plot. Each limit is drawn once.

    Runs share local time only if they start on one date in one zone. Otherwise hours are counted.
    """
    present = plots.present(*by_run)
    if not present:
        return None
    share_time = len({(run.summary["date"], run.summary["timezone"]) for run in runs.values()}) == 1
    any_simulated = any(run.simulated for run in runs.values())

    def placed(line: Line) -> Line:
        if share_time:
            return line
        return replace(line, shape="line", x=STEP_H * np.arange(len(line.y)))

    lines = []
    minimums = {}
    for k, (label, plot) in enumerate(zip(runs, by_run, strict=True)):
        if plot is None:
            continue
        if any_simulated and not runs[label].simulated:
            label += " (plan)"
        for line in plot.lines:
            if line.style == styles.LIMIT:
                minimums[line.y.tobytes()] = placed(line)
            else:
                lines.append(placed(replace(line, label=label, style=styles.layered(k, len(runs)))))
    levels = list(dict.fromkeys(level for plot in present for level in plot.levels))
    last = present[-1]
    same_title = all(plot.title == last.title for plot in present)
    title = last.title if same_title else last.title.partition(":")[0]
    longest = max((run.timeline for run in runs.values()), key=lambda timeline: len(timeline.clock))
    axis = longest if share_time else Scale("Hours since the start of each run")
    return Plot(
        title, last.unit, axis, lines=[*lines, *minimums.values()], levels=levels, include=last.include
    )
