"""Phase 2 for one step at one tap: the exact AC problem in the microgrids' p and q alone."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.network.model import NetworkModel, OperatingPoint
from controllers.opf.sqp_subproblem import Subproblem
from scenarios.arrays import Complexes, Floats

_MAX_ITERATIONS = 40
_RESTARTED = 6  # microgrids
_FEASIBLE = 1e-5  # points, or kW of reserve
_NEARLY_FEASIBLE = 1e-3
PROGRESS = 1e-4  # of the objective: a move that promises less ends the search


@dataclass(frozen=True)
class StepProblem:
    """Vectors hold each microgrid's p, then each one's q."""

    p_kw: Floats  # as reported; dp counts from here
    low: Floats
    high: Floats
    total_dp_kw: tuple[float, float]  # the sum of dp that keeps the minimum reserves
    outside_kva: Complexes
    trade_off: tuple[Floats, Floats] | None = None  # further constraints: matrix @ vector <= bounds
    firm_reserve: bool = False  # whether the minimum reserves outrank the limits, as they do margins


@dataclass(frozen=True)
class Candidate:
    x: Floats
    point: OperatingPoint
    objective: float  # squared losses and weighted dp, without the tap
    excess: float  # summed over the network's limits, in points
    reserve_gap_kw: float

    @property
    def violation(self) -> float:
        return self.excess + self.reserve_gap_kw

    @property
    def feasible(self) -> bool:
        return self.violation < _NEARLY_FEASIBLE


class Opf:
    """Sequential quadratic programming with a filter line search. Every iterate is a solved power flow."""

    def __init__(self, model: NetworkModel, problem: StepProblem, tap: int, dp_weight: float) -> None:
        self._model, self._problem, self._tap, self._dp_weight = model, problem, tap, dp_weight
        self._count = len(problem.p_kw)
        self._span_kw = max(float((problem.high - problem.low)[: self._count].sum()), 1e-3)
        # Where not all can hold: the microgrids' whole range is worth a hundredth of a point as
        # reserve, and a tenth of that as dp. So the network comes first, then the reserve.
        self._reserve_weight = 1e-2 / self._span_kw
        if problem.firm_reserve:
            self._reserve_weight = 10 * model.bound.max() / self._span_kw
        self._elastic_weight = 1e-3 / (dp_weight * self._span_kw**2)

    def solve(self, guess: Floats) -> Candidate | None:
        """The optimum, or else the least violation. None if no start tried has a power flow."""
        problem = self._problem
        load = -problem.outside_kva.sum() / self._count
        relief = np.repeat([load.real, load.imag], self._count)
        starts = (self.evaluate(np.clip(x, problem.low, problem.high)) for x in (guess, 0 * guess, relief))
        if (start := next(filter(None, starts), None)) is None:
            return None
        best = self._descend(start, elastic=False)
        if best.feasible:
            return best
        best = self._descend(min(start, best, key=self.distress), elastic=True)
        return self._descend(best, elastic=False) if best.feasible else best

    def explore(self, best: Candidate) -> Candidate:
        """Look for a better local optimum than one that needs dp.

        Reactive power sent to and fro behind a full line turns active power into losses, and so spares
        some dp. Each choice of who gives and who takes is an optimum of its own. This restarts with the
        reactive power of each of the most affected microgrids at either end of its range.
        """
        problem, count = self._problem, self._count
        reach = np.abs(best.x[:count] - problem.p_kw) * (problem.high - problem.low)[count:]
        affected = [count + k for k in np.argsort(-reach)[:_RESTARTED] if reach[k] > 0.05 * reach.max()]
        for row in affected if len(affected) > 1 else ():
            for end, other in (problem.low, problem.high), (problem.high, problem.low):
                guess = best.x.copy()
                guess[affected] = (other[affected] + best.x[affected]) / 2
                guess[row] = end[row]
                if abs(best.x[row] - end[row]) > 1e-3 and (start := self.evaluate(guess)) is not None:
                    found = self._descend(start, elastic=False)
                    if found.feasible and found.objective < (1 - 10 * PROGRESS) * best.objective:
                        best = found
        return best

    def distress(self, candidate: Candidate) -> float:
        """What is minimised where the limits cannot all hold."""
        reserve = self._reserve_weight * candidate.reserve_gap_kw
        return candidate.excess + reserve + self._elastic_weight * candidate.objective

    def evaluate(self, x: Floats) -> Candidate | None:
        problem, p_kw, q_kvar = self._problem, x[: self._count], x[self._count :]
        point = self._model.operate(np.concatenate([p_kw + 1j * q_kvar, problem.outside_kva]), self._tap)
        if point is None:
            return None
        dp_kw = p_kw - problem.p_kw
        gap_kw = max(problem.total_dp_kw[0] - dp_kw.sum(), dp_kw.sum() - problem.total_dp_kw[1], 0)
        objective = point.loss_kw @ point.loss_kw + self._dp_weight * dp_kw @ dp_kw
        return Candidate(x, point, float(objective), float(np.maximum(point.excess, 0).sum()), float(gap_kw))

    def _descend(self, current: Candidate, elastic: bool) -> Candidate:
        def score(candidate: Candidate) -> tuple[float, float]:
            return (self.distress(candidate), 0.0) if elastic else (candidate.objective, candidate.violation)

        visited = [current]
        multipliers: Floats = np.zeros(len(self._model.bound))
        for _ in range(_MAX_ITERATIONS):
            subproblem = self._subproblem(current, multipliers, elastic)
            if (solution := subproblem.solve()) is None:
                break
            move, multipliers = solution
            expansion = subproblem.expansion
            promised = abs(expansion.gradient @ move) + abs(move @ expansion.hessian @ move) / 2
            if not elastic and current.violation < _FEASIBLE and promised <= PROGRESS * current.objective:
                return current
            trials = filter(None, (self.evaluate(current.x + move / 2**k) for k in range(8)))
            scores = [score(candidate) for candidate in visited]
            better = (t for t in trials if all(score(t)[0] < f or score(t)[1] < v for f, v in scores))
            if (trial := next(better, None)) is None:
                break
            last, current = current, trial
            visited.append(trial)
            if elastic and self.distress(last) - self.distress(trial) < PROGRESS * self.distress(last):
                break
        if elastic:
            return current
        feasible = [candidate for candidate in visited if candidate.feasible]
        return min(feasible, key=lambda candidate: candidate.objective, default=current)

    def _subproblem(self, current: Candidate, multipliers: Floats, elastic: bool) -> Subproblem:
        problem, count = self._problem, self._count
        weight = self._elastic_weight if elastic else 1.0
        dp_kw, dp_weight = current.x[:count] - problem.p_kw, weight * self._dp_weight
        expansion = self._model.expand(current.point, count, multipliers, weight)
        expansion = replace(
            expansion,
            gradient=expansion.gradient + np.concatenate([2 * dp_weight * dp_kw, np.zeros(count)]),
            hessian=expansion.hessian + np.diag(np.repeat([2 * dp_weight, 0], count)),
        )
        scale, cost_scale = np.maximum(problem.high - problem.low, 1e-3), 1e-2
        if not elastic:
            # The objective jumps by many orders once dp is needed, so scale for the dp that may be.
            per_kw = np.linalg.norm(expansion.d_phasor[:, :count].real, axis=1)
            needed_kw = min(float(np.max(current.point.excess / (per_kw + 1e-12))), self._span_kw)
            cost_scale = max(current.objective, dp_weight * max(needed_kw, 0) ** 2, 1e-9)
            scale[:count] = np.minimum(scale[:count], np.sqrt(cost_scale / dp_weight))
        low_kw, high_kw = np.array(problem.total_dp_kw) - dp_kw.sum()
        matrix, bounds = problem.trade_off or (np.zeros((0, 2 * count)), np.zeros(0))
        return Subproblem(
            model=self._model,
            point=current.point,
            expansion=expansion,
            low=problem.low - current.x,
            high=problem.high - current.x,
            total_kw=(low_kw, high_kw),
            trade_off=(matrix, bounds - matrix @ current.x),
            scale=scale,
            cost_scale=cost_scale,
            reserve_weight=self._reserve_weight if elastic else None,
        )
