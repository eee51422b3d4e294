"""How far a microgrid's power moves when all its reserve is activated."""

import numpy as np

from scenarios.arrays import Complexes, Floats
from scenarios.model.trajectory import Trajectory


def reach_kva(trajectory: Trajectory, q_kvar: Floats) -> Complexes:
    """The change at a microgrid's bus if all up, or all down, reserve is activated, by direction and step.

    The output stays within its limits. Reactive power stays at `q_kvar`, except for what the generators can
    no longer give at their higher output.
    """
    microgrid = trajectory.microgrid
    output_kw = trajectory.p_kw.sum(axis=0)
    up_kw, down_kw = trajectory.reserve_kw
    low_kw, high_kw = microgrid.output_range_kw
    rise_kw = np.clip(high_kw - output_kw, 0, up_kw.sum(axis=0))
    fall_kw = np.clip(output_kw - low_kw, 0, down_kw.sum(axis=0))

    raised_kw = trajectory.p_kw + up_kw * rise_kw / np.maximum(up_kw.sum(axis=0), 1e-9)
    capability_kvar = microgrid.q_capability_kvar(raised_kw, trajectory.on).sum(axis=0)
    units_kvar = q_kvar - microgrid.load_kvar(trajectory.p_kw).sum(axis=0)
    lost_kvar = (np.clip(units_kvar, -capability_kvar, capability_kvar) - units_kvar) * (rise_kw > 0)
    return np.array([rise_kw + 1j * lost_kvar, -fall_kw])
