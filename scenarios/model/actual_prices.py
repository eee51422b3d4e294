"""The imbalance prices that are published after each step. No controller may import this module."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.model.market import ImbalancePrices

KEYS = {"shortage_price": "actual_shortage_price", "surplus_price": "actual_surplus_price"}  # in `market`


@dataclass(frozen=True, kw_only=True)
class ActualPrices:
    """In EUR/kWh, and NaN where the scenario gives none. They may be negative, and in any order."""

    shortage_price: Floats
    surplus_price: Floats

    def instead_of(self, prices: ImbalancePrices) -> ImbalancePrices:
        """These prices, with those that are given in their place."""
        given = np.array([self.shortage_price, self.surplus_price])
        shortage, surplus = np.where(np.isnan(given), [prices.shortage_price, prices.surplus_price], given)
        return ImbalancePrices(
            shortage_price=shortage,
            surplus_price=surplus,
            reserve_shortfall_price=prices.reserve_shortfall_price,
        )
