"""The figure of a run's CO2, and what its price does to the other prices."""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from testbed.charts import styles
from testbed.charts.model import Area, Line, Plate, Plot, thickest_first
from testbed.reports import unit_kinds
from testbed.reports.run_data import RunData
from testbed.reports.words import STAGES

_IMPORTS, _GENERATORS = "Imports", "Generators"


def emissions(run: RunData) -> Plate | None:
    if "co2_grid_kg" not in run.results.grid:
        return None
    by_stage = {stage: _by_source_kg(run, stage) for stage in run.stages[-2:]}
    colors = {_IMPORTS: styles.IMPORTS, _GENERATORS: unit_kinds.COLORS["generator"]}
    areas = [
        Area(source, above=kg / STEP_H, below=np.zeros_like(kg), color=colors[source])
        for source, kg in by_stage[run.last_stage].items()
    ]
    totals_kg = {stage: np.sum(list(sources.values()), axis=0) for stage, sources in by_stage.items()}
    earlier = run.stages[-2]
    before = Line(STAGES[earlier], totals_kg[earlier] / STEP_H, replace(styles.NET, width=1.5))
    so_far = thickest_first(
        Line(STAGES[stage], np.append(0, np.cumsum(kg)), styles.STAGES[stage], shape="line")
        for stage, kg in totals_kg.items()
    )
    caption = "An export earns no credit, and a source without a factor counts as free of CO2."
    if run.summary["served"]:
        caption += " The generators of a served microgrid are not known, and are left out."
    title = f"{STAGES[run.last_stage]}: CO2 by source"
    return Plate.of(
        "emissions",
        "CO2 emissions",
        caption,
        Plot(title, "kg/h", run.timeline, lines=[before], areas=areas, include=(0,)),
        Plot("CO2 since the start", "kg", run.timeline, lines=so_far, include=(0,)),
    )


def _by_source_kg(run: RunData, stage: str) -> dict[str, Floats]:
    sources = {_IMPORTS: run.grid(stage, "co2_grid_kg")}
    if "co2_kg" in run.results.units:
        has_factor = [keys.get("co2_kg_per_kwh") is not None for keys in run.unit_keys]
        sources[_GENERATORS] = run.rows("units", stage, "co2_kg")[has_factor].sum(axis=0)
    return sources


def surcharge_words(run: RunData) -> str:
    """A sentence to add wherever the buy price is said to bound the internal price. Empty if it does."""
    keys = run.scenario.get("emissions") or {}
    if not keys.get("price_eur_per_t") or keys.get("grid_kg_per_kwh") is None:
        return ""
    return (
        f" Here an import also costs its CO2, at {keys['price_eur_per_t']:g} EUR/t, so the internal price "
        "can lie that much above the buy price."
    )
