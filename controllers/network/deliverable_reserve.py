"""Deliverable reserve: how much of the members' reserve reaches the grid connection within the limits.

Each member gives a share of its reserve, and the tap stays. The shares are found for all steps at once, by
convex programs in which every current and voltage is linear, each started from an exact power flow. A limit
that is broken already may stay so, but not get worse. This is beyond the paper.
"""

from dataclasses import dataclass
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from controllers.network.model import CHECK_POINTS, NetworkModel, OperatingPoint
from controllers.solvers.program import settings
from scenarios.arrays import Bools, Complexes, Floats, Ints

_MAX_ITERATIONS = 8
_HALVINGS = 12
_AIM = CHECK_POINTS / 20  # points beyond a limit that the convex programs allow
_ACCEPTED = CHECK_POINTS / 2  # and that the power flow allows
_SLACK_COST = 100.0  # for each point, where the whole reserve is worth 1
_SETTLED = 1e-3  # of the reserve: a move that changes its sum by less ends the search
_ADDED = 4  # limits at a time, the most broken first
_ENTRIES = 2_000_000  # of a sensitivity: steps are taken in batches that stay below this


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
    mover_count = max(int(reach_kva.any(axis=1).sum()), 1)
    batch_size = max(_ENTRIES // (len(allowed) * mover_count), 1)
    for first in range(0, len(congested), batch_size):
        at = congested[first : first + batch_size]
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
    watched = np.zeros(allowed.shape, dtype=bool)
    at = np.arange(len(taps))  # the steps that are still iterating
    point = model.operate_all(member_kva, taps)
    for _ in range(_MAX_ITERATIONS):
        movers_at = np.ix_(movers, at)
        slopes = model.slopes(point, movers, reach_kva[movers_at])
        program = _ConeProgram(
            model=model,
            idle=np.abs(point.phasor) - np.einsum("ltm,mt->lt", slopes, share[movers_at]),
            slopes=slopes,
            bound=model.bound[:, None] + model.sign[:, None] * (allowed[:, at] + _AIM),
            worth=worth[movers_at],
        )
        before = share[:, at].copy()
        share[movers_at], watched[:, at] = _best_shares(program, watched[:, at])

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


def _best_shares(program: "_ConeProgram", watched: Bools) -> tuple[Floats, Bools]:
    """The shares, and the limits watched by then. Limits join the program only as they break."""
    share = np.ones_like(program.worth)
    at = np.flatnonzero(watched.any(axis=0))
    while True:
        if len(at):
            share[:, at] = program.during(at).solve(watched[:, at])
        excess = np.where(watched, 0, program.excess(share))
        least_added = np.sort(excess, axis=0)[-min(_ADDED, len(excess))]
        added = (excess > 0) & (excess >= least_added)
        at = np.flatnonzero(added.any(axis=0))
        if not len(at):
            return share, watched
        watched = watched | added


class _Rows(NamedTuple):
    """Clarabel keeps b - a x in a cone."""

    a: sparse.csr_array
    b: Floats


@dataclass(frozen=True)
class _ConeProgram:
    """The most reserve, with each limit's phasor = idle + slopes . shares, in points.

    The variables are, step after step, each member's share and then one slack. The slack makes that step's
    limits soft at a high cost, so that one step cannot fail them all.
    """

    model: NetworkModel
    idle: Complexes | Floats  # by limit and step
    slopes: Complexes  # by limit, step and member
    bound: Floats  # by limit and step
    worth: Floats  # by member and step: its part of that step's whole reserve

    @property
    def _width(self) -> int:
        """The number of variables in a step."""
        return len(self.worth) + 1

    @property
    def _size(self) -> int:
        return self._width * self.worth.shape[1]

    def during(self, steps: Ints) -> "_ConeProgram":
        return _ConeProgram(
            model=self.model,
            idle=self.idle[:, steps],
            slopes=self.slopes[:, steps],
            bound=self.bound[:, steps],
            worth=self.worth[:, steps],
        )

    def excess(self, share: Floats) -> Floats:
        """Each limit's excess in each step, as the program sees it."""
        phasor = self.idle + np.einsum("ltm,mt->lt", self.slopes, share)
        size = np.where(self.model.is_current[:, None], np.abs(phasor), phasor.real)
        return np.asarray(self.model.sign[:, None] * (size - self.bound))

    def solve(self, watched: Bools) -> Floats:
        """The shares by member and step, under the `watched` limits."""
        currents = self._current_limits(watched)
        constraints = [self._share_limits(), self._voltage_limits(watched), currents]
        a = sparse.vstack([rows.a for rows in constraints], format="csc")
        a.eliminate_zeros()
        b = np.concatenate([rows.b for rows in constraints])
        cones = [clarabel.NonnegativeConeT(len(b) - len(currents.b))]
        cones += [clarabel.SecondOrderConeT(3)] * (len(currents.b) // 3)

        no_curvature = sparse.csc_array((self._size, self._size))
        options = settings(
            iterative_refinement_enable=False, tol_gap_abs=1e-6, tol_gap_rel=1e-6, tol_feas=1e-6
        )
        x = clarabel.DefaultSolver(no_curvature, self._objective(), a, b, cones, options).solve().x
        shares = np.reshape(x, (-1, self._width))[:, :-1].T
        # Whatever its status, a power flow judges the answer.
        return np.clip(np.nan_to_num(shares), 0, 1)

    def _objective(self) -> Floats:
        """Minimise the sum over steps of -worth . shares + _SLACK_COST slack."""
        return np.column_stack([-self.worth.T, np.full(self.worth.shape[1], _SLACK_COST)]).ravel()

    def _share_limits(self) -> _Rows:
        """0 <= share <= 1, and 0 <= slack."""
        identity = sparse.eye_array(self._size, format="csr")
        is_share = np.arange(self._size) % self._width < len(self.worth)
        a = sparse.vstack([-identity, identity[is_share]], format="csr")
        return _Rows(a, np.concatenate([np.zeros(self._size), np.ones(self.worth.size)]))

    def _voltage_limits(self, watched: Bools) -> _Rows:
        """sign (Re(idle + slopes . shares) - bound) <= slack: the limits (39), to first order."""
        limit, step = np.nonzero(watched & ~self.model.is_current[:, None])
        sign = self.model.sign[limit]
        weights = np.zeros((len(limit), 1, self._width))
        weights[:, 0, :-1] = sign[:, None] * self.slopes[limit, step].real
        weights[:, 0, -1] = -1
        return _Rows(self._in_steps(step, weights), sign * (self.bound - self.idle.real)[limit, step])

    def _current_limits(self, watched: Bools) -> _Rows:
        """abs(idle + slopes . shares) <= bound + slack: the limits (40), each a cone of three rows."""
        limit, step = np.nonzero(watched & self.model.is_current[:, None])
        weights = np.zeros((len(limit), 3, self._width))
        weights[:, 0, -1] = -1
        weights[:, 1, :-1] = -self.slopes[limit, step].real
        weights[:, 2, :-1] = -self.slopes[limit, step].imag
        idle = self.idle[limit, step]
        b = np.column_stack([self.bound[limit, step], idle.real, idle.imag])
        return _Rows(self._in_steps(step, weights), b.ravel())

    def _in_steps(self, step: Ints, weights: Floats) -> sparse.csr_array:
        """Rows that put `weights`, by limit, row of its cone and variable, in the columns of its step."""
        width = self._width
        own_columns = width * step[:, None] + np.arange(width)
        columns = np.broadcast_to(own_columns[:, None], weights.shape)
        row_count = weights.size // width
        starts = width * np.arange(row_count + 1)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (row_count, self._size))
