"""How the price of the imports' CO2 reaches each party."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from testbed.accounting.accounts import Account
from testbed.accounting.day import Day

_LEAST_KW = 1e-6


@dataclass(frozen=True, kw_only=True)
class Co2Prices:
    """In EUR/kWh, from 0 while there is an export to the whole surcharge while there is an import."""

    planned: Floats  # of the commitment and of redispatch
    unplanned: Floats  # of imbalance and of activated reserve

    @classmethod
    def at_market(cls, day: Day, account: Account) -> Self:
        """A party that trades for itself pays for just what it really imports."""
        surcharge = day.scenario.emissions.import_surcharge
        planned_kw = account.committed_kw + account.redispatch_kw
        planned = surcharge * (planned_kw < 0)
        moved_kw = account.deviation_kw + account.called_kw
        less_import_kw = np.minimum(planned_kw + moved_kw, 0) - np.minimum(planned_kw, 0)
        has_moved = np.abs(moved_kw) > _LEAST_KW
        share = less_import_kw / np.where(has_moved, moved_kw, 1)
        return cls(planned=planned, unplanned=np.where(has_moved, surcharge * share, planned))

    @classmethod
    def in_pool(cls, day: Day, whole: Account) -> Self:
        """`planned` is the CO2's part of the internal price, as that goes from the sell to the buy price.

        `unplanned` is what a kWh of the aggregation's own deviation cost in CO2.
        """
        market, surcharge = day.scenario.planning_market, day.scenario.emissions.import_surcharge
        spread = np.maximum(market.buy_price - market.sell_price, 1e-12)
        share = np.clip((day.energy_prices.at_connection - market.sell_price) / spread, 0, 1)
        return cls(planned=surcharge * share, unplanned=cls.at_market(day, whole).unplanned)

    def cost_eur(self, account: Account) -> float:
        if not (self.planned.any() or self.unplanned.any()):
            return 0.0
        planned_eur = self.planned @ (account.committed_kw + account.redispatch_kw)
        return float(-STEP_H * (planned_eur + self.unplanned @ (account.deviation_kw + account.called_kw)))
