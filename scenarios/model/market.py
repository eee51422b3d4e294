"""The market that the aggregation trades in."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H


@dataclass(frozen=True)
class Market:
    """What is known a day ahead. Prices are in EUR/kWh; reserve arrays have the rows up and down."""

    buy_price: Floats
    sell_price: Floats
    reserve_price: Floats
    min_reserve_kw: Floats
    reserve_h: float = STEP_H  # how long reserve must last

    @property
    def price_scale(self) -> float:
        """A typical price. Step sizes and penalties are multiples of it, so that they need no tuning."""
        energy = np.mean(np.abs(self.buy_price) + np.abs(self.sell_price)) / 2
        return float(energy + self.reserve_price.mean()) or 0.01

    def energy_cost_eur(self, exchange_kw: Floats) -> float:
        """Imports at the buy price less exports at the sell price."""
        return float(-STEP_H * exchange_kw @ np.where(exchange_kw > 0, self.sell_price, self.buy_price))

    def reserve_revenue_eur(self, reserve_kw: Floats) -> float:
        return float(STEP_H * np.sum(self.reserve_price * reserve_kw))


@dataclass(frozen=True)
class ImbalancePrices:
    """What it costs to miss the commitment, in EUR/kWh. A scenario has their forecast; a run draws them."""

    shortage_price: Floats
    surplus_price: Floats
    reserve_shortfall_price: Floats


@dataclass(frozen=True)
class Activation:
    """The reserve activation that the system operator asks for, in each step."""

    asked_kw: Floats  # up if positive
    price: Floats  # of the energy in EUR/kWh, with the rows up and down; NaN where it is the imbalance price

    def paid(self, imbalance: ImbalancePrices) -> Floats:
        """The price of the energy that is activated in each step."""
        default = [imbalance.shortage_price, imbalance.surplus_price]
        up, down = np.where(np.isnan(self.price), default, self.price)
        return np.where(self.asked_kw < 0, down, up)
