"""A microgrid on its own: the cheapest day at the market's prices, with no minimum of reserve to hold."""

import numpy as np

from controllers.bidding import DayAheadModel
from controllers.program import Cost
from scenarios.arrays import Floats
from scenarios.market import Market


def solve_alone(model: DayAheadModel, market: Market) -> Floats | None:
    """The generators' and batteries' power. None means that the microgrid has no schedule at all."""
    program, spread = model.program, np.maximum(market.buy_price - market.sell_price, 0)
    bought_kw = program.variable(spread > 0, 0)
    program.rules += [(bought_kw + model.offer_kw[0])[spread > 0] >= 0]
    program.costs += [Cost(bought_kw, spread / model.price_scale)]
    prices = np.vstack([market.sell_price, market.reserve_price]) / model.price_scale
    program.costs += [Cost(kw, -price) for kw, price in zip(model.offer_kw, prices, strict=True)]
    return None if (x := program.solve()) is None else model.units.solution_kw(x)
