"""What the classroom page shows of a run. The charts, the verdict and the causes are the report's own."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from testbed.cautions import cautions
from testbed.charts import styles
from testbed.charts.encoding import Encoder
from testbed.charts.model import Chart, Line, Plate, Plot
from testbed.reports import run_plots as plots
from testbed.reports.causes import episodes
from testbed.reports.run_data import RunData
from testbed.reports.run_events import spans
from testbed.reports.verdict import verdict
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
    shaded = [replace(span, label="") for span in events]
    charts: dict[str, Chart] = {name: replace(plot, spans=shaded) for name, plot in drawn.items()}
    charts["map"] = run.map
    encoder = Encoder()
    [encoded] = encoder.plate(Plate.of("classroom", "", "", *charts.values()))["views"]
    return {
        "charts": dict(zip(charts, encoded["charts"], strict=True)),
        "pool": encoder.pool,
        "limit": "voltage" if state.outside.sum() > state.overloaded.sum() else "loading",
        "worstStep": state.worst_step(run.timeline.whole),
        "cards": [asdict(card) for card in verdict(run).cards],
        "events": [asdict(span) for span in events],
        "episodes": [asdict(episode) for episode in episodes(run)],
        "warnings": [*cautions(results.summary), *input_warnings],
    }


def _nodal_prices(run: RunData) -> Plot:
    """The two ends of the microgrids' day-ahead prices, since a legend of them all would not fit."""
    prices = run.by_name("nodal_prices", "energy_price")
    lines = [
        Line("Highest", prices.max(axis=0), styles.BUY),
        Line("Lowest", prices.min(axis=0), styles.SELL),
        Line("At the grid", run.price("internal_energy_price"), styles.INTERNAL),
    ]
    return Plot("Nodal prices", "EUR/kWh", run.timeline, lines=lines)
