"""The recorder's steps, gathered into whole-day arrays for each stage."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.incidents import Incidents
from scenarios.market import ImbalancePrices
from scenarios.scenario import Scenario
from simulators.grid import Flow
from simulators.recorder import StepRecord
from testbed.units import Units


@dataclass(frozen=True)
class Stage:
    """The aggregation over the whole day in `phase1`, `phase2`, `phase3` or `actual`."""

    tap: Ints
    member_kva: Complexes  # the microgrids, then the other members
    held_kw: Floats  # each microgrid's up and down reserve
    reserve_kw: Floats
    min_reserve_kw: Floats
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
    scenario: Scenario  # of this day alone, with the market as it was known a day ahead
    incidents: Incidents
    imbalance: ImbalancePrices  # as they were or, for a plan, as forecast
    records: Sequence[StepRecord]
    lived: bool
    first_kwh: dict[str, Floats]  # in each microgrid's batteries when the run began
    seconds: float

    @property
    def is_whole(self) -> bool:
        """Otherwise the run stopped in it, and `actual` has only the steps that were finished."""
        return not self.lived or len(self.records) == self.scenario.clock.steps

    @cached_property
    def stages(self) -> dict[str, Stage]:
        stages, first, minimum_kw = {}, self.records[0], self.scenario.market.min_reserve_kw
        for name, plan in first.minutes.plans.items():
            units = self.planned_units(first, name) if name != "phase2" else ()
            totals = plan.member_kva, plan.held_kw, plan.reserve_kw, minimum_kw
            stages[name] = self._stage(plan.tap, *totals, units, first.flows[name])
        return stages | ({"actual": self._actual()} if self.lived else {})

    @property
    def commitment(self) -> Stage:
        return self.stages["phase3"]

    @cached_property
    def alone(self) -> tuple[Units, ...]:
        """What each microgrid would have planned on its own."""
        pairs = zip(self.scenario.microgrids, self.records[0].journals, strict=True)
        return tuple(Units.planned(m, journal.alone, self.scenario.clock.steps) for m, journal in pairs)

    @property
    def internal_prices(self) -> Floats:
        agreement = self.records[0].minutes.agreement
        assert agreement is not None
        return agreement.prices

    @property
    def min_reserve_kw(self) -> Floats:
        """As events left it."""
        return self.incidents.market(self.scenario.market).min_reserve_kw

    def planned_units(self, record: StepRecord, stage: str) -> tuple[Units, ...]:
        steps, absent = len(record.minutes.plans[stage].tap), record.minutes.absent
        return tuple(
            self.alone[k].idle()
            if k in absent and stage != "replan"
            else Units.planned(microgrid, None if k in absent else journal.adopted.get(stage), steps)
            for k, (microgrid, journal) in enumerate(
                zip(self.scenario.microgrids, record.journals, strict=True)
            )
        )

    def _actual(self) -> Stage:
        records = self.records
        *sites, _ = zip(*(record.readings for record in records), strict=True)
        units = tuple(map(Units.measured, self.scenario.microgrids, records[0].journals, sites))
        member_kva = np.array(
            [np.concatenate([r.injections_kva for r in each.readings]) for each in records]
        ).T
        held_kw = np.array([[r.reserve_kw for r in each.readings] for each in records]).transpose(1, 2, 0)
        totals = member_kva, held_kw[:-1], held_kw.sum(axis=0), self.min_reserve_kw[:, : len(records)]
        flows = [record.flows["actual"][0] for record in records]
        return self._stage(np.array([record.tap for record in records]), *totals, units, flows)

    def _stage(
        self,
        tap: Ints,
        member_kva: Complexes,
        held_kw: Floats,
        reserve_kw: Floats,
        minimum_kw: Floats,
        units: tuple[Units, ...],
        flows: Sequence[Flow],
    ) -> Stage:
        exchange_kva, v_pu, current_a, loading = (
            np.array(column).T for column in zip(*(vars(f).values() for f in flows), strict=True)
        )
        violated = self.scenario.limits.violated(v_pu.min(axis=0), v_pu.max(axis=0), loading.max(axis=0))
        planned = tap, member_kva, held_kw, reserve_kw, minimum_kw, units
        return Stage(*planned, exchange_kva, v_pu, current_a, loading, violated)
