"""What a microgrid's offer is worth, as costs in its program. Offers have a row for each product."""

from collections.abc import Sequence

import numpy as np

from controllers.protocol.messages import Tiers
from controllers.solvers.affine import Affine
from controllers.solvers.program import Cost, Program
from scenarios.arrays import Floats
from scenarios.model.market import Market


def augmented_lagrangian(
    offer_kw: Sequence[Affine], *, price: Floats, target_kw: Floats, rho: Floats
) -> list[Cost]:
    """ADMM's part of an MGCC's objective: -price y + rho / 2 (y - target)^2 for each product y.

    The price is in the program's unit of cost for each kW, and rho in that for each kW^2. Paper: (20), (23).
    """
    return [
        Cost(amount=offer_kw[row] - target_kw[row], linear=-price[row], square=rho[row] / 2)
        for row in range(len(offer_kw))
    ]


def trade_cost(program: Program, offer_kw: Sequence[Affine], tiers: Tiers) -> None:
    """The cost of an offer whose value is piecewise linear. For each product y, in kW:

        -low (y - first level) + the sum over the tiers of (price - price before) max(level - y, 0)

    With the buy price as energy's one tier, and a steep one below each minimum reserve, that is the
    aggregation's trade with the market. Paper: (17a) and (17b).
    """
    surcharges = np.diff(tiers.prices, axis=0, prepend=tiers.low[None]) / tiers.price_scale
    for row, product_kw in enumerate(offer_kw):
        for level_kw, surcharge in zip(tiers.levels_kw[:, row], surcharges[:, row], strict=True):
            steps = surcharge > 0
            if steps.any():
                shortage_kw = program.variable(steps, 0)
                program.require((shortage_kw + product_kw - level_kw)[steps] >= 0)
                program.add_cost(shortage_kw, linear=surcharge)
        program.add_cost(product_kw - tiers.levels_kw[0, row], linear=-tiers.low[row] / tiers.price_scale)


def trading_alone(market: Market) -> Tiers:
    """A microgrid on its own trades at the market's prices, and has no minimum reserve to hold."""
    low = np.vstack([market.sell_price, market.reserve_price])
    high = np.vstack([market.buy_price, market.reserve_price])
    return Tiers(price_scale=market.price_scale, low=low, levels_kw=0 * high[None], prices=high[None])
