"""Phase 3(b) in the MGCC: follow an order at least cost, net of reserve revenue.

Phase 1 during the day is the same problem, with a price on the output in place of a target.
"""

import numpy as np

from controllers import priorities
from controllers.bidding import terms_costs
from controllers.errors import SolverError
from controllers.messages import Bid, Offer, Track
from controllers.program import NO_SCHEDULE, Cost
from controllers.signals import Handover, UnitState
from controllers.unit_model import UnitModel
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.microgrid import Microgrid

# Too small to outweigh a real cost: among equally cheap schedules, keep to the commitment, and keep the sun.
_STAY, _KEEP_SUN = 1e-5, 1e-2


class Tracking:
    """Built once for all rounds of an order. Whatever may give way has a slack, priced by `priorities`."""

    def __init__(
        self,
        microgrid: Microgrid,
        request: Track | Bid,
        state: UnitState | None,
        handover: Handover,
        forecast_kw: Floats,
        last_kw: Floats,
    ) -> None:
        """A day ahead there is no measured `state`."""
        order, steps = request.order, forecast_kw.shape[1]
        assert order is not None
        # The penalties must outweigh this microgrid's own costs too, which may be far above any price.
        self._scale = max(request.price_scale, _highest_marginal_cost(microgrid) / 10)
        stored_kwh = microgrid.initial_kwh if state is None else state.stored_kwh
        last_battery_kw = microgrid.last_battery_kw if state is None else state.last_battery_kw
        self._units = units = UnitModel(microgrid, steps, self._scale, stored_kwh, last_battery_kw, handover)
        program, fixed_kw = units.program, forecast_kw.sum(axis=0)
        self._sun_kw = sun_kw = forecast_kw[: len(microgrid.renewables)].sum(axis=0)
        reach_kw = microgrid.span_kw + sun_kw.max()  # further than the output can move either way

        def within_reach(kw: Floats | float) -> Floats:
            return np.clip(kw, fixed_kw - reach_kw, fixed_kw + reach_kw)

        # Each part of the renewable output is curtailed by a share, which is priced by the kW.
        allowed_kw = np.minimum(order.may_curtail_kw, sun_kw)
        other_kw = (sun_kw - allowed_kw) * (microgrid.output_limits_kw is not None)
        cut_allowed, cut_other = (kw * program.variable(kw > 1e-9, 0, 1) for kw in (allowed_kw, other_kw))
        program.costs += [Cost(cut_allowed, _KEEP_SUN), Cost(cut_other, priorities.CURTAILMENT)]
        self._curtailed_kw = cut_allowed + cut_other
        output = units.output_kw + fixed_kw - self._curtailed_kw

        if isinstance(request, Track):
            # The square spreads a miss evenly over the steps, and adds at most the linear penalty again.
            miss, target_kw = program.variable(steps), within_reach(order.target_kw)
            program.rules += [miss >= output - target_kw, miss >= target_kw - output]
            program.costs += [Cost(miss, priorities.TARGET, priorities.TARGET / (4 * reach_kw))]
        floored, capped = np.isfinite(order.floor_kw), np.isfinite(order.ceiling_kw)
        unmet = program.variable(floored | capped, 0)
        program.rules += [
            (output + unmet - within_reach(order.floor_kw))[floored] >= 0,
            (output - unmet - within_reach(order.ceiling_kw))[capped] <= 0,
        ]
        program.costs += [Cost(unmet, np.where(order.insist, priorities.LIMIT, priorities.NETWORK_REQUEST))]

        # A day ahead, the end-of-day charge and the output limits are hard: they have no slacks.
        for error_kwh in units.end_error_kwh:
            if state is None:
                program.rules += [error_kwh.equals(0)]
            else:
                gap = program.variable(1)
                program.rules += [STEP_H * gap >= error_kwh, STEP_H * gap >= -error_kwh]
                program.costs += [Cost(gap, priorities.END_CHARGE)]
        if microgrid.output_limits_kw is not None:
            excess, (low, high) = (
                program.variable(np.full(steps, state is not None), 0),
                microgrid.output_limits_kw,
            )
            program.rules += [
                output + excess >= within_reach(low - 1e-6),
                output - excess <= within_reach(high + 1e-6),
            ]
            program.costs += [Cost(excess, priorities.LIMIT)]

        self._offer_kw = [output, units.up_kw, units.down_kw + sun_kw - self._curtailed_kw]
        program.costs += [
            Cost(p - last, square=_STAY) for p, last in zip(units.unit_kw, last_kw, strict=False)
        ]

    def solve(self, request: Track | Bid) -> tuple[Floats, Floats, Offer]:
        """The generators' and batteries' power, the curtailment, and the offer that they make up."""
        if (x := self._units.program.solve(self._terms(request))) is None:
            raise SolverError(NO_SCHEDULE)
        curtailed_kw = np.clip(self._curtailed_kw.at(x), 0, self._sun_kw)
        return self._units.solution_kw(x), curtailed_kw, Offer(*(kw.at(x) for kw in self._offer_kw))

    def _terms(self, request: Track | Bid) -> list[Cost]:
        """A price is money; a premium ranks as a penalty."""
        if isinstance(request, Bid):
            terms = request.terms
            return terms_costs(
                self._offer_kw, terms.price / self._scale, terms.anchor_kw, terms.stiffness / self._scale
            )
        price, premium, scale = request.reserve_price / self._scale, request.terms, request.price_scale
        if premium is None:
            return [Cost(kw, -paid) for kw, paid in zip(self._offer_kw[1:], price, strict=True)]
        return terms_costs(
            self._offer_kw[1:], price + premium.price / scale, premium.anchor_kw, premium.stiffness / scale
        )


def _highest_marginal_cost(microgrid: Microgrid) -> float:
    """In EUR/kWh, over all that the units can do."""
    fuel = [abs(g.cost.b) + 2 * g.cost.a * STEP_H * g.p_max_kw for g in microgrid.generators]
    ramps = [8 * b.ramp_cost * STEP_H * b.p_max_kw for b in microgrid.batteries]
    return max(fuel + ramps, default=0.0)
