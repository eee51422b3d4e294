"""What the aggregation and each member committed, and how they missed that, in kW."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats
from scenarios.model.outside_members import outside_reserve_kw
from testbed.accounting.day import Day, Stage
from testbed.accounting.redispatch import replanned_kw
from testbed.accounting.unit_series import UnitSeries


class Position(NamedTuple):
    output_kw: Floats
    reserve_kw: Floats  # rows up and down


@dataclass(frozen=True, kw_only=True)
class Account:
    """A party's output is committed + redispatch + called + deviation. Reserves have rows up and down."""

    committed_kw: Floats
    redispatch_kw: Floats  # by re-plans and real-time control
    deviation_kw: Floats  # negative where the party is short
    reserve_kw: Floats
    missing_kw: Floats
    units: tuple[UnitSeries, ...] = ()
    called_kw: Floats | float = 0.0  # activated reserve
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
        redispatch_kw: Floats | float = 0.0,
    ) -> "Account":
        return cls(
            committed_kw=committed.output_kw,
            redispatch_kw=np.zeros_like(committed.output_kw) + redispatch_kw,
            deviation_kw=actual.output_kw - committed.output_kw - called_kw - redispatch_kw,
            reserve_kw=committed.reserve_kw,
            missing_kw=np.maximum(committed.reserve_kw - actual.reserve_kw, 0),
            units=units,
            called_kw=called_kw,
        )


@dataclass(frozen=True, kw_only=True)
class Member:
    name: str
    role: str
    account: Account
    alone: Account | None  # had it traded on its own; None if that is not known


def whole_account(day: Day, stage: Stage) -> Account:
    """The aggregation at its grid connection. The market knows no redispatch."""
    committed_reserve_kw = day.committed_reserve_kw.sum(axis=0)
    account = Account.of(
        committed=Position(day.commitment.exchange_kva.real, committed_reserve_kw),
        actual=Position(stage.exchange_kva.real, day.member_reserve_kw(stage).sum(axis=0)),
        units=stage.units,
        called_kw=stage.delivered_kw,
    )
    ways = np.array([[1], [-1]])
    owed_kw = np.minimum(np.maximum(ways * stage.asked_kw, 0), committed_reserve_kw)
    undelivered_kw = np.maximum(owed_kw - np.maximum(ways * stage.delivered_kw, 0), 0)
    return replace(account, undelivered_kw=undelivered_kw, tap_moves=stage.tap_moves)


def losses_account(whole: Account, accounts: Sequence[Account]) -> Account:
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


def members(day: Day, stage: Stage) -> Iterator[Member]:
    """The microgrids, and then the other members."""
    specs = day.scenario.spec.microgrids
    outside = day.scenario.profiles_of("")
    reserve_kw = day.member_reserve_kw(stage)
    redispatch_kw = _redispatch_kw(day, stage)
    for row, committed_kw in enumerate(day.commitment.member_kva.real):
        account = Account.of(
            committed=Position(committed_kw, day.committed_reserve_kw[row]),
            actual=Position(stage.member_kva[row].real, reserve_kw[row]),
            units=stage.units[row : row + 1],
            called_kw=stage.called_kw[row],
            redispatch_kw=redispatch_kw[row],
        )
        if row < len(specs):
            alone = _microgrid_alone(day, stage, row)
            yield Member(name=specs[row].name, role="microgrid", account=account, alone=alone)
        else:
            profile = outside[row - len(specs)]
            alone = Account.of(
                committed=_left_alone(day.commitment, row, profile.is_plant),
                actual=_left_alone(stage, row, profile.is_plant),
            )
            role = "renewable" if profile.is_plant else "load"
            yield Member(name=profile.name, role=role, account=account, alone=alone)


def _redispatch_kw(day: Day, stage: Stage) -> Floats:
    """By member and step. Where each member trades for itself, there is no price to pay it at."""
    if stage is day.commitment or not day.scenario.spec.control.switches.coordinated:
        return np.zeros(stage.member_kva.shape)
    moved_kw = replanned_kw([record.ags for record in day.records])
    return moved_kw if stage.realtime is None else moved_kw + stage.realtime.change_kva.real


def _microgrid_alone(day: Day, stage: Stage, row: int) -> Account | None:
    """It follows its own day-ahead schedule. What a component as its unit would make of that is not known."""
    units = stage.units[row]
    is_plan = stage is day.commitment
    has_component = any(owner == units.microgrid.name for owner, _ in day.scenario.wiring.real_units)
    if units.microgrid.is_served or (not is_plan and has_component):
        return None
    plan = day.alone[row]
    followed = plan if is_plan else plan.followed(units)
    return Account.of(Position(*plan.position_kw), Position(*followed.position_kw), units=(followed,))


def _left_alone(stage: Stage, row: int, is_plant: bool) -> Position:
    """A member outside the microgrids, had it been neither activated nor curtailed."""
    output_kw = (
        stage.member_kva[row].real - stage.called_kw[row] + stage.outside_cut_kw[row - len(stage.held_kw)]
    )
    return Position(output_kw, outside_reserve_kw(output_kw[None], np.array([is_plant]))[0])
