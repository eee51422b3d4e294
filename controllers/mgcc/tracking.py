"""Phase 3(b) in the MGCC: follow an order at least cost, net of reserve revenue.

Phase 1 during the day is the same problem, with a price on the output in place of a target.
"""

from copy import copy
from typing import Self

import numpy as np

from controllers import priorities
from controllers.mgcc.day_ahead import terms_costs
from controllers.mgcc.model import BinaryDecisions, PlanningInputs, UnitModel
from controllers.protocol.messages import Bid, Offer, Track
from controllers.signals import Dispatch, TerminalCondition
from controllers.solvers.program import Cost
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.model.microgrid import Microgrid

# Too small to outweigh a real cost: among equally cheap schedules, keep to the commitment, and keep the sun.
_STAY, _KEEP_SUN = 1e-5, 1e-2


class Tracking:
    """Built once for all rounds of an order. Whatever may give way has a slack, priced by `priorities`."""

    def __init__(
        self,
        inputs: PlanningInputs,
        request: Track | Bid,
        terminal: TerminalCondition,
        decisions: BinaryDecisions,
        last_kw: Floats,
    ) -> None:
        self._inputs, self._request, self._terminal, self._last_kw = inputs, request, terminal, last_kw
        # The penalties must outweigh this microgrid's own costs too, which may be far above any price.
        self._scale = max(request.price_scale, _highest_marginal_cost(inputs.microgrid) / 10)
        self._build(decisions)

    def rebuilt(self, decisions: BinaryDecisions) -> Self:
        (other := copy(self))._build(decisions)
        return other

    def _build(self, decisions: BinaryDecisions) -> None:
        microgrid, forecast_kw, order = (
            self._inputs.microgrid,
            self._inputs.forecast_kw,
            self._request.order,
        )
        assert order is not None
        self.units = units = UnitModel(self._inputs, self._scale, self._terminal, decisions)
        program, fixed_kw, steps = units.program, forecast_kw.sum(axis=0), self._inputs.steps
        sun_kw = forecast_kw[: len(microgrid.renewables)].sum(axis=0)
        # Further than the output can move either way.
        reach_kw = microgrid.span_kw + sun_kw.max() + microgrid.sheddable_kw(forecast_kw).max()

        def within_reach(kw: Floats | float) -> Floats:
            return np.clip(kw, fixed_kw - reach_kw, fixed_kw + reach_kw)

        allowed_kw = np.minimum(order.may_curtail_kw, sun_kw)
        other_kw = (sun_kw - allowed_kw) * (microgrid.output_limits_kw is not None)
        cut_allowed, cut_other = map(program.part_of, (allowed_kw, other_kw))
        program.costs += [Cost(cut_allowed, _KEEP_SUN), Cost(cut_other, priorities.CURTAILMENT)]
        self._cut_kw = cut_allowed + cut_other
        program.rules += [(sun_kw - self._cut_kw - units.spilt_kw)[units.spilt_kw.weights.any(axis=0)] >= 0]
        output = units.offer_kw[0] - self._cut_kw

        if isinstance(self._request, Track):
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
        soft_limits = self._inputs.state.step > 0
        for unit in units.units:
            for error_kwh in unit.end_errors_kwh:
                if soft_limits:
                    gap = program.variable(1)
                    program.rules += [STEP_H * gap >= error_kwh, STEP_H * gap >= -error_kwh]
                    program.costs += [Cost(gap, priorities.END_CHARGE)]
                else:
                    program.rules += [error_kwh.equals(0)]
            for overshoot_kw in unit.overshoots_kw:
                program.rules += [(beyond := program.variable(1, 0)) >= overshoot_kw]
                program.costs += [Cost(beyond, priorities.END_CHARGE)]
        if microgrid.output_limits_kw is not None:
            excess, (low, high) = program.variable(np.full(steps, soft_limits), 0), microgrid.output_limits_kw
            program.rules += [
                output + excess >= within_reach(low - 1e-6),
                output - excess <= within_reach(high + 1e-6),
            ]
            program.costs += [Cost(excess, priorities.LIMIT)]

        self._offer_kw = [output, units.offer_kw[1], units.offer_kw[2] - self._cut_kw]
        program.costs += [
            Cost(u.p - last, square=_STAY) for u, last in zip(units.units, self._last_kw, strict=False)
        ]

    def outcome(self, x: Floats) -> tuple[Dispatch, Offer]:
        return self.units.dispatch(x, self._cut_kw.at(x)), Offer(*(kw.at(x) for kw in self._offer_kw))

    def costs(self, request: Track | Bid) -> list[Cost]:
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
    """In EUR/kWh, over all that the generators and batteries can do."""
    fuel = [abs(g.cost.b) + 2 * g.cost.a * STEP_H * g.p_max_kw for g in microgrid.generators]
    ramps = [8 * b.ramp_cost * STEP_H * b.p_max_kw + b.wear_cost for b in microgrid.batteries]
    return max(fuel + ramps, default=0.0)
