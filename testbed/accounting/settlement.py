"""What a plan or a day costs the aggregation and each of its members, in EUR. Revenue is negative."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from controllers.priorities import TOLERANCE_KW
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.model.market import Market
from testbed.accounting.day import Day, Stage
from testbed.accounting.unit_series import UnitSeries

Bill = dict[str, float]  # by item
_OWN_ITEMS = "fuel", "battery", "shedding", "missing_charge"
ITEMS: tuple[str, ...] = (
    "fuel",
    "battery",
    "energy",
    "imbalance",
    "reserve",
    "reserve_penalty",
    "missing_charge",
)
ITEMS += ("shedding", "activation", "tap")


@dataclass(frozen=True)
class Account:
    """What one party committed, and how it missed that. Reserves have the rows up and down."""

    committed_kw: Floats
    deviation_kw: Floats  # negative where the party is short
    reserve_kw: Floats
    missing_kw: Floats
    units: tuple[UnitSeries, ...] = ()
    called_kw: Floats | float = 0.0  # delivered on a call, and so no deviation
    undelivered_kw: Floats | float = 0.0  # of the calls, as far as reserve was committed; rows up and down
    tap_moves: int = 0


@dataclass(frozen=True)
class MemberBill:
    """One party's part of the aggregation's bill."""

    name: str
    role: str
    bill: Bill
    alone_eur: float


def planning_cost_eur(
    sites: Iterable[UnitSeries], export_kw: Floats, reserve_kw: Floats, market: Market
) -> float:
    """Phase 1's objective, which knows no network and so no losses."""
    trade = market.energy_cost_eur(export_kw) - market.reserve_revenue_eur(reserve_kw)
    return sum(sum(units.running_costs_eur.values()) for units in sites) + trade


def own_costs_eur(units: UnitSeries, first_kwh: Floats, market: Market) -> Bill:
    """The items that only a microgrid's owner knows."""
    missing_eur = units.drained_kwh(first_kwh) * float(market.buy_price.mean())
    return units.running_costs_eur | {"missing_charge": missing_eur}


def whole_account(stage: Stage, commitment: Stage) -> Account:
    """The aggregation at its grid connection."""
    real = stage.exchange_kva.real, stage.reserve_kw
    account = _account(
        (commitment.exchange_kva.real, commitment.reserve_kw), real, stage.units, stage.delivered_kw
    )
    ways = np.array([[1], [-1]])
    owed_kw = np.minimum(np.maximum(ways * stage.asked_kw, 0), commitment.reserve_kw)
    undelivered_kw = np.maximum(owed_kw - np.maximum(ways * stage.delivered_kw, 0), 0)
    return replace(account, undelivered_kw=undelivered_kw, tap_moves=stage.tap_moves)


def settle(day: Day, stage: Stage) -> list[MemberBill]:
    """The members' bills and then the aggregator's, which add up to the whole in every item.

    Settling the commitment itself gives the planned costs.
    """
    whole, members = whole_account(stage, day.commitment), list(_members(day, stage))
    accounts = [account for _, _, account, _ in members]
    if not day.scenario.spec.control.switches.coordinated:
        losses = {
            key: getattr(whole, key) - sum(getattr(a, key) for a in accounts)
            for key in ("committed_kw", "deviation_kw", "called_kw")
        }
        bills, none = [_at_market(day, account) for account in accounts], 0 * whole.reserve_kw
        rest = _at_market(day, replace(whole, **losses, reserve_kw=none, missing_kw=none, units=()))
    else:
        bills = _pooled(day, whole, accounts)
        rest = {item: eur - sum(bill[item] for bill in bills) for item, eur in _at_market(day, whole).items()}
        rest |= dict.fromkeys(_OWN_ITEMS, 0.0)
    member_bills = [
        MemberBill(name, role, bill, np.nan if alone is None else sum(_at_market(day, alone).values()))
        for (name, role, _, alone), bill in zip(members, bills, strict=True)
    ]
    return [*member_bills, MemberBill("aggregator", "aggregator", rest, np.nan)]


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
        yield spec.name, "microgrid", _account(committed, delivered, (real,), stage.called_kw[row]), apart
    for row, profile in enumerate(day.scenario.profiles_of(""), len(stage.units)):
        called_kw = stage.called_kw[row]
        outputs_kw = day.commitment.member_kva[row].real, stage.member_kva[row].real - called_kw
        committed, (p_kw, held_kw) = ((kw, np.array([0 * kw, profile.is_plant * kw])) for kw in outputs_kw)
        account, apart = (
            _account(committed, (p_kw + called_kw, held_kw), (), called_kw),
            _account(committed, (p_kw, held_kw), ()),
        )
        yield profile.name, "renewable" if profile.is_plant else "load", account, apart


def _account(
    committed: tuple[Floats, Floats],
    real: tuple[Floats, Floats],
    units: tuple[UnitSeries, ...],
    called_kw: Floats | float = 0.0,
) -> Account:
    """From the output and reserves, as committed and as they were."""
    deviation_kw, missing_kw = real[0] - committed[0] - called_kw, np.maximum(committed[1] - real[1], 0)
    return Account(committed[0], deviation_kw, committed[1], missing_kw, units, called_kw)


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
        "activation": STEP_H
        * (
            np.sum(day.imbalance.reserve_shortfall_price * account.undelivered_kw)
            - np.sum(day.scenario.activation.paid(day.imbalance) * account.called_kw)
        ),
        "tap": day.scenario.limits.move_eur * account.tap_moves,
        "reserve_penalty": STEP_H * np.sum(day.imbalance.reserve_shortfall_price * account.missing_kw),
    }
    return {item: float(items[item]) for item in ITEMS}
