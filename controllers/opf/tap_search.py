"""Phase 2: the tap and the microgrids' p and q that keep the network within its limits."""

from dataclasses import dataclass

import numpy as np

from controllers.errors import SolverError
from controllers.network.model import NetworkModel
from controllers.opf.sqp import Candidate, Opf, StepProblem
from scenarios.arrays import Floats
from scenarios.spec.control import Phase2Settings

DEAD_BAND_KW = 0.1  # a smaller dp is no request: the quadratic penalty never gives exactly zero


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
    """Minimise sum loss^2 + curtailment_weight sum dp^2 + tap_weight tap^2, starting from `tap` and `q_kvar`.

    The best objective falls and then rises as the tap goes up, so the search walks downhill. It skips
    any tap whose own cost already exceeds the best total. With `explore`, a plan that needs dp is
    also compared with other local optima.
    """
    guess = np.concatenate([problem.p_kw, q_kvar])
    ranks: dict[int, tuple[int, float]] = {}  # feasible before infeasible before no power flow at all
    solved: dict[int, tuple[Opf, Candidate]] = {}

    def rank(k: int) -> tuple[int, float]:
        if k not in ranks:
            opf, ranks[k] = Opf(model, problem, k, settings.curtailment_weight), (2, abs(k))
            if (found := opf.solve(guess)) is not None:
                total = found.objective + settings.tap_weight * k**2
                solved[k], ranks[k] = (opf, found), (0, total) if found.feasible else (1, opf.distress(found))
        return ranks[k]

    best = min(model.taps, key=lambda k: abs(k - tap))
    if rank(best)[0] == 2 and (best := min(model.taps, key=rank)) not in solved:
        return StepPlan(best, problem.p_kw, q_kvar, feasible=False, excess=np.inf)
    for direction in (-1, 1) if best > 0 else (1, -1):
        while (k := best + direction) in model.taps and (0, settings.tap_weight * k**2) < rank(best):
            guess = solved[best][1].x
            if rank(k) >= rank(best):
                break
            best = k
    opf, found = solved[best]
    if explore and found.feasible and np.abs(found.x[: len(q_kvar)] - problem.p_kw).max() >= DEAD_BAND_KW:
        found = opf.explore(found)
    unproven = False
    if settings.solver == "scip":
        from controllers.opf.global_search import search  # Pyomo is slow to import

        try:
            best, found = search(model, problem, settings, best, found).best
        except SolverError:
            unproven = True
    p_kw, q_kvar = np.split(found.x, 2)
    return StepPlan(best, p_kw, q_kvar, found.feasible, float(found.point.excess.max()), unproven)
