"""The recorder's steps, gathered into whole-day arrays for each stage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controllers.network.deliverable_reserve import both_ways_kw
from controllers.network.model import NetworkModel
from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.model.events import EventSchedule
from scenarios.model.market import ImbalancePrices
from scenarios.scenario import Scenario
from simulators.feeder import Feeder
from simulators.grid import Flow
from simulators.recorder import StepRecord
from testbed.accounting.unit_series import UnitSeries


@dataclass(frozen=True)
class Stage:
    """The aggregation over the whole day in `phase1`, `phase2`, `phase3` or `actual`."""

    tap: Ints
    member_kva: Complexes  # the microgrids, then the other members
    held_kw: Floats  # each microgrid's up and down reserve
    reserve_kw: Floats
    min_reserve_kw: Floats
    units: tuple[UnitSeries, ...]  # none in `phase2`
    exchange_kva: Complexes
    v_pu: Floats
    current_a: Floats
    loading_percent: Floats
    violated: Bools
    deliverable_kw: Floats  # up and down; NaN before the plan is final
    called_kw: Floats  # each member's part of its power that answers a call
    asked_kw: Floats  # by the system operator, up if positive
    delivered_kw: Floats  # of that, at the grid connection
    tap_moves: int

    @property
    def max_loading_percent(self) -> Floats:
        return self.loading_percent.max(axis=0)


@dataclass
class Day:
    scenario: Scenario  # of this day alone, with the market as it was known a day ahead
    event_schedule: EventSchedule
    feeder: Feeder
    tap: int  # at midnight
    imbalance: ImbalancePrices  # as they were or, for a plan, as forecast
    records: Sequence[StepRecord]
    simulated: bool
    first_kwh: dict[str, Floats]  # in each microgrid's batteries when the run began
    seconds: float = 0.0  # of planning and simulating it

    @property
    def is_whole(self) -> bool:
        """Otherwise the run stopped in it, and `actual` has only the steps that were finished."""
        return not self.simulated or len(self.records) == self.scenario.clock.steps

    @cached_property
    def stages(self) -> dict[str, Stage]:
        stages, first = {}, self.records[0]
        for name, plan in first.ags.plans.items():
            units = self.planned_units(first, name) if name != "phase2" else ()
            stages[name] = self._stage(
                plan.tap, plan.member_kva, plan.held_kw, plan.reserve_kw, units, first.flows[name]
            )
        deliverable_kw = self._deliverable_kw(
            stages["phase3"], first.ags.plans["phase3"].reach_kva, lambda _: -1
        )
        stages["phase3"] = replace(stages["phase3"], deliverable_kw=deliverable_kw)
        return stages | ({"actual": self._actual()} if self.simulated else {})

    @property
    def commitment(self) -> Stage:
        return self.stages["phase3"]

    @cached_property
    def alone(self) -> tuple[UnitSeries, ...]:
        """What each microgrid would have planned on its own."""
        pairs = zip(self.scenario.microgrids, self.records[0].mgccs, strict=True)
        return tuple(UnitSeries.planned(m, mgcc.alone, self.scenario.clock.steps) for m, mgcc in pairs)

    @property
    def internal_prices(self) -> Floats:
        agreement = self.records[0].ags.agreement
        assert agreement is not None
        return agreement.prices

    @property
    def min_reserve_kw(self) -> Floats:
        """As events left it."""
        return self.event_schedule.market(self.scenario.market).min_reserve_kw

    def planned_units(self, record: StepRecord, stage: str) -> tuple[UnitSeries, ...]:
        steps, absent = len(record.ags.plans[stage].tap), record.ags.absent
        return tuple(
            self.alone[k].idle()
            if k in absent and stage != "replan"
            else UnitSeries.planned(microgrid, None if k in absent else mgcc.adopted.get(stage), steps)
            for k, (microgrid, mgcc) in enumerate(zip(self.scenario.microgrids, record.mgccs, strict=True))
        )

    def _actual(self) -> Stage:
        records, steps = self.records, len(self.records)
        *sites, _ = zip(*(record.readings for record in records), strict=True)
        units = tuple(map(UnitSeries.measured, self.scenario.microgrids, records[0].mgccs, sites))
        buses = [[reading.at_bus for reading in record.readings] for record in records]
        member_kva, called_kva, reach_kva = (
            np.stack([np.concatenate([vars(site)[name] for site in step]) for step in buses], axis=-1)
            for name in ("power_kva", "called_kva", "reach_kva")
        )
        held_kw = np.stack([[site.reserve_kw for site in step] for step in buses], axis=-1)
        taps, flows = (
            np.array([record.tap for record in records]),
            [record.flows["actual"][0] for record in records],
        )
        stage = self._stage(taps, member_kva, held_kw[:-1], held_kw.sum(axis=0), units, flows)
        asked_kw = self.scenario.activation.asked_kw[:steps]
        moved_kw = stage.exchange_kva.real - [
            record.flows["uncalled"][0]().exchange_kva.real for record in records
        ]
        uncalled = replace(stage, member_kva=member_kva - called_kva)
        return replace(
            stage,
            min_reserve_kw=self.min_reserve_kw[:, :steps],
            deliverable_kw=self._deliverable_kw(uncalled, reach_kva, lambda step: step),
            called_kw=called_kva.real,
            asked_kw=asked_kw,
            delivered_kw=np.where(
                asked_kw, np.clip(moved_kw, np.minimum(asked_kw, 0), np.maximum(asked_kw, 0)), 0
            ),
        )

    def _deliverable_kw(self, stage: Stage, reach_kva: Complexes, seen_in: Callable[[int], int]) -> Floats:
        """Each step is on the network as it was in the step that it is `seen_in`."""
        circuits = [self.feeder.state(seen_in(step), 0).circuit for step in range(len(stage.tap))]
        found = np.zeros_like(stage.reserve_kw)
        for circuit in {id(each): each for each in circuits}.values():
            at, model = (
                [each is circuit for each in circuits],
                NetworkModel(circuit, self.scenario.limits, self.feeder.buses),
            )
            found[:, at] = both_ways_kw(
                model, stage.member_kva[:, at], stage.tap[at], reach_kva[..., at], stage.reserve_kw[:, at]
            )
        return found

    def _stage(
        self,
        tap: Ints,
        member_kva: Complexes,
        held_kw: Floats,
        reserve_kw: Floats,
        units: tuple[UnitSeries, ...],
        flows: Sequence[Callable[[], Flow]],
    ) -> Stage:
        exchange_kva, v_pu, current_a, loading = (
            np.array(column).T for column in zip(*(vars(flow()).values() for flow in flows), strict=True)
        )
        return Stage(
            tap=tap,
            member_kva=member_kva,
            held_kw=held_kw,
            reserve_kw=reserve_kw,
            min_reserve_kw=self.scenario.market.min_reserve_kw,
            units=units,
            exchange_kva=exchange_kva,
            v_pu=v_pu,
            current_a=current_a,
            loading_percent=loading,
            violated=self.scenario.limits.violated(v_pu.min(axis=0), v_pu.max(axis=0), loading.max(axis=0)),
            deliverable_kw=np.full_like(reserve_kw, np.nan),
            called_kw=np.zeros(member_kva.shape),
            asked_kw=np.zeros(len(tap)),
            delivered_kw=np.zeros(len(tap)),
            tap_moves=int(np.abs(np.diff(tap, prepend=self.tap)).sum()),
        )
