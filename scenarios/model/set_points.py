"""What an MGCC asks of its units in one step, and what the units can make of it."""

from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats
from scenarios.model.devices.unit import Parts
from scenarios.model.droop import Droop
from scenarios.model.microgrid import Microgrid
from scenarios.model.trajectory import MicrogridState, Trajectory, achievable_status


@dataclass(frozen=True, kw_only=True)
class SetPoints:
    """One step's set-point for each of a microgrid's `unit_names`.

    A renewable's power is a cap, infinite if it runs free, and the load's is how much of it to shed.
    """

    p_kw: Floats
    q_kvar: Floats
    on: Bools  # of each dispatchable unit
    parts_kw: tuple[Parts, ...] = ()  # of each dispatchable unit, in this one step
    # How far each dispatchable unit may fall short of its demand. Otherwise it draws what that needs.
    relaxed_kw: Floats | float = 0.0
    # While reserve is activated: the active power to add, and the reactive power that replaces `q_kvar`.
    activation_kva: Complexes | None = None


@dataclass(frozen=True)
class StepOperation:
    """What a microgrid's rows do in one step."""

    trajectory: Trajectory
    q_kvar: Floats

    @property
    def power_kva(self) -> Complexes:
        return self.trajectory.p_kw[:, 0] + 1j * self.q_kvar


def run_set_points(
    microgrid: Microgrid,
    state: MicrogridState,
    set_points: SetPoints,
    available_kw: Floats,
    droop: Droop | None = None,
) -> tuple[StepOperation, StepOperation]:
    """The step without any activation, and with it.

    The first is the activation's baseline: the way that the units would have gone since it began.
    """

    def run(start: MicrogridState, asked: SetPoints) -> StepOperation:
        return StepOperation(
            *apply_set_points(microgrid, start, with_droop(microgrid, asked, droop), available_kw)
        )

    if set_points.activation_kva is None:
        operation = run(state, set_points)
        return operation, operation
    baseline = run(state.without_activation, set_points)
    return baseline, run(state, with_activation(set_points, baseline.trajectory, set_points.activation_kva))


def apply_set_points(
    microgrid: Microgrid, state: MicrogridState, set_points: SetPoints, available_kw: Floats
) -> tuple[Trajectory, Floats]:
    """One step as near to its set-points as physics allows, and each row's reactive power in it."""
    on = achievable_status(microgrid, state, set_points.on[:, None])
    p_kw = set_points.p_kw[:, None].copy()
    idle = Trajectory(microgrid=microgrid, start=state, p_kw=np.zeros_like(p_kw), on=on)
    low_kw, high_kw = idle.range_kw
    if microgrid.has_demand:
        high_kw = np.minimum(high_kw, idle.needed_kw + np.reshape(set_points.relaxed_kw, (-1, 1)))
    p_kw[microgrid.dispatchable_rows] = np.clip(p_kw[microgrid.dispatchable_rows], low_kw, high_kw)
    p_kw[microgrid.forecast_rows] = curtail_and_shed(microgrid, p_kw, available_kw[:, None])
    capability_kvar = microgrid.q_capability_kvar(p_kw, on)[:, 0]
    q_kvar = np.clip(set_points.q_kvar, -capability_kvar, capability_kvar) + microgrid.load_kvar(p_kw)[:, 0]
    return replace(idle, p_kw=p_kw, parts_kw=set_points.parts_kw), q_kvar


def curtail_and_shed(microgrid: Microgrid, set_kw: Floats, available_kw: Floats) -> Floats:
    """The power of the renewables under their caps, and of the load less what is to be shed."""
    renewable_kw = np.clip(set_kw[microgrid.renewable_rows], 0, microgrid.renewable_kw(available_kw))
    shed_kw = np.clip(set_kw[microgrid.load_rows], 0, microgrid.sheddable_kw(available_kw))
    return np.concatenate([renewable_kw, microgrid.load_kw(available_kw) + shed_kw])


def with_activation(set_points: SetPoints, baseline: Trajectory, activation_kva: Complexes) -> SetPoints:
    """The plain set-points that add an activation to the step that the units would run without it."""
    load_rows = baseline.microgrid.load_rows
    p_kw = baseline.p_kw[:, 0] + activation_kva.real
    p_kw[load_rows] = set_points.p_kw[load_rows]
    return replace(set_points, p_kw=p_kw, q_kvar=activation_kva.imag, activation_kva=None)


def with_droop(microgrid: Microgrid, set_points: SetPoints, droop: Droop | None) -> SetPoints:
    """At each inverter, q = q_pu * rated power in place of the set-point, and p <= p_pu * rated power."""
    if droop is None:
        return set_points
    rated_kw = microgrid.inverter_kw
    p_kw, q_kvar = set_points.p_kw, set_points.q_kvar
    if droop.p_pu is not None:
        p_kw = np.where(rated_kw > 0, np.minimum(p_kw, droop.p_pu * rated_kw), p_kw)
    if droop.q_pu is not None:
        q_kvar = np.where(rated_kw > 0, droop.q_pu * rated_kw, q_kvar)
    return replace(set_points, p_kw=p_kw, q_kvar=q_kvar)
