"""A run's connections, as a diagram and as a table."""

from typing import Any

from testbed.charts.model import Plate
from testbed.charts.wiring import Box, Wire, Wiring
from testbed.reports.page import Table
from testbed.reports.run_data import RunTables

_MOST_WIRES = 60  # beyond that a diagram is a tangle
_KINDS = {"simulator": "Simulator", "fmu": "FMU", "modelica": "Modelica"}


def wiring(run: RunTables) -> Plate | None:
    if not 0 < len(run.results.connections) <= _MOST_WIRES:
        return None
    wires = _wires(run)
    names = run.results.components.component.unique() if len(run.results.components) else []
    connected = {box.name for box in Wiring(wires).boxes if box.role == "component"}
    unconnected = [Box(name, "Not connected", "component") for name in names if name not in connected]
    caption = "An arrow leads from a variable to the one that it sets."
    if any(wire.delay for wire in wires):
        caption += " A dashed one brings an earlier value."
    return Plate.of("wiring", "The wiring", caption, Wiring(wires, unconnected))


def connection_table(run: RunTables) -> Table | None:
    rows = [
        [wire.source.name, wire.source_variable, wire.target.name, wire.target_variable, wire.delay]
        for wire in _wires(run)
    ]
    if not rows:
        return None
    head = ["From", "Output", "To", "Input", "Timing"]
    return Table(title="The connections", head=head, rows=rows, kinds="ttttt", folded=True, stacked=True)


def _wires(run: RunTables) -> list[Wire]:
    return [_wire(row) for row in run.results.connections.fillna("").itertuples()]


def _wire(row: Any) -> Wire:
    if row.source_kind == "series":
        source = Box("Series", "", "series", feeds=row.target)
    elif row.source_kind == "testbed":
        source = Box(row.source, "Testbed", "from_testbed")
    else:
        source = Box(row.source, _KINDS[row.source_kind], "component")
    if row.target_kind == "testbed":
        target = Box(row.target, "Testbed", "to_testbed")
    else:
        target = Box(row.target, _KINDS[row.target_kind], "component")
    return Wire(
        source=source,
        source_variable=_with_unit(row.source_variable, row.source_unit),
        target=target,
        target_variable=_with_unit(row.target_variable, row.target_unit),
        delay=f"delayed {row.delay_s:g} s" if row.delay_s else "",
    )


def _with_unit(variable: str, unit: str) -> str:
    return f"{variable} ({unit})" if unit else variable
