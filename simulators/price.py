"""The price simulator."""

from scenarios.market import ImbalancePrices, Market
from simulators.base import Inputs, Simulator


class PriceSimulator(Simulator):
    """Publishes the day-ahead prices and reserve requirements, and the forecast of the imbalance prices.

    They stand for the whole day. The actual imbalance prices are known only afterwards, to the settlement.
    """

    writes = ("market", "imbalance")

    def prepare(self, market: Market, imbalance: ImbalancePrices) -> None:
        self._market, self._imbalance = market, imbalance

    def advance(self, step: int, inputs: Inputs) -> None:
        self.outputs["0"].update(market=self._market, imbalance=self._imbalance)
