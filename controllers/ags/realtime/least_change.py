"""The least change of the microgrids' p and q that clears the measured limits, at a given tap.

Changes count from the step's set-points, so an iteration can take back what the one before overdid. Powers
are scaled by the microgrids' whole range, and a cost of 1 is that of moving it all by fuel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from controllers.ags.realtime.sensitivities import LinearLimits
from controllers.protocol.messages import TIERS, Correct, Flexibility
from controllers.solvers.program import settings
from scenarios.arrays import Bools, Complexes, Floats, Ints

# The cost of active power in each tier of `Flexibility`, when it rises and when it falls, and whether it
# takes from the reserve in that direction.
_TIER_COST = np.array([[0.5, 1.0, 2.0, 3.0, 8.0], [0.5, 1.0, 2.0, 3.0, 4.0]])
_USES_RESERVE = np.array([[False, True, True, True, False], [False, True, True, True, True]])
_SPREAD_COST = 0.05  # more at the end of a tier, so that microgrids that serve equally share a change
_REACTIVE_COST = 0.02  # at the end of a microgrid's range
_MIN_RESERVE_COST = 10.0  # above that of any tier
ACTIVE_COST_CEILING = 20.0  # above that of any change of active power
_EXCESS_COST = 1e3  # for each point
_NEW_EXCESS_FACTOR = 30.0  # on that, for a limit that held before control
_ADDED = 8  # limits at a time, the most broken first
_LEAST_RANGE = 1e-3  # of the base power
_ROUNDING = 1e-6  # of the whole range, or in points


@dataclass(frozen=True, kw_only=True)
class Change:
    requests: list[Correct]  # for each microgrid
    cost: float  # of its active power and of the excess that it leaves. Reactive power counts as free


def excess_cost(excess: Floats, held: Bools) -> float:
    """The cost of each limit's excess in points, given whether it `held` before control."""
    return float(_excess_weights(held) @ np.maximum(excess, 0))


def range_kw(reply: Flexibility) -> float:
    """All the active and reactive power by which a microgrid can move."""
    ranges = [*reply.rise_tiers_kw, *reply.fall_tiers_kw, reply.q_high_kvar - reply.q_low_kvar]
    return float(np.maximum(ranges, 0).sum())


def _excess_weights(held: Bools) -> Floats:
    return _EXCESS_COST * np.where(held, _NEW_EXCESS_FACTOR, 1.0)


class _Rows(NamedTuple):
    """Clarabel keeps b - a x in a cone."""

    a: Floats | sparse.csr_array
    b: Floats


class LeastChange:
    """The variables are each microgrid's rise by tier, its fall by tier, and its change of q.

    After them come the shortfalls of up and down reserve, and the excess of each limit that is watched.
    """

    def __init__(
        self,
        limits: LinearLimits,
        replies: Sequence[Flexibility],
        spare_reserve_kw: Floats,
        held: Bools,
        base_kw: float,
    ) -> None:
        """`spare_reserve_kw` is the up and down reserve beyond the minimums, before any correction."""
        self._limits = limits
        self._held = held
        count = len(replies)
        tiers_kw = np.array([[each.rise_tiers_kw, each.fall_tiers_kw] for each in replies])
        tiers_kw = np.maximum(tiers_kw, 0).reshape(count, 2, TIERS)
        low_kvar = np.array([each.q_low_kvar for each in replies])
        high_kvar = np.maximum([each.q_high_kvar for each in replies], low_kvar)
        ranges_kw = np.array([range_kw(each) for each in replies])
        self.scale_kw = max(ranges_kw.sum(), _LEAST_RANGE * base_kw)

        self._low = np.concatenate([np.zeros(tiers_kw.size), low_kvar]) / self.scale_kw
        self._high = np.concatenate([tiers_kw.ravel(), high_kvar]) / self.scale_kw
        self._linear_cost = np.concatenate([np.tile(_TIER_COST.ravel(), count), np.zeros(count)])
        end_cost = np.repeat([_SPREAD_COST, _REACTIVE_COST], [tiers_kw.size, count])
        self._square_cost = end_cost / np.maximum(np.maximum(self._high, -self._low), 1e-3)
        self._is_active = self._linear_cost > 0
        # What is rounding to a large microgrid may be all that a small one needs to move.
        size = np.maximum(ranges_kw / max(ranges_kw.max(initial=0), _LEAST_RANGE * base_kw), _LEAST_RANGE)
        self._rounding = _ROUNDING * np.concatenate([size.repeat(2 * TIERS), size])

        # The matrices that give each microgrid's change, and the reserve that is used, from the variables.
        by_tier = np.kron(np.eye(count), np.repeat([1, -1], TIERS))
        self._to_kva = self.scale_kw * np.hstack([by_tier, 1j * np.eye(count)])
        uses_reserve = np.eye(2).repeat(TIERS, axis=1) * _USES_RESERVE.ravel()
        self._to_reserve = np.hstack([np.tile(uses_reserve, count), np.zeros((2, count))])
        self._spare_reserve = np.maximum(spare_reserve_kw, 0) / self.scale_kw

        in_force_kva = np.array([complex(each.p_kw, each.q_kvar) for each in replies], dtype=complex)
        self._uncorrected = limits.size - self._shift(in_force_kva)
        self._watched = limits.sign * (limits.size - limits.bound) > 0

    def solve(self, tap_move: int) -> Change:
        """With the tap so many positions from where it was measured. Limits join only as they break."""
        limits = self._limits
        idle = self._uncorrected + tap_move * limits.per_tap
        while True:
            x = self._solve_watched(idle)
            kva = self._to_kva @ x
            phasor = idle + self._shift(kva)
            excess = limits.sign * (np.where(limits.is_current, np.abs(phasor), phasor.real) - limits.bound)
            broken = np.flatnonzero((excess > _ROUNDING) & ~self._watched)
            if not len(broken):
                break
            self._watched[broken[np.argsort(-excess[broken])[:_ADDED]]] = True
        shortfall = np.maximum(self._to_reserve @ x - self._spare_reserve, 0).sum()
        cost = self._linear_cost @ x + _MIN_RESERVE_COST * shortfall + excess_cost(excess - 1e-3, self._held)
        demand_kw = self.scale_kw * x[self._is_active].reshape(-1, 2, TIERS)[:, 0, -1]
        requests = [
            Correct(p_kw=change.real, q_kvar=change.imag, from_demand_kw=kw)
            for change, kw in zip(kva.tolist(), demand_kw.tolist(), strict=True)
        ]
        return Change(requests=requests, cost=float(cost))

    def _shift(self, kva: Complexes) -> Complexes:
        """How these changes move each limit's phasor."""
        return self._limits.per_kw @ kva.real + self._limits.per_kvar @ kva.imag

    def _solve_watched(self, idle: Complexes) -> Floats:
        """Minimise linear . x + square . x^2 / 2 + the costs of the shortfalls and the excesses."""
        limits = self._limits
        watched = np.flatnonzero(self._watched)
        slopes = limits.per_kw[watched] @ self._to_kva.real + limits.per_kvar[watched] @ self._to_kva.imag
        size = len(self._low) + 2 + len(watched)
        excess = np.eye(len(watched), size, size - len(watched))  # picks each limit's own variable
        phasor = np.hstack([slopes, np.zeros((len(watched), size - len(self._low)))])
        sign, bound, is_current = limits.sign[watched], limits.bound[watched], limits.is_current[watched]
        idle = idle[watched]

        at = ~is_current
        linear = [
            self._ranges(size),
            self._minimum_reserves(size),
            _voltage_limits(idle[at], phasor[at], sign[at], bound[at], excess[at]),
        ]
        at = is_current
        currents = _current_limits(idle[at], phasor[at], bound[at], excess[at])
        a = sparse.vstack([sparse.csr_array(rows.a) for rows in (*linear, currents)], format="csc")
        b = np.concatenate([rows.b for rows in (*linear, currents)])
        cones = [clarabel.NonnegativeConeT(len(b) - len(currents.b))]
        cones += [clarabel.SecondOrderConeT(3)] * int(is_current.sum())

        square = sparse.diags_array(np.pad(self._square_cost, (0, size - len(self._low))), format="csc")
        cost = np.concatenate(
            [self._linear_cost, [_MIN_RESERVE_COST] * 2, _excess_weights(self._held[watched])]
        )
        solution = clarabel.DefaultSolver(square, cost, a, b, cones, settings()).solve()
        # Whatever its status, the next measurement judges the answer.
        x = np.nan_to_num(np.array(solution.x)[: len(self._low)])
        return np.clip(np.where(np.abs(x) < self._rounding, 0, x), self._low, self._high)

    def _ranges(self, size: int) -> _Rows:
        """low <= x <= high, as the MGCCs have said; and no shortfall or excess is below 0."""
        identity = sparse.eye_array(size, format="csr")
        a = sparse.vstack([-identity, identity[: len(self._high)]], format="csr")
        return _Rows(a, np.concatenate([-self._low, np.zeros(size - len(self._low)), self._high]))

    def _minimum_reserves(self, size: int) -> _Rows:
        """The reserve that is used <= the spare reserve + its shortfall, up and down."""
        a = np.hstack([self._to_reserve, -np.eye(2, size - len(self._low))])
        return _Rows(a, self._spare_reserve)


def _voltage_limits(idle: Complexes, phasor: Complexes, sign: Ints, bound: Floats, excess: Floats) -> _Rows:
    """sign (Re(idle + phasor . x) - bound) <= excess, in points."""
    return _Rows(sign[:, None] * phasor.real - excess, sign * (bound - idle.real))


def _current_limits(idle: Complexes, phasor: Complexes, bound: Floats, excess: Floats) -> _Rows:
    """|idle + phasor . x| <= bound + excess, in points. Each is a cone of three rows."""
    a = -np.stack([excess, phasor.real, phasor.imag], axis=1).reshape(-1, excess.shape[1])
    return _Rows(a, np.column_stack([bound, idle.real, idle.imag]).ravel())
