"""Why a charger or a heat pump left its plan, as far as its cars or its weather account for that.

Such a unit keeps its own demand, whatever its set-point is. So it can differ from the plan without any fault.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import exp
from typing import Literal

import numpy as np

from scenarios.arrays import Bools, Complexes
from scenarios.clock import STEP_H
from testbed.reports.diagnosis.plans import Plan, Powers
from testbed.reports.run_data import RunData

# `cars` is of smart charging. `building` is heat that was given or withheld earlier, as in a trip.
DemandReason = Literal["cars", "immediate", "weather", "building"]
LEAST_CARS = 0.05
LEAST_KWH = 0.05
LEAST_K = 0.05


@dataclass(frozen=True, kw_only=True)
class Demand:
    """What one or more units met in a step. Cars and energy are sums, and temperatures are means."""

    units: tuple[tuple[str, str], ...]  # each with its microgrid
    cars: float = 0.0
    planned_cars: float = 0.0
    due_kwh: float = 0.0
    planned_due_kwh: float = 0.0
    outdoor_k: float = 0.0  # above the forecast
    indoor_k: float = 0.0  # above the plan

    @classmethod
    def together(cls, parts: Sequence["Demand"]) -> "Demand":
        return cls(
            units=tuple(unit for part in parts for unit in part.units),
            cars=sum(part.cars for part in parts),
            planned_cars=sum(part.planned_cars for part in parts),
            due_kwh=sum(part.due_kwh for part in parts),
            planned_due_kwh=sum(part.planned_due_kwh for part in parts),
            outdoor_k=float(np.mean([part.outdoor_k for part in parts])),
            indoor_k=float(np.mean([part.indoor_k for part in parts])),
        )


@dataclass(frozen=True, kw_only=True)
class Gap:
    row: int  # of `units`
    reason: DemandReason
    kva: complex  # what the unit delivered beyond the plan: negative if it drew more
    demand: Demand


def uncontrolled(run: RunData) -> Bools:
    """The units that take no set-point: chargers under immediate charging, and thermostats."""
    return np.array([keys.get("control") in ("immediate", "thermostat") for keys in run.unit_keys], bool)


class Demands:
    def __init__(self, run: RunData, actual: Powers, in_force: Plan) -> None:
        self._run = run
        self._actual = actual
        self._in_force = in_force
        self._uncontrolled = uncontrolled(run)
        self._units = list(zip(run.units.microgrid, run.units.unit, strict=True))
        self._chargers, self._heat_pumps = run.rows_of("charger").tolist(), run.rows_of("heat_pump").tolist()
        self._with_plugin = {keys["name"] for keys in run.scenario["microgrids"] if keys.get("mgcc")}

    def gaps(self, plan: Plan, step: int) -> Iterator[Gap]:
        """A smart unit is held against the plan in force, since a re-plan may have moved it on purpose."""
        for rows, explain in (self._chargers, self._of_charger), (self._heat_pumps, self._of_heat_pump):
            for row in rows:
                own = plan if self._uncontrolled[row] else self._in_force
                kva = complex(self._actual.unit_kva[row, step] - own.powers.unit_kva[row, step])
                # A plug-in's set-points are not in the tables.
                is_settled = self._uncontrolled[row] or self._units[row][0] not in self._with_plugin
                if is_settled and abs(kva.real) > 0 and (gap := explain(own, row, step, kva)):
                    yield gap

    def _of_charger(self, plan: Plan, row: int, step: int, kva: complex) -> Gap:
        demand = Demand(
            units=(self._units[row],),
            cars=self._actual.cars[row, step],
            planned_cars=plan.powers.cars[row, step],
            due_kwh=self._actual.due_kwh[row, step],
            planned_due_kwh=plan.powers.due_kwh[row, step],
        )
        return Gap(row=row, reason="immediate" if self._uncontrolled[row] else "cars", kva=kva, demand=demand)

    def _of_heat_pump(self, plan: Plan, row: int, step: int, kva: complex) -> Gap | None:
        """The building's difference from the plan is split into the weather's part and the power's."""
        keys = self._run.unit_keys[row]
        retention = exp(-STEP_H * keys["loss_kw_per_k"] / keys["capacity_kwh_per_k"])
        since = slice(plan.issued[step], step + 1)
        outdoor_k = self._actual.outdoor_c[row, since] - plan.powers.outdoor_c[row, since]
        indoor_k = self._actual.indoor_c[row, step] - plan.powers.indoor_c[row, step]
        weights = (1 - retention) * retention ** np.arange(len(outdoor_k))[::-1]
        weather_k = weights @ outdoor_k  # by the end of this step
        power_k = retention * indoor_k - weights[:-1] @ outdoor_k[:-1]
        sign = np.sign(kva.real)  # colder explains more power, and warmer less
        if not max(sign * weather_k, sign * power_k) > 0:
            return None
        demand = Demand(units=(self._units[row],), outdoor_k=outdoor_k[-1], indoor_k=indoor_k)
        reason: DemandReason = "weather" if sign * weather_k >= sign * power_k else "building"
        return Gap(row=row, reason=reason, kva=kva, demand=demand)

    def forecast_kva(self, old: Powers, new: Powers) -> Complexes:
        """By unit, the part of the change between two plans of one step that no controller chose.

        That is all of it for an uncontrolled unit, and for a charger what its cars could not have taken.
        """
        change_kva = np.where(self._uncontrolled, new.unit_kva - old.unit_kva, 0)
        for row in self._chargers:
            if not self._uncontrolled[row]:
                most_kw = min(new.cars[row] * self._run.unit_keys[row]["p_max_kw"], new.due_kwh[row] / STEP_H)
                change_kva[row] = max(-old.unit_kva[row].real - most_kw, 0)
        return np.nan_to_num(change_kva)
