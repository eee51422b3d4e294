"""What a plan or a day costs, in EUR. Revenue is negative."""

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.market import ImbalancePrices, Market
from testbed.day import Stage


def planning_cost_eur(stage: Stage, market: Market) -> float:
    """Phase 1's objective, which knows no network and so no losses."""
    trade = market.energy_cost_eur(stage.member_kva.real.sum(axis=0)) - market.reserve_revenue_eur(
        stage.reserve_kw
    )
    return sum(_running_costs(stage).values()) + trade


def deviation_kw(stage: Stage, commitment: Stage) -> Floats:
    """Export beyond the commitment; negative where the aggregation is short."""
    return stage.exchange_kva.real - commitment.exchange_kva.real


def missing_reserve_kw(stage: Stage, commitment: Stage) -> Floats:
    return np.maximum(commitment.reserve_kw - stage.reserve_kw, 0)


def bill_eur(stage: Stage, commitment: Stage, market: Market, prices: ImbalancePrices) -> dict[str, float]:
    """The realised cost by item. Billing the commitment against itself gives the planned cost."""
    deviation, missing = deviation_kw(stage, commitment), missing_reserve_kw(stage, commitment)
    drained_kwh = sum(np.maximum(units.start_kwh - units.stored_kwh[:, -1], 0).sum() for units in stage.units)
    return _running_costs(stage) | {
        "energy": market.energy_cost_eur(commitment.exchange_kva.real),
        "imbalance": float(
            -STEP_H * deviation @ np.where(deviation > 0, prices.surplus_price, prices.shortage_price)
        ),
        "reserve": -market.reserve_revenue_eur(commitment.reserve_kw - missing),
        "reserve_penalty": float(STEP_H * np.sum(prices.reserve_shortfall_price * missing)),
        "missing_charge": float(drained_kwh * market.buy_price.mean()),
    }


def _running_costs(stage: Stage) -> dict[str, float]:
    return {
        "fuel": sum(units.microgrid.fuel_cost_eur(units.power_kva.real) for units in stage.units),
        "battery": sum(units.microgrid.battery_cost_eur(units.power_kva.real) for units in stage.units),
    }
