"""Phase 1 as one problem, for comparison. It needs every microgrid's data, so it is no part of the AGS."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from time import perf_counter

import cvxpy as cp
import numpy as np
from scipy import sparse

from controllers.affine import Affine
from controllers.bidding import DayAheadModel
from controllers.coupling import Coupling
from controllers.errors import SolverError
from controllers.infeasibility import refused
from controllers.phase1 import Agreement
from scenarios.arrays import Floats
from scenarios.clock import Clock
from scenarios.microgrid import Microgrid


def solve_centrally(
    coupling: Coupling, microgrids: Sequence[Microgrid], forecasts_kw: Sequence[Floats], clock: Clock
) -> tuple[Agreement, list[Floats]]:
    """The internal prices and each microgrid's dispatch."""
    began = perf_counter()
    models = [
        DayAheadModel(*pair, coupling.price_scale) for pair in zip(microgrids, forecasts_kw, strict=True)
    ]
    xs = [cp.Variable(max(model.program.size, 1)) for model in models]
    surplus, shortage = (cp.Variable(coupling.needed_kw.shape, nonneg=True) for _ in range(2))
    offers = [cp.vstack([_of(kw, x) for kw in model.offer_kw]) for model, x in zip(models, xs, strict=True)]
    balance = surplus - shortage == sum(offers) - coupling.needed_kw
    trade = cp.sum(cp.multiply(coupling.high, shortage) - cp.multiply(coupling.low, surplus))
    beyond_kw = cp.pos(shortage - (coupling.needed_kw - coupling.firm_kw))
    trade += cp.sum(cp.multiply(coupling.top - coupling.high, beyond_kw))
    costs, rules = [trade / coupling.price_scale], [balance]
    for model, x in zip(models, xs, strict=True):
        for cost in model.program.costs:
            costs.append(cp.sum(cp.multiply(cost.linear, amount := _of(cost.amount, x))))
            costs.append(
                cp.sum_squares(cp.multiply(np.sqrt(0 if cost.square is None else cost.square), amount))
            )
        rules += [_of(r.room, x) == 0 if r.is_equation else _of(r.room, x) >= 0 for r in model.program.rules]
    if not _solved(cp.Problem(cp.Minimize(cp.sum(cp.hstack(costs))), rules)):
        if refusals := {model.microgrid.name: refusal for model in models if (refusal := model.refusal())}:
            raise refused(refusals, clock)
        raise SolverError("Clarabel found no central schedule, though one exists")
    prices = np.clip(coupling.price_scale * balance.dual_value, coupling.low, coupling.top)
    dispatch = [model.units.solution_kw(x.value) for model, x in zip(models, xs, strict=True)]
    return Agreement(prices, perf_counter() - began), dispatch


def _of(vector: Affine, x: cp.Variable) -> cp.Expression:
    rows = np.broadcast_to(np.arange(len(vector)), vector.columns.shape).ravel()
    matrix = sparse.csr_array((vector.weights.ravel(), (rows, vector.columns.ravel())), (len(vector), x.size))
    return matrix @ x + vector.constant


def _solved(problem: cp.Problem) -> bool:
    """With its default regularisation, Clarabel calls answers optimal that are 0.01 % off."""
    for settings in {"static_regularization_constant": 1e-11}, {"equilibrate_enable": False}, {}:
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL, warm_start=False, **settings)
        if problem.status == cp.OPTIMAL:
            break
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
