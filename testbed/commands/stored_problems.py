"""The problems that a stored day-ahead plan was the answer to, put together again from its results."""

from dataclasses import fields
from functools import cached_property

import numpy as np

from controllers.ags.phase1 import market_coupling
from controllers.ags.phase2_bounds import FlexibilityBounds
from controllers.mgcc.flexibility import report_on
from controllers.mgcc.model import PlanningInputs
from controllers.mgcc.schedule import Schedule
from controllers.opf.problem import StepProblem
from controllers.protocol.messages import Report
from scenarios.arrays import Floats, during
from scenarios.loading.loader import load_snapshot
from scenarios.model.microgrid import Microgrid
from scenarios.model.outside_members import outside_offer_kw
from testbed.accounting.optimality_gap import central_costs_eur, cost_eur
from testbed.accounting.unit_series import UnitSeries
from testbed.reports.run_data import RunData
from testbed.results import Results
from testbed.world.midnight import DayStart, next_day


class StoredProblems:
    def __init__(self, results: Results) -> None:
        self.run = RunData(results)
        self.scenario = load_snapshot(results._inputs)
        self._spans = [slice(*window) for window in self.run.timeline.days.values()]
        self._rows = [np.flatnonzero(self.run.units.microgrid == name) for name in self.run.microgrids]
        p_kw = self.run.rows("injections", "phase1", "p_kw")
        q_kvar = self.run.rows("injections", "phase1", "q_kvar")
        self._outside_kva = (p_kw + 1j * q_kvar)[len(self._rows) :]

    def problem(self, step: int) -> StepProblem:
        """What the first pass of Phase 2 was given."""
        held_kw = [self.run.grid("phase1", f"reserve_{way}_kw")[step] for way in ("up", "down")]
        spare_kw = held_kw - self.scenario.market.min_reserve_kw[:, step]
        fell_short = np.zeros(self._reports.p_kw.shape, dtype=int)
        bounds = FlexibilityBounds.at(
            step, self._reports, fell_short, spare_kw, self._outside_kva, self.run.base_kw
        )
        return bounds.within_reserves()

    def phase1_costs_eur(self, day: int, seconds: float) -> tuple[float, float, float]:
        """The cost of the day's plan, that of the central solve from the same inputs, and its lower bound."""
        span = self._spans[day]
        market = during(self.scenario.planning_market, span)
        others_kw = outside_offer_kw(self._outside_kva[:, span].real, self.scenario.outside_is_plant)
        microgrids = []
        sites = []
        for microgrid, plan in self._days[day]:
            microgrids.append(
                PlanningInputs(microgrid=microgrid, state=plan.state, forecast_kw=plan.forecast_kw)
            )
            sites.append(UnitSeries.planned(microgrid, plan, plan.steps))
        central_eur, bound_eur = central_costs_eur(
            market_coupling(market, others_kw, 0 * market.min_reserve_kw),
            microgrids,
            others_kw=others_kw,
            market=market,
            clock=self.scenario.clock,
            seconds=seconds,
        )
        return cost_eur(sites, others_kw, market), central_eur, bound_eur

    @cached_property
    def _days(self) -> list[list[tuple[Microgrid, Schedule]]]:
        """Each microgrid as each day found it, with its schedule after Phase 1."""
        last_stage = self.run.last_stage
        called_kw = self.run.rows("injections", last_stage, "called_kw")
        starts = [DayStart.first(microgrid) for microgrid in self.scenario.microgrids]
        days = []
        for span in self._spans:
            today = self.scenario.day(span, [start.microgrid for start in starts])
            plans = []
            for k, microgrid in enumerate(today.microgrids):
                plans.append((microgrid, self._schedule("phase1", k, starts[k], span)))
                last = self._schedule(last_stage, k, starts[k], span)
                units = UnitSeries.planned(microgrid, last, last.steps)
                starts[k] = next_day(starts[k], units, called_kw[k, span])
            days.append(plans)
        return days

    def _schedule(self, stage: str, k: int, start: DayStart, span: slice) -> Schedule:
        """Of the k-th microgrid."""

        def column(name: str) -> Floats:
            return self.run.rows("units", stage, name)[self._rows[k], span]

        return Schedule(
            state=start.state,
            forecast_kw=column("available_kw")[start.microgrid.forecast_rows],
            p_kw=column("p_kw"),
            q_kvar=column("q_kvar"),
            on=column("on")[start.microgrid.dispatchable_rows] != 0,  # it is blank for what is always on
            parts_kw=(),
            conditions=start.microgrid.conditions,
        )

    @cached_property
    def _reports(self) -> Report:
        """With a row for each microgrid, and a column for each step of the run."""
        days = [[report_on(microgrid, plan) for microgrid, plan in day] for day in self._days]

        def stacked(name: str) -> Floats:
            return np.hstack([[getattr(report, name) for report in day] for day in days])

        return Report(**{field.name: stacked(field.name) for field in fields(Report)})
