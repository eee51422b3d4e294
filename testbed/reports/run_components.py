"""The report's section on components: third parties' simulators, FMUs and Modelica models."""

from collections.abc import Callable, Mapping
from functools import partial

from testbed.charts.model import Plate
from testbed.reports.page import Block, Section
from testbed.reports.run_data import RunTables
from testbed.reports.run_recorded import recorded
from testbed.reports.run_wiring import connection_table, wiring

_LEAD = "Components are simulators and models from elsewhere, which ran together with the testbed's own."


def component_plates(run: RunTables) -> dict[str, Callable[[], Plate | None]]:
    return {"wiring": partial(wiring, run), "components": partial(recorded, run)}


def component_sections(run: RunTables, plates: Mapping[str, Plate]) -> list[Section]:
    """One section, or none if the run has no components."""
    connections = len(run.results.connections)
    if not connections and not len(run.results.components):
        return []
    diagram = plates.get("wiring")
    lead = _LEAD
    if connections and diagram is None:
        lead += f" Their {connections} connections are too many for a diagram."
    blocks: list[Block] = [lead, diagram, connection_table(run), plates.get("components")]
    return [Section("Components", "The components", blocks)]
