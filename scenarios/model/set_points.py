"""What an MGCC asks of its units in one step, and what the units can make of it."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats
from scenarios.model.microgrid import Microgrid
from scenarios.model.physics import MicrogridState, Trajectory, achievable, following_kw


@dataclass(frozen=True)
class SetPoints:
    """One step's set-point for each unit.

    A renewable's power is a cap, infinite if it runs free, and the load's is how much of it to shed.
    """

    p_kw: Floats
    q_kvar: Floats
    on: Bools  # each generator
    call: Complexes | None = None  # while reserve is called: the power to add, and the reactive power then


def apply_set_points(
    microgrid: Microgrid, state: MicrogridState, set_points: SetPoints, available_kw: Floats
) -> tuple[Trajectory, Floats]:
    """One step as near to its set-points as physics allows, and each unit's reactive power in it."""
    on, p_kw = achievable(microgrid, state, set_points.on[:, None]), set_points.p_kw[:, None].copy()
    low, high = Trajectory(microgrid, state, np.zeros_like(p_kw), on).range_kw
    p_kw[microgrid.forecast_rows] = following_kw(microgrid, p_kw, available_kw[:, None])
    p_kw[microgrid.steered_rows] = np.clip(p_kw[microgrid.steered_rows], low, high)
    capability = microgrid.q_capability_kvar(p_kw, on)[:, 0]
    q_kvar = np.clip(set_points.q_kvar, -capability, capability) + microgrid.load_kvar(p_kw)[:, 0]
    return Trajectory(microgrid, state, p_kw, on), q_kvar


def moved(set_points: SetPoints, uncalled: Trajectory, by_kva: Complexes) -> SetPoints:
    """The set-points that add active power to a step's `uncalled` course, with this reactive power."""
    p_kw, load = uncalled.p_kw[:, 0] + by_kva.real, uncalled.microgrid.load_rows
    p_kw[load] = set_points.p_kw[load]
    return SetPoints(p_kw, by_kva.imag, set_points.on)
