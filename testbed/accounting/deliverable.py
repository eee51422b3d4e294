"""Deliverable reserve. The AGS's model says who gives how much, and pandapower judges the actual."""

from collections.abc import Callable

import numpy as np

from controllers.network.deliverable_reserve import deliver
from controllers.network.model import NetworkModel
from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.model.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Limits
from simulators.models.power_flow import Flow, Grid

_HALVINGS = 10
_WAYS = np.array([[1], [-1]])  # the sign of the export's change, up and down


def planned_kw(model: NetworkModel, member_kva: Complexes, taps: Ints, reach_kva: Complexes) -> Floats:
    """Up and down (the rows) in each step. `reach_kva` has each member's change if all is activated."""
    return _WAYS * [deliver(model, member_kva, taps, reach_kva[:, way]).change_kw for way in range(2)]


def confirmed_kw(
    model: NetworkModel, grid: Grid, limits: Limits, member_kva: Complexes, taps: Ints, reach_kva: Complexes
) -> Floats:
    """Likewise, but as pandapower finds it. Moves that break a limit there are scaled back."""
    moves_kva = np.hstack([deliver(model, member_kva, taps, reach_kva[:, way]).moves_kva for way in range(2)])
    base_kva, taps = np.tile(member_kva, 2), np.tile(taps, 2)
    booked_before = grid.book(base_kva, taps)
    booked_after = grid.book(base_kva + moves_kva, taps)
    before_kw, before = _export_and_excess(limits, booked_before)
    after_kw, excess = _export_and_excess(limits, booked_after)

    at = np.flatnonzero(~_holds(excess, before) & np.isfinite(before_kw))
    after_kw[at] = before_kw[at]
    part = np.zeros(len(at))
    for halvings in range(1, _HALVINGS + 1 if len(at) else 0):
        trial = part + 0.5**halvings
        trial_kw, excess = _export_and_excess(
            limits, grid.book(base_kva[:, at] + trial * moves_kva[:, at], taps[at])
        )
        is_safe = _holds(excess, before[:, at])
        part[is_safe] = trial[is_safe]
        after_kw[at[is_safe]] = trial_kw[is_safe]
    return _WAYS * (after_kw - before_kw).reshape(2, -1)


def _export_and_excess(limits: Limits, booked: list[Callable[[], Flow]]) -> tuple[Floats, Floats]:
    """By step, and by limit and step. An excess is in multiples of what counts as a violation."""
    flows = [flow() for flow in booked]
    v_pu = np.array([flow.v_pu for flow in flows]).T
    loading_percent = np.array([flow.loading_percent for flow in flows]).T
    excess = [
        limits.overvoltage_pu(v_pu) / VOLTAGE_TOLERANCE_PU,
        limits.undervoltage_pu(v_pu) / VOLTAGE_TOLERANCE_PU,
        limits.overload_percent(loading_percent) / LOADING_TOLERANCE_PERCENT,
    ]
    return np.array([flow.exchange_kva.real for flow in flows]), np.vstack(excess)


def _holds(excess: Floats, before: Floats) -> Bools:
    """A limit that is broken already may stay so, but not get worse."""
    return np.asarray((excess <= np.maximum(before, 0) + 1).all(axis=0))
