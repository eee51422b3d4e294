"""The scenario's events in a run: when each applied, drawn over the quantity that it affects most."""

import pandas as pd

from testbed.charts import styles
from testbed.charts.model import Line, Plate, Plot, Span
from testbed.reports import run_plots as plots
from testbed.reports.page import OPEN_ROWS, Table
from testbed.reports.run_data import RunData, RunTables
from testbed.reports.words import STAGES

KINDS = {
    "trip": "Tripped",
    "cloud": "Cloud",
    "load_step": "Load step",
    "derate": "Derated",
    "switch": "Switched",
    "tap_stuck": "Stuck",
    "prices": "Imbalance prices changed",
    "reserve": "Minimum reserve changed",
    "messages": "Messages lost or late",
    "unreachable": "MGCC unreachable",
    "activation": "Reserve activation",
}
_MOST_PANELS = 12
_MOST_ROWS = 200
_STAGES = "phase3", "actual"


def _occurrences(run: RunTables) -> pd.DataFrame:
    table = run.results.events[run.results.events.stage == "scenario"]
    return table.assign(step=run.step_of(table.time))


def listed(run: RunTables) -> Table | None:
    table = _occurrences(run)
    if table.empty:
        return None
    rows = []
    for row in table.head(_MOST_ROWS).itertuples():
        what = f"{KINDS[row.kind]}: {row.detail}" if row.detail else KINDS[row.kind]
        rows.append([what, row.element, *_span(run, row.step, row.steps)])
    note = ""
    if len(table) > len(rows):
        note = f"These are the first {len(rows)} of {len(table)}. events.csv has all."
    return Table(
        title="The scenario's events",
        head=["What", "To", "From", "Until"],
        rows=rows,
        kinds="tttt",
        note=note,
        folded=len(rows) > OPEN_ROWS,
        stacked=True,
    )


def spans(run: RunTables) -> list[Span]:
    """Each occurrence of the scenario's events, labelled with what happens to what."""
    return [
        Span(f"{KINDS[row.kind]}: {row.element}", int(row.step), int(row.step + row.steps))
        for row in _occurrences(run).itertuples()
    ]


def _span(run: RunTables, step: int, steps: int) -> tuple[str, str]:
    end = step + steps
    return run.timeline.label(step), "24:00" if end in run.timeline.starts else run.timeline.label(end)


def events(run: RunData) -> Plate | None:
    table = _occurrences(run)
    if not run.simulated or table.empty:
        return None
    groups = list(table.groupby(["kind", "element"], sort=False))
    panels = []
    for (kind, element), rows in groups[:_MOST_PANELS]:
        plot = _affected_quantity(run, kind, element, rows.detail.iloc[0])
        spans = [Span(KINDS[kind], int(row.step), int(row.step + row.steps)) for row in rows.itertuples()]
        title = f"{KINDS[kind]}: {element}. {plot.title}"
        panels.append(
            Plot(
                title,
                plot.unit,
                run.timeline,
                lines=plot.lines,
                levels=plot.levels,
                include=plot.include,
                spans=spans,
            )
        )
    caption = (
        "Each event is shaded. The controllers learn of a fault one step late, and never when it will end."
    )
    if len(groups) > len(panels):
        caption += f" These are the first {len(panels)} of {len(groups)}."
    return Plate.of("events", "The events, and what followed", caption, *panels)


def _affected_quantity(run: RunData, kind: str, element: str, detail: str) -> Plot:
    def compared(title: str, table: str, row: int) -> Plot:
        lines = [Line(STAGES[s], run.rows(table, s, "p_kw")[row], styles.STAGES[s]) for s in _STAGES]
        return Plot(title, "kW", run.timeline, lines=lines, include=(0,))

    if kind == "trip":
        unit_names = list(run.units.microgrid + " " + run.units.unit)
        return compared("Its power", "units", unit_names.index(element))
    if kind == "unreachable":
        return compared("Its output", "injections", run.microgrids.index(element))
    if kind in ("cloud", "load_step"):
        return plots.forecast_error(run, "renewable" if kind == "cloud" else "load")
    if kind == "activation":
        return plots.activation(run)
    if kind == "prices":
        lines = [
            Line("Shortage", run.price("shortage_price"), styles.BUY),
            Line("Surplus", run.price("surplus_price"), styles.SELL),
        ]
        return Plot("As they were", "EUR/kWh", run.timeline, lines=lines)
    if kind == "reserve":
        return plots.reserve(run, _STAGES, "up" if "up reserve" in detail else "down")
    if kind in ("derate", "switch"):
        return plots.loading(run, _STAGES)
    if kind == "tap_stuck":
        tap = plots.tap(run, _STAGES)
        if tap is not None:
            return tap
    return plots.export(run, _STAGES)
