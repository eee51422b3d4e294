"""What a plan or a day costs the aggregation and each of its members, in EUR. Revenue is negative."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from controllers.priorities import TOLERANCE_KW
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.market import Market
from testbed.day import Day, Stage
from testbed.units import Units

Bill = dict[str, float]  # by item
_OWN_ITEMS = "fuel", "battery", "missing_charge"
ITEMS = ("fuel", "battery", "energy", "imbalance", "reserve", "reserve_penalty", "missing_charge")


@dataclass(frozen=True)
class Account:
    """What one party committed, and how it missed that. Reserves have the rows up and down."""

    committed_kw: Floats
    deviation_kw: Floats  # negative where the party is short
    reserve_kw: Floats
    missing_kw: Floats
    units: tuple[Units, ...] = ()


@dataclass(frozen=True)
class Share:
    """One party's part of the aggregation's bill."""

    name: str
    role: str
    bill: Bill
    alone_eur: float


def planning_cost_eur(sites: Iterable[Units], export_kw: Floats, reserve_kw: Floats, market: Market) -> float:
    """Phase 1's objective, which knows no network and so no losses."""
    trade = market.energy_cost_eur(export_kw) - market.reserve_revenue_eur(reserve_kw)
    return sum(units.fuel_eur + units.battery_eur for units in sites) + trade


def own_costs_eur(units: Units, first_kwh: Floats, market: Market) -> Bill:
    """The items that only a microgrid's owner knows."""
    missing_eur = units.drained_kwh(first_kwh) * float(market.buy_price.mean())
    return dict(zip(_OWN_ITEMS, (units.fuel_eur, units.battery_eur, missing_eur), strict=True))


def whole_account(stage: Stage, commitment: Stage) -> Account:
    """The aggregation at its grid connection."""
    real = stage.exchange_kva.real, stage.reserve_kw
    return _account((commitment.exchange_kva.real, commitment.reserve_kw), real, stage.units)


def settle(day: Day, stage: Stage) -> list[Share]:
    """The members' bills and then the aggregator's, which add up to the whole in every item.

    Settling the commitment itself gives the planned costs.
    """
    whole, members = whole_account(stage, day.commitment), list(_members(day, stage))
    accounts = [account for _, _, account, _ in members]
    if day.scenario.spec.control.policy == "selfish":
        losses = [
            getattr(whole, key) - sum(getattr(a, key) for a in accounts)
            for key in ("committed_kw", "deviation_kw")
        ]
        bills = [_at_market(day, account) for account in accounts]
        rest = _at_market(day, Account(losses[0], losses[1], 0 * whole.reserve_kw, 0 * whole.reserve_kw))
    else:
        bills = _pooled(day, whole, accounts)
        rest = {item: eur - sum(bill[item] for bill in bills) for item, eur in _at_market(day, whole).items()}
        rest |= dict.fromkeys(_OWN_ITEMS, 0.0)
    shares = [
        Share(name, role, bill, np.nan if alone is None else sum(_at_market(day, alone).values()))
        for (name, role, _, alone), bill in zip(members, bills, strict=True)
    ]
    return [*shares, Share("aggregator", "aggregator", rest, np.nan)]


def _members(day: Day, stage: Stage) -> Iterator[tuple[str, str, Account, Account | None]]:
    """Each member's name, role and account, and the account that it would have had on its own."""
    for row, (spec, real, alone) in enumerate(
        zip(day.scenario.spec.microgrids, stage.units, day.alone, strict=True)
    ):
        committed, delivered = ((s.member_kva[row].real, s.held_kw[row]) for s in (day.commitment, stage))
        # Alone it follows its own day-ahead schedule. What an FMU would have made of that is not known.
        modelled = stage is not day.commitment and any(
            u.fmu for kind in (spec.generators, spec.batteries) for u in kind
        )
        apart = None
        if not (modelled or real.microgrid.is_served):
            followed = alone if stage is day.commitment else alone.followed(real)
            apart = _account(alone.position_kw, followed.position_kw, (followed,))
        yield spec.name, "microgrid", _account(committed, delivered, (real,)), apart
    for row, profile in enumerate(day.scenario.profiles_of(""), len(stage.units)):
        outputs_kw = day.commitment.member_kva[row].real, stage.member_kva[row].real
        committed, delivered = ((p_kw, np.array([0 * p_kw, profile.is_plant * p_kw])) for p_kw in outputs_kw)
        account = _account(committed, delivered, ())
        yield profile.name, "renewable" if profile.is_plant else "load", account, account


def _account(
    committed: tuple[Floats, Floats], real: tuple[Floats, Floats], units: tuple[Units, ...]
) -> Account:
    """From the output and reserves, as committed and as they were."""
    return Account(
        committed[0], real[0] - committed[0], committed[1], np.maximum(committed[1] - real[1], 0), units
    )


def _at_market(day: Day, account: Account) -> Bill:
    market = day.scenario.market
    energy_price = np.where(account.committed_kw > 0, market.sell_price, market.buy_price)
    return _bill(day, account, energy_price, _imbalance_price(day, account), market.reserve_price)


def _pooled(day: Day, whole: Account, accounts: list[Account]) -> list[Bill]:
    """Commitments are paid at the internal prices, and deviations at the price that the aggregation met.

    So a member whose error offsets the others' gains by it. Reserve that the aggregation lacks is charged
    to the members who lack some, in proportion.
    """
    energy_price, reserve_price = day.internal_prices[0], day.internal_prices[1:]
    balanced = np.abs(whole.deviation_kw) < TOLERANCE_KW
    imbalance_price = np.where(balanced, energy_price, _imbalance_price(day, whole))
    charged = whole.missing_kw / np.maximum(sum(account.missing_kw for account in accounts), 1e-12)
    return [
        _bill(
            day, replace(a, missing_kw=charged * a.missing_kw), energy_price, imbalance_price, reserve_price
        )
        for a in accounts
    ]


def _imbalance_price(day: Day, account: Account) -> Floats:
    return np.where(account.deviation_kw > 0, day.imbalance.surplus_price, day.imbalance.shortage_price)


def _bill(
    day: Day, account: Account, energy_price: Floats, imbalance_price: Floats, reserve_price: Floats
) -> Bill:
    own = [own_costs_eur(u, day.first_kwh[u.microgrid.name], day.scenario.market) for u in account.units]
    items = {item: sum(costs[item] for costs in own) for item in _OWN_ITEMS} | {
        "energy": -STEP_H * account.committed_kw @ energy_price,
        "imbalance": -STEP_H * account.deviation_kw @ imbalance_price,
        "reserve": -STEP_H * np.sum(reserve_price * (account.reserve_kw - account.missing_kw)),
        "reserve_penalty": STEP_H * np.sum(day.imbalance.reserve_shortfall_price * account.missing_kw),
    }
    return {item: float(items[item]) for item in ITEMS}
