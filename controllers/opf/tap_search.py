"""One step of Phase 2: the tap and the microgrids' p and q that keep the network within its limits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controllers.errors import SolverError
from controllers.network.model import NetworkModel
from controllers.opf import sqp
from controllers.opf.phase2_objective import Phase2Objective
from controllers.opf.problem import Candidate, Opf, StepProblem
from controllers.solvers.lockstep import Search
from scenarios.arrays import Floats
from scenarios.spec.control import Phase2Settings

DEAD_BAND = 1e-4  # of the base power. A smaller dp is no request: the quadratic penalty never gives exactly 0
_FEASIBLE, _INFEASIBLE, _NO_POWER_FLOW = range(3)  # the outcomes at a tap, the best first
_Rank = tuple[int, float]  # the outcome at a tap, and a cost that orders taps with the same. Lower is better


@dataclass(frozen=True)
class StepPlan:
    tap: int
    p_kw: Floats
    q_kvar: Floats
    feasible: bool  # within the network's limits and the minimum reserves
    excess: float  # of the worst network limit, in points
    unproven: bool = False  # SCIP's numerics failed, so this is the local plan
    multipliers: Floats | None = None  # of each limit, where the local search has found an optimum


def plan_step(
    model: NetworkModel,
    problem: StepProblem,
    settings: Phase2Settings,
    tap: int,
    q_kvar: Floats,
    explore: bool,
) -> Search[StepPlan]:
    """Minimise Phase 2's objective, starting from `tap` and `q_kvar`. Paper: (41).

    With `explore`, other local optima are tried too, wherever a tap's first one cuts or burns power.
    """
    taps = _TapSearch(
        model,
        problem,
        Phase2Objective.of(settings, model.neutral_tap),
        guess=np.concatenate([problem.p_kw, q_kvar]),
    )
    tap = yield from taps.best_tap(start=tap)
    if tap not in taps.solved:
        return StepPlan(tap=tap, p_kw=problem.p_kw, q_kvar=q_kvar, feasible=False, excess=np.inf)
    if explore and any(map(taps.may_be_local, taps.solved)):
        tap = yield from taps.best_explored_tap(start=tap)
    _, found = taps.solved[tap]

    unproven = False
    if settings.solver == "scip":
        from controllers.opf.global_search import search  # Pyomo is slow to import

        try:
            tap, found = search(model, problem, settings, tap, found).best
        except SolverError:
            unproven = True
    p_kw, q_kvar = found.x.reshape(2, -1)
    return StepPlan(
        tap=tap,
        p_kw=p_kw,
        q_kvar=q_kvar,
        feasible=found.feasible,
        excess=float(found.point.excess.max()),
        unproven=unproven,
        multipliers=found.multipliers,
    )


class _TapSearch:
    """Solves the OPF at one tap after another, each at most once. So one tap is chosen, as in (32)."""

    def __init__(
        self, model: NetworkModel, problem: StepProblem, objective: Phase2Objective, guess: Floats
    ) -> None:
        self._model = model
        self._problem = problem
        self._objective = objective
        self._guess = guess
        self._ranks: dict[int, _Rank] = {}
        self._explored: set[int] = set()
        self.solved: dict[int, tuple[Opf, Candidate]] = {}  # by tap, where there is a power flow

    def best_tap(self, start: int) -> Search[int]:
        """The best objective falls and then rises as the tap goes up, so the search walks downhill.

        It skips any tap whose own term already exceeds the best total.
        """
        taps = self._model.taps
        best = min(taps, key=lambda tap: abs(tap - start))
        outcome, _ = yield from self._rank(best)
        if outcome == _NO_POWER_FLOW:
            for tap in taps:
                yield from self._rank(tap)
            best = min(taps, key=self._ranks.__getitem__)
            if best not in self.solved:
                return best
        return (yield from self._walk(best, self._rank))

    def best_explored_tap(self, start: int) -> Search[int]:
        """Where power is cut, a tap's first local optimum says little of its best, so each is explored."""
        return self._walk(start, self._explored_rank)

    def may_be_local(self, tap: int) -> bool:
        _, found = self.solved[tap]
        dp_kw = found.x[: len(self._problem.p_kw)] - self._problem.p_kw
        needs_dp = bool(np.abs(dp_kw).max() >= DEAD_BAND * self._problem.base_kw)
        return found.feasible and (needs_dp or found.burns_power)

    def _walk(self, best: int, rank: Callable[[int], Search[_Rank]]) -> Search[int]:
        best_rank = yield from rank(best)
        toward_neutral = -1 if best > self._model.neutral_tap else 1
        for direction in toward_neutral, -toward_neutral:
            while best + direction in self._model.taps:
                neighbour = best + direction
                if (_FEASIBLE, self._objective.tap_term(neighbour)) >= best_rank:
                    break
                _, candidate = self.solved[best]
                self._guess = candidate.x
                neighbours_rank = yield from rank(neighbour)
                if neighbours_rank >= best_rank:
                    break
                best, best_rank = neighbour, neighbours_rank
        return best

    def _explored_rank(self, tap: int) -> Search[_Rank]:
        yield from self._rank(tap)
        if tap in self.solved and tap not in self._explored and self.may_be_local(tap):
            self._explored.add(tap)
            opf, found = self.solved[tap]
            found = yield from sqp.explore(opf, found)
            self.solved[tap] = opf, found
            self._ranks[tap] = _FEASIBLE, self._objective.total(found.objective, tap)
        return self._ranks[tap]

    def _rank(self, tap: int) -> Search[_Rank]:
        if tap not in self._ranks:
            self._ranks[tap] = yield from self._solve_at(tap)
        return self._ranks[tap]

    def _solve_at(self, tap: int) -> Search[_Rank]:
        opf = Opf(model=self._model, problem=self._problem, tap=tap, objective=self._objective)
        found = yield from sqp.solve(opf, self._guess)
        if found is None:
            return _NO_POWER_FLOW, abs(tap - self._model.neutral_tap)
        self.solved[tap] = opf, found
        if not found.feasible:
            return _INFEASIBLE, opf.elastic_cost(found)
        return _FEASIBLE, self._objective.total(found.objective, tap)
