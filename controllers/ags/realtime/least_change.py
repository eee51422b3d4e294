"""The least change of the microgrids' p and q that clears the measured limits, at a given tap.

Changes count from the step's set-points, so an iteration can take back what the one before overdid. Powers
are scaled by the microgrids' whole range, and a cost of 1 is that of moving it all by fuel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from controllers.ags.realtime.sensitivities import MeasuredLimits
from controllers.network.linear_limits import DenseSlopes, LinearLimits, solve_within_limits
from controllers.protocol.messages import TIERS, Correct, Flexibility
from controllers.solvers.cone_programs import ConePrograms, Rows
from controllers.solvers.program import settings
from scenarios.arrays import Bools, Complexes, Floats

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
_ATTEMPTS = (settings(),)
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


class LeastChange:
    """The variables are each microgrid's rise by tier, its fall by tier, and its change of q."""

    def __init__(
        self,
        limits: MeasuredLimits,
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
        self._slopes = DenseSlopes(self._shift(self._to_kva)[None])
        self._watched: Bools = limits.model.sign * (limits.size[None] - limits.model.bound) > 0

    def solve(self, tap_move: int) -> Change:
        """With the tap so many positions from where it was measured."""
        model = self._limits.model
        limits = LinearLimits(
            model=model,
            idle=(self._uncorrected + tap_move * self._limits.per_tap)[None],
            slopes=self._slopes,
            bound=model.bound[None],
            penalty=_excess_weights(self._held),
        )
        # Whatever the solver's status, the next measurement judges the answer.
        solution = solve_within_limits(self._program, limits, self._watched, tolerance=_ROUNDING)
        self._watched = solution.watched
        [x] = np.clip(np.where(np.abs(solution.x) < self._rounding, 0, solution.x), self._low, self._high)
        [excess] = limits.excess(x[None])
        kva = self._to_kva @ x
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

    @cached_property
    def _program(self) -> ConePrograms:
        """Minimise linear . x + square . x^2 / 2, in the ranges that the MGCCs have given.

        The reserve that is used <= the spare reserve, up and down, is a soft constraint.
        """
        minimum_reserves = Rows(
            program=np.zeros(2, dtype=int),
            a=self._to_reserve,
            b=self._spare_reserve,
            penalty=_MIN_RESERVE_COST,
        )
        return ConePrograms(
            hessian=sparse.diags_array(self._square_cost, format="csr"),
            gradient=self._linear_cost[None],
            low=self._low[None],
            high=self._high[None],
            rows=[minimum_reserves],
            scale=np.ones((1, len(self._low))),
            cost_scale=np.ones(1),
            attempts=_ATTEMPTS,
        )
