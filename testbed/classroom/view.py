"""What the classroom page shows of a run. The charts, the verdict and the causes are the report's own."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from testbed.cautions import cautions
from testbed.charts.encoding import Encoder
from testbed.charts.model import Chart, Plate, Plot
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
    shaded = spans(run)
    drawn: dict[str, Plot] = {
        "export": plots.export(run, _STAGES),
        "loading": replace(plots.loading(run, _STAGES), title="Highest loading"),
        "voltage": replace(plots.voltage(run, _STAGES), title="Bus voltages"),
        "prices": plots.energy_price(run),
    }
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
        "costEur": run.outcome["cost_eur"],
        "episodes": [asdict(episode) for episode in episodes(run)],
        "warnings": [*cautions(results.summary), *input_warnings],
    }
