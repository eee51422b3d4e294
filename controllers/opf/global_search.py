"""SCIP's global search of one step of Phase 2, from a plan."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect

from controllers.errors import SolverError
from controllers.network.model import NetworkModel
from controllers.opf.minlp import Minlp
from controllers.opf.sqp import Candidate, Opf, StepProblem
from scenarios.spec.control import Phase2Settings

GAP = 1e-3  # SCIP stops when its bound is this near to its best plan
# Pyomo collects SCIP's output in a pipe that nobody empties while SCIP runs, so SCIP must stay silent.
_OPTIONS = {"display/verblevel": 0, "constraints/nonlinear/tightenlpfeastol": False}
# On lightly loaded feeders, presolving cuts off the optimum by rounding, and then proves a false bound.
_OPTIONS |= {"presolving/maxrounds": 0, "presolving/donotaggr": True}
# The search for symmetries can loop without end, and does not look at the clock.
_OPTIONS |= {"misc/usesymmetry": 0}


@dataclass(frozen=True)
class Search:
    best: tuple[int, Candidate]  # the tap and the plan; the start, unless SCIP's is better by power flow
    objective: float  # of that, with the tap's cost
    bound: float  # no plan within the limits is below this. Infinite if there is no such plan
    timed_out: bool


class _Scip(ScipDirect):
    def _mipstart(self) -> None:
        """Pyomo hands over only the integers. This gives SCIP the whole plan to beat."""
        scip, start = self._solver_model, self._solver_model.createSol()
        for own, its in self._pyomo_var_to_solver_var_map.items():
            start[its] = own.value
        start[self._obj_var] = self._objective()
        scip.addSol(start)


def search(
    model: NetworkModel, problem: StepProblem, settings: Phase2Settings, tap: int, start: Candidate
) -> Search:
    minlp, total = Minlp(model, problem, settings, tap, start), start.objective + settings.tap_weight * tap**2
    result: Any = _Scip().solve(
        minlp.model,
        time_limit=settings.time_limit_s,
        rel_gap=GAP,
        warmstart_discrete_vars=start.feasible,
        solver_options=_OPTIONS,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    if (ended := result.termination_condition) == TerminationCondition.interrupted:
        raise KeyboardInterrupt
    bound = max(minlp.unit * result.objective_bound, 0.0)
    if ended == TerminationCondition.provenInfeasible:
        bound = np.inf
    # A bound is believed only if neither the start nor a local search from there gets below it.
    known = filter(None, [start, Opf(model, problem, tap, settings.curtailment_weight).solve(start.x)])
    least = min((each.objective for each in known if each.feasible), default=np.inf)
    if start.feasible and bound > least + settings.tap_weight * tap**2 + GAP * minlp.unit:
        raise SolverError("SCIP's bound is above a plan that holds, so its numerics have failed")
    if result.incumbent_objective is not None:
        result.solution_loader.load_vars()
        other_tap, x = minlp.answer()
        # Only a power flow shows what SCIP's plan is worth without its tolerances.
        other = Opf(model, problem, other_tap, settings.curtailment_weight).evaluate(x)
        if other is not None and other.feasible:
            there = other.objective + settings.tap_weight * other_tap**2
            if there < (1 - GAP) * total or not start.feasible:
                tap, start, total = other_tap, other, there
    return Search(
        (tap, start),
        total,
        min(bound, total) if start.feasible else bound,
        ended == TerminationCondition.maxTimeLimit,
    )
