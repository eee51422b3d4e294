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
from testbed.reports.run_events import spans
from testbed.reports.verdict import money, verdict
from testbed.reports.words import number
from testbed.results import Results

_STAGES = "phase3", "actual"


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
    actual_eur = run.outcome["cost_eur"]
    if actual_eur is not None:
        question = f"What did it cost? The plan was {money(run.summary['planned']['cost_eur'])}"
        cost = replace(cost, question=question, answer=money(actual_eur).replace("a ", "A ", 1))
    return [*cards, cost]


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


def _nodal_prices(run: RunData) -> Plot:
    """The two ends of the microgrids' day-ahead prices, since a legend of them all would not fit."""
    prices = run.by_name("nodal_prices", "energy_price")
    lines = [
        Line("Highest", prices.max(axis=0), styles.BUY),
        Line("Lowest", prices.min(axis=0), styles.SELL),
        Line("At the grid", run.price("internal_energy_price"), styles.INTERNAL),
    ]
    return Plot("Nodal prices", "EUR/kWh", run.timeline, lines=lines)
