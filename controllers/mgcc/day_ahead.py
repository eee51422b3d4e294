"""Phase 1 in the MGCC: a microgrid's offer for the whole day. Paper: (16), and (20) in each round of ADMM."""

from dataclasses import replace
from typing import Self

import numpy as np

from controllers import priorities
from controllers.mgcc.binary_decisions import best_decisions, solve_binary, solve_with_directions
from controllers.mgcc.devices.block import SLACK
from controllers.mgcc.model import Decisions, MicrogridModel, PlanningInputs, TerminalCondition
from controllers.mgcc.relaxation import with_least_shortfalls
from controllers.mgcc.trade import augmented_lagrangian, trade_cost
from controllers.protocol.messages import Refusal, Terms, Tiers
from controllers.solvers.program import Cost
from scenarios.arrays import Floats


class DayAheadProblem:
    """With `tiers`, its offer has a fixed value. Without, it is built once, for every round's terms."""

    def __init__(
        self,
        inputs: PlanningInputs,
        price_scale: float,
        decisions: Decisions | None = None,
        tiers: Tiers | None = None,
    ) -> None:
        self.inputs = inputs
        self._price_scale = price_scale
        self._tiers = tiers
        terminal = TerminalCondition.at_midnight(inputs.microgrid)
        if decisions is None:
            floor_kw = np.full(inputs.steps, inputs.microgrid.output_range_kw[0])
            decisions = with_least_shortfalls(inputs, terminal, Decisions.open(inputs), floor_kw)

        self.model = MicrogridModel(inputs, price_scale, terminal, decisions)
        self.program = self.model.program
        self.terminal_conditions()
        self.model.penalise_unpaced(priorities.PACE_IN_PHASE_1)
        if inputs.microgrid.output_limits_kw is not None:
            self.output_limits()
        if tiers is not None:
            trade_cost(self.program, self.model.offer_kw, tiers)

    def with_decisions(self, decisions: Decisions) -> Self:
        return type(self)(self.inputs, self._price_scale, decisions, self._tiers)

    def terminal_conditions(self) -> None:
        """Each unit ends the day with the energy that it should, in kWh. Paper: (4)."""
        for block in self.model.blocks:
            for error_kwh in block.terminal_errors_kwh:
                self.program.require(error_kwh.equals(0))

    def output_limits(self) -> None:
        """low <= output <= high, in kW. Paper: (6)."""
        low_kw, high_kw = _scaled_limits_kw(self.inputs)
        output_kw = self.model.offer_kw[0]
        slack_kw = 1e-3 * SLACK * self.inputs.microgrid.base_kw
        self.program.require(output_kw >= low_kw - slack_kw, output_kw <= high_kw + slack_kw)

    def round_costs(self, terms: Terms) -> list[Cost]:
        return augmented_lagrangian(
            self.model.offer_kw,
            price=terms.price / self._price_scale,
            target_kw=terms.anchor_kw,
            rho=terms.stiffness / self._price_scale,
        )


def best_response(inputs: PlanningInputs, tiers: Tiers) -> tuple[DayAheadProblem, Floats | None]:
    """The cheapest day that the units can really run, and the problem that holds its binary decisions."""
    problem = DayAheadProblem(inputs, tiers.price_scale, tiers=tiers)
    model = problem.model
    if model.status_variables or model.direction_variables:
        relaxed = problem.program.solve()
        if relaxed is not None:
            problem = problem.with_decisions(best_decisions(model, inputs, relaxed))
    return solve_with_directions(problem, lambda _: ())


def refusal(inputs: PlanningInputs) -> Refusal | None:
    """The worst step of the schedule that comes nearest to the output limits, if it misses them.

    minimise sum of excess + worst,  with  low - excess <= output <= high + excess  and  excess <= worst
    """
    microgrid = inputs.microgrid
    if microgrid.output_limits_kw is None:
        return None
    unlimited = replace(inputs, microgrid=replace(microgrid, output_limits_kw=None))
    relaxed = DayAheadProblem(inputs, price_scale=1.0).model.decisions
    model = DayAheadProblem(unlimited, price_scale=1.0, decisions=relaxed).model
    program, output_kw = model.program, model.offer_kw[0]
    low_kw, high_kw = _scaled_limits_kw(inputs)
    excess_kw = program.variable(inputs.steps, 0)
    worst_kw = program.variable(1)
    program.require(
        output_kw >= low_kw - excess_kw,
        output_kw <= high_kw + excess_kw,
        excess_kw <= worst_kw[np.zeros(inputs.steps, int)],
    )
    program.costs = [Cost(amount=excess_kw, linear=1.0), Cost(amount=worst_kw, linear=1.0)]

    binary = model.status_variables + model.direction_variables
    x = solve_binary(program, binary) if binary else program.solve()
    if x is None:
        return None
    missed_kw = microgrid.excess_kw(output_kw.at(x))
    step = int(np.abs(missed_kw).argmax())
    if abs(missed_kw[step]) <= SLACK * microgrid.base_kw:
        return None
    return Refusal(step=step, excess_kw=float(missed_kw[step]))


def _scaled_limits_kw(inputs: PlanningInputs) -> tuple[float, float]:
    """The output limits, brought near. One written as 1e9, to mean none, would ruin the solver's scaling."""
    low_kw, high_kw = inputs.microgrid.output_range_kw
    far_kw = 2 * (inputs.microgrid.span_kw + np.abs(inputs.forecast_kw).sum(axis=0).max())
    return max(low_kw, -far_kw), min(high_kw, far_kw)
