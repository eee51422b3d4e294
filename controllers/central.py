"""Phase 1 as one problem, for comparison. It needs every microgrid's data, so it is no part of the AGS."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from time import perf_counter

import cvxpy as cp
import numpy as np
from scipy import sparse

from controllers.ags.coupling import Coupling
from controllers.ags.infeasibility import refused
from controllers.ags.phase1 import Agreement
from controllers.errors import SolverError
from controllers.mgcc.day_ahead import DayAheadProblem, refusal
from controllers.mgcc.model import SLIGHTLY_ON, PlanningInputs
from controllers.mgcc.schedule import Dispatch
from controllers.mgcc.trade import trade_cost
from controllers.solvers.affine import Affine, Constraint
from controllers.solvers.miqp import solve_miqp
from controllers.solvers.program import Program
from scenarios.arrays import Floats
from scenarios.clock import STEP_H, Clock

# With its default regularisation, Clarabel calls answers optimal that are 0.01 % off.
_ATTEMPTS: tuple[dict[str, float], ...] = (
    {"static_regularization_constant": 1e-11},
    {"equilibrate_enable": False},
    {},
)


@dataclass(frozen=True, kw_only=True)
class _Solution:
    problems: Sequence[DayAheadProblem]
    xs: list[Floats]  # of each microgrid
    prices: Floats  # in EUR/kWh, by product and step
    cost: float  # in the program's unit

    @property
    def is_realisable(self) -> bool:
        return all(each.model.is_realisable(x) for each, x in zip(self.problems, self.xs, strict=True))


class _CentralProblem:
    """All microgrids' day-ahead problems in one program, trading as one. Paper: (17), or (18) in short."""

    def __init__(self, coupling: Coupling, problems: Sequence[DayAheadProblem]) -> None:
        self._coupling = coupling
        self._problems = problems
        self._program = Program()
        self._offsets = [self._program.take_in(problem.program) for problem in problems]
        self._total_kw = [self._program.variable(len(product)) for product in coupling.low]
        self._balances = self.coupling_constraint()
        trade_cost(self._program, self._total_kw, coupling.tiers)

    def coupling_constraint(self) -> list[Constraint]:
        """total = the sum of the microgrids' offers, for each product, in kW. Paper: (17c), (17d) and (18d).

        Its duals are the internal prices.
        """
        balances = []
        for row, total_kw in enumerate(self._total_kw):
            imbalance_kw = total_kw
            for problem, offset in zip(self._problems, self._offsets, strict=True):
                imbalance_kw = imbalance_kw - problem.model.offer_kw[row].shifted(offset)
            balances.append(imbalance_kw.equals(0))
        self._program.require(*balances)
        return balances

    def solve(self) -> _Solution | None:
        """In cvxpy, with any open binary decisions relaxed."""
        x = cp.Variable(self._program.size)
        costs = []
        for cost in self._program.costs:
            amount = _expression(cost.amount, x)
            costs.append(cp.sum(cp.multiply(cost.linear, amount)))
            if cost.square is not None:
                costs.append(cp.sum_squares(cp.multiply(np.sqrt(cost.square), amount)))
        constraints = {each: _constraint(each, x) for each in self._program.constraints}
        problem = cp.Problem(cp.Minimize(cp.sum(cp.hstack(costs))), list(constraints.values()))
        if not _solve_accurately(problem):
            return None
        coupling = self._coupling
        duals = np.array([constraints[balance].dual_value for balance in self._balances])
        prices = np.clip(coupling.price_scale * duals, coupling.low, coupling.top)
        return _Solution(problems=self._problems, xs=self._split(x.value), prices=prices, cost=problem.value)

    def solve_binary(self, seconds: float) -> tuple[list[Floats] | None, float]:
        """SCIP's best solution for each microgrid, and its lower bound on the cost."""
        binary = []
        for problem, offset in zip(self._problems, self._offsets, strict=True):
            own = problem.model.status_variables + problem.model.direction_variables
            binary += [variable.shifted(offset) for variable in own]
        found = solve_miqp(self._program, binary, seconds=seconds)
        if found.x is None:
            return None, found.bound
        return self._split(found.x), found.bound

    def _split(self, x: Floats) -> list[Floats]:
        return [x[offset:] for offset in self._offsets]


def solve_centrally(
    coupling: Coupling, microgrids: Sequence[PlanningInputs], clock: Clock, seconds: float
) -> tuple[Agreement, list[Dispatch]]:
    """SCIP makes the binary decisions, for up to so many `seconds`, unless the relaxed problem has."""
    began = perf_counter()
    central = _CentralProblem(coupling, [DayAheadProblem(each, coupling.price_scale) for each in microgrids])
    relaxed = central.solve()
    if relaxed is None:
        raise _no_schedule(microgrids, clock)
    best, bound = relaxed, relaxed.cost
    if not relaxed.is_realisable:
        xs, scip_bound = central.solve_binary(seconds)
        bound = max(bound, scip_bound)
        rounded = [_solve_rounded(coupling, relaxed.problems, relaxed.xs, above=SLIGHTLY_ON)]
        if xs is not None:
            rounded.append(_solve_rounded(coupling, relaxed.problems, xs, above=0.5))
        feasible = [solution for solution in rounded if solution is not None]
        if not feasible:
            raise _no_schedule(microgrids, clock)
        best = min(feasible, key=lambda solution: solution.cost)
    agreement = Agreement(
        prices=best.prices,
        seconds=perf_counter() - began,
        has_binary_decisions=not relaxed.is_realisable,
        open_eur=max(best.cost - bound, 0) * STEP_H * coupling.price_scale,
    )
    return agreement, [problem.model.dispatch(x) for problem, x in zip(best.problems, best.xs, strict=True)]


def _solve_rounded(
    coupling: Coupling, problems: Sequence[DayAheadProblem], xs: Sequence[Floats], above: float
) -> _Solution | None:
    """With all binary decisions fixed as in `xs`. A generator is on where its variable is `above` this."""
    fixed = []
    for problem, x in zip(problems, xs, strict=True):
        on = problem.inputs.achievable_status(problem.model.on(x, above))
        fixed.append(problem.with_decisions(replace(problem.model.with_directions(x, True), on=on)))
    return _CentralProblem(coupling, fixed).solve()


def _no_schedule(microgrids: Sequence[PlanningInputs], clock: Clock) -> Exception:
    refusals = {}
    for inputs in microgrids:
        reason = refusal(inputs)
        if reason is not None:
            refusals[inputs.microgrid.name] = reason
    if refusals:
        return refused(refusals, clock)
    return SolverError("no central schedule was found, though one exists")


def _expression(vector: Affine, x: cp.Variable) -> cp.Expression:
    rows = np.broadcast_to(np.arange(len(vector)), vector.columns.shape).ravel()
    matrix = sparse.csr_array((vector.weights.ravel(), (rows, vector.columns.ravel())), (len(vector), x.size))
    return matrix @ x + vector.constant


def _constraint(constraint: Constraint, x: cp.Variable) -> cp.Constraint:
    expression = _expression(constraint.expression, x)
    return expression == 0 if constraint.is_equation else expression >= 0


def _solve_accurately(problem: cp.Problem) -> bool:
    """Whether a solution was found."""
    for settings in _ATTEMPTS:
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL, warm_start=False, **settings)
        if problem.status == cp.OPTIMAL:
            break
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
