"""The price simulator."""

from scenarios.market import Market
from simulators.base import Inputs, Simulator


class PriceSimulator(Simulator):
    """Publishes the day-ahead prices and reserve requirements, which stand for the whole day."""

    writes = ("market",)

    def prepare(self, market: Market) -> None:
        self._market = market

    def advance(self, step: int, inputs: Inputs) -> None:
        self.outputs["0"]["market"] = self._market
