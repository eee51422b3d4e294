"""Phase 2: the tap and the microgrids' p and q that keep the network within its limits."""

from dataclasses import dataclass

import numpy as np

from controllers.network_model import NetworkModel
from controllers.opf import Opf, StepProblem
from scenarios.arrays import Floats
from scenarios.spec import Phase2Settings


@dataclass(frozen=True)
class StepPlan:
    tap: int
    p_kw: Floats
    q_kvar: Floats
    feasible: bool  # within the network's limits and the minimum reserves
    excess: float  # of the worst network limit, in points


def plan_step(
    model: NetworkModel, problem: StepProblem, settings: Phase2Settings, tap: int, q_kvar: Floats
) -> StepPlan:
    """Minimise sum loss^2 + curtailment_weight sum dp^2 + tap_weight tap^2, starting from `tap` and `q_kvar`.

    The best objective falls and then rises as the tap goes up, so the search walks downhill. It skips
    any tap whose own cost already exceeds the best total.
    """
    guess = np.concatenate([problem.p_kw, q_kvar])
    ranks: dict[int, tuple[int, float]] = {}  # feasible before infeasible before no power flow at all
    plans: dict[int, StepPlan] = {}

    def rank(k: int) -> tuple[int, float]:
        if k not in ranks:
            opf = Opf(model, problem, k, settings.curtailment_weight)
            if (found := opf.solve(guess)) is None:
                ranks[k], plans[k] = (2, abs(k)), StepPlan(k, problem.p_kw, q_kvar, False, np.inf)
            else:
                total = found.objective + settings.tap_weight * k**2
                ranks[k] = (0, total) if found.feasible else (1, opf.distress(found))
                p_kw, found_kvar = np.split(found.x, 2)
                plans[k] = StepPlan(k, p_kw, found_kvar, found.feasible, float(found.point.excess.max()))
        return ranks[k]

    best = min(model.taps, key=lambda k: abs(k - tap))
    if rank(best)[0] == 2:
        best = min(model.taps, key=rank)
    for direction in (-1, 1) if best > 0 else (1, -1):
        while (k := best + direction) in model.taps and (0, settings.tap_weight * k**2) < rank(best):
            if rank(k) >= rank(best):
                break
            best = k
            guess = np.concatenate([plans[k].p_kw, plans[k].q_kvar])
    return plans[best]
