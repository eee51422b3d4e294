"""The recorder's steps, gathered into whole-day arrays for each stage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controllers.ags.phase1 import Agreement
from controllers.network.model import NetworkModel
from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.model.devices.unit import UnitState
from scenarios.model.events import EventSchedule
from scenarios.model.market import ImbalancePrices
from scenarios.model.outside_members import outside_reserve_kw, plant_output_kw
from scenarios.scenario import Scenario
from simulators.feeder import Feeder
from simulators.grid import Grids
from simulators.models.power_flow import Flow
from simulators.plant import AtBus
from simulators.recorder import StepRecord
from testbed.accounting import deliverable
from testbed.accounting.component_tables import ComponentDay
from testbed.accounting.internal_prices import EnergyPrices, latest_prices
from testbed.accounting.realtime import RealtimeActions
from testbed.accounting.unit_series import UnitSeries


@dataclass(frozen=True, kw_only=True)
class Stage:
    """The aggregation over the whole day in `phase1`, `phase2`, `phase3` or `actual`."""

    tap: Ints
    member_kva: Complexes  # the microgrids, then the other members
    outside_cut_kw: Floats  # what the plants among those were curtailed by for the network's sake
    held_kw: Floats  # each microgrid's up and down reserve
    reserve_kw: Floats
    min_reserve_kw: Floats
    units: tuple[UnitSeries, ...]  # none in `phase2`
    exchange_kva: Complexes
    v_pu: Floats
    current_a: Floats
    loading_percent: Floats
    branch_kw: Floats  # into each branch at its first end
    winding_kw: Floats  # with the axes (medium or low side, three-winding transformer, step)
    violated: Bools
    deliverable_kw: Floats  # up and down; NaN before the plan is final
    called_kw: Floats  # each member's part of its power that is activated reserve
    asked_kw: Floats  # by the system operator, up if positive
    delivered_kw: Floats  # of that, at the grid connection
    tap_moves: int
    realtime: RealtimeActions | None = None  # in `actual`, under real-time control

    @property
    def max_loading_percent(self) -> Floats:
        return self.loading_percent.max(axis=0)

    def with_deliverable(self, deliverable_kw: Floats) -> "Stage":
        """No more than the nominal reserve counts."""
        return replace(self, deliverable_kw=np.clip(deliverable_kw, 0, np.maximum(self.reserve_kw, 0)))


@dataclass(kw_only=True)
class Day:
    scenario: Scenario  # of this day alone, with the market as it was known a day ahead
    event_schedule: EventSchedule
    feeder: Feeder
    grids: Grids
    tap: int  # at midnight
    imbalance: ImbalancePrices  # as they were or, for a plan, as forecast
    records: Sequence[StepRecord]
    simulated: bool
    first_states: dict[str, tuple[UnitState, ...]]  # of each microgrid's units when the run began
    components: ComponentDay | None = None
    seconds: float = 0.0  # of planning and simulating it

    @property
    def is_whole(self) -> bool:
        """Otherwise the run stopped in it, and `actual` has only the steps that were finished."""
        return not self.simulated or len(self.records) == self.scenario.clock.steps

    @cached_property
    def stages(self) -> dict[str, Stage]:
        first = self.records[0]
        stages = {}
        for name, plan in first.ags.plans.items():
            stages[name] = self._stage(
                tap=plan.tap,
                member_kva=plan.member_kva,
                outside_cut_kw=plan.outside_cut_kw,
                held_kw=plan.held_kw,
                reserve_kw=plan.reserve_kw,
                units=() if name == "phase2" else self.planned_units(first, name),
                flows=[flow() for flow in first.flows[name]],
            )
        commitment = stages["phase3"]
        model = NetworkModel(self.feeder.state(-1, self.tap).circuit, self.scenario.limits, self.feeder.buses)
        reach_kva = first.ags.plans["phase3"].reach_kva
        deliverable_kw = deliverable.planned_kw(model, commitment.member_kva, commitment.tap, reach_kva)
        stages["phase3"] = commitment.with_deliverable(deliverable_kw)
        if self.simulated:
            stages["actual"] = self._actual()
        return stages

    @property
    def commitment(self) -> Stage:
        return self.stages["phase3"]

    @property
    def base_kw(self) -> float:
        """Of the day's tolerances."""
        return self.records[0].ags.base_kw

    @cached_property
    def alone(self) -> tuple[UnitSeries, ...]:
        """What each microgrid would have planned on its own."""
        pairs = zip(self.scenario.microgrids, self.records[0].mgccs, strict=True)
        return tuple(UnitSeries.planned(m, mgcc.alone, self.scenario.clock.steps) for m, mgcc in pairs)

    @property
    def agreement(self) -> Agreement:
        """Of the day-ahead negotiation."""
        agreement = self.records[0].ags.agreement
        assert agreement is not None
        return agreement

    @cached_property
    def energy_prices(self) -> EnergyPrices:
        """Of the day-ahead negotiation."""
        return EnergyPrices.of(self.agreement, len(self.feeder.buses))

    @cached_property
    def latest_energy_prices(self) -> EnergyPrices:
        return latest_prices(self.energy_prices, [record.ags for record in self.records])

    @property
    def reserve_prices(self) -> Floats:
        """What members are paid for up and down reserve."""
        return self.agreement.capped_reserve_prices(self.scenario.market)

    @cached_property
    def committed_reserve_kw(self) -> Floats:
        """The reserve that is sold, by member, direction and step."""
        sold_kw = self.records[0].ags.committed_reserve_kw
        return self.member_reserve_kw(self.commitment) if sold_kw is None else sold_kw

    def member_reserve_kw(self, stage: Stage) -> Floats:
        """By member, direction and step. An outside plant's output before activation is down reserve."""
        outside_kw = (stage.member_kva.real - stage.called_kw)[len(stage.held_kw) :]
        return np.concatenate([stage.held_kw, outside_reserve_kw(outside_kw, self.scenario.outside_is_plant)])

    @property
    def min_reserve_kw(self) -> Floats:
        """As events left it."""
        return self.event_schedule.market(self.scenario.market).min_reserve_kw

    @property
    def expected_imbalance(self) -> ImbalancePrices:
        """The prices that the controllers were told: the forecast, and any event as it began."""
        return self.event_schedule.imbalance(self.scenario.imbalance) if self.simulated else self.imbalance

    def planned_units(self, record: StepRecord, stage: str) -> tuple[UnitSeries, ...]:
        """A microgrid that did not answer is idle in a day-ahead plan, and unknown in a re-plan."""
        steps = len(record.ags.plans[stage].tap)
        units = []
        for k, microgrid in enumerate(self.scenario.microgrids):
            if k not in record.ags.absent:
                units.append(UnitSeries.planned(microgrid, record.mgccs[k].adopted.get(stage), steps))
            elif stage == "replan":
                units.append(UnitSeries.planned(microgrid, None, steps))
            else:
                units.append(self.alone[k].idle())
        return tuple(units)

    def _actual(self) -> Stage:
        records = self.records
        steps = len(records)
        units = tuple(
            UnitSeries.measured(microgrid, records[0].mgccs[k], [record.readings[k] for record in records])
            for k, microgrid in enumerate(self.scenario.microgrids)
        )
        buses = [[reading.at_bus for reading in record.readings] for record in records]

        def by_member_and_step(quantity: Callable[[AtBus], Complexes]) -> Complexes:
            return np.stack([np.concatenate([quantity(site) for site in sites]) for sites in buses], axis=-1)

        member_kva = by_member_and_step(lambda site: site.power_kva)
        called_kva = by_member_and_step(lambda site: site.called_kva)
        reach_kva = by_member_and_step(lambda site: site.reach_kva)
        held_kw = np.stack([[site.reserve_kw for site in sites] for sites in buses], axis=-1)
        outside = slice(len(units), None)
        available_kw = np.array(
            [record.readings[-1].available_kw * record.readings[-1].running for record in records]
        ).T
        uncalled_kw = (member_kva - called_kva)[outside].real
        stage = self._stage(
            tap=np.array([record.tap for record in records]),
            member_kva=member_kva,
            outside_cut_kw=plant_output_kw(available_kw - uncalled_kw, self.scenario.outside_is_plant),
            held_kw=held_kw[:-1],
            reserve_kw=held_kw.sum(axis=0),
            units=units,
            flows=[record.flows["actual"][0]() for record in records],
        )
        # Activated reserve, and the reserve that is deliverable, count from the power without any activation.
        baseline_kw = [record.flows["without_activation"][0]().exchange_kva.real for record in records]
        asked_kw = self.scenario.activation.asked_kw[:steps]
        moved_kw = stage.exchange_kva.real - baseline_kw
        delivered_kw = np.clip(moved_kw, np.minimum(asked_kw, 0), np.maximum(asked_kw, 0))
        deliverable_kw = self._confirmed_kw(member_kva - called_kva, stage.tap, reach_kva)
        return replace(
            stage.with_deliverable(deliverable_kw),
            min_reserve_kw=self.min_reserve_kw[:, :steps],
            called_kw=called_kva.real,
            asked_kw=asked_kw,
            delivered_kw=np.where(asked_kw != 0, delivered_kw, 0),
            realtime=RealtimeActions.of(records, member_kva, self.scenario.limits),
        )

    def _confirmed_kw(self, member_kva: Complexes, taps: Ints, reach_kva: Complexes) -> Floats:
        """The actual deliverable reserve. Steps that share a network are solved together."""
        feeder, limits = self.feeder, self.scenario.limits
        networks = [feeder.actual_network(step) for step in range(len(taps))]
        deliverable_kw = np.zeros((2, len(taps)))
        for network in {id(each): each for each in networks}.values():
            at = np.flatnonzero([each is network for each in networks])
            model = NetworkModel(feeder.actual_circuit(at[0]), limits, feeder.buses)
            grid = self.grids.actual(at[0])
            deliverable_kw[:, at] = deliverable.confirmed_kw(
                model, grid, limits, member_kva[:, at], taps[at], reach_kva[..., at]
            )
        return deliverable_kw

    def _stage(
        self,
        *,
        tap: Ints,
        member_kva: Complexes,
        outside_cut_kw: Floats,
        held_kw: Floats,
        reserve_kw: Floats,
        units: tuple[UnitSeries, ...],
        flows: Sequence[Flow],
    ) -> Stage:
        exchange_kva = np.array([flow.exchange_kva for flow in flows])
        v_pu = np.array([flow.v_pu for flow in flows]).T
        current_a = np.array([flow.current_a for flow in flows]).T
        loading = np.array([flow.loading_percent for flow in flows]).T
        return Stage(
            tap=tap,
            member_kva=member_kva,
            outside_cut_kw=outside_cut_kw,
            held_kw=held_kw,
            reserve_kw=reserve_kw,
            min_reserve_kw=self.scenario.market.min_reserve_kw,
            units=units,
            exchange_kva=exchange_kva,
            v_pu=v_pu,
            current_a=current_a,
            loading_percent=loading,
            branch_kw=np.array([flow.p_kw for flow in flows]).T,
            winding_kw=np.stack([flow.winding_kw for flow in flows], axis=-1),
            violated=self.scenario.limits.violated(v_pu, loading),
            deliverable_kw=np.full_like(reserve_kw, np.nan),
            called_kw=np.zeros(member_kva.shape),
            asked_kw=np.zeros(len(tap)),
            delivered_kw=np.zeros(len(tap)),
            tap_moves=int(np.abs(np.diff(tap, prepend=self.tap)).sum()),
        )
