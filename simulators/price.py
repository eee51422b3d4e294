"""The price simulator."""

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.model.events import EventSchedule
from scenarios.model.market import ImbalancePrices, Market
from simulators.base import Inputs, Simulator


class PriceSimulator(Simulator):
    """Publishes the day-ahead prices and reserve requirements, and the forecast of the imbalance prices.

    An event that changes them is announced as it begins, with its end.
    A reserve activation is known only in its own step.
    The actual imbalance prices are known only afterwards, to the settlement.
    """

    writes = ("market", "imbalance", "activation_kw")

    def prepare(
        self,
        market: Market,
        imbalance: ImbalancePrices,
        event_schedule: EventSchedule,
        activation_kw: Floats,
        traded: bool,
    ) -> None:
        """If the imbalance prices are `traded` on, they must stay in order."""
        self._market = market
        self._imbalance = imbalance
        self._event_schedule = event_schedule
        self._activation_kw = activation_kw
        self._traded = traded

    def advance(self, step: int, inputs: Inputs) -> None:
        outputs = self.outputs["0"]
        outputs["activation_kw"] = float(self._activation_kw[step])
        beginning = {item.event.kind for item in self._event_schedule.items if item.start == step}
        if step == 0 or "reserve" in beginning:
            outputs["market"] = self._event_schedule.begun(step, "reserve").market(self._market)
        if step == 0 or "prices" in beginning:
            prices = self._event_schedule.begun(step, "prices").imbalance(self._imbalance)
            if self._traded and (prices.surplus_price > prices.shortage_price + 1e-12).any():
                problem = "put surplus_price above shortage_price, where the policy reschedule is not convex"
                raise InputError(f"from step {step} on, events that overlap {problem}.")
            outputs["imbalance"] = prices
