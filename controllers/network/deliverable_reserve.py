"""Deliverable reserve: how much of the members' reserve reaches the grid connection within the limits.

Each member gives a share of its reserve, and the tap stays. The shares are found for all steps at once, by
convex programs in which every current and voltage is linear, each started from an exact power flow. A limit
that is broken already may stay so, but not get worse. This is beyond the paper.
"""

from dataclasses import dataclass

import numpy as np

from controllers.network.linear_limits import DenseSlopes, LinearLimits, most_broken, solve_within_limits
from controllers.network.model import CHECK_POINTS, NetworkModel, OperatingPoint
from controllers.solvers.cone_programs import ConePrograms
from controllers.solvers.program import settings
from scenarios.arrays import Bools, Complexes, Floats, Ints

_MAX_ITERATIONS = 8
_HALVINGS = 12
_AIM = CHECK_POINTS / 20  # points beyond a limit that the convex programs allow
_ACCEPTED = CHECK_POINTS / 2  # and that the power flow allows
_EXCESS_COST = 100.0  # for each point, where the whole reserve is worth 1
_SETTLED = 1e-3  # of the reserve: a move that changes its sum by less ends the search
_ATTEMPTS = (settings(iterative_refinement_enable=False, tol_gap_abs=1e-6, tol_gap_rel=1e-6, tol_feas=1e-6),)


@dataclass(frozen=True)
class Delivery:
    change_kw: Floats  # of the export; NaN where there is no power flow to start from
    moves_kva: Complexes  # of each member


def deliver(model: NetworkModel, member_kva: Complexes, taps: Ints, reach_kva: Complexes) -> Delivery:
    """As much of the changes `reach_kva` as the limits allow. Arrays are by member and step."""
    base = model.operate_all(member_kva, taps)
    allowed = np.maximum(base.excess, 0)
    solved = np.isfinite(base.voltage[0])
    holds_in_full = _holds(model.operate_all(member_kva + reach_kva, taps), allowed)
    congested = np.flatnonzero(solved & ~holds_in_full)

    share = np.ones(reach_kva.shape)
    for batch in model.batches(len(congested), variables=int(reach_kva.any(axis=1).sum())):
        at = congested[batch]
        share[:, at] = _search(model, member_kva[:, at], taps[at], reach_kva[:, at], allowed[:, at])

    moves_kva = share * reach_kva * solved
    before_kw = model.flow.exchange_kw(member_kva, base.voltage, taps)
    after_kw = model.exchange_kw(member_kva + moves_kva, taps)
    return Delivery(change_kw=after_kw - before_kw, moves_kva=moves_kva)


def _holds(point: OperatingPoint, allowed: Floats) -> Bools:
    """The steps in which no limit's excess is above the allowed one."""
    return np.asarray((point.excess <= allowed + _ACCEPTED).all(axis=0))


def _search(
    model: NetworkModel, member_kva: Complexes, taps: Ints, reach_kva: Complexes, allowed: Floats
) -> Floats:
    """Each member's share, by solving the convex program and linearising again at its answer."""
    movers = np.flatnonzero(reach_kva.any(axis=1))
    worth = np.abs(reach_kva.real) / np.maximum(np.abs(reach_kva.real).sum(axis=0), 1e-9)
    share = np.zeros(reach_kva.shape)
    watched = np.zeros(allowed.T.shape, dtype=bool)
    at = np.arange(len(taps))  # the steps that are still iterating
    point = model.operate_all(member_kva, taps)
    for _ in range(_MAX_ITERATIONS):
        movers_at = np.ix_(movers, at)
        slopes = DenseSlopes(model.slopes(point, movers, reach_kva[movers_at]).swapaxes(0, 1))
        limits = LinearLimits(
            model=model,
            idle=np.abs(point.phasor).T - slopes.times(share[movers_at].T),
            slopes=slopes,
            bound=model.bound + model.sign * (allowed[:, at].T + _AIM),
            penalty=_EXCESS_COST,
        )
        in_full = limits.excess(np.ones((len(at), len(movers))))
        watched[at] |= most_broken(in_full, tolerance=0) & ~watched[at].any(axis=1, keepdims=True)
        # Whatever the solver's status, a power flow judges the answer.
        solution = solve_within_limits(_most_reserve(worth[movers_at].T), limits, watched[at], tolerance=0)
        watched[at] = solution.watched
        before = share[:, at].copy()
        share[movers_at] = np.clip(solution.x.T, 0, 1)

        point = model.operate_all(member_kva[:, at] + share[:, at] * reach_kva[:, at], taps[at])
        moved = np.abs((worth[:, at] * (share[:, at] - before)).sum(axis=0)) > _SETTLED
        going = np.isfinite(point.voltage[0]) & (moved | ~_holds(point, allowed[:, at]))
        at = at[going]
        if not len(at):
            break
        point = point.at(going)
    return share * _safe_part(model, member_kva, taps, share * reach_kva, allowed)


def _safe_part(
    model: NetworkModel, member_kva: Complexes, taps: Ints, moves_kva: Complexes, allowed: Floats
) -> Floats:
    """The part of each step's moves that keeps the limits: 1 or, where they break, found by bisection."""
    holds = _holds(model.operate_all(member_kva + moves_kva, taps), allowed)
    part = holds.astype(float)
    at = np.flatnonzero(~holds)
    if not len(at):
        return part
    for k in range(1, _HALVINGS + 1):
        trial = model.operate_all(member_kva[:, at] + (part[at] + 0.5**k) * moves_kva[:, at], taps[at])
        part[at] += 0.5**k * _holds(trial, allowed[:, at])
    return part


def _most_reserve(worth: Floats) -> ConePrograms:
    """Maximise worth . shares, with 0 <= share <= 1. `worth` is each member's part of its step's reserve."""
    return ConePrograms(
        hessian=np.zeros((0, 0)),
        gradient=-worth,
        low=np.zeros_like(worth),
        high=np.ones_like(worth),
        rows=[],
        scale=np.ones_like(worth),
        cost_scale=np.ones(len(worth)),
        attempts=_ATTEMPTS,
    )
