"""The problems that a stored day-ahead plan was the answer to, put together again from its results."""

from dataclasses import fields
from functools import cached_property

import numpy as np

from controllers.aggregation import outside_offer_kw
from controllers.central import solve_centrally
from controllers.leeway import Leeway
from controllers.messages import Report
from controllers.opf import StepProblem
from controllers.phase1 import market_coupling
from controllers.reporting import report_on
from controllers.signals import Schedule, UnitState
from scenarios.arrays import Complexes, Floats, during
from scenarios.loader import load_snapshot
from scenarios.microgrid import Microgrid
from testbed.reports.run_data import RunData
from testbed.results import Results
from testbed.settlement import planning_cost_eur
from testbed.units import Units


class Recalled:
    def __init__(self, results: Results) -> None:
        self.run, self.scenario = RunData(results), load_snapshot(results._inputs)
        self._spans = [slice(*window) for window in self.run.timeline.days.values()]
        self._rows = [np.flatnonzero(self.run.units.microgrid == name) for name in self.run.microgrids]
        self._outside_kva = self._phase1_kva("injections")[len(self._rows) :]

    def problem(self, step: int) -> StepProblem:
        """What the first pass of Phase 2 was given."""
        held_kw = [self.run.grid("phase1", f"reserve_{way}_kw")[step] for way in ("up", "down")]
        spare_kw, none = held_kw - self.scenario.market.min_reserve_kw[:, step], 0 * self._reports.p_kw
        return Leeway.at(step, self._reports, none.astype(int), spare_kw, self._outside_kva).within_reserves()

    def phase1_costs_eur(self, day: int) -> tuple[float, float]:
        """Of the day's plan, and of the central solve from the same charge and forecasts."""
        span, days = self._spans[day], self._days[day]
        market, outside_kw = during(self.scenario.market, span), self._outside_kva[:, span].real
        is_plant = (self.run.members.role == "renewable").to_numpy()[len(self._rows) :]
        others_kw = outside_offer_kw(outside_kw, is_plant)
        microgrids, forecasts_kw = [m for m, _ in days], [plan.forecast_kva.real for _, plan in days]
        coupling = market_coupling(market, others_kw, 0 * market.min_reserve_kw)
        _, dispatch = solve_centrally(coupling, microgrids, forecasts_kw, self.scenario.clock)

        def cost_eur(powers_kw: list[Floats]) -> float:
            sites = [
                Units.planned(m, _schedule(m, p + 0j), p.shape[1])
                for m, p in zip(microgrids, powers_kw, strict=True)
            ]
            total_kw = others_kw + sum(np.vstack(site.position_kw) for site in sites)
            return planning_cost_eur(sites, total_kw[0], total_kw[1:], market)

        central_kw = [np.vstack(pair) for pair in zip(dispatch, forecasts_kw, strict=True)]
        return cost_eur([plan.p_kw for _, plan in days]), cost_eur(central_kw)

    def _phase1_kva(self, table: str) -> Complexes:
        return self.run.rows(table, "phase1", "p_kw") + 1j * self.run.rows(table, "phase1", "q_kvar")

    @cached_property
    def _days(self) -> list[list[tuple[Microgrid, Schedule]]]:
        """Each microgrid as each day found it, with its schedule after Phase 1."""
        microgrids, found = list(self.scenario.microgrids), []
        planned_kva, last_kw = self._phase1_kva("units"), self.run.rows("units", self.run.last_stage, "p_kw")
        for span in self._spans:
            found.append(
                [
                    (m, _schedule(m, planned_kva[rows, span]))
                    for m, rows in zip(microgrids, self._rows, strict=True)
                ]
            )
            microgrids = [
                m.after(m.stored_kwh(m.initial_kwh, kw := last_kw[rows, span])[:, -1], kw[m.battery_rows, -1])
                for m, rows in zip(microgrids, self._rows, strict=True)
            ]
        return found

    @cached_property
    def _reports(self) -> Report:
        days = [[report_on(*pair) for pair in day] for day in self._days]
        return Report(
            *(np.hstack([[getattr(r, field.name) for r in day] for day in days]) for field in fields(Report))
        )


def _schedule(microgrid: Microgrid, power_kva: Complexes) -> Schedule:
    state, uncut = (
        UnitState(microgrid.initial_kwh, np.zeros(len(microgrid.batteries))),
        np.zeros(power_kva.shape[1], bool),
    )
    return Schedule(0, state, power_kva[microgrid.forecast_rows], power_kva.real, power_kva.imag, uncut)
