"""Phase 1 as one problem, for comparison. It needs every microgrid's data, so it is no part of the AGS."""

from collections.abc import Sequence
from time import perf_counter

import cvxpy as cp
import numpy as np

from controllers.bidding import DayAheadModel
from controllers.coupling import Coupling
from controllers.errors import SolverError
from controllers.infeasibility import refused
from controllers.phase1 import Agreement
from controllers.unit_model import solve
from scenarios.arrays import Floats
from scenarios.clock import STEP_H, Clock
from scenarios.microgrid import Microgrid


def solve_centrally(
    coupling: Coupling, microgrids: Sequence[Microgrid], forecasts_kw: Sequence[Floats], clock: Clock
) -> tuple[Agreement, list[Floats]]:
    """The internal prices and each microgrid's dispatch."""
    began = perf_counter()
    models = [DayAheadModel(*pair) for pair in zip(microgrids, forecasts_kw, strict=True)]
    surplus, shortage = (cp.Variable(coupling.needed_kw.shape, nonneg=True) for _ in range(2))
    balance = surplus - shortage == sum(model.offer_kw for model in models) - coupling.needed_kw
    trade = cp.sum(cp.multiply(coupling.high, shortage) - cp.multiply(coupling.low, surplus))
    beyond_kw = cp.pos(shortage - (coupling.needed_kw - coupling.firm_kw))
    trade += cp.sum(cp.multiply(coupling.top - coupling.high, beyond_kw))
    cost = (sum(model.units.cost_eur for model in models) / STEP_H + trade) / coupling.price_scale
    if not solve(
        cp.Problem(cp.Minimize(cost), [balance, *(c for model in models for c in model.constraints)])
    ):
        if refusals := {m.units.microgrid.name: refusal for m in models if (refusal := m.refusal())}:
            raise refused(refusals, clock)
        raise SolverError("Clarabel found no central schedule, though one exists")
    prices = np.clip(coupling.price_scale * balance.dual_value, coupling.low, coupling.top)
    return Agreement(prices, perf_counter() - began), [model.units.solution_kw() for model in models]
