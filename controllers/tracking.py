"""Phase 3(b) in the MGCC: follow an order at least cost, net of reserve revenue.

Phase 1 during the day is the same problem, with a price on the output in place of a target.
"""

import cvxpy as cp
import numpy as np

from controllers import priorities
from controllers.bidding import TermsCost
from controllers.errors import SolverError
from controllers.messages import Bid, Offer, Track
from controllers.signals import Handover, UnitState
from controllers.unit_model import NO_SCHEDULE, UnitModel, solve
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.microgrid import Microgrid

# Too small to outweigh a real cost: among equally cheap schedules, keep to the commitment, and keep the sun.
_STAY, _KEEP_SUN = 1e-5, 1e-2


class Tracking:
    """Compiled once for the day. Whatever may give way has a slack, priced by `priorities`."""

    def __init__(self, microgrid: Microgrid, steps: int, price_scale: float, trading: bool) -> None:
        self.units = units = UnitModel(microgrid, steps)
        self._price_scale = price_scale
        # The penalties must outweigh this microgrid's own costs too, which may be far above any price.
        self._scale = max(price_scale, _highest_marginal_cost(microgrid) / 10)
        self._target, self._floor, self._ceiling, self._low, self._high = (
            cp.Parameter(steps) for _ in range(5)
        )
        self._allowed_kw, self._other_kw = cp.Parameter(steps), cp.Parameter(steps)
        self._request_weight, self._intraday = cp.Parameter(steps, nonneg=True), cp.Parameter(nonneg=True)
        self._last_kw = [cp.Parameter(steps) for _ in units.unit_kw]
        self._curtailed_kw = cp.Variable(steps)
        rules, cost = list(units.constraints), units.cost_eur / (STEP_H * self._scale)

        # Each part of the renewable output is curtailed by a share, which keeps the problem's interior
        # from vanishing at night. The shares are priced by the kW.
        allowed, other = cp.Variable(steps, bounds=[0, 1]), cp.Variable(steps, bounds=[0, 1])
        cut_allowed, cut_other = cp.multiply(self._allowed_kw, allowed), cp.multiply(self._other_kw, other)
        rules += [self._curtailed_kw == cut_allowed + cut_other]
        cost += _KEEP_SUN * cp.sum(cut_allowed) + priorities.CURTAILMENT * cp.sum(cut_other)
        output = cp.multiply(units.live, units.output_kw - self._curtailed_kw)

        # The square spreads a miss evenly over the steps, and adds at most the linear penalty again.
        miss, unmet = cp.Variable(steps), cp.Variable(steps, nonneg=True)
        self._spread = cp.Parameter(nonneg=True)
        if not trading:
            rules += [output - self._target == miss]
            cost += priorities.TARGET * (cp.norm1(miss) + self._spread * cp.sum_squares(miss))
        rules += [output >= self._floor - unmet, output <= self._ceiling + unmet]
        cost += self._request_weight @ unmet

        # A day ahead, the end-of-day charge and the output limits are hard: their slacks have no effect.
        for error_kwh in units.end_error_kwh:
            gap = cp.Variable()
            rules += [error_kwh / STEP_H == self._intraday * gap]
            cost += priorities.END_CHARGE * cp.abs(gap)
        if microgrid.output_limits_kw is not None:
            excess = cp.Variable(steps, nonneg=True)
            rules += [
                output >= self._low - self._intraday * excess,
                output <= self._high + self._intraday * excess,
            ]
            cost += priorities.LIMIT * cp.sum(excess)

        offer_kw = [units.output_kw - self._curtailed_kw, units.up_kw, units.down_kw - self._curtailed_kw]
        self._reserve_kw = cp.vstack(offer_kw[1:])
        self._terms = TermsCost(cp.vstack(offer_kw) if trading else self._reserve_kw)
        cost += self._terms.expression
        cost += _STAY * sum(
            cp.sum_squares(p) - 2 * last @ p for p, last in zip(units.unit_kw, self._last_kw, strict=True)
        )
        self._problem = cp.Problem(cp.Minimize(cost), rules)

    def solve(
        self, request: Track | Bid, state: UnitState, handover: Handover, forecast_kw: Floats, last_kw: Floats
    ) -> tuple[Floats, Floats, Offer]:
        """The generators' and batteries' power, the curtailment, and the offer that they make up."""
        units, order = self.units, request.order
        assert order is not None
        start = units.steps - forecast_kw.shape[1]
        fixed_kw, sun_kw = forecast_kw.sum(axis=0), forecast_kw[: len(units.microgrid.renewables)].sum(axis=0)
        reach_kw = units.microgrid.span_kw + sun_kw.max()  # further than the output can move either way

        def day(values: Floats, past: float = 0.0) -> Floats:
            return np.concatenate([np.full((*values.shape[:-1], start), past), values], axis=-1)

        def bound(limit_kw: Floats | float, past: float) -> Floats:
            return day(np.clip(limit_kw - fixed_kw, -reach_kw, reach_kw), past)

        units.start_from(start, state.stored_kwh, state.last_battery_kw)
        units.end_with(handover)
        self._intraday.value = float(start > 0)
        self._target.value = bound(order.target_kw, 0)
        self._spread.value = 1 / (4 * reach_kw)
        self._floor.value, self._ceiling.value = bound(order.floor_kw, -1), bound(order.ceiling_kw, 1)
        low, high = units.microgrid.output_limits_kw or (-np.inf, np.inf)
        self._low.value, self._high.value = bound(low - 1e-6, -1), bound(high + 1e-6, 1)
        self._request_weight.value = day(
            np.where(order.insist, priorities.LIMIT, priorities.NETWORK_REQUEST), 1
        )
        allowed_kw = np.minimum(order.may_curtail_kw, sun_kw)
        limited = units.microgrid.output_limits_kw is not None
        self._allowed_kw.value, self._other_kw.value = day(allowed_kw), day((sun_kw - allowed_kw) * limited)
        for parameter, values in zip(self._last_kw, last_kw, strict=False):
            parameter.value = day(values)
        forecast_offer_kw = np.array([fixed_kw, 0 * sun_kw, sun_kw])
        self._terms.set(*map(day, self._scaled_terms(request, forecast_offer_kw)))

        if not solve(self._problem):
            raise SolverError(NO_SCHEDULE)
        unit_kw = units.solution_kw()[:, start:]
        curtailed_kw = np.clip(self._curtailed_kw.value[start:], 0, sun_kw)
        up_kw, down_kw = self._reserve_kw.value[:, start:] + forecast_offer_kw[1:]
        return unit_kw, curtailed_kw, Offer(unit_kw.sum(axis=0) + fixed_kw - curtailed_kw, up_kw, down_kw)

    def _scaled_terms(self, request: Track | Bid, forecast_offer_kw: Floats) -> tuple[Floats, Floats, Floats]:
        """The terms for the units' part of the offer. A price is money; a premium ranks as a penalty."""
        if isinstance(request, Bid):
            terms = request.terms
            return (
                terms.price / self._scale,
                terms.anchor_kw - forecast_offer_kw,
                terms.stiffness / self._scale,
            )
        price, premium = request.reserve_price / self._scale, request.terms
        if premium is None:
            return price, 0 * price, 0 * price
        anchor_kw = premium.anchor_kw - forecast_offer_kw[1:]
        return price + premium.price / self._price_scale, anchor_kw, premium.stiffness / self._price_scale


def _highest_marginal_cost(microgrid: Microgrid) -> float:
    """In EUR/kWh, over all that the units can do."""
    fuel = [abs(g.cost.b) + 2 * g.cost.a * STEP_H * g.p_max_kw for g in microgrid.generators]
    ramps = [8 * b.ramp_cost * STEP_H * b.p_max_kw for b in microgrid.batteries]
    return max(fuel + ramps, default=0.0)
