"""Runs side by side."""

import io
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.loading.snapshot import FILES, SCENARIO_FILE, SERIES_FILE
from testbed.charts import styles
from testbed.charts.model import Line, Marks, Plate, Plot, Rows, Scale
from testbed.reports import run_plots as plots
from testbed.reports.page import Glossary, Page, Section, Table, Warnings
from testbed.reports.report import Report
from testbed.reports.run_data import RunData
from testbed.reports.run_tables import bill_items
from testbed.reports.words import GLOSSARY, footnote, number, software
from testbed.summary_text import aligned, cautions, heading
from testbed.summary_text import rows as figure_rows

if TYPE_CHECKING:
    from testbed.results import Results

Runs = Mapping[str, RunData]
_MOST_DIFFERENCES, _MOST_PRINTED = 200, 10
_ABSENT = "not set"


def compare_runs(results: Mapping[str, "Results"]) -> Report:
    runs = {label: RunData(each) for label, each in results.items()}
    table = pd.DataFrame(
        {label: run.outcome for label, run in runs.items()},
        [row[2] for row in figure_rows(run.outcome for run in runs.values())],
        dtype=float,
    )
    figures = [
        ["", *runs],
        ["Figures are of", *("reality" if run.simulated else "the plan" for run in runs.values())],
    ]
    figures += [
        [label + f", {unit}" * bool(unit), *(number(value, places) for value in table.loc[key])]
        for label, unit, key, places in figure_rows(run.outcome for run in runs.values())
    ]
    differences, doubts = list(_differences(runs)), list(_doubts(runs))
    text = aligned([*figures, *[[""] * len(figures[0])] * bool(differences), *differences[:_MOST_PRINTED]])
    text += [f"and {len(differences) - _MOST_PRINTED} more differences"] * (len(differences) > _MOST_PRINTED)
    title, summaries = f"{len(runs)} runs side by side", [run.summary for run in runs.values()]

    def page(plates: dict[str, Plate]) -> Page:
        more = f"These are the first {_MOST_DIFFERENCES}." * (len(differences) > _MOST_DIFFERENCES)
        differs = Table(
            "What differs",
            ["Key", *runs],
            differences[:_MOST_DIFFERENCES],
            "t" * (1 + len(runs)),
            more,
            stacked=True,
        )
        which = Table(
            "The runs", ["Name", "Is"], [[k, heading(run.summary)] for k, run in runs.items()], "tt"
        )
        opening = Table(
            "The figures", figures[0], figures[1:], note="Broken limits have no price.", stacked=len(runs) > 2
        )
        sections = [
            Section(
                "Figures", "The outcomes", [Warnings(doubts), opening, plates["figures"], Glossary(GLOSSARY)]
            ),
            Section(
                "Inputs", "The inputs", [which, differs if differences else "Their inputs are the same."]
            ),
            Section("Day", "Through the day", [plates["day"]]),
            Section("Bill", "The bill", [plates["bill"]]),
        ]
        versions = {str(run.summary["versions"]): run.summary["versions"] for run in runs.values()}
        return Page(title, footnote(summaries), sections, "report", software(list(versions.values())))

    plates = {make.__name__.lstrip("_"): partial(make, runs) for make in (_day, _figures, _bill)}
    text += [f"\nWarning: {doubt}" for doubt in doubts]
    return Report(table, "comparison", "\n".join(text), title, footnote(summaries, doubts), plates, page)


def _doubts(runs: Runs) -> Iterator[str]:
    """What makes the comparison less fair than it looks."""
    simulated = [run for run in runs.values() if run.simulated]
    if 0 < len(simulated) < len(runs):
        yield "some of these are plans only, and a plan meets no forecast error."
    if len({(run.summary["date"], run.summary["steps"]) for run in runs.values()}) > 1:
        yield "the runs do not cover the same days, and amounts are totals of each run."
    elif simulated:
        first, *others = ([run.total_kw("actual", kind) for kind in plots.TOTALS] for run in simulated)
        if not all(np.allclose(first, other, rtol=0, atol=1e-3) for other in others):
            yield "the runs did not meet the same load, sun and wind, so a difference may be due to that."
    for label, run in runs.items():
        yield from (f"{label}: {text}" for text in (*cautions(run.summary), *run.summary["input_warnings"]))


def _differences(runs: Runs) -> Iterator[list[str]]:
    """Each scenario key whose values differ. Data is told apart by a letter."""
    inputs = [_inputs(run) for run in runs.values()]
    for key in {key: None for each in inputs for key in each}:
        values = [each.get(key, _ABSENT) for each in inputs]
        if len(kinds := list(dict.fromkeys(values))) > 1:
            yield [
                key,
                *(v if isinstance(v, str) else f"data {chr(65 + kinds.index(v) % 26)}" for v in values),
            ]


def _inputs(run: RunData) -> dict[str, str | tuple[str, ...]]:
    files = run.results._inputs
    series = pd.read_csv(io.StringIO(files[SERIES_FILE]), dtype=str)

    def flat(key: str, value: Any) -> Iterator[tuple[str, str | tuple[str, ...]]]:
        if isinstance(value, dict) and value.get("file") == SERIES_FILE:
            yield key, tuple(series[value["column"]])
        elif isinstance(value, dict):
            yield from (entry for name, item in value.items() for entry in flat(f"{key}.{name}", item))
        elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
            yield from (
                entry for k, item in enumerate(value) for entry in flat(f"{key}.{item.get('name', k)}", item)
            )
        else:
            yield key, str(value)

    keys = {key[1:]: value for key, value in flat("", run.scenario) if key != ".description"}
    return keys | {
        name: (files[name],) for name in FILES if name in files and name not in (SCENARIO_FILE, SERIES_FILE)
    }


def _figures(runs: Runs) -> Plate:
    charts = [
        Rows(
            label,
            unit or "steps",
            list(runs),
            [Marks("", np.array([r.outcome[key] for r in runs.values()], float), styles.PLAIN)],
        )
        for label, unit, key, _ in figure_rows(run.outcome for run in runs.values())
        if key in ("cost_eur", "violation_steps", "imbalance_kwh", "below_min_reserve_kwh")
    ]
    return Plate.of("figures", "Cost, and what gave way", "", *charts)


def _bill(runs: Runs) -> Plate:
    marks = [
        Marks(
            label,
            np.array(
                [
                    run.outcome["bill_eur"][item]
                    for item in bill_items(each.outcome for each in runs.values())
                ],
                float,
            ),
            styles.layered(k, len(runs)),
        )
        for k, (label, run) in enumerate(runs.items())
    ]
    broken = np.array([run.outcome["violation_steps"] for run in runs.values()], float)
    return Plate.of(
        "bill",
        "The bill, item by item",
        "Bars to the right are costs, and bars to the left are income.",
        Rows(
            "The aggregation",
            "EUR",
            [label for label, _ in bill_items(each.outcome for each in runs.values()).values()],
            marks,
        ),
        Rows(
            "Steps beyond a network limit, which have no price",
            "steps",
            list(runs),
            [Marks("", broken, styles.PLAIN)],
        ),
    )


def _day(runs: Runs) -> Plate:
    """Runs share local time only if they start on one date in one zone. Otherwise hours are counted."""
    longest = max((run.timeline for run in runs.values()), key=lambda timeline: len(timeline.clock))
    shared = len({(run.summary["date"], run.summary["timezone"]) for run in runs.values()}) == 1

    mixed = len({run.simulated for run in runs.values()}) > 1

    def line(label: str, y: Floats, style: styles.Style, shape: Any = "steps") -> Line:
        return (
            Line(label, y, style, shape)
            if shared
            else Line(label, y, style, "line", x=STEP_H * np.arange(len(y)))
        )

    def merged(plot_of: Callable[[RunData, list[str]], Plot | None]) -> Plot | None:
        """One run's plot of its last stage, with the others' lines added. Each limit is drawn once."""
        own = {k: p for k, run in enumerate(runs.values()) if (p := plot_of(run, [run.last_stage]))}
        if not own:
            return None
        labels = [label + " (plan)" * (mixed and not run.simulated) for label, run in runs.items()]
        lines, minimums = [], {}
        for k, plot in own.items():
            for each in plot.lines:
                if each.style == styles.LIMIT:
                    minimums[each.y.tobytes()] = line(each.label, each.y, each.style)
                else:
                    lines.append(line(labels[k], each.y, styles.layered(k, len(runs)), each.shape))
        levels = list({level: None for plot in own.values() for level in plot.levels})
        titles = {plot.title for plot in own.values()}
        title = plot.title if len(titles) == 1 else plot.title.partition(":")[0]
        axis = longest if shared else Scale("Hours since the start of each run")
        return Plot(title, plot.unit, axis, [*lines, *minimums.values()], levels, include=plot.include)

    reserves: list[Any] = [partial(plots.reserve, way=way) for way in ("up", "down")]
    panels = plots.present(
        *map(merged, [plots.export, plots.loading, plots.voltage, plots.tap, *reserves, plots.charge])
    )
    return Plate.of(
        "day", "Each run's outcome", "Where the runs' limits differ, all of them are drawn.", *panels
    )
