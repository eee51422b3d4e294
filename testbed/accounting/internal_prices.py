"""The prices at which members are paid, from the day's negotiations. Prices are in EUR/kWh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.ags.phase1 import Agreement
from controllers.ags.records import AgsRecord
from scenarios.arrays import Floats, spliced


@dataclass(frozen=True, kw_only=True)
class EnergyPrices:
    """Each member's energy price in its three parts. All are NaN or 0 where nothing was negotiated."""

    at_connection: Floats  # by step
    loss: Floats  # by member and step, as is the next
    congestion: Floats

    @classmethod
    def of(cls, agreement: Agreement, members: int) -> "EnergyPrices":
        price = agreement.prices[0]
        if agreement.nodal is None:
            none = np.zeros((members, len(price)))
            return cls(at_connection=price, loss=none, congestion=none)
        return cls(at_connection=price, loss=agreement.nodal.loss, congestion=agreement.nodal.congestion)

    @property
    def total(self) -> Floats:
        return self.at_connection + self.loss + self.congestion


def latest_prices(day_ahead: EnergyPrices, records: Sequence[AgsRecord]) -> EnergyPrices:
    """In each step, the prices of the latest negotiation that covered it."""
    prices = day_ahead
    for step, record in enumerate(records):
        if "replan" in record.plans and record.agreement is not None:
            prices = spliced(prices, step, EnergyPrices.of(record.agreement, len(prices.loss)))
    return prices
