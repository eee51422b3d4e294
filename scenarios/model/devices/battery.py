"""A battery, with optional conversion losses, self-discharge and wear."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from scenarios.model.devices.unit import Operation, StateSeries, Unit, UnitState
from scenarios.spec.microgrid import Battery


@dataclass(frozen=True, kw_only=True)
class BatteryUnit(Unit):
    """Its state is `stored_kwh`, written e in the equations. Discharging is positive."""

    kind: Literal["battery"] = "battery"
    spec: Battery

    key = "batteries"
    label = "battery"
    plural = "batteries"
    ratings: ClassVar[Mapping[str, str]] = {"p_max_kw": "kW", "capacity_kwh": "kWh"}
    resource = "storage"
    can_trip = True

    def initial_state(self) -> UnitState:
        return {"stored_kwh": self.spec.initial_kwh}

    def advance(self, operation: Operation) -> StateSeries:
        """e[t+1] = retention e[t] - tau drawn[t], in kWh. Paper: (3), with no losses."""
        retention = self.spec.retention ** np.arange(operation.steps + 1)
        change_kwh = np.zeros(operation.steps + 1)
        change_kwh[1:] = -STEP_H * np.cumsum(self.drawn_kw(operation.p_kw) / retention[1:])
        return {"stored_kwh": retention * (operation.start["stored_kwh"] + change_kwh)}

    def drawn_kw(self, p_kw: Floats) -> Floats:
        """What leaves the store for this power at the terminals."""
        return p_kw * np.where(p_kw > 0, 1 / self.spec.discharge_efficiency, self.spec.charge_efficiency)

    def range_kw(self, operation: Operation) -> tuple[Floats, Floats]:
        """|p| <= p_max, and the SoC stays within its bounds. Paper: (2) and (4)."""
        return self._range_kw(*self._left_and_room_kwh(operation))

    def extremes_kw(self, operation: Operation) -> tuple[float, float]:
        """The power that it can give for one step from full. It can take at least as much from empty."""
        spec = self.spec
        stroke_kw = min(spec.p_max_kw, spec.discharge_efficiency * (spec.max_kwh - spec.min_kwh) / STEP_H)
        return -stroke_kw, stroke_kw

    def reserve_kw(self, operation: Operation, duration_h: float) -> tuple[Floats, Floats]:
        """The reserve that a given operation leaves, in kW.

            up   = min(p_max - p, (left - tau p) / duration)
            down = min(p_max + p, (room + tau p) / duration)

        Paper: (9) to (12), with a duration of one step. For that duration, a `left` that self-discharge has
        taken below zero counts as zero.
        """
        p_kw = operation.p_kw
        left_kwh, room_kwh = self._left_and_room_kwh(operation)
        low_kw, high_kw = self._range_kw(left_kwh, room_kwh)
        up_kw, down_kw = high_kw - p_kw, p_kw - low_kw
        if duration_h > STEP_H:
            up_kw = np.minimum(up_kw, (left_kwh - STEP_H * p_kw) / duration_h)
            down_kw = np.minimum(down_kw, (room_kwh + STEP_H * p_kw) / duration_h)
        return up_kw, down_kw

    def _left_and_room_kwh(self, operation: Operation) -> tuple[Floats, Floats]:
        """The energy that it could give, and take, at its terminals in each step."""
        spec = self.spec
        retained_kwh = spec.retention * operation.states["stored_kwh"][:-1]
        left_kwh = (retained_kwh - spec.min_kwh) * spec.discharge_efficiency
        room_kwh = (spec.max_kwh - retained_kwh) / spec.charge_efficiency
        return left_kwh, room_kwh

    def _range_kw(self, left_kwh: Floats, room_kwh: Floats) -> tuple[Floats, Floats]:
        most_kw = self.spec.p_max_kw
        return -np.clip(room_kwh / STEP_H, 0, most_kw), np.clip(left_kwh / STEP_H, 0, most_kw)

    def q_capability_kvar(self, p_kw: Floats, on: Bools) -> float:
        return self.spec.q_max_kvar

    @property
    def inverter_kw(self) -> float:
        return self.spec.p_max_kw

    @property
    def rating_kw(self) -> tuple[float, float]:
        return -self.spec.p_max_kw, self.spec.p_max_kw

    @property
    def span_kw(self) -> float:
        return 2 * self.spec.p_max_kw

    def costs_eur(self, operation: Operation) -> dict[str, float]:
        """ramp_cost (tau (p[t] - p[t-1]))^2 + wear_cost tau |p[t]|. Paper: (15), with no wear."""
        energy_kwh = STEP_H * np.append(operation.last_kw, operation.p_kw)
        ramp_eur = self.spec.ramp_cost * np.nansum(np.diff(energy_kwh) ** 2)
        wear_eur = self.spec.wear_cost * np.abs(energy_kwh[1:]).sum()
        return {"battery": float(ramp_eur + wear_eur)}

    @property
    def highest_marginal_cost(self) -> float:
        """That of a swing from one end of its range to the other, and back."""
        return 8 * self.spec.ramp_cost * STEP_H * self.spec.p_max_kw + self.spec.wear_cost

    def lasting_kw(self, hours: float) -> float:
        """From the energy that a day should end with."""
        spec = self.spec
        return min(spec.p_max_kw, spec.discharge_efficiency * (spec.initial_kwh - spec.min_kwh) / hours)

    def terminal_error_kwh(self, operation: Operation, target: UnitState) -> float:
        return float(operation.states["stored_kwh"][-1] - target["stored_kwh"])

    def drained_kwh(self, operation: Operation, first: UnitState) -> float:
        """Energy beyond what it held as the run began earns nothing."""
        lacking_kwh = np.maximum(first["stored_kwh"] - operation.states["stored_kwh"], 0)
        return float(lacking_kwh[-1] - lacking_kwh[0])

    def soc_percent(self, state: Mapping[str, Any]) -> Any:
        return 100 * state["stored_kwh"] / self.spec.capacity_kwh

    def with_soc(self, state: UnitState, soc_percent: float) -> UnitState:
        return {"stored_kwh": soc_percent * self.spec.capacity_kwh / 100}

    def aiming_for(self, state: UnitState) -> Self:
        """As far as that SoC is within its bounds."""
        percent = min(max(self.soc_percent(state), self.spec.soc_min_percent), self.spec.soc_max_percent)
        return replace(self, spec=self.spec.model_copy(update={"soc_initial_percent": percent}))
