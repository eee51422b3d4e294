"""Phase 2 for one step at one tap, by sequential quadratic programming (SQP).

This is the exact AC problem (41) in the microgrids' p and q alone: a power flow gives everything else.
A vector x holds each microgrid's p in kW, then each one's q in kvar.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from controllers.network.model import Expansion, NetworkModel, OperatingPoint
from controllers.opf.phase2_objective import Phase2Objective
from controllers.opf.sqp_subproblem import Subproblem
from scenarios.arrays import Complexes, Floats

_MAX_ITERATIONS = 40
_LINE_SEARCH_TRIES = 8
_RESTARTED = 6  # microgrids, at most
_AFFECTED = 0.05  # of the most affected microgrid: one that is affected less gets no restart
_FEASIBLE = 1e-5  # points
_NEARLY_FEASIBLE = 1e-3
_RESERVE_POINT = 1e-3  # of the base power: missing reserve that counts as a point
_LEAST_RANGE = 1e-6  # of the base power
LEAST_OBJECTIVE = 1e-15  # of its square
PROGRESS = 1e-4  # of the objective: a move that promises less ends the search


@dataclass(frozen=True)
class StepProblem:
    """The microgrids' side of one step. `controllers.ags.phase2_bounds` has the equations."""

    p_kw: Floats  # as reported; dp counts from here
    low: Floats  # of x
    high: Floats
    total_dp_kw: tuple[float, float]  # the least and most sum of dp that keeps the minimum reserves
    outside_kva: Complexes
    base_kw: float
    trade_off: tuple[Floats, Floats] | None = None  # further constraints: matrix @ x <= bounds
    firm_reserve: bool = False  # whether the minimum reserves outrank the limits, as they do margins


@dataclass(frozen=True)
class Candidate:
    """An x with its solved power flow."""

    x: Floats
    point: OperatingPoint
    objective: float  # without the tap term
    excess: float  # summed over the network's limits, in points
    reserve_gap_kw: float  # by which the minimum reserves are missed
    violation: float  # both together, in points
    burns_power: bool = False  # whether losses relieve a limit here so much that the problem is not convex

    @property
    def feasible(self) -> bool:
        return self.violation < _NEARLY_FEASIBLE


class Opf:
    """SQP with a filter line search. Every iterate is a solved power flow.

    Where the limits and the minimum reserves cannot all hold, an elastic mode makes them soft constraints.
    """

    def __init__(
        self, model: NetworkModel, problem: StepProblem, *, tap: int, objective: Phase2Objective
    ) -> None:
        self._model = model
        self._problem = problem
        self._tap = tap
        self._objective = objective
        self._count = len(problem.p_kw)
        self._least_range_kw = _LEAST_RANGE * problem.base_kw
        self._span_kw = max(float((problem.high - problem.low)[: self._count].sum()), self._least_range_kw)
        # In elastic mode the microgrids' whole range is worth a hundredth of a point as reserve, and a
        # tenth of that as dp. So the network comes first, then the reserve.
        self._reserve_weight = 1e-2 / self._span_kw
        if problem.firm_reserve:
            self._reserve_weight = 10 * model.bound.max() / self._span_kw
        # Losses must weigh less than that too, however little the microgrids can move.
        all_power_kw = np.abs(problem.outside_kva).sum() + np.abs(problem.p_kw).sum()
        self._elastic_weight = 1e-3 / max(objective.dp_term(self._span_kw), all_power_kw**2)

    def solve(self, guess: Floats) -> Candidate | None:
        """The optimum, or else the least violation. None if no start tried has a power flow."""
        start = self._start(guess)
        if start is None:
            return None
        best = self._descend(start, elastic=False)
        if best.feasible:
            return best
        best = self._descend(min(start, best, key=self.elastic_cost), elastic=True)
        if best.feasible:
            return self._descend(best, elastic=False)
        return best

    def explore(self, best: Candidate) -> Candidate:
        """Look for a better local optimum than one that needs dp, or burns power to do without.

        Reactive power sent to and fro behind a congested line turns active power into losses, and so spares
        some dp. Each choice of who gives and who takes is an optimum of its own. This restarts with the
        reactive power of each of the most affected microgrids at either end of its range.
        """
        problem, count = self._problem, self._count
        affectedness = np.abs(best.x[:count] - problem.p_kw) * (problem.high - problem.low)[count:]
        most_affected = np.argsort(-affectedness)[:_RESTARTED]
        q_rows = [count + k for k in most_affected if affectedness[k] > _AFFECTED * affectedness.max()]
        if len(q_rows) < 2:
            return best
        for row in q_rows:
            for end, other_end in (problem.low, problem.high), (problem.high, problem.low):
                if abs(best.x[row] - end[row]) <= self._least_range_kw:
                    continue
                guess = best.x.copy()
                guess[q_rows] = (other_end[q_rows] + best.x[q_rows]) / 2
                guess[row] = end[row]
                start = self.evaluate(guess)
                if start is None:
                    continue
                found = self._descend(start, elastic=False)
                if found.feasible and found.objective < (1 - 10 * PROGRESS) * best.objective:
                    best = found
        return best

    def elastic_cost(self, candidate: Candidate) -> float:
        """What is minimised where the limits cannot all hold, in points."""
        reserve = self._reserve_weight * candidate.reserve_gap_kw
        return candidate.excess + reserve + self._elastic_weight * candidate.objective

    def evaluate(self, x: Floats) -> Candidate | None:
        """None if the power flow has no solution."""
        problem = self._problem
        p_kw, q_kvar = x[: self._count], x[self._count :]
        point = self._model.operate(np.concatenate([p_kw + 1j * q_kvar, problem.outside_kva]), self._tap)
        if point is None:
            return None
        dp_kw = p_kw - problem.p_kw
        least_kw, most_kw = problem.total_dp_kw
        excess = float(np.maximum(point.excess, 0).sum())
        gap_kw = float(max(least_kw - dp_kw.sum(), dp_kw.sum() - most_kw, 0))
        return Candidate(
            x=x,
            point=point,
            objective=self._objective.without_tap(point.loss_kw, dp_kw),
            excess=excess,
            reserve_gap_kw=gap_kw,
            violation=excess + gap_kw / (_RESERVE_POINT * problem.base_kw),
        )

    def _start(self, guess: Floats) -> Candidate | None:
        """The first with a power flow of: the guess, no output, and the output that cancels the others'."""
        problem = self._problem
        each_kva = -problem.outside_kva.sum() / self._count
        cancelling = np.repeat([each_kva.real, each_kva.imag], self._count)
        for x in guess, 0 * guess, cancelling:
            start = self.evaluate(np.clip(x, problem.low, problem.high))
            if start is not None:
                return start
        return None

    def _descend(self, current: Candidate, elastic: bool) -> Candidate:
        visited = [current]
        multipliers: Floats = np.zeros(len(self._model.bound))
        for _ in range(_MAX_ITERATIONS):
            subproblem = self._subproblem(current, multipliers, elastic)
            solution = subproblem.solve()
            if solution is None:
                break
            move, multipliers = solution
            expansion = subproblem.expansion
            promised = abs(expansion.gradient @ move) + abs(move @ expansion.hessian @ move) / 2
            if not elastic and current.violation < _FEASIBLE and promised <= PROGRESS * current.objective:
                return replace(
                    current, burns_power=_is_concave(expansion.hessian[self._count :, self._count :])
                )

            trial = self._line_search(current, move, visited, elastic)
            if trial is None:
                break
            cost_before = self.elastic_cost(current)
            current = trial
            visited.append(trial)
            if elastic and cost_before - self.elastic_cost(trial) < PROGRESS * cost_before:
                break
        if elastic:
            return current
        feasible = [candidate for candidate in visited if candidate.feasible]
        return min(feasible, key=lambda candidate: candidate.objective, default=current)

    def _line_search(
        self, current: Candidate, move: Floats, visited: Iterable[Candidate], elastic: bool
    ) -> Candidate | None:
        """Halve the move until it beats each visited candidate in either cost or violation."""

        def score(candidate: Candidate) -> tuple[float, float]:
            if elastic:
                return self.elastic_cost(candidate), 0.0
            return candidate.objective, candidate.violation

        scores = [score(candidate) for candidate in visited]
        for halvings in range(_LINE_SEARCH_TRIES):
            trial = self.evaluate(current.x + move / 2**halvings)
            if trial is None:
                continue
            cost, violation = score(trial)
            if all(cost < its_cost or violation < its_violation for its_cost, its_violation in scores):
                return trial
        return None

    def _subproblem(self, current: Candidate, multipliers: Floats, elastic: bool) -> Subproblem:
        """The convex program in the move from `current`."""
        problem, count = self._problem, self._count
        factor = self._elastic_weight if elastic else 1.0  # on the objective
        dp_kw = current.x[:count] - problem.p_kw
        expansion = self._model.expand(current.point, count, multipliers, factor)
        dp_gradient, dp_hessian = self._objective.dp_derivatives(dp_kw, factor)
        expansion = replace(
            expansion, gradient=expansion.gradient + dp_gradient, hessian=expansion.hessian + dp_hessian
        )

        scale = np.maximum(problem.high - problem.low, self._least_range_kw)
        cost_scale = 1e-2
        if not elastic:
            cost_scale = self._expected_objective(current, expansion)
            scale[:count] = np.minimum(scale[:count], self._objective.largest_dp_kw(cost_scale))

        least_kw, most_kw = np.array(problem.total_dp_kw) - dp_kw.sum()
        trade_off: tuple[Floats, Floats]
        if problem.trade_off is None:
            trade_off = np.zeros((0, 2 * count)), np.zeros(0)
        else:
            matrix, bounds = problem.trade_off
            trade_off = matrix, bounds - matrix @ current.x
        return Subproblem(
            model=self._model,
            point=current.point,
            expansion=expansion,
            low=problem.low - current.x,
            high=problem.high - current.x,
            total_kw=(least_kw, most_kw),
            trade_off=trade_off,
            scale=scale,
            cost_scale=cost_scale,
            reserve_weight=self._reserve_weight if elastic else None,
        )

    def _expected_objective(self, current: Candidate, expansion: Expansion) -> float:
        """The objective jumps by many orders once dp is needed, so this allows for the dp that may be."""
        points_per_kw = np.linalg.norm(expansion.d_phasor[:, : self._count].real, axis=1)
        needed_kw = min(float(np.max(current.point.excess / (points_per_kw + 1e-12))), self._span_kw)
        return max(
            current.objective,
            self._objective.dp_term(max(needed_kw, 0)),
            LEAST_OBJECTIVE * self._problem.base_kw**2,
        )


def _is_concave(hessian: Floats) -> bool:
    """In some direction."""
    curvatures = np.linalg.eigvalsh(hessian)
    return bool(curvatures[0] < -PROGRESS * abs(curvatures[-1]))
