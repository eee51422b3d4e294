"""What a plan or a day costs the aggregation and each of its members, in EUR. Revenue is negative.

docs/explanation/reserve-and-settlement.md states the rules.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.model.devices.unit import UnitState
from scenarios.model.market import ImbalancePrices, Market
from scenarios.model.trajectory import OWN_ITEMS
from testbed.accounting.accounts import Account, Member, losses_account, members, whole_account
from testbed.accounting.co2_prices import Co2Prices
from testbed.accounting.day import Day, Stage
from testbed.accounting.unit_series import UnitSeries

Bill = dict[str, float]  # by item
_NEARLY_BALANCED = 0.25  # the aggregation's deviation over the sum of the sizes of its members'
ITEMS = (
    "fuel",
    "battery",
    "energy",
    "imbalance",
    "reserve",
    "reserve_penalty",
    "missing_charge",
    "shedding",
    "activation",
    "tap",
    "charging_missing",
    "discomfort",
    "co2_generators",
    "co2_import",
)


@dataclass(frozen=True, kw_only=True)
class Tariff:
    """The prices that one party meets in each step, in EUR/kWh."""

    energy: Floats
    redispatch: Floats
    imbalance: Floats
    reserve: Floats  # rows up and down
    co2: Co2Prices


@dataclass(frozen=True, kw_only=True)
class MemberBill:
    """One party's part of the aggregation's bill."""

    name: str
    role: str
    bill: Bill
    included: Bill  # in its item `energy`: `redispatch`, `grid_fee`, `loss_charge` and `congestion_rent`
    alone_eur: float = np.nan
    alone_grid_fee_eur: float = np.nan

    @property
    def cost_eur(self) -> float:
        return sum(self.bill.values())

    @property
    def savings_eur(self) -> Bill:
        """What it pays less than alone, in three parts. Alone, it would pay nothing for the network."""
        grid_fees = self.alone_grid_fee_eur - self.included["grid_fee"]
        network = -self.included["loss_charge"] - self.included["congestion_rent"]
        cost = self.alone_eur - self.cost_eur - grid_fees - network
        return {"grid_fees": grid_fees, "network": network, "cost": cost}


@dataclass(frozen=True, kw_only=True)
class Settlement:
    """One stage of a day. The bills are the members' and then the aggregator's."""

    whole: Account
    members: list[Member]
    tariffs: list[Tariff]  # of each member
    bills: list[MemberBill]  # they add up to the whole in every item
    traders: list[Account]  # those that meet the market's imbalance prices


Settled = dict[str, Settlement]  # by stage


def planning_cost_eur(
    sites: Iterable[UnitSeries], export_kw: Floats, reserve_kw: Floats, market: Market
) -> float:
    """Phase 1's objective, which knows no network and so no losses."""
    trade = market.energy_cost_eur(export_kw) - market.reserve_revenue_eur(reserve_kw)
    return sum(sum(units.running_costs_eur.values()) for units in sites) + trade


def own_costs_eur(units: UnitSeries, first_states: Sequence[UnitState], market: Market) -> Bill:
    """The items that only a microgrid's owner knows."""
    costs_eur = units.running_costs_eur
    costs_eur["missing_charge"] += units.drained_kwh(first_states) * float(market.buy_price.mean())
    return costs_eur


def settle(day: Day) -> Settled:
    """The commitment itself, which gives the planned costs, and the simulated day.

    A day that is not whole is not settled.
    """
    if not day.is_whole:
        return {}
    return {name: _settle(day, stage) for name, stage in day.stages.items() if name in ("phase3", "actual")}


def price_effect_eur(day: Day, settlement: Settlement) -> float:
    """What the imbalance prices as they turned out add to the bill at those that the controllers expected."""

    def cost_eur(account: Account, prices: ImbalancePrices) -> float:
        imbalance_eur = _cost(account.deviation_kw, _met_price(account.deviation_kw, prices))
        return imbalance_eur + _cost(account.called_kw, day.scenario.activation.paid(prices))

    expected = day.expected_imbalance
    return sum(cost_eur(each, day.imbalance) - cost_eur(each, expected) for each in settlement.traders)


def _settle(day: Day, stage: Stage) -> Settlement:
    whole = whole_account(day, stage)
    parties = list(members(day, stage))
    accounts = [member.account for member in parties]
    pooled = day.scenario.spec.control.switches.coordinated
    if pooled:
        accounts = _sharing_missing_reserve(whole, accounts)
    bills = []
    tariffs = _tariffs(day, whole, accounts)
    for row, tariff in enumerate(tariffs):
        account = accounts[row]
        included = (
            _included_in_pool(day, account, row, tariff) if pooled else _included_at_market(day, account)
        )
        bill = _bill(day, account, tariff)
        bills.append(_member_bill(day, parties[row], bill, included))
    if pooled:
        traders = [whole]
        rest = _remainder(_at_market(day, whole), [each.bill for each in bills])
        rest |= dict.fromkeys(OWN_ITEMS, 0.0)
        included = _remainder(_included_at_market(day, whole), [each.included for each in bills])
    else:
        losses = losses_account(whole, accounts)
        traders = [*accounts, losses]
        rest = _at_market(day, losses)
        # What one member takes from another is not imported.
        rest["co2_import"] = _at_market(day, whole)["co2_import"] - sum(
            each.bill["co2_import"] for each in bills
        )
        included = _included_at_market(day, losses)
    bills.append(MemberBill(name="aggregator", role="aggregator", bill=rest, included=included))
    return Settlement(whole=whole, members=parties, tariffs=tariffs, bills=bills, traders=traders)


def _tariffs(day: Day, whole: Account, accounts: Sequence[Account]) -> list[Tariff]:
    """Each member's prices."""
    if not day.scenario.spec.control.switches.coordinated:
        return [_market_tariff(day, account) for account in accounts]
    latest = day.latest_energy_prices
    co2 = Co2Prices.in_pool(day, whole)
    members_kw = np.array([account.deviation_kw for account in accounts])
    imbalance = pooled_imbalance_price(
        whole.deviation_kw, members_kw, latest.at_connection - co2.planned, day.imbalance
    )
    return [
        Tariff(
            energy=energy - co2.planned,
            redispatch=redispatch - co2.planned,
            imbalance=imbalance,
            reserve=day.reserve_prices,
            co2=co2,
        )
        for energy, redispatch in zip(day.energy_prices.total, latest.total, strict=True)
    ]


def pooled_imbalance_price(
    whole_kw: Floats, members_kw: Floats, internal_price: Floats, market: ImbalancePrices
) -> Floats:
    """The price of every member's deviation: the one that the aggregation met, unless it was nearly balanced.

        weight = min(|the aggregation's deviation| / (_NEARLY_BALANCED * sum of |each member's|), 1)
        price  = internal price + weight * (imbalance price - internal price)

    So no payment jumps where the aggregation's deviation changes its sign. The internal price is held
    between the two imbalance prices. A step without a power flow counts as short.
    """
    between = np.median([market.surplus_price, internal_price, market.shortage_price], axis=0)
    band_kw = _NEARLY_BALANCED * np.abs(members_kw).sum(axis=0)
    weight = np.fmin(_share(np.abs(whole_kw), band_kw), 1)
    return between + weight * (_met_price(whole_kw, market) - between)


def _met_price(deviation_kw: Floats, prices: ImbalancePrices) -> Floats:
    return np.where(deviation_kw > 0, prices.surplus_price, prices.shortage_price)


def _share(part: Floats, total: Floats) -> Floats:
    return np.divide(part, total, out=np.zeros_like(part), where=total > 0)


def _sharing_missing_reserve(whole: Account, accounts: Sequence[Account]) -> list[Account]:
    """Reserve that the aggregation lacks is charged to the members who lack some, in proportion."""
    charged = _share(whole.missing_kw, np.sum([account.missing_kw for account in accounts], axis=0))
    return [replace(account, missing_kw=charged * account.missing_kw) for account in accounts]


def _member_bill(day: Day, member: Member, bill: Bill, included: Bill) -> MemberBill:
    own = MemberBill(name=member.name, role=member.role, bill=bill, included=included)
    if member.alone is None:
        return own
    return replace(
        own,
        alone_eur=sum(_at_market(day, member.alone).values()),
        alone_grid_fee_eur=_included_at_market(day, member.alone)["grid_fee"],
    )


def _remainder(whole: Bill, parts: Sequence[Bill]) -> Bill:
    return {item: eur - sum(part[item] for part in parts) for item, eur in whole.items()}


def _included_in_pool(day: Day, account: Account, row: int, tariff: Tariff) -> Bill:
    """The grid fee reaches a member as what the price at the grid connection adds to the sell price."""
    first, latest = day.energy_prices, day.latest_energy_prices
    fee = first.at_connection - tariff.co2.planned - day.scenario.market.sell_price
    return {
        "redispatch": _cost(account.redispatch_kw, tariff.redispatch),
        "grid_fee": _cost(account.committed_kw, fee),
        "loss_charge": _energy_cost(account, first.loss[row], latest.loss[row]),
        "congestion_rent": _energy_cost(account, first.congestion[row], latest.congestion[row]),
    }


def _included_at_market(day: Day, account: Account) -> Bill:
    """The grid fee is the buy price less the sell price, on the committed import."""
    market = day.scenario.market
    fee_eur = _cost(np.minimum(account.committed_kw, 0), market.buy_price - market.sell_price)
    return {"redispatch": 0.0, "grid_fee": fee_eur, "loss_charge": 0.0, "congestion_rent": 0.0}


def _market_tariff(day: Day, account: Account) -> Tariff:
    market = day.scenario.market
    energy_price = np.where(account.committed_kw > 0, market.sell_price, market.buy_price)
    return Tariff(
        energy=energy_price,
        redispatch=energy_price,
        imbalance=_met_price(account.deviation_kw, day.imbalance),
        reserve=market.reserve_price,
        co2=Co2Prices.at_market(day, account),
    )


def _at_market(day: Day, account: Account) -> Bill:
    return _bill(day, account, _market_tariff(day, account))


def _cost(delivered_kw: Floats | float, price: Floats) -> float:
    return float(-STEP_H * np.sum(delivered_kw * price))


def _energy_cost(account: Account, day_ahead_price: Floats, latest_price: Floats) -> float:
    return _cost(account.committed_kw, day_ahead_price) + _cost(account.redispatch_kw, latest_price)


def _bill(day: Day, account: Account, tariff: Tariff) -> Bill:
    market = day.scenario.planning_market
    own = [own_costs_eur(units, day.first_states[units.microgrid.name], market) for units in account.units]
    shortfall_price = day.imbalance.reserve_shortfall_price
    delivered_eur = _cost(account.called_kw, day.scenario.activation.paid(day.imbalance))
    items = {item: sum(costs[item] for costs in own) for item in OWN_ITEMS} | {
        "energy": _energy_cost(account, tariff.energy, tariff.redispatch),
        "imbalance": _cost(account.deviation_kw, tariff.imbalance),
        "reserve": _cost(account.reserve_kw - account.missing_kw, tariff.reserve),
        "reserve_penalty": _cost(-account.missing_kw, shortfall_price),
        "activation": delivered_eur + _cost(-account.undelivered_kw, shortfall_price),
        "co2_import": tariff.co2.cost_eur(account),
        "tap": day.scenario.limits.move_eur * account.tap_moves,
    }
    return {item: float(items[item]) for item in ITEMS}
