"""How far each member's power moves when its reserve is activated."""

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats
from scenarios.model.physics import Trajectory


def reach_kva(trajectory: Trajectory, q_kvar: Floats) -> Complexes:
    """The change at the bus if all up, or all down, reserve is called, within the output limits.

    Reactive power stays, except for what the generators can no longer give at their higher output.
    """
    microgrid, p_kw, (up_kw, down_kw) = (
        trajectory.microgrid,
        trajectory.p_kw.sum(axis=0),
        trajectory.reserve_kw,
    )
    low, high = microgrid.output_limits_kw or (-np.inf, np.inf)
    rise_kw, fall_kw = np.clip(high - p_kw, 0, up_kw.sum(axis=0)), np.clip(p_kw - low, 0, down_kw.sum(axis=0))
    raised_kw = trajectory.p_kw + up_kw * rise_kw / np.maximum(up_kw.sum(axis=0), 1e-9)
    capability_kvar = microgrid.q_capability_kvar(raised_kw, trajectory.on).sum(axis=0)
    own_kvar = q_kvar - microgrid.load_kvar(trajectory.p_kw).sum(axis=0)
    lost_kvar = (np.clip(own_kvar, -capability_kvar, capability_kvar) - own_kvar) * (rise_kw > 0)
    return np.array([rise_kw + 1j * lost_kvar, -fall_kw])


def outside_reach_kw(p_kw: Floats, is_plant: Bools) -> Floats:
    """The members outside the microgrids have no up reserve, but the plants among them can be turned down."""
    return np.stack([0 * p_kw, -np.maximum(p_kw, 0) * is_plant[:, None]], axis=1)


def outside_offer_kw(p_kw: Floats, is_plant: Bools) -> Floats:
    """Output, up reserve and down reserve of the members outside the microgrids."""
    return np.array([p_kw.sum(axis=0), np.zeros(p_kw.shape[1]), p_kw[is_plant].sum(axis=0)])
