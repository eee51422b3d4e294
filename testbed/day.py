"""The recorder's steps, gathered into whole-day arrays for each stage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.signals import Schedule
from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.market import ImbalancePrices
from scenarios.microgrid import Microgrid
from scenarios.scenario import Scenario
from simulators.grid import Flow
from simulators.recorder import StepRecord


@dataclass(frozen=True)
class Units:
    """One microgrid's units, with a row each."""

    microgrid: Microgrid
    power_kva: Complexes
    available_kw: Floats  # of the renewables and the load: as forecast in a plan, as measured in reality
    start_kwh: Floats

    @property
    def stored_kwh(self) -> Floats:
        return self.microgrid.stored_kwh(self.start_kwh, self.power_kva.real)

    @property
    def position_kw(self) -> tuple[Floats, Floats]:
        """The microgrid's output, and its up and down reserve."""
        p_kw = self.power_kva.real
        return p_kw.sum(axis=0), np.array(self.microgrid.reserves_kw(p_kw, self.stored_kwh[:, :-1]))

    @property
    def fuel_eur(self) -> float:
        return self.microgrid.fuel_cost_eur(self.power_kva.real)

    @property
    def battery_eur(self) -> float:
        return self.microgrid.battery_cost_eur(self.power_kva.real)


@dataclass(frozen=True)
class Stage:
    """The aggregation over the whole day in `phase1`, `phase2`, `phase3` or `actual`."""

    tap: Ints
    member_kva: Complexes  # the microgrids, then the other members
    reserve_kw: Floats
    units: tuple[Units, ...]  # none in `phase2`
    exchange_kva: Complexes
    v_pu: Floats
    current_a: Floats
    loading_percent: Floats
    violated: Bools

    @property
    def max_loading_percent(self) -> Floats:
        return self.loading_percent.max(axis=0)


@dataclass(frozen=True)
class Day:
    scenario: Scenario  # of this day alone
    imbalance: ImbalancePrices  # as they were or, for a plan, as forecast
    records: Sequence[StepRecord]
    stages: dict[str, Stage]
    alone: tuple[Units, ...]  # what each microgrid would have planned on its own
    first_kwh: dict[str, Floats]  # in each microgrid's batteries when the run began
    seconds: float

    @property
    def commitment(self) -> Stage:
        return self.stages["phase3"]

    @property
    def internal_prices(self) -> Floats:
        agreement = self.records[0].minutes.agreement
        assert agreement is not None
        return agreement.prices


def gather_day(
    whole: Scenario,
    scenario: Scenario,
    imbalance: ImbalancePrices,
    records: Sequence[StepRecord],
    lived: bool,
    seconds: float,
) -> Day:
    """One day of the `whole` run: the day-ahead stages and, if it was `lived` through, `actual`."""
    stages, first = {}, records[0]
    for name, plan in first.minutes.plans.items():
        units = planned_units(scenario, first, name) if name != "phase2" else ()
        stages[name] = _stage(scenario, plan.tap, plan.member_kva, plan.reserve_kw, units, first.flows[name])
    if lived:
        stages["actual"] = _actual(scenario, records)
    alone = _scheduled(scenario, [journal.alone for journal in first.journals if journal.alone is not None])
    first_kwh = {microgrid.name: microgrid.initial_kwh for microgrid in whole.microgrids}
    return Day(
        scenario, imbalance if lived else scenario.imbalance, records, stages, alone, first_kwh, seconds
    )


def planned_units(scenario: Scenario, record: StepRecord, stage: str) -> tuple[Units, ...]:
    return _scheduled(scenario, [journal.adopted[stage] for journal in record.journals])


def _scheduled(scenario: Scenario, schedules: Sequence[Schedule]) -> tuple[Units, ...]:
    return tuple(
        Units(microgrid, plan.p_kw + 1j * plan.q_kvar, plan.forecast_kva.real, plan.state.stored_kwh)
        for microgrid, plan in zip(scenario.microgrids, schedules, strict=True)
    )


def _actual(scenario: Scenario, records: Sequence[StepRecord]) -> Stage:
    *sites, outside = zip(*(record.readings for record in records), strict=True)
    units = tuple(
        Units(
            microgrid,
            np.array([reading.power_kva for reading in site]).T,
            np.array([reading.available_kw for reading in site]).T,
            microgrid.initial_kwh,
        )
        for microgrid, site in zip(scenario.microgrids, sites, strict=True)
    )
    outside_kva = np.array([reading.power_kva for reading in outside]).T
    reserve_kw = np.sum([site.position_kw[1] for site in units], axis=0)
    reserve_kw[1] += outside_kva.real[[profile.is_plant for profile in scenario.profiles_of("")]].sum(axis=0)
    member_kva = np.vstack([*(u.power_kva.sum(axis=0) for u in units), outside_kva])
    taps, flows = (
        np.array([record.tap for record in records]),
        [record.flows["actual"][0] for record in records],
    )
    return _stage(scenario, taps, member_kva, reserve_kw, units, flows)


def _stage(
    scenario: Scenario,
    tap: Ints,
    member_kva: Complexes,
    reserve_kw: Floats,
    units: tuple[Units, ...],
    flows: Sequence[Flow],
) -> Stage:
    exchange_kva, v_pu, current_a, loading = (
        np.array(column).T for column in zip(*(vars(f).values() for f in flows), strict=True)
    )
    violated = scenario.limits.violated(v_pu.min(axis=0), v_pu.max(axis=0), loading.max(axis=0))
    return Stage(tap, member_kva, reserve_kw, units, exchange_kva, v_pu, current_a, loading, violated)
