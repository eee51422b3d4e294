"""Reserve activation in the AGS: sharing it among the members, within the network's limits."""

from collections.abc import Sequence

import numpy as np

from controllers.network.deliverable_reserve import deliver
from controllers.network.model import NetworkModel
from controllers.protocol.messages import Headroom
from scenarios.arrays import Bools, Complexes, Floats
from scenarios.model.outside_members import plant_output_kw

_MAX_ITERATIONS = 20
_EXACT = 1e-6  # of what is asked


def share_out(
    model: NetworkModel,
    *,
    tap: int,
    asked_kw: float,
    headrooms: Sequence[Headroom],
    outside_kva: Complexes,
    is_plant: Bools,
) -> Floats:
    """Each member's change in kW, so that the export moves by what is asked or as far as it can.

    Each gives the same part of what it could deliver. Plants outside the microgrids are turned down last.
    """
    microgrid_kva = [complex(room.p_kw, room.q_kvar) for room in headrooms]
    member_kva = np.array([*microgrid_kva, *outside_kva])[:, None]
    taps = np.array([tap])

    if asked_kw > 0:
        microgrid_reach_kva = [complex(room.rise_kw, room.rise_kvar) for room in headrooms]
    else:
        microgrid_reach_kva = [complex(-room.fall_kw) for room in headrooms]
    plant_reach_kw = -plant_output_kw(outside_kva.real, is_plant)
    outside_reaches_kw = [0 * plant_reach_kw]  # first the microgrids alone
    if asked_kw < 0 and plant_reach_kw.any():
        outside_reaches_kw.append(plant_reach_kw)

    moves_kva = np.zeros_like(member_kva)
    for outside_reach_kw in outside_reaches_kw:
        reach_kva = np.array([*microgrid_reach_kva, *outside_reach_kw], dtype=complex)[:, None]
        most = deliver(model, member_kva, taps, reach_kva)
        if most.change_kw[0] / asked_kw > 1:
            moves_kva = _interpolate(
                model,
                member_kva,
                tap,
                too_little_kva=moves_kva,
                too_much_kva=most.moves_kva,
                asked_kw=asked_kw,
            )
            break
        moves_kva = most.moves_kva
    return moves_kva[:, 0].real


def _interpolate(
    model: NetworkModel,
    member_kva: Complexes,
    tap: int,
    *,
    too_little_kva: Complexes,
    too_much_kva: Complexes,
    asked_kw: float,
) -> Complexes:
    """The moves between these two that change the export by just what is asked, losses included."""

    def export_kw(moves_kva: Complexes) -> float:
        return float(model.exchange_kw(member_kva + moves_kva, np.array([tap]))[0])

    wanted_kw = export_kw(0 * too_little_kva) + asked_kw
    span_kw = export_kw(too_much_kva) - export_kw(too_little_kva)
    moves_kva = too_little_kva
    for _ in range(_MAX_ITERATIONS):
        miss_kw = wanted_kw - export_kw(moves_kva)
        if abs(miss_kw) < _EXACT * abs(asked_kw):
            break
        moves_kva = moves_kva + (too_much_kva - too_little_kva) * miss_kw / span_kw
    return moves_kva
