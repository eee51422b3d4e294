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
from controllers.mgcc.day_ahead import DayAheadModel, add_trade
from controllers.mgcc.model import PlanningInputs
from controllers.signals import Dispatch
from controllers.solvers.affine import Affine
from controllers.solvers.miqp import solve_miqp
from controllers.solvers.program import Program
from scenarios.arrays import Floats
from scenarios.clock import STEP_H, Clock
from scenarios.model.physics import achievable


@dataclass(frozen=True)
class _Solution:
    models: Sequence[DayAheadModel]
    xs: list[Floats]
    prices: Floats
    cost: float


def solve_centrally(
    coupling: Coupling, situations: Sequence[PlanningInputs], clock: Clock, seconds: float
) -> tuple[Agreement, list[Dispatch]]:
    """SCIP makes the choices, for up to so many `seconds`, unless the convex problem leaves none open."""
    began, models = perf_counter(), [DayAheadModel(each, coupling.price_scale) for each in situations]
    best = relaxed = _solve(coupling, models)
    bound = np.inf if relaxed is None else relaxed.cost
    if relaxed and not all(
        m.units.is_whole(x) and not m.units.burning(x).any() for m, x in zip(models, relaxed.xs, strict=True)
    ):
        whole, offsets = _joined(coupling, models)
        binary = [
            v.moved(k)
            for m, k in zip(models, offsets, strict=False)
            for v in (*m.units.switches, *m.units.directions)
        ]
        found = solve_miqp(whole, binary, seconds)
        guesses = [(relaxed.xs, 1e-3)] + ([] if found.x is None else [(np.split(found.x, offsets[1:]), 0.5)])
        tried = (
            _solve(coupling, [_fixed(m, x, above) for m, x in zip(models, xs, strict=False)])
            for xs, above in guesses
        )
        best, bound = (
            min(filter(None, tried), key=lambda each: each.cost, default=None),
            max(bound, found.bound),
        )
    if best is None:
        if refusals := {m.inputs.microgrid.name: refusal for m in models if (refusal := m.refusal())}:
            raise refused(refusals, clock)
        raise SolverError("no central schedule was found, though one exists")
    open_eur = max(best.cost - bound, 0) * STEP_H * coupling.price_scale
    agreement = Agreement(
        best.prices, perf_counter() - began, has_choices=best is not relaxed, open_eur=open_eur
    )
    dispatches = [model.units.dispatch(x) for model, x in zip(best.models, best.xs, strict=True)]
    return agreement, dispatches


def _fixed(model: DayAheadModel, x: Floats, above: float) -> DayAheadModel:
    on = achievable(model.inputs.microgrid, model.inputs.state, model.units.on(x, above))
    return model.rebuilt(replace(model.units.directed(x, True), on=on))


def _joined(coupling: Coupling, models: Sequence[DayAheadModel]) -> tuple[Program, list[int]]:
    """One program, and where each model's variables begin in it, and end."""
    whole = Program()
    offsets = [whole.take_in(model.program) for model in models] + [whole.size]
    none = Affine.of(np.zeros(coupling.low.shape[1]))
    offers = [
        sum((m.offer_kw[row].moved(k) for m, k in zip(models, offsets, strict=False)), none)
        for row in range(3)
    ]
    add_trade(whole, offers, coupling.tiers)
    return whole, offsets


def _solve(coupling: Coupling, models: Sequence[DayAheadModel]) -> _Solution | None:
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
    if not _solved(problem := cp.Problem(cp.Minimize(cp.sum(cp.hstack(costs))), rules)):
        return None
    prices = np.clip(coupling.price_scale * balance.dual_value, coupling.low, coupling.top)
    return _Solution(models, [np.zeros(1) if x.value is None else x.value for x in xs], prices, problem.value)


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
