"""The events of one microgrid's trajectory: what was curtailed or shed, and which constraints it misses."""

from collections.abc import Sequence

import numpy as np

from controllers.events import Event, worst
from controllers.priorities import TOLERANCE
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.model.devices.unit import UnitState
from scenarios.model.trajectory import Trajectory


def microgrid_events(
    trajectory: Trajectory, available_kw: Floats, terminal_states: Sequence[UnitState] | None
) -> list[Event]:
    """Without `terminal_states`, the trajectory is not judged by where it ends."""
    microgrid, p_kw = trajectory.microgrid, trajectory.p_kw
    first = trajectory.start.step
    last = first + trajectory.steps - 1
    tolerance_kw = TOLERANCE * microgrid.base_kw
    amounts_kw = {
        "curtailment": microgrid.curtailed_kw(p_kw, available_kw),
        "shedding": microgrid.shed_kw(p_kw, available_kw),
        "output_limit": microgrid.excess_kw(p_kw.sum(axis=0)),
    }
    events = []
    for kind, amount_kw in amounts_kw.items():
        events += worst(kind, microgrid.name, first, amount_kw, "kW", tolerance_kw)
    for operation in trajectory.operations:
        element = f"{microgrid.name} {operation.unit.name}"
        unserved_kwh = operation.unit.unserved_kwh(operation)
        events += worst("unserved", element, first, unserved_kwh, "kWh", tolerance_kw * STEP_H)
        for (kind, measure), amounts in operation.unit.shortfalls(operation).items():
            events += worst(kind, element, first, amounts, measure, tolerance=0.0)
    if terminal_states is not None:
        for operation, target in zip(trajectory.operations, terminal_states, strict=True):
            element = f"{microgrid.name} {operation.unit.name}"
            error_kwh = np.array([operation.unit.terminal_error_kwh(operation, target)])
            events += worst("end_charge", element, last, error_kwh, "kWh", tolerance_kw * STEP_H)
    return events
