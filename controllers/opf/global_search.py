"""SCIP's global search of one step of Phase 2, from a plan."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect

from controllers.errors import SolverError
from controllers.network.model import NetworkModel
from controllers.opf import sqp
from controllers.opf.minlp import Minlp
from controllers.opf.phase2_objective import Phase2Objective
from controllers.opf.problem import Candidate, Opf, StepProblem
from controllers.solvers.lockstep import alone
from scenarios.spec.control import Phase2Settings

GAP = 1e-3  # SCIP stops when its bound is this near to its best plan
_OPTIONS = {
    # Pyomo collects SCIP's output in a pipe that nobody empties while SCIP runs, so SCIP must stay silent.
    "display/verblevel": 0,
    "constraints/nonlinear/tightenlpfeastol": False,
    # On lightly loaded feeders, presolving cuts off the optimum by rounding, and then proves a false bound.
    "presolving/maxrounds": 0,
    "presolving/donotaggr": True,
    # The search for symmetries can loop without end, and does not look at the clock.
    "misc/usesymmetry": 0,
}


@dataclass(frozen=True)
class Search:
    best: tuple[int, Candidate]  # the tap and the plan; the start, unless SCIP's is better by power flow
    objective: float  # of that, with the tap term
    bound: float  # no plan within the limits is below this. Infinite if there is no such plan
    timed_out: bool


class _Scip(ScipDirect):
    def _mipstart(self) -> None:
        """Pyomo hands over only the integers. This gives SCIP the whole plan to beat."""
        scip = self._solver_model
        start = scip.createSol()
        for pyomo_variable, scip_variable in self._pyomo_var_to_solver_var_map.items():
            start[scip_variable] = pyomo_variable.value
        start[self._obj_var] = self._objective()
        scip.addSol(start)


def search(
    model: NetworkModel, problem: StepProblem, settings: Phase2Settings, tap: int, start: Candidate
) -> Search:
    """Raises SolverError if SCIP's bound proves false."""
    objective = Phase2Objective.of(settings, model.neutral_tap)
    minlp = Minlp(model, problem, objective=objective, tap=tap, start=start)
    result: Any = _Scip().solve(
        minlp.model,
        time_limit=settings.time_limit_s,
        rel_gap=GAP,
        warmstart_discrete_vars=start.feasible,
        solver_options=_OPTIONS,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    ended = result.termination_condition
    if ended == TerminationCondition.interrupted:
        raise KeyboardInterrupt
    bound = max(minlp.unit * result.objective_bound, 0.0)
    if ended == TerminationCondition.provenInfeasible:
        bound = np.inf

    # A bound is believed only if neither the start nor a local search from there gets below it.
    local = alone(sqp.solve(Opf(model=model, problem=problem, tap=tap, objective=objective), start.x))
    if start.feasible:
        least = start.objective
        if local is not None and local.feasible:
            least = min(least, local.objective)
        if bound > objective.total(least, tap) + GAP * minlp.unit:
            raise SolverError("SCIP's bound is above a plan that holds, so its numerics have failed")

    best_tap, best = tap, start
    if result.incumbent_objective is not None:
        result.solution_loader.load_vars()
        scip_tap, x = minlp.answer()
        # Only a power flow shows what SCIP's plan is worth without its tolerances.
        found = alone(Opf(model=model, problem=problem, tap=scip_tap, objective=objective).evaluate(x))
        if found is not None and found.feasible:
            to_beat = (1 - GAP) * objective.total(start.objective, tap)
            if not start.feasible or objective.total(found.objective, scip_tap) < to_beat:
                best_tap, best = scip_tap, found
    total = objective.total(best.objective, best_tap)
    return Search(
        best=(best_tap, best),
        objective=total,
        bound=min(bound, total) if best.feasible else bound,
        timed_out=ended == TerminationCondition.maxTimeLimit,
    )
