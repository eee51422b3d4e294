"""Phase 1 in the MGCC: the cheapest schedule at a round's terms."""

import cvxpy as cp
import numpy as np

from controllers.messages import Refusal, Terms
from controllers.unit_model import UnitModel, solve
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.microgrid import Microgrid


class TermsCost:
    """ADMM's part of an MGCC's objective, for quantities with a row for each product."""

    def __init__(self, quantities_kw: cp.Expression) -> None:
        self._price, self._root, self._centre = (cp.Parameter(quantities_kw.shape) for _ in range(3))
        pull = cp.sum_squares(cp.multiply(self._root, quantities_kw) - self._centre) / 2
        self.expression = pull - cp.sum(cp.multiply(self._price, quantities_kw))

    def set(self, price: Floats, anchor_kw: Floats, stiffness: Floats) -> None:
        self._price.value, self._root.value = price, np.sqrt(stiffness)
        self._centre.value = np.sqrt(stiffness) * anchor_kw


class DayAheadModel:
    """A microgrid's offer for the whole day, as expressions, with the constraints on it."""

    def __init__(self, microgrid: Microgrid, forecast_kw: Floats) -> None:
        self.units = units = UnitModel(microgrid, forecast_kw.shape[1])
        output = units.output_kw + forecast_kw.sum(axis=0)
        down = units.down_kw + forecast_kw[: len(microgrid.renewables)].sum(axis=0)
        self.offer_kw = cp.vstack([output, units.up_kw, down])
        self._physics = units.constraints + [error == 0 for error in units.end_error_kwh]
        self.constraints = list(self._physics)
        if microgrid.output_limits_kw is not None:
            # A limit written as 1e9, to mean none, would ruin the solver's scaling.
            far_kw = 2 * (microgrid.span_kw + np.abs(forecast_kw).sum(axis=0).max()) + 1
            low, high = (
                max(microgrid.output_limits_kw[0], -far_kw),
                min(microgrid.output_limits_kw[1], far_kw),
            )
            self.constraints += [output >= low - 1e-9, output <= high + 1e-9]

    def refusal(self) -> Refusal | None:
        """The worst step of the schedule that comes nearest to the output limits, if it misses them."""
        if (limits := self.units.microgrid.output_limits_kw) is None:
            return None
        excess = cp.Variable(self.units.steps)
        within = [self.offer_kw[0] - excess >= limits[0], self.offer_kw[0] - excess <= limits[1]]
        solve(cp.Problem(cp.Minimize(cp.norm1(excess) + cp.norm_inf(excess)), self._physics + within))
        step = int(np.abs(excess.value).argmax())
        return Refusal(step, float(excess.value[step])) if abs(excess.value[step]) > 1e-6 else None


class Bidding:
    """The MGCC's problem in an ADMM round, compiled once."""

    def __init__(self, microgrid: Microgrid, forecast_kw: Floats, price_scale: float) -> None:
        self.model, self._scale = DayAheadModel(microgrid, forecast_kw), price_scale
        self._terms = TermsCost(self.model.offer_kw)
        cost = self.model.units.cost_eur / (STEP_H * price_scale) + self._terms.expression
        self._problem = cp.Problem(cp.Minimize(cost), self.model.constraints)

    def solve(self, terms: Terms) -> bool:
        self._terms.set(terms.price / self._scale, terms.anchor_kw, terms.stiffness / self._scale)
        return solve(self._problem)
