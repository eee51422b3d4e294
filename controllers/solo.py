"""A microgrid on its own: the cheapest day at the market's prices, with no minimum of reserve to hold."""

import cvxpy as cp
import numpy as np

from controllers.bidding import DayAheadModel
from controllers.unit_model import solve
from scenarios.clock import STEP_H
from scenarios.market import Market


def solve_alone(model: DayAheadModel, market: Market) -> bool:
    """False means that the microgrid has no schedule at all."""
    output_kw, spread = model.offer_kw[0], np.maximum(market.buy_price - market.sell_price, 0)
    energy = spread @ cp.neg(output_kw) - market.sell_price @ output_kw
    reserve = cp.sum(cp.multiply(market.reserve_price, model.offer_kw[1:]))
    cost = (model.units.cost_eur / STEP_H + energy - reserve) / market.price_scale
    return solve(cp.Problem(cp.Minimize(cost), model.constraints))
