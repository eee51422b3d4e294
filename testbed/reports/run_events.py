"""A run's events: when each struck, over the quantity that it bears on most."""

import pandas as pd

from testbed.charts import styles
from testbed.charts.model import Line, Plate, Plot, Span
from testbed.reports import run_plots as plots
from testbed.reports.page import Table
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
    "activation": "Reserve called",
}
_MOST_PANELS, _MOST_ROWS = 12, 200
_STAGES = "phase3", "actual"


def _occurrences(run: RunTables) -> pd.DataFrame:
    table = run.results.events[run.results.events.stage == "scenario"]
    return table.assign(step=run.step_of(table.time))


def listed(run: RunTables) -> Table | None:
    if not len(table := _occurrences(run)):
        return None
    rows = [
        [
            KINDS[row.kind] + f": {row.detail}" * bool(row.detail),
            row.element,
            *_span(run, row.step, row.steps),
        ]
        for row in table.head(_MOST_ROWS).itertuples()
    ]
    more = f"These are the first {len(rows)} of {len(table)}. events.csv has all." * (len(table) > len(rows))
    return Table(
        "The scenario's events", ["What", "To", "From", "Until"], rows, "tttt", more, len(rows) > 12, True
    )


def _span(run: RunTables, step: int, steps: int) -> tuple[str, str]:
    end = step + steps
    return run.timeline.label(step), "24:00" if end in run.timeline.starts else run.timeline.label(end)


def events(run: RunData) -> Plate | None:
    if not run.simulated or not len(table := _occurrences(run)):
        return None
    groups = list(table.groupby(["kind", "element"], sort=False))
    panels = []
    for (kind, element), rows in groups[:_MOST_PANELS]:
        plot = _bearing(run, kind, element, rows.detail.iloc[0])
        spans = [Span(KINDS[kind], int(row.step), int(row.step + row.steps)) for row in rows.itertuples()]
        title = f"{KINDS[kind]}: {element}. {plot.title}"
        panels.append(
            Plot(title, plot.unit, run.timeline, plot.lines, plot.levels, include=plot.include, spans=spans)
        )
    caption = (
        "Each event is shaded. The controllers learn of a fault one step late, and never when it will end."
    )
    caption += f" These are the first {len(panels)} of {len(groups)}." * (len(groups) > len(panels))
    return Plate.of("events", "The events, and what followed", caption, *panels)


def _bearing(run: RunData, kind: str, element: str, detail: str) -> Plot:
    def compared(title: str, table: str, row: int) -> Plot:
        lines = [Line(STAGES[s], run.rows(table, s, "p_kw")[row], styles.STAGES[s]) for s in _STAGES]
        return Plot(title, "kW", run.timeline, lines, include=(0,))

    if kind == "trip":
        return compared("Its power", "units", list(run.units.microgrid + " " + run.units.unit).index(element))
    if kind == "unreachable":
        return compared("Its output", "injections", run.microgrids.index(element))
    if kind in ("cloud", "load_step"):
        return plots.forecast_error(run, "renewable" if kind == "cloud" else "load")
    if kind == "activation":
        return plots.calls(run)
    if kind == "prices":
        pairs = ("Shortage", "shortage_price", styles.BUY), ("Surplus", "surplus_price", styles.SELL)
        lines = [Line(label, run.price(column), style) for label, column, style in pairs]
        return Plot("As they were", "EUR/kWh", run.timeline, lines)
    if kind == "reserve":
        return plots.reserve(run, _STAGES, "up" if "up reserve" in detail else "down")
    if kind in ("derate", "switch"):
        return plots.loading(run, _STAGES)
    return (kind == "tap_stuck" and plots.tap(run, _STAGES)) or plots.export(run, _STAGES)
