"""Phase 3(b) in the MGCC: follow an order at least cost, net of reserve revenue. Paper: (42).

Phase 1 during the day is the same problem, with a price on the output in place of a target.
"""

from typing import Self

import numpy as np

from controllers import priorities
from controllers.mgcc.devices.block import NOISE, SLACK
from controllers.mgcc.model import Decisions, MicrogridModel, PlanningInputs, TerminalCondition
from controllers.mgcc.schedule import Dispatch, Schedule
from controllers.mgcc.trade import augmented_lagrangian
from controllers.protocol.messages import Bid, Offer, Order, Track
from controllers.solvers.affine import Affine
from controllers.solvers.program import Cost
from scenarios.arrays import Bools, Floats, equal
from scenarios.clock import STEP_H

# Too small to outweigh a real cost. Among equally cheap schedules, they choose the one that is nearest to the
# day-ahead plan and curtails least.
_PLAN_TIE_BREAK = 1e-3  # over the units' whole range
_CURTAILMENT_TIE_BREAK = 1e-2


def fills_order(schedule: Schedule, order: Order, inputs: PlanningInputs, curtails_by_price: Bools) -> bool:
    """Whether a schedule fills the order and was planned on what is known now. It then needs no solve."""
    microgrid = inputs.microgrid
    if not all(map(equal, schedule.conditions, microgrid.conditions)):
        return False
    expected, actual = schedule.state, inputs.state
    errors = [
        np.abs(schedule.forecast_kw - inputs.forecast_kw).max(initial=0),
        np.abs(schedule.p_kw.sum(axis=0) - order.target_kw).max(initial=0),
        np.abs(np.nan_to_num(expected.last_kw) - np.nan_to_num(actual.last_kw)).max(initial=0),
    ]
    for row, unit in enumerate(microgrid.units):
        errors.append(unit.state_error(expected.units[row], actual.units[row]))
    if expected.tripped != actual.tripped or not all(error <= NOISE * microgrid.base_kw for error in errors):
        return False
    curtailed_kw = microgrid.curtailed_kw(schedule.p_kw, schedule.forecast_kw)
    may_curtail = curtailed_kw <= order.may_curtail_kw + priorities.TOLERANCE * microgrid.base_kw
    if any(plant.curtailable for plant in microgrid.renewables):
        may_curtail |= curtails_by_price
    can_follow = np.array_equal(inputs.achievable_status(schedule.on), schedule.on)
    return bool(may_curtail.all()) and can_follow


def reserve_price_of(request: Track | Bid) -> Floats:
    """What up and down reserve earn in this round, with any premium."""
    if isinstance(request, Bid):
        return request.terms.price[1:]
    return request.reserve_price if request.terms is None else request.reserve_price + request.terms.price


class TrackingProblem:
    """Built once for all rounds of an order. Each soft constraint has a slack, priced by `priorities`."""

    def __init__(
        self,
        inputs: PlanningInputs,
        request: Track | Bid,
        terminal: TerminalCondition,
        decisions: Decisions,
        planned_kw: Floats,
    ) -> None:
        assert request.order is not None
        microgrid = inputs.microgrid
        self._inputs = inputs
        self._request = request
        self._order = request.order
        self._terminal = terminal
        self._planned_kw = planned_kw
        # A day ahead, the terminal conditions and the output limits are hard.
        self._is_intraday = inputs.state.step > 0
        # Further than the output can move either way.
        sheddable_kw = microgrid.sheddable_kw(inputs.forecast_kw)
        self._reach_kw = microgrid.span_kw + inputs.renewable_kw.max() + sheddable_kw.max()
        # The penalties must outweigh this microgrid's own costs too, which may be far above any price.
        marginal_cost = max((unit.highest_marginal_cost for unit in microgrid.units), default=0.0)
        self._scale = max(request.price_scale, marginal_cost / 10)

        self.model = MicrogridModel(inputs, self._scale, terminal, decisions)
        self._program = self.model.program
        self._cut_kw = self.ordered_curtailment()
        output_kw = self.model.offer_kw[0] - self._cut_kw
        self._offer_kw = [output_kw]
        if decisions.plans_reserve:
            _, up_kw, down_kw = self.model.offer_kw
            self._offer_kw += [up_kw, down_kw - self._cut_kw]
        if isinstance(request, Track):
            self.output_target(output_kw)
        self.network_request(output_kw)
        self.terminal_conditions()
        self.model.penalise_unpaced(
            priorities.PACE if isinstance(request, Track) else priorities.PACE_IN_PHASE_1
        )
        if microgrid.output_limits_kw is not None:
            self.output_limits(output_kw)
        self.nearness_to_plan()

    def with_decisions(self, decisions: Decisions) -> Self:
        return type(self)(self._inputs, self._request, self._terminal, decisions, self._planned_kw)

    def ordered_curtailment(self) -> Affine:
        """cut = allowed + other, and cut + curtailed <= the renewables' forecast, in kW. Beyond the paper.

        `allowed` is free, up to what the AGS has cut for the network. `other` is so dear that only an output
        limit is worth it.
        """
        program, renewable_kw = self._program, self._inputs.renewable_kw
        most_allowed_kw = np.minimum(self._order.may_curtail_kw, renewable_kw)
        most_other_kw = renewable_kw - most_allowed_kw
        if self._inputs.microgrid.output_limits_kw is None:
            most_other_kw = np.zeros_like(renewable_kw)
        allowed_kw = program.part_of(most_allowed_kw)
        other_kw = program.part_of(most_other_kw)
        program.add_cost(allowed_kw, linear=_CURTAILMENT_TIE_BREAK)
        program.add_cost(other_kw, linear=priorities.CURTAILMENT)
        cut_kw = allowed_kw + other_kw
        curtailed_kw = self.model.curtailed_kw
        program.require((renewable_kw - cut_kw - curtailed_kw)[curtailed_kw.has_variables] >= 0)
        return cut_kw

    def output_target(self, output_kw: Affine) -> None:
        """miss >= |output - target|, in kW, at a penalty. Paper: (42d), with its penalty in (42a).

        The penalty is mainly linear, so that a target that can be met is met exactly. A small square spreads
        a miss evenly over the steps, and adds at most the linear penalty again.
        """
        target_kw = self._within_reach(self._order.target_kw)
        miss_kw = self._program.variable(self._inputs.steps)
        self._program.require(miss_kw >= output_kw - target_kw, miss_kw >= target_kw - output_kw)
        square = priorities.TARGET / (4 * self._reach_kw)
        self._program.add_cost(miss_kw, linear=priorities.TARGET, square=square)

    def network_request(self, output_kw: Affine) -> None:
        """floor - unmet <= output <= ceiling + unmet, in kW, at a higher penalty. Beyond the paper."""
        order = self._order
        has_floor = np.isfinite(order.floor_kw)
        has_ceiling = np.isfinite(order.ceiling_kw)
        unmet_kw = self._program.variable(has_floor | has_ceiling, 0)
        self._program.require(
            (output_kw + unmet_kw - self._within_reach(order.floor_kw))[has_floor] >= 0,
            (output_kw - unmet_kw - self._within_reach(order.ceiling_kw))[has_ceiling] <= 0,
        )
        penalty = np.where(order.insist, priorities.LIMIT, priorities.NETWORK_REQUEST)
        self._program.add_cost(unmet_kw, linear=penalty)

    def terminal_conditions(self) -> None:
        """Each unit ends with the energy that it should, in kWh. Paper: (4), within (42b).

        During the day the constraint is soft: tau gap >= |error|, with the gap in kW. So are the ramps into
        the day-ahead plan after a look-ahead.
        """
        program = self._program
        for block in self.model.blocks:
            for error_kwh in block.terminal_errors_kwh:
                if self._is_intraday:
                    gap_kw = program.variable(1)
                    program.require(STEP_H * gap_kw >= error_kwh, STEP_H * gap_kw >= -error_kwh)
                    program.add_cost(gap_kw, linear=priorities.END_CHARGE)
                else:
                    program.require(error_kwh.equals(0))
            for overshoot_kw in block.terminal_overshoots_kw:
                beyond_kw = program.variable(1, 0)
                program.require(beyond_kw >= overshoot_kw)
                program.add_cost(beyond_kw, linear=priorities.END_CHARGE)

    def output_limits(self, output_kw: Affine) -> None:
        """low - excess <= output <= high + excess, in kW, with no excess a day ahead. Paper: (6)."""
        low_kw, high_kw = self._inputs.microgrid.output_range_kw
        slack_kw = SLACK * self._inputs.microgrid.base_kw
        excess_kw = self._program.variable(np.full(self._inputs.steps, self._is_intraday), 0)
        self._program.require(
            output_kw + excess_kw >= self._within_reach(low_kw - slack_kw),
            output_kw - excess_kw <= self._within_reach(high_kw + slack_kw),
        )
        self._program.add_cost(excess_kw, linear=priorities.LIMIT)

    def nearness_to_plan(self) -> None:
        """A tiny cost on (p - its day-ahead p)^2 of each unit, which makes the solution unique."""
        for row, block in enumerate(self.model.blocks):
            self._program.add_cost(
                block.p_kw - self._planned_kw[row], square=_PLAN_TIE_BREAK / self._inputs.microgrid.span_kw
            )

    def round_costs(self, request: Track | Bid) -> list[Cost]:
        """What the offer earns in one round. A price is money, whereas a premium ranks with the penalties."""
        if isinstance(request, Bid):
            return augmented_lagrangian(
                self._offer_kw,
                price=request.terms.price / self._scale,
                target_kw=request.terms.anchor_kw,
                rho=request.terms.stiffness / self._scale,
            )
        reserves_kw = self._offer_kw[1:]
        if not reserves_kw:
            return []
        price = request.reserve_price / self._scale
        premium = request.terms
        if premium is None:
            return [Cost(amount=kw, linear=-paid) for kw, paid in zip(reserves_kw, price, strict=True)]
        return augmented_lagrangian(
            reserves_kw,
            price=price + premium.price / request.price_scale,
            target_kw=premium.anchor_kw,
            rho=premium.stiffness / request.price_scale,
        )

    def outcome(self, x: Floats) -> tuple[Dispatch, Offer]:
        dispatch = self.model.dispatch(x, self._cut_kw.at(x))
        p_kw, up_kw, down_kw = self.model.offered_kw(self._offer_kw, x, dispatch)
        return dispatch, Offer(p_kw=p_kw, up_kw=up_kw, down_kw=down_kw)

    def _within_reach(self, output_kw: Floats | float) -> Floats:
        """A bound far beyond what the output can reach would ruin the solver's scaling."""
        forecast_kw = self._inputs.forecast_kw.sum(axis=0)
        return np.clip(output_kw, forecast_kw - self._reach_kw, forecast_kw + self._reach_kw)
