"""What a plan or a day costs the aggregation and each of its members, in EUR. Revenue is negative."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controllers.priorities import TOLERANCE_KW
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.model.devices.kinds import UNIT_KINDS
from scenarios.model.devices.unit import UnitState
from scenarios.model.market import Market
from scenarios.spec.microgrid import MicrogridSpec
from testbed.accounting.day import Day, Stage
from testbed.accounting.unit_series import UnitSeries

Bill = dict[str, float]  # by item
_OWN_ITEMS = "fuel", "battery", "shedding", "missing_charge"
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
)


class Position(NamedTuple):
    output_kw: Floats
    reserve_kw: Floats  # rows up and down


@dataclass(frozen=True, kw_only=True)
class Account:
    """What one party committed, and how it missed that. Reserves have the rows up and down."""

    committed_kw: Floats
    deviation_kw: Floats  # negative where the party is short
    reserve_kw: Floats
    missing_kw: Floats
    units: tuple[UnitSeries, ...] = ()
    called_kw: Floats | float = 0.0  # activated reserve, which is no deviation
    undelivered_kw: Floats | float = 0.0  # of the activations, as far as reserve was committed; up and down
    tap_moves: int = 0

    @classmethod
    def of(
        cls,
        committed: Position,
        actual: Position,
        *,
        units: tuple[UnitSeries, ...] = (),
        called_kw: Floats | float = 0.0,
    ) -> "Account":
        return cls(
            committed_kw=committed.output_kw,
            deviation_kw=actual.output_kw - committed.output_kw - called_kw,
            reserve_kw=committed.reserve_kw,
            missing_kw=np.maximum(committed.reserve_kw - actual.reserve_kw, 0),
            units=units,
            called_kw=called_kw,
        )


@dataclass(frozen=True, kw_only=True)
class _Member:
    name: str
    role: str
    account: Account
    alone: Account | None  # had it traded on its own; None if that is not known


@dataclass(frozen=True, kw_only=True)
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


def own_costs_eur(units: UnitSeries, first_states: Sequence[UnitState], market: Market) -> Bill:
    """The items that only a microgrid's owner knows."""
    missing_eur = units.drained_kwh(first_states) * float(market.buy_price.mean())
    return units.running_costs_eur | {"missing_charge": missing_eur}


def whole_account(stage: Stage, commitment: Stage) -> Account:
    """The aggregation at its grid connection."""
    account = Account.of(
        committed=Position(commitment.exchange_kva.real, commitment.reserve_kw),
        actual=Position(stage.exchange_kva.real, stage.reserve_kw),
        units=stage.units,
        called_kw=stage.delivered_kw,
    )
    ways = np.array([[1], [-1]])
    owed_kw = np.minimum(np.maximum(ways * stage.asked_kw, 0), commitment.reserve_kw)
    undelivered_kw = np.maximum(owed_kw - np.maximum(ways * stage.delivered_kw, 0), 0)
    return replace(account, undelivered_kw=undelivered_kw, tap_moves=stage.tap_moves)


def settle(day: Day, stage: Stage) -> list[MemberBill]:
    """The members' bills and then the aggregator's, which add up to the whole in every item.

    Settling the commitment itself gives the planned costs.
    """
    whole = whole_account(stage, day.commitment)
    members = [*_microgrids(day, stage), *_other_members(day, stage)]
    accounts = [member.account for member in members]
    if day.scenario.spec.control.switches.coordinated:
        bills = _pooled(day, whole, accounts)
        rest = {item: eur - sum(bill[item] for bill in bills) for item, eur in _at_market(day, whole).items()}
        rest |= dict.fromkeys(_OWN_ITEMS, 0.0)
    else:
        bills = [_at_market(day, account) for account in accounts]
        rest = _at_market(day, _losses(whole, accounts))
    member_bills = []
    for member, bill in zip(members, bills, strict=True):
        alone_eur = np.nan if member.alone is None else sum(_at_market(day, member.alone).values())
        member_bills.append(MemberBill(name=member.name, role=member.role, bill=bill, alone_eur=alone_eur))
    return [*member_bills, MemberBill(name="aggregator", role="aggregator", bill=rest, alone_eur=np.nan)]


def _microgrids(day: Day, stage: Stage) -> Iterator[_Member]:
    """Alone, a microgrid follows its own day-ahead schedule. What an FMU would make of that is not known."""
    commitment = day.commitment
    for row, spec in enumerate(day.scenario.spec.microgrids):
        units = stage.units[row]
        account = Account.of(
            committed=Position(commitment.member_kva[row].real, commitment.held_kw[row]),
            actual=Position(stage.member_kva[row].real, stage.held_kw[row]),
            units=(units,),
            called_kw=stage.called_kw[row],
        )
        alone = None
        if not units.microgrid.is_served and (stage is commitment or not _has_fmu(spec)):
            plan = day.alone[row]
            followed = plan if stage is commitment else plan.followed(units)
            alone = Account.of(
                Position(*plan.position_kw), Position(*followed.position_kw), units=(followed,)
            )
        yield _Member(name=spec.name, role="microgrid", account=account, alone=alone)


def _has_fmu(microgrid: MicrogridSpec) -> bool:
    return any(getattr(unit, "fmu", None) for kind in UNIT_KINDS for unit in getattr(microgrid, kind.key))


def _other_members(day: Day, stage: Stage) -> Iterator[_Member]:
    """A plant's whole output is down reserve. Alone, it would not have been activated."""
    for row, profile in enumerate(day.scenario.profiles_of(""), len(stage.units)):
        called_kw = stage.called_kw[row]
        committed = _outside_position(day.commitment.member_kva[row].real, profile.is_plant)
        baseline = _outside_position(stage.member_kva[row].real - called_kw, profile.is_plant)
        actual = Position(baseline.output_kw + called_kw, baseline.reserve_kw)
        yield _Member(
            name=profile.name,
            role="renewable" if profile.is_plant else "load",
            account=Account.of(committed, actual, called_kw=called_kw),
            alone=Account.of(committed, baseline),
        )


def _outside_position(output_kw: Floats, is_plant: bool) -> Position:
    none = 0 * output_kw
    return Position(output_kw, np.array([none, output_kw if is_plant else none]))


def _losses(whole: Account, accounts: list[Account]) -> Account:
    """What is left to the aggregator where each member trades for itself: the network's losses."""
    none = 0 * whole.reserve_kw
    return replace(
        whole,
        committed_kw=whole.committed_kw - sum(account.committed_kw for account in accounts),
        deviation_kw=whole.deviation_kw - sum(account.deviation_kw for account in accounts),
        called_kw=whole.called_kw - sum(account.called_kw for account in accounts),
        reserve_kw=none,
        missing_kw=none,
        units=(),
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
    energy_price = day.internal_prices[0]
    reserve_price = day.internal_prices[1:]
    balanced = np.abs(whole.deviation_kw) < TOLERANCE_KW
    imbalance_price = np.where(balanced, energy_price, _imbalance_price(day, whole))
    charged = whole.missing_kw / np.maximum(sum(account.missing_kw for account in accounts), 1e-12)
    accounts = [replace(account, missing_kw=charged * account.missing_kw) for account in accounts]
    return [_bill(day, account, energy_price, imbalance_price, reserve_price) for account in accounts]


def _imbalance_price(day: Day, account: Account) -> Floats:
    return np.where(account.deviation_kw > 0, day.imbalance.surplus_price, day.imbalance.shortage_price)


def _bill(
    day: Day, account: Account, energy_price: Floats, imbalance_price: Floats, reserve_price: Floats
) -> Bill:
    market = day.scenario.market
    own = [own_costs_eur(units, day.first_states[units.microgrid.name], market) for units in account.units]
    undelivered_eur_per_h = np.sum(day.imbalance.reserve_shortfall_price * account.undelivered_kw)
    delivered_eur_per_h = np.sum(day.scenario.activation.paid(day.imbalance) * account.called_kw)
    items = {item: sum(costs[item] for costs in own) for item in _OWN_ITEMS} | {
        "energy": -STEP_H * account.committed_kw @ energy_price,
        "imbalance": -STEP_H * account.deviation_kw @ imbalance_price,
        "reserve": -STEP_H * np.sum(reserve_price * (account.reserve_kw - account.missing_kw)),
        "activation": STEP_H * (undelivered_eur_per_h - delivered_eur_per_h),
        "tap": day.scenario.limits.move_eur * account.tap_moves,
        "reserve_penalty": STEP_H * np.sum(day.imbalance.reserve_shortfall_price * account.missing_kw),
    }
    return {item: float(items[item]) for item in ITEMS}
