"""The problems that a stored day-ahead plan was the answer to, put together again from its results."""

from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from controllers.ags.phase1 import market_coupling
from controllers.ags.phase2_bounds import FlexibilityBounds
from controllers.mgcc.flexibility import report_on
from controllers.mgcc.model import PlanningInputs
from controllers.opf.sqp import StepProblem
from controllers.protocol.messages import Report
from controllers.signals import Schedule
from scenarios.arrays import Complexes, Ints, during
from scenarios.loading.loader import load_snapshot
from scenarios.model.microgrid import Microgrid
from scenarios.model.physics import MicrogridState
from scenarios.model.reserve import outside_offer_kw
from testbed.accounting.optimality_gap import central_costs_eur, cost_eur
from testbed.accounting.unit_series import UnitSeries
from testbed.reports.run_data import RunData
from testbed.results import Results


class StoredProblems:
    def __init__(self, results: Results) -> None:
        self.run, self.scenario = RunData(results), load_snapshot(results._inputs)
        self._spans = [slice(*window) for window in self.run.timeline.days.values()]
        self._rows = [np.flatnonzero(self.run.units.microgrid == name) for name in self.run.microgrids]
        self._outside_kva = self._phase1_kva("injections")[len(self._rows) :]

    def problem(self, step: int) -> StepProblem:
        """What the first pass of Phase 2 was given."""
        held_kw = [self.run.grid("phase1", f"reserve_{way}_kw")[step] for way in ("up", "down")]
        spare_kw, none = held_kw - self.scenario.market.min_reserve_kw[:, step], 0 * self._reports.p_kw
        return FlexibilityBounds.at(
            step, self._reports, none.astype(int), spare_kw, self._outside_kva
        ).within_reserves()

    def phase1_costs_eur(self, day: int, seconds: float) -> tuple[float, float, float]:
        """Of the day's plan, of the central solve from the same state and forecasts, and that one's bound."""
        span, sites = self._spans[day], self._days[day]
        is_plant = (self.run.members.role == "renewable").to_numpy()[len(self._rows) :]
        market, others_kw = (
            during(self.scenario.market, span),
            outside_offer_kw(self._outside_kva[:, span].real, is_plant),
        )
        coupling = market_coupling(market, others_kw, 0 * market.min_reserve_kw)
        situations = [PlanningInputs(microgrid, plan.state, plan.forecast_kw) for microgrid, plan in sites]
        central = central_costs_eur(coupling, situations, others_kw, market, self.scenario.clock, seconds)
        return cost_eur(
            [UnitSeries.planned(*site, site[1].steps) for site in sites], others_kw, market
        ), *central

    def _phase1_kva(self, table: str) -> Complexes:
        return self.run.rows(table, "phase1", "p_kw") + 1j * self.run.rows(table, "phase1", "q_kvar")

    @cached_property
    def _days(self) -> list[list[tuple[Microgrid, Schedule]]]:
        """Each microgrid as each day found it, with its schedule after Phase 1."""
        states, found = [MicrogridState.first(microgrid) for microgrid in self.scenario.microgrids], []
        aiming, called_kw = (
            self.scenario.microgrids,
            self.run.rows("injections", self.run.last_stage, "called_kw"),
        )
        for span in self._spans:
            sites = list(zip(self.scenario.day(span, aiming).microgrids, states, self._rows, strict=True))
            found.append([(m, self._schedule("phase1", m, state, rows, span)) for m, state, rows in sites])
            ends = (
                self._schedule(self.run.last_stage, m, state, rows, span).trajectory(m)
                for m, state, rows in sites
            )
            states = [replace(trajectory.state(span.stop - span.start), step=0) for trajectory in ends]
            aiming = tuple(
                m.next_day(s.stored_kwh, kw[span])
                for m, s, kw in zip(aiming, states, called_kw, strict=False)
            )
        return found

    def _schedule(
        self, stage: str, microgrid: Microgrid, state: MicrogridState, rows: Ints, span: slice
    ) -> Schedule:
        p_kw, q_kvar, available_kw, on = (
            self.run.rows("units", stage, column)[rows, span]
            for column in ("p_kw", "q_kvar", "available_kw", "on")
        )
        return Schedule(
            state, available_kw[microgrid.forecast_rows], p_kw, q_kvar, on[microgrid.generator_rows] > 0
        )

    @cached_property
    def _reports(self) -> Report:
        days = [[report_on(*pair) for pair in day] for day in self._days]
        return Report(
            *(np.hstack([[getattr(r, field.name) for r in day] for day in days]) for field in fields(Report))
        )
