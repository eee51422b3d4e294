"""A call for reserve in the AGS: sharing it among the members, within the network's limits."""

from collections.abc import Sequence

import numpy as np

from controllers.network.deliverable_reserve import deliver
from controllers.network.model import NetworkModel
from controllers.protocol.messages import Headroom
from scenarios.arrays import Bools, Complexes, Floats

_ITERATIONS, _EXACT_KW = 20, 1e-4


def share_out(
    model: NetworkModel,
    tap: int,
    asked_kw: float,
    rooms: Sequence[Headroom],
    outside_kva: Complexes,
    is_plant: Bools,
) -> Floats:
    """Each member's change, so that the export moves by what is asked or as far as it can.

    Each gives the same part of what it could deliver. Plants outside the microgrids are turned down last.
    """
    member_kva, taps = (
        np.array([*(complex(r.p_kw, r.q_kvar) for r in rooms), *outside_kva])[:, None],
        np.array([tap]),
    )
    own = [complex(r.rise_kw, r.rise_kvar) if asked_kw > 0 else -r.fall_kw for r in rooms]
    plants_kw = -np.maximum(outside_kva.real, 0) * is_plant
    start_kva = end_kva = np.zeros_like(member_kva)
    for others in [0 * plants_kw, *[plants_kw] * bool(asked_kw < 0 and plants_kw.any())]:
        most = deliver(model, member_kva, taps, np.array([*own, *others], dtype=complex)[:, None])
        start_kva, end_kva = end_kva, most.moves_kva
        if most.change_kw[0] / asked_kw > 1:
            return _between(model, member_kva, tap, start_kva, end_kva, asked_kw)[:, 0].real
    return end_kva[:, 0].real


def _between(
    model: NetworkModel,
    member_kva: Complexes,
    tap: int,
    start_kva: Complexes,
    end_kva: Complexes,
    asked_kw: float,
) -> Complexes:
    """The moves that change the export by just what is asked, losses included."""

    def export_kw(moves_kva: Complexes) -> float:
        return float(model.exchange_kw(member_kva + moves_kva, np.array([tap]))[0])

    wanted_kw, span_kw, moves_kva = (
        export_kw(0 * start_kva) + asked_kw,
        export_kw(end_kva) - export_kw(start_kva),
        start_kva,
    )
    for _ in range(_ITERATIONS):
        if abs(miss_kw := wanted_kw - export_kw(moves_kva)) < _EXACT_KW:
            break
        moves_kva = moves_kva + (end_kva - start_kva) * miss_kw / span_kw
    return moves_kva
