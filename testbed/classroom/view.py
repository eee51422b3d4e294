"""What the classroom page shows of a run. The charts, the verdict and the causes are the report's own."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from testbed.cautions import cautions
from testbed.charts import styles
from testbed.charts.encoding import Encoder
from testbed.charts.model import Chart, Line, Plate, Plot
from testbed.reports import run_plots as plots
from testbed.reports.causes import episodes
from testbed.reports.page import Card
from testbed.reports.run_data import RunData
from testbed.reports.run_demand import indoors
from testbed.reports.run_events import spans
from testbed.reports.shortfalls import SHORTFALLS
from testbed.reports.verdict import money, verdict
from testbed.reports.words import number
from testbed.results import Results

_STAGES = "phase3", "actual"
_MOST_CARDS = 4  # with so many, none has room to spare
_SHORTFALLS = {
    "charger": ("charging_missing_kwh", "charging missing"),
    "heat_pump": ("discomfort_kh", "discomfort"),
}


def view(results: Results, input_warnings: Sequence[str]) -> dict[str, Any]:
    run = RunData(results)
    state = run.map.states["actual"]
    events = spans(run)
    drawn = {
        "export": replace(plots.export(run, _STAGES), title="Export"),
        "loading": replace(plots.loading(run, _STAGES), title="Highest loading"),
        "voltage": replace(plots.voltage(run, _STAGES), title="Bus voltages"),
        "prices": plots.energy_price(run),
    }
    if run.policy.has_nodal_prices:
        drawn["nodal"] = _nodal_prices(run)
    if charging := plots.drawn_by(run, _STAGES, "charger"):
        drawn["charging"] = replace(charging, title="Charging")
    if len(run.rows_of("heat_pump")):
        drawn["heating"] = _indoors(run)
    shaded = [replace(span, label="") for span in events if (span.start, span.end) != run.timeline.whole]
    charts: dict[str, Chart] = {name: replace(plot, spans=shaded) for name, plot in drawn.items()}
    charts["map"] = run.map
    encoder = Encoder()
    [encoded] = encoder.plate(Plate.of("classroom", "", "", *charts.values()))["views"]
    return {
        "charts": dict(zip(charts, encoded["charts"], strict=True)),
        "pool": encoder.pool,
        "limit": "voltage" if state.outside.sum() > state.overloaded.sum() else "loading",
        "worstStep": state.worst_step(run.timeline.whole),
        "cards": [asdict(card) for card in _cards(run)],
        "violated": (
            state.outside.any(axis=0) | state.overloaded.any(axis=0) | np.isnan(state.export_kw)
        ).tolist(),
        "facts": _facts(run),
        "events": [asdict(span) for span in events],
        "episodes": [asdict(episode) for episode in episodes(run)],
        "warnings": [*cautions(results.summary), *input_warnings],
    }


def _cards(run: RunData) -> list[Card]:
    """Runs are compared by their cost itself, and not by how far that is from each one's plan."""
    *cards, cost = verdict(run).cards
    if len(run.rows_of("charger")) or len(run.rows_of("heat_pump")):
        cards[-1] = _in_brief(run, cards[-1])
    actual_eur = run.outcome["cost_eur"]
    if actual_eur is not None:
        question = "What did it cost?"
        if len(cards) < _MOST_CARDS - 1:
            question += f" The plan was {money(run.summary['planned']['cost_eur'])}"
        cost = replace(cost, question=question, answer=money(actual_eur).replace("a ", "A ", 1))
    return [*cards, cost]


def _in_brief(run: RunData, service: Card) -> Card:
    """The card on cars and buildings as bare amounts, since it has one short line."""
    shown = [(key, name) for kind, (key, name) in _SHORTFALLS.items() if len(run.rows_of(kind))]
    question = "; ".join(name for _, name in shown).capitalize()
    answer = "; ".join(SHORTFALLS[key].size(run.outcome[key]) for key, _ in shown)
    return replace(service, question=question, answer=answer)


def _facts(run: RunData) -> list[str]:
    """A sentence for each step."""
    state = run.map.states["actual"]
    branches = run.map.feeder.branches
    planned_kw = run.grid("phase3", "p_kw")
    return [
        f"The export is {number(kw, 0, 'kW')}, against {number(planned, 0, 'kW')} in the plan. "
        f"The highest loading is {number(loading.max(), 0, '%')}, on {branches[loading.argmax()]}."
        for kw, planned, loading in zip(state.export_kw, planned_kw, state.loading_percent.T, strict=True)
    ]


def _indoors(run: RunData) -> Plot:
    """In the colours of the other charts, and with a legend that fits beside the menu."""
    plot = indoors(run, {stage: run.indoor_c(stage) for stage in _STAGES}, run.rows_of("heat_pump"))
    lines = [
        replace(line, style=styles.STAGES[stage]) for line, stage in zip(plot.lines, _STAGES, strict=True)
    ]
    levels = [replace(level, label="Band") for level in plot.levels]
    return replace(plot, title="Indoors", lines=lines, levels=levels)


def _nodal_prices(run: RunData) -> Plot:
    """The two ends of the microgrids' day-ahead prices, since a legend of them all would not fit."""
    prices = run.by_name("nodal_prices", "energy_price")
    lines = [
        Line("Highest", prices.max(axis=0), styles.BUY),
        Line("Lowest", prices.min(axis=0), styles.SELL),
        Line("At the grid", run.price("internal_energy_price"), styles.INTERNAL),
    ]
    return Plot("Nodal prices", "EUR/kWh", run.timeline, lines=lines)
