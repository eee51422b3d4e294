"""Phase 2 for many steps at once, as if the network had no limits.

What is left of the problem is to cut losses with the tap and reactive power, by Newton's method. In most
steps that answer keeps the limits, and so is the answer to the whole problem.
"""

import numpy as np

from controllers.network.model import NetworkModel
from controllers.opf.sqp import PROGRESS
from controllers.opf.tap_search import StepPlan
from controllers.solvers.box_qp import convex, solve_boxes
from scenarios.arrays import Complexes, Floats, Ints
from scenarios.spec.control import Phase2Settings

_MAX_ITERATIONS = 40
_LEAST_COST = 1e-9  # kW^2
_NO_DP_KW = 1e-3
_ENTRIES = 400_000  # of a sensitivity: steps are taken in as many batches as it takes to stay below this


def plan_unlimited(
    model: NetworkModel, settings: Phase2Settings, member_kva: Complexes, low_kvar: Floats, high_kvar: Floats
) -> list[StepPlan]:
    """A plan for each column of `member_kva`, which has the microgrids first. Only `feasible` ones count."""
    count, steps = low_kvar.shape
    member_kva, taps = member_kva.copy(), np.full(steps, min(model.taps, key=abs))
    total = _least_losses(model, member_kva, taps, low_kvar, high_kvar) + settings.tap_weight * taps**2
    for direction in 1, -1:
        # As in `plan_step`, the search walks downhill, and skips a tap whose own cost exceeds the best total.
        at = np.flatnonzero(np.isfinite(total) & (taps == min(model.taps, key=abs)))
        while True:
            at = at[np.isin(k := taps[at] + direction, model.taps) & (settings.tap_weight * k**2 < total[at])]
            if not len(at):
                break
            trial_kva, k = member_kva[:, at], taps[at] + direction
            there = (
                _least_losses(model, trial_kva, k, low_kvar[:, at], high_kvar[:, at])
                + settings.tap_weight * k**2
            )
            at = at[better := there < total[at]]
            member_kva[:, at], taps[at], total[at] = trial_kva[:, better], k[better], there[better]
    point = model.operate_all(member_kva, taps)
    excess = point.excess.max(axis=0)
    # Losses alone would move p by less than their sum over the weight, which is nothing unless that is small.
    holds = (
        np.isfinite(total)
        & (excess <= 0)
        & (point.loss_kw.sum(axis=0) < _NO_DP_KW * settings.curtailment_weight)
    )
    return [
        StepPlan(int(taps[t]), kva.real, kva.imag, bool(holds[t]), float(excess[t]))
        for t, kva in enumerate(member_kva[:count].T)
    ]


def _least_losses(
    model: NetworkModel, member_kva: Complexes, taps: Ints, low: Floats, high: Floats
) -> Floats:
    """Moves the microgrids' q in `member_kva`. The sum of squared losses is infinite where that fails."""
    size = max(_ENTRIES // (len(low) * max(model.flow.nodes, len(low))), 1)
    batches = (slice(first, first + size) for first in range(0, len(taps), size))
    return np.concatenate(
        [_descend(model, member_kva[:, s], taps[s], low[:, s], high[:, s]) for s in batches]
    )


def _descend(model: NetworkModel, member_kva: Complexes, taps: Ints, low: Floats, high: Floats) -> Floats:
    count, found = len(low), np.full(len(taps), np.inf)
    q_kvar, point = member_kva[:count].imag, model.operate_all(member_kva, taps)
    at = np.flatnonzero(solved := np.isfinite(point.voltage[0]))
    point = point.at(solved)
    for _ in range(_MAX_ITERATIONS):
        if not len(at):
            break
        cost, span = (point.loss_kw**2).sum(axis=0), (high - low)[:, at].T
        gradient, hessian = model.expand_losses(point, count)
        unit = np.maximum(cost, _LEAST_COST)[:, None]
        gradient, hessian = gradient * span / unit, hessian * (span / unit)[:, None] * span[..., None]
        share = solve_boxes(convex(hessian), gradient, (low - q_kvar)[:, at].T / np.maximum(span, 1e-9))
        promised = (
            np.abs((gradient * share).sum(axis=1))
            + np.abs(share[:, None] @ hessian @ share[..., None]).ravel() / 2
        )
        found[at[promised <= PROGRESS]] = cost[promised <= PROGRESS]
        at, cost, move = at[going := promised > PROGRESS], cost[going], (share * span)[going].T
        if not len(at):
            break
        q_kvar[:, at] = np.clip(q_kvar[:, at] + move, low[:, at], high[:, at])
        point = model.operate_all(member_kva[:, at], taps[at])
        # A step in which Newton's move does not pay is left to the solver that searches along it.
        better = (point.loss_kw**2).sum(axis=0) < cost
        at, point = at[better], point.at(better)
    return found
