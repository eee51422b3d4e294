"""The AGS's step for energy under nodal pricing: a convex program for all steps at once. Beyond the paper.

In each step it chooses each microgrid's output z, of which the network takes p = z - cut, each one's q, and
the tap. It minimises the cost of trade, ADMM's term, and the costs of cuts, losses and broken limits, all in
EUR/h. The network is linear (`controllers.network.linear`), and the variables are moves from its point.
Arrays have the steps first.
"""

from dataclasses import dataclass
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from controllers.errors import SolverError
from controllers.network.linear import LinearNetwork
from controllers.solvers.program import settings
from scenarios.arrays import Bools, Complexes, Floats, Ints

_ADDED = 3  # limits of a step at a time, the most broken first
_BROKEN = 1e-3  # points
_KEPT = 3.0  # points: a limit with more room than this is no longer watched
_FIXED = 1e-5  # of a variable's scale: a narrower range is a single value
_DAMPING = 1e-6  # on a scaled move of q or the tap: among equally good moves, this picks the shortest
_LEAST_SPREAD = 1e-6  # of the price scale: a shortage that cost nothing would have no bound
_SOLVED = clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved
# Near-parallel cones stall the solver at a gap of 1e-6 to 1e-4, which is a fraction of a cent in a day.
_ACCURACY = {"tol_gap_abs": 1e-5, "tol_feas": 1e-7, "reduced_tol_gap_abs": 1e-2}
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


def solve_nodal(problem: NodalProblem, watched: Bools) -> NodalSolution:
    """Starts with the `watched` limits. Others join the program only as they break."""
    while True:
        solution = _ConeProgram(problem, watched).solve()
        excess = np.where(watched, 0, solution.excess + problem.margin)
        least_added = np.sort(excess, axis=1)[:, [-min(_ADDED, excess.shape[1])]]
        added = (excess > _BROKEN) & (excess >= least_added)
        if not added.any():
            return solution
        watched = watched | added


class _Rows(NamedTuple):
    """Clarabel keeps b - a x in a cone. A row has weights on one step's variables, and on one slack."""

    step: Ints
    weights: Floats
    b: Floats
    slack: Ints  # the number of the slack that relaxes the row, or -1


class _ConeProgram:
    """A step's variables are the moves of p, q and the tap, the cuts, and the shortage, each over its scale.

    A slack for each watched limit comes after all steps. Variables whose range is one value are left out.
    """

    def __init__(self, problem: NodalProblem, watched: Bools) -> None:
        self._problem = problem
        self._watched = watched
        self._steps, count = problem.u_kw.shape
        tiers = problem.cut_kw.shape[1]
        self._p = slice(0, count)
        self._q_and_tap = slice(count, 2 * count + 1)
        self._moves = slice(0, 2 * count + 1)
        self._cuts = slice(2 * count + 1, -1)
        self._width = (2 + tiers) * count + 2
        self._scale = np.full(self._width, problem.typical_kw)
        self._scale[2 * count] = 1  # the tap
        self._cost_scale = problem.price_scale * problem.typical_kw
        # z moves with p and with each cut.
        self._z = np.zeros((count, self._width))
        self._z[:, self._p] = np.eye(count)
        self._z[:, self._cuts] = np.tile(np.eye(count), tiers)

        self._low, self._high = self._ranges()
        self._free = self._high - self._low > _FIXED * self._scale
        self._fixed = np.where(self._free, 0, np.clip(0, self._low, self._high))
        is_current = problem.network.model.is_current
        self._voltages = np.nonzero(watched & ~is_current)
        self._currents = np.nonzero(watched & is_current)

    def solve(self) -> NodalSolution:
        hessian, gradient = self._objective()
        limits = np.concatenate([self._voltages, self._currents], axis=1)
        excess_price = self._problem.excess_price[limits[1]]
        parts = [self._trade(), self._bounds(), self._slack_signs(len(excess_price))]
        parts += [self._voltage_limits(), self._current_limits()]
        cones = len(self._currents[0])
        moves, slacks, duals = self._run_clarabel(hessian, gradient, excess_price, parts, cones)

        problem, network = self._problem, self._problem.network
        x = network.at + moves[:, self._moves]
        first_cone = len(duals) - 3 * cones
        shadow_prices = np.zeros(self._watched.shape, dtype=complex)
        voltage_duals = duals[first_cone - len(self._voltages[0]) : first_cone]
        shadow_prices[self._voltages] = network.model.sign[self._voltages[1]] * voltage_duals
        _, along, across = duals[first_cone:].reshape(-1, 3).T
        shadow_prices[self._currents] = -along + 1j * across
        cost = np.einsum("tv,tv->t", moves, gradient + (hessian @ moves[..., None])[..., 0] / 2)
        excess = network.excess(x)
        return NodalSolution(
            x=x,
            cut_kw=moves[:, self._cuts].reshape(problem.cut_kw.shape).sum(axis=1),
            price=problem.low_price + duals[: self._steps] / problem.typical_kw,
            shadow_prices=shadow_prices,
            cost=cost + np.bincount(limits[0], excess_price * slacks, self._steps),
            excess=excess,
            congestion=-np.einsum("tl,tlm->tm", shadow_prices, network.slopes[..., self._p]).real,
            watched=self._watched & (excess + problem.margin > -_KEPT),
        )

    def _ranges(self) -> tuple[Floats, Floats]:
        """p, q and the tap in their ranges, 0 <= cut <= its tier, and 0 <= shortage. Paper: (27), (28).

        A cut is for a limit, so a step in which none is watched has none.
        """
        problem = self._problem
        low = np.zeros((self._steps, self._width))
        high = np.full_like(low, np.inf)
        lowest, highest = zip(problem.p_range_kw, problem.q_range_kvar, problem.tap_range, strict=True)
        low[:, self._moves] = np.column_stack(lowest) - problem.network.at
        high[:, self._moves] = np.column_stack(highest) - problem.network.at
        high[:, self._cuts] = problem.cut_kw.reshape(self._steps, -1) * self._watched.any(
            axis=1, keepdims=True
        )
        return low, high

    def _net_supply(self) -> Floats:
        """How the microgrids' sum less the losses moves with p. `loss_price` covers q and the tap."""
        weights = np.zeros((self._steps, self._width))
        weights[:, self._p] = 1 - self._problem.network.loss_gradient[:, self._p]
        return weights

    def _objective(self) -> tuple[Floats, Floats]:
        """The Hessian and the gradient of each step's cost, in EUR/h:

            -low supply + (high - low) shortage                                    Paper: (17a)
            + sum of rho / 2 (z - u)^2  +  cut_price . cuts
            + loss_price (the losses' move with q and the tap)
            + (loss_price + congestion) (the losses' curvature)

        Losses earn money where a price is negative. `loss_price` is positive even then, so that no plan
        circulates reactive power to burn energy. Losses also load the limits, whose phasors are linear here:
        without `congestion` in the curvature, q would swing from round to round.
        """
        problem, network = self._problem, self._problem.network
        gradient = -problem.low_price[:, None] * self._net_supply()
        gradient[:, -1] = np.maximum(
            problem.high_price - problem.low_price, _LEAST_SPREAD * problem.price_scale
        )

        hessian = problem.rho[:, None, None] * (self._z.T @ self._z)
        gradient += (problem.rho[:, None] * (network.at[:, self._p] - problem.u_kw)) @ self._z
        gradient[:, self._cuts] += problem.cut_price.reshape(self._steps, -1)

        gradient[:, self._q_and_tap] += (
            problem.loss_price[:, None] * network.loss_gradient[:, self._q_and_tap]
        )
        curvature_price = problem.loss_price + problem.congestion
        hessian[:, self._moves, self._moves] += curvature_price[:, None, None] * network.loss_curvature
        damped = np.arange(self._width)[self._q_and_tap]
        hessian[:, damped, damped] += _DAMPING * self._cost_scale / self._scale[damped] ** 2
        return hessian, gradient

    def _trade(self) -> _Rows:
        """shortage >= needed - (sum of p - losses), in kW. Its dual lifts the price. Paper: (17d)."""
        problem, network = self._problem, self._problem.network
        weights = -self._net_supply()
        weights[:, -1] = -1
        surplus_kw = network.at[:, self._p].sum(axis=1) - network.loss_kw - problem.needed_kw
        return _hard(np.arange(self._steps), weights / problem.typical_kw, surplus_kw / problem.typical_kw)

    def _bounds(self) -> _Rows:
        """low <= variable <= high, each over its scale."""
        ends = np.array([-self._low, self._high])
        side, step, variable = np.nonzero(self._free & np.isfinite(ends))
        weights = np.zeros((len(step), self._width))
        weights[np.arange(len(step)), variable] = (2 * side - 1) / self._scale[variable]
        return _hard(step, weights, ends[side, step, variable] / self._scale[variable])

    def _slack_signs(self, count: int) -> _Rows:
        """slack >= 0."""
        return _Rows(np.zeros(count, int), np.zeros((count, self._width)), np.zeros(count), np.arange(count))

    def _voltage_limits(self) -> _Rows:
        """sign (size + Re(slopes . dx) - bound) + margin <= slack, in points. Paper: (39), to first order."""
        network = self._problem.network
        step, limit = at = self._voltages
        sign = network.model.sign[limit]
        weights = np.zeros((len(step), self._width))
        weights[:, self._moves] = sign[:, None] * network.slopes[at].real
        room = sign * (network.model.bound[limit] - network.size[at]) - self._problem.margin[at]
        return _Rows(step, weights, room, np.arange(len(step)))

    def _current_limits(self) -> _Rows:
        """abs(size + slopes . dx) + margin <= bound + slack, in points: a cone of three rows. Paper: (40)."""
        network = self._problem.network
        step, limit = at = self._currents
        weights = np.zeros((len(step), 3, self._width))
        weights[:, 1, self._moves] = -network.slopes[at].real
        weights[:, 2, self._moves] = -network.slopes[at].imag
        b = np.zeros((len(step), 3))
        b[:, 0] = network.model.bound[limit] - self._problem.margin[at]
        b[:, 1] = network.size[at]
        slack = np.full((len(step), 3), -1)
        slack[:, 0] = len(self._voltages[0]) + np.arange(len(step))
        return _Rows(step.repeat(3), weights.reshape(-1, self._width), b.ravel(), slack.ravel())

    def _run_clarabel(
        self, hessian: Floats, gradient: Floats, excess_price: Floats, parts: list[_Rows], cones: int
    ) -> tuple[Floats, Floats, Floats]:
        """The variables by step, the slacks, and each row's dual in EUR/h. The last rows are the cones."""
        free, scale = self._free, self._scale
        column = np.cumsum(free).reshape(free.shape) - 1
        first_slack = int(free.sum())
        size = first_slack + len(excess_price)

        gradient = gradient + (hessian @ self._fixed[..., None])[..., 0]
        q = np.concatenate([(gradient * scale)[free], excess_price]) / self._cost_scale
        upper = np.triu(hessian * np.outer(scale, scale) / self._cost_scale)
        step, one, other = entries = np.nonzero(upper * (free[:, :, None] & free[:, None]))
        p = sparse.csc_array((upper[entries], (column[step, one], column[step, other])), (size, size))

        rows = _Rows(*(np.concatenate(part) for part in zip(*parts, strict=True)))
        b = rows.b - np.einsum("rv,rv->r", rows.weights, self._fixed[rows.step])
        row, variable = np.nonzero(rows.weights * free[rows.step])
        soft = np.flatnonzero(rows.slack >= 0)
        values = np.concatenate([rows.weights[row, variable] * scale[variable], -np.ones(len(soft))])
        columns = np.concatenate([column[rows.step[row], variable], first_slack + rows.slack[soft]])
        a = sparse.csc_array((values, (np.concatenate([row, soft]), columns)), (len(b), size))

        kinds = [clarabel.NonnegativeConeT(len(b) - 3 * cones), *[clarabel.SecondOrderConeT(3)] * cones]
        for options in _ATTEMPTS:
            result = clarabel.DefaultSolver(p, q, a, b, kinds, options).solve()
            if result.status in _SOLVED:
                break
        else:
            raise SolverError(f"Clarabel stopped with {result.status} in the AGS's step of nodal pricing")
        solution = np.array(result.x)
        moves = self._fixed.copy()
        moves[free] = solution[:first_slack] * np.broadcast_to(scale, free.shape)[free]
        return moves, solution[first_slack:], np.array(result.z) * self._cost_scale


def _hard(step: Ints, weights: Floats, b: Floats) -> _Rows:
    return _Rows(step, weights, b, np.full(len(step), -1))
