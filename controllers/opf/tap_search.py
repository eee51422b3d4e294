"""One step of Phase 2: the tap and the microgrids' p and q that keep the network within its limits."""

from dataclasses import dataclass

import numpy as np

from controllers.errors import SolverError
from controllers.network.model import NetworkModel
from controllers.opf.phase2_objective import Phase2Objective
from controllers.opf.sqp import Candidate, Opf, StepProblem
from scenarios.arrays import Floats
from scenarios.spec.control import Phase2Settings

DEAD_BAND_KW = 0.1  # a smaller dp is no request: the quadratic penalty never gives exactly zero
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

    With `explore`, a plan that needs dp is also compared with other local optima.
    """
    taps = _TapSearch(
        model, problem, Phase2Objective.of(settings), guess=np.concatenate([problem.p_kw, q_kvar])
    )
    tap = taps.best_tap(start=tap)
    if tap not in taps.solved:
        return StepPlan(tap=tap, p_kw=problem.p_kw, q_kvar=q_kvar, feasible=False, excess=np.inf)
    opf, found = taps.solved[tap]
    dp_kw = found.x[: len(q_kvar)] - problem.p_kw
    if explore and found.feasible and np.abs(dp_kw).max() >= DEAD_BAND_KW:
        found = opf.explore(found)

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
        toward_neutral = -1 if best > 0 else 1
        for direction in toward_neutral, -toward_neutral:
            while best + direction in taps:
                neighbour = best + direction
                best_possible = (_FEASIBLE, self._objective.tap_term(neighbour))
                if best_possible >= self._rank(best):
                    break
                _, candidate = self.solved[best]
                self._guess = candidate.x
                if self._rank(neighbour) >= self._rank(best):
                    break
                best = neighbour
        return best

    def _rank(self, tap: int) -> tuple[int, float]:
        """The outcome at a tap, and a cost that orders taps with the same outcome. Lower is better."""
        if tap not in self._ranks:
            self._ranks[tap] = self._solve_at(tap)
        return self._ranks[tap]

    def _solve_at(self, tap: int) -> tuple[int, float]:
        opf = Opf(self._model, self._problem, tap=tap, objective=self._objective)
        found = opf.solve(self._guess)
        if found is None:
            return _NO_POWER_FLOW, abs(tap)
        self.solved[tap] = opf, found
        if not found.feasible:
            return _INFEASIBLE, opf.elastic_cost(found)
        return _FEASIBLE, self._objective.total(found.objective, tap)
