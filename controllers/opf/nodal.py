"""The AGS's step for energy under nodal pricing: a convex program for each step. Beyond the paper.

In each step it chooses each microgrid's output z, of which the network takes p = z - cut, each one's q, and
the tap. It minimises the cost of trade, ADMM's term, and the costs of cuts, losses and broken limits, all in
EUR/h. The network is linear (`controllers.network.linear`), and the variables are moves from its point.
Arrays have the steps first.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from controllers.errors import SolverError
from controllers.network.linear import LinearNetwork
from controllers.network.linear_limits import LinearLimits, solve_within_limits
from controllers.solvers.cone_programs import ConePrograms, Rows, stacked_entries
from controllers.solvers.program import settings
from scenarios.arrays import Bools, Complexes, Floats

_BROKEN = 1e-3  # points
_KEPT = 3.0  # points: a limit with more room than this is no longer watched
_FIXED = 1e-5  # of a variable's scale: a narrower range is a single value
_DAMPING = 1e-6  # on a scaled move of q or the tap: among equally good moves, this picks the shortest
_LEAST_SPREAD = 1e-6  # of the price scale: a shortage that cost nothing would have no bound
# Near-parallel cones can stall the solver at a gap that is a fraction of a cent.
_ACCURACY = {"tol_gap_abs": 1e-7, "tol_feas": 1e-7, "reduced_tol_gap_abs": 1e-3}
_ATTEMPTS = (
    settings(**_ACCURACY, iterative_refinement_enable=False, equilibrate_enable=False),
    settings(**_ACCURACY),
)


@dataclass(frozen=True, kw_only=True)
class NodalProblem:
    """Arrays have the steps first, and then any axis of microgrids or of limits. Prices are in EUR/kWh."""

    network: LinearNetwork
    needed_kw: Floats  # from the microgrids, less the losses, for no trade at the grid connection
    low_price: Floats  # that a surplus earns
    high_price: Floats  # that a shortage costs
    firm_kw: Floats  # no more than `needed_kw`
    top_price: Floats  # that a shortage costs below that
    u_kw: Floats
    rho: Floats
    p_range_kw: tuple[Floats, Floats]
    q_range_kvar: tuple[Floats, Floats]
    tap_range: tuple[Floats, Floats]
    cut_kw: Floats  # the most that can be cut, by step, tier and microgrid
    cut_price: Floats  # of each of those
    loss_price: Floats  # at which q and the tap answer for the losses; above 0
    congestion: Floats  # the largest part for it in any microgrid's last price, in size
    margin: Floats  # of each limit, in points
    excess_price: Floats  # of each limit, in EUR/h for a point beyond it
    price_scale: float
    typical_kw: float

    def at_one_price(self, price: Floats) -> Self:
        """With this price for any trade, in either direction."""
        return replace(self, low_price=price, high_price=price, top_price=price)


@dataclass(frozen=True, kw_only=True)
class NodalSolution:
    x: Floats  # p, q and the tap, as in `LinearNetwork`
    cut_kw: Floats
    price: Floats  # at the grid connection
    shadow_prices: Complexes  # of each limit's phasor, in EUR/h for a point
    cost: Floats  # of each step, in EUR/h
    excess: Floats  # of each limit, as the program sees it, without the margins
    congestion: Floats  # its part of each microgrid's price
    watched: Bools  # the limits that bind or nearly do

    @property
    def p_kw(self) -> Floats:
        return self.x[:, : self.cut_kw.shape[1]]

    @property
    def tap(self) -> Floats:
        return self.x[:, -1]


def solve_nodal(problem: NodalProblem, watched: Bools, steps: Bools | None = None) -> NodalSolution:
    """Starts with the `watched` limits. With `steps`, only those are solved, and the others mean nothing."""
    if steps is None:
        steps = np.ones(len(watched), dtype=bool)
    return _NodalPrograms(problem).solve(watched, steps)


class _NodalPrograms:
    """A step's variables are the moves of p, q and the tap, the curvature's flows, and the cuts."""

    def __init__(self, problem: NodalProblem) -> None:
        self._problem = problem
        self._steps, count = problem.u_kw.shape
        self._curvature = problem.network.loss_curvature
        self._p = slice(0, count)
        self._q_and_tap = slice(count, 2 * count + 1)
        self._moves = slice(0, 2 * count + 1)
        self._width = self._curvature.variables + problem.cut_kw[0].size
        self._cuts = slice(self._curvature.variables, self._width)
        self._scale = np.full(self._width, problem.typical_kw)
        self._scale[2 * count] = 1  # the tap
        self._cost_scale = problem.price_scale * problem.typical_kw
        # The variables whose sum is each microgrid's z, by variable and microgrid: its p, and its cuts.
        variables = np.arange(self._width)
        self._z = np.concatenate([variables[self._p], variables[self._cuts]]).reshape(-1, count)

    def solve(self, watched: Bools, steps: Bools) -> NodalSolution:
        problem, network = self._problem, self._problem.network
        model = network.model
        low, high = self._ranges()
        trade = self._trade()
        programs = ConePrograms(
            hessian=self._hessian(),
            gradient=self._gradient(),
            low=low,
            high=high,
            rows=[*trade, *self._curvature.equations(self._steps, problem.typical_kw)],
            scale=np.tile(self._scale, (self._steps, 1)),
            cost_scale=np.full(self._steps, self._cost_scale),
            attempts=_ATTEMPTS,
        )
        limits = LinearLimits(
            model=model,
            idle=network.size,
            slopes=network,
            bound=model.bound - model.sign * problem.margin,
            penalty=problem.excess_price,
        )
        found = solve_within_limits(
            programs, limits, watched, tolerance=_BROKEN, steps=steps, only_for_limits=self._cuts
        )
        if not found.is_solved[steps].all():
            raise SolverError("Clarabel found no answer in the AGS's step of nodal pricing")
        return NodalSolution(
            x=network.at + found.x[:, self._moves],
            cut_kw=found.x[:, self._cuts].reshape(problem.cut_kw.shape).sum(axis=1),
            price=problem.low_price + sum(found.duals[: len(trade)]) / problem.typical_kw,
            shadow_prices=found.shadow_prices,
            cost=found.cost,
            excess=found.excess - problem.margin,
            congestion=-network.cost_per_kw(found.shadow_prices)[self._p].T,
            watched=found.watched & (found.excess > -_KEPT),
        )

    def _ranges(self) -> tuple[Floats, Floats]:
        """p, q and the tap in their ranges, and 0 <= cut <= its tier. Paper: (27), (28)."""
        problem = self._problem
        high = np.full((self._steps, self._width), np.inf)
        low = -high
        lowest, highest = zip(problem.p_range_kw, problem.q_range_kvar, problem.tap_range, strict=True)
        low[:, self._moves] = np.column_stack(lowest) - problem.network.at
        high[:, self._moves] = np.column_stack(highest) - problem.network.at
        low[:, self._cuts] = 0
        high[:, self._cuts] = problem.cut_kw.reshape(self._steps, -1)
        is_free = high - low > _FIXED * self._scale
        fixed = np.clip(0, low, high)
        return np.where(is_free, low, fixed), np.where(is_free, high, fixed)

    def _net_supply(self) -> Floats:
        """How the microgrids' sum less the losses moves with p. `loss_price` covers q and the tap."""
        return 1 - self._problem.network.loss_gradient[:, self._p]

    def _gradient(self) -> Floats:
        """Each step's cost, in EUR/h, is the penalty on a shortage (`_trade`) and

            -low supply                                                            Paper: (17a)
            + sum of rho / 2 (z - u)^2  +  cut_price . cuts
            + loss_price (the losses' move with q and the tap)
            + (loss_price + congestion) (the losses' curvature)

        Losses earn money where a price is negative. `loss_price` is positive even then, so that no plan
        circulates reactive power to burn energy.
        """
        problem, network = self._problem, self._problem.network
        gradient = np.zeros((self._steps, self._width))
        gradient[:, self._p] = -problem.low_price[:, None] * self._net_supply()
        gradient[:, self._z] += (problem.rho[:, None] * (network.at[:, self._p] - problem.u_kw))[:, None]
        gradient[:, self._cuts] += problem.cut_price.reshape(self._steps, -1)
        gradient[:, self._q_and_tap] += (
            problem.loss_price[:, None] * network.loss_gradient[:, self._q_and_tap]
        )
        return gradient

    def _hessian(self) -> sparse.csr_array:
        """Of that cost.

        Losses also load the limits, whose phasors are linear here: without `congestion` in the curvature, q
        would swing from round to round.
        """
        problem, curvature = self._problem, self._curvature
        one, other = np.broadcast_arrays(self._z[:, None], self._z[None])
        damped = np.arange(self._width)[self._q_and_tap]
        values = [
            np.repeat(problem.rho[:, None], one.size, axis=1),
            (problem.loss_price + problem.congestion)[:, None] * curvature.values,
            np.tile(_DAMPING * self._cost_scale / self._scale[damped] ** 2, (self._steps, 1)),
        ]
        rows = np.concatenate([one.ravel(), curvature.rows, damped])
        columns = np.concatenate([other.ravel(), curvature.columns, damped])
        return stacked_entries(rows, columns, np.hstack(values), (self._width, self._width))

    def _trade(self) -> list[Rows]:
        """sum of p - losses >= needed, in kW. A shortage costs high - low. Paper: (17a) and (17d).

        Where there is a second tier, the same goes for firm, at top - high. Their duals lift the price.
        """
        problem, network = self._problem, self._problem.network
        tiers = [(problem.needed_kw, problem.high_price - problem.low_price)]
        if (problem.top_price > problem.high_price).any():
            tiers.append((problem.firm_kw, problem.top_price - problem.high_price))
        supply_kw = network.at[:, self._p].sum(axis=1) - network.loss_kw
        return [
            Rows(
                program=np.arange(self._steps),
                a=-self._net_supply() / problem.typical_kw,
                b=(supply_kw - level_kw) / problem.typical_kw,
                penalty=np.maximum(spread, _LEAST_SPREAD * problem.price_scale) * problem.typical_kw,
            )
            for level_kw, spread in tiers
        ]
