"""The price simulator."""

from dataclasses import replace

import numpy as np

from scenarios.incidents import Incidents
from scenarios.market import ImbalancePrices, Market
from simulators.base import Inputs, Simulator


class PriceSimulator(Simulator):
    """Publishes the day-ahead prices and reserve requirements, and the forecast of the imbalance prices.

    An event that changes them is announced as it begins, with its end. Until then each is the same object.
    The actual imbalance prices are known only afterwards, to the settlement.
    """

    writes = ("market", "imbalance")

    def prepare(self, market: Market, imbalance: ImbalancePrices, incidents: Incidents) -> None:
        self._market, self._imbalance, self._incidents = market, imbalance, incidents

    def advance(self, step: int, inputs: Inputs) -> None:
        outputs, incidents = self.outputs["0"], self._incidents
        new = {item.event.kind for item in incidents.items if item.start == step}
        if step == 0 or "reserve" in new:
            outputs["market"] = incidents.begun(step, "reserve").market(self._market)
        if step == 0 or "prices" in new:
            prices = incidents.begun(step, "prices").imbalance(self._imbalance)
            # No convex plan can chase a surplus that earns more than a shortage costs.
            surplus_price = np.minimum(prices.surplus_price, prices.shortage_price)
            outputs["imbalance"] = replace(prices, surplus_price=surplus_price)
