"""How far comfort and charging are relaxed: only for a limit, and by as little as keeps it."""

from dataclasses import replace

import numpy as np

from controllers.mgcc.devices.block import NOISE
from controllers.mgcc.model import Decisions, MicrogridModel, PlanningInputs, TerminalCondition
from controllers.solvers.program import Cost
from scenarios.arrays import Floats
from scenarios.clock import STEP_H

_LIMIT_WEIGHT = 1e3  # of a kWh beyond the limit. One that a building lacks all day long weighs 25
_SPREAD = 0.1  # more weight at the base power, so that equal units share a shortfall
_SPARE = 10 * NOISE  # of the base power: added to each shortfall, so that the limit can really be kept


def with_least_shortfalls(
    inputs: PlanningInputs, terminal: TerminalCondition, decisions: Decisions, floor_kw: Floats
) -> Decisions:
    """The decisions, with the shortfalls that let the output stay above a floor as far as it can.

        minimise  the weighted shortfalls + a far higher weight times the output's distance below the floor

    Costs and reserves play no part, and load is shed freely, so all else is used up first. The shortfalls
    are then constants in the plan, where no price can buy more of them.
    """
    microgrid = inputs.microgrid
    binds = floor_kw > inputs.forecast_kw.sum(axis=0) - inputs.renewable_kw - microgrid.span_kw
    if not microgrid.has_demand or not binds.any():
        return decisions
    model = MicrogridModel(inputs, 1.0, terminal, replace(decisions, shortfalls_kwh=None))
    program = model.program
    below_kw = program.variable(binds, 0)
    program.require((model.offer_kw[0] + below_kw - np.where(binds, floor_kw, 0))[binds] >= 0)
    program.costs = [Cost(amount=STEP_H * below_kw, linear=_LIMIT_WEIGHT)]
    for block in model.blocks:
        weight = block.shortfall_weight
        square = _SPREAD * weight / microgrid.base_kw
        program.add_cost(block.shortfall_kwh, linear=weight, square=square)
        if inputs.state.step == 0:
            program.require(*(error_kwh.equals(0) for error_kwh in block.terminal_errors_kwh))
    x = program.solve()
    if x is None:
        return decisions
    spare_kwh = _SPARE * microgrid.base_kw
    shortfalls_kwh = {}
    for row, block in enumerate(model.blocks):
        found_kwh = block.shortfall_kwh.at(x)
        if (found_kwh > spare_kwh).any():
            shortfalls_kwh[row] = np.where(found_kwh > spare_kwh, found_kwh + spare_kwh, 0)
    return replace(decisions, shortfalls_kwh=shortfalls_kwh)
