"""One step of Phase 2: the tap and the microgrids' p and q that keep the network within its limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from controllers.errors import SolverError
from controllers.network.model import NetworkModel
from controllers.opf.phase2_objective import Phase2Objective
from controllers.opf.sqp import Candidate, Opf, StepProblem
from scenarios.arrays import Floats
from scenarios.spec.control import Phase2Settings

DEAD_BAND = 1e-4  # of the base power. A smaller dp is no request: the quadratic penalty never gives exactly 0
_FEASIBLE, _INFEASIBLE, _NO_POWER_FLOW = range(3)  # the outcomes at a tap, the best first


@dataclass(frozen=True)
class StepPlan:
    tap: int
    p_kw: Floats
    q_kvar: Floats
    feasible: bool  # within the network's limits and the minimum reserves
    excess: float  # of the worst network limit, in points
    unproven: bool = False  # SCIP's numerics failed, so this is the local plan


def plan_step(
    model: NetworkModel,
    problem: StepProblem,
    settings: Phase2Settings,
    tap: int,
    q_kvar: Floats,
    explore: bool,
) -> StepPlan:
    """Minimise Phase 2's objective, starting from `tap` and `q_kvar`. Paper: (41).

    With `explore`, other local optima are tried too, wherever a tap's first one cuts or burns power.
    """
    taps = _TapSearch(
        model,
        problem,
        Phase2Objective.of(settings, model.neutral_tap),
        guess=np.concatenate([problem.p_kw, q_kvar]),
    )
    tap = taps.best_tap(start=tap)
    if tap not in taps.solved:
        return StepPlan(tap=tap, p_kw=problem.p_kw, q_kvar=q_kvar, feasible=False, excess=np.inf)
    if explore and any(map(taps.may_be_local, taps.solved)):
        tap = taps.best_explored_tap(start=tap)
    _, found = taps.solved[tap]

    unproven = False
    if settings.solver == "scip":
        from controllers.opf.global_search import search  # Pyomo is slow to import

        try:
            tap, found = search(model, problem, settings, tap, found).best
        except SolverError:
            unproven = True
    p_kw, q_kvar = np.split(found.x, 2)
    return StepPlan(
        tap=tap,
        p_kw=p_kw,
        q_kvar=q_kvar,
        feasible=found.feasible,
        excess=float(found.point.excess.max()),
        unproven=unproven,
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
        self._ranks: dict[int, tuple[int, float]] = {}
        self.solved: dict[int, tuple[Opf, Candidate]] = {}  # by tap, where there is a power flow

    def best_tap(self, start: int) -> int:
        """The best objective falls and then rises as the tap goes up, so the search walks downhill.

        It skips any tap whose own term already exceeds the best total.
        """
        taps = self._model.taps
        best = min(taps, key=lambda tap: abs(tap - start))
        outcome, _ = self._rank(best)
        if outcome == _NO_POWER_FLOW:
            best = min(taps, key=self._rank)
            if best not in self.solved:
                return best
        return self._walk(best, self._rank)

    def best_explored_tap(self, start: int) -> int:
        """Where power is cut, a tap's first local optimum says little of its best, so each is explored."""
        return self._walk(start, cache(self._explored_rank))

    def may_be_local(self, tap: int) -> bool:
        _, found = self.solved[tap]
        dp_kw = found.x[: len(self._problem.p_kw)] - self._problem.p_kw
        needs_dp = bool(np.abs(dp_kw).max() >= DEAD_BAND * self._problem.base_kw)
        return found.feasible and (needs_dp or found.burns_power)

    def _walk(self, best: int, rank: Callable[[int], tuple[int, float]]) -> int:
        best_rank = rank(best)
        toward_neutral = -1 if best > self._model.neutral_tap else 1
        for direction in toward_neutral, -toward_neutral:
            while best + direction in self._model.taps:
                neighbour = best + direction
                if (_FEASIBLE, self._objective.tap_term(neighbour)) >= best_rank:
                    break
                _, candidate = self.solved[best]
                self._guess = candidate.x
                if rank(neighbour) >= best_rank:
                    break
                best, best_rank = neighbour, rank(neighbour)
        return best

    def _explored_rank(self, tap: int) -> tuple[int, float]:
        rank = self._rank(tap)
        if tap not in self.solved or not self.may_be_local(tap):
            return rank
        opf, found = self.solved[tap]
        found = opf.explore(found)
        self.solved[tap] = opf, found
        return _FEASIBLE, self._objective.total(found.objective, tap)

    def _rank(self, tap: int) -> tuple[int, float]:
        """The outcome at a tap, and a cost that orders taps with the same outcome. Lower is better."""
        if tap not in self._ranks:
            self._ranks[tap] = self._solve_at(tap)
        return self._ranks[tap]

    def _solve_at(self, tap: int) -> tuple[int, float]:
        opf = Opf(self._model, self._problem, tap=tap, objective=self._objective)
        found = opf.solve(self._guess)
        if found is None:
            return _NO_POWER_FLOW, abs(tap - self._model.neutral_tap)
        self.solved[tap] = opf, found
        if not found.feasible:
            return _INFEASIBLE, opf.elastic_cost(found)
        return _FEASIBLE, self._objective.total(found.objective, tap)
