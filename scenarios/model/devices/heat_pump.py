"""A heat pump, and its building as one thermal state. It heats and does not cool. The paper has none."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.model.devices.outdoors import Outdoors
from scenarios.model.devices.surroundings import UnitData
from scenarios.model.devices.unit import Operation, StateSeries, Unit, UnitPrices, UnitState
from scenarios.model.weather import Weather
from scenarios.spec.flexible_demand import HeatPump, HeatPumpKeys
from scenarios.spec.forecast_errors import TemperatureError

_COMFORTABLE_K = 1e-4  # less than this outside the band is rounding


@dataclass(frozen=True, kw_only=True)
class HeatPumpUnit(Unit):
    """Its state is `indoor_c`, written T. Its power is negative; `drawn` is the same power, positive.

        capacity dT/dt = cop drawn - loss (T - outdoor)

    Power and weather are constant within a step, so the equation is solved exactly:

        T[t+1] = retention T[t] + drift[t] + gain[t] drawn[t]
    """

    kind: Literal["heat_pump"] = "heat_pump"
    spec: HeatPumpKeys
    conditions: Weather | None = None
    mean_price: float = 0.0  # the day's mean buy price

    key = "heat_pumps"
    label = "heat pump"
    plural = "heat pumps"
    ratings: ClassVar[Mapping[str, str]] = {"p_max_kw": "kW"}
    resource = "storage"
    can_trip = True
    has_demand = True

    @classmethod
    def of(cls, keys: HeatPump) -> Self:
        return cls(spec=HeatPumpKeys(**{key: getattr(keys, key) for key in HeatPumpKeys.model_fields}))

    def surroundings(self, data: UnitData) -> Outdoors:
        return Outdoors(
            forecast_c=data.values["outdoor_c"],
            actual_c=data.values.get("actual_outdoor_c"),
            cop=data.values["cop"],
            error=data.errors.temperature or TemperatureError(std_k=0),
            scale=1.0 if data.errors.scale is None else data.errors.scale,
        )

    def at_prices(self, prices: UnitPrices) -> Self:
        return replace(self, mean_price=float(prices.buy_price.mean()))

    @property
    def weather(self) -> Weather:
        assert self.conditions is not None
        return self.conditions

    @property
    def retention(self) -> float:
        """exp(-tau loss / capacity): the share of its lead over the outdoors that a step leaves."""
        return math.exp(-STEP_H * self.spec.loss_kw_per_k / self.spec.capacity_kwh_per_k)

    def drift_and_gain(self, first_step: int, steps: int) -> tuple[Floats, Floats]:
        """drift = (1 - retention) outdoor, in K, and gain = (1 - retention) cop / loss, in K for each kW."""
        spec, at = self.spec, slice(first_step, first_step + steps)
        exponent = STEP_H * spec.loss_kw_per_k / spec.capacity_kwh_per_k
        lost = -math.expm1(-exponent)
        k_per_kw_of_heat = STEP_H / spec.capacity_kwh_per_k * (lost / exponent if exponent else 1.0)
        return lost * self.weather.outdoor_c[at], k_per_kw_of_heat * self.weather.cop[at]

    def initial_state(self) -> UnitState:
        return {"indoor_c": self.spec.initial_c}

    def advance(self, operation: Operation) -> StateSeries:
        drift_k, gain = self.drift_and_gain(operation.first_step, operation.steps)
        retention = self.retention
        indoor_c = [operation.start["indoor_c"]]
        for added_k in (drift_k - gain * operation.p_kw).tolist():
            indoor_c.append(retention * indoor_c[-1] + added_k)
        return {"indoor_c": np.array(indoor_c)}

    def _reaching_kw(self, operation: Operation, target_c: float) -> Floats:
        """The power that takes each step as near to this temperature as it can."""
        drift_k, gain = self.drift_and_gain(operation.first_step, operation.steps)
        unheated_c = self.retention * operation.states["indoor_c"][:-1] + drift_k
        return -np.clip((target_c - unheated_c) / gain, 0, self.spec.p_max_kw)

    def range_kw(self, operation: Operation) -> tuple[Floats, Floats]:
        """It never heats beyond the band. A thermostat holds the band's middle, whatever it is asked."""
        if self.spec.control == "thermostat":
            held_kw = self._reaching_kw(operation, self.spec.middle_c)
            return held_kw, held_kw
        return self._reaching_kw(operation, self.spec.comfort_c[1]), np.zeros(operation.steps)

    def needed_kw(self, operation: Operation) -> Floats:
        """The step ends no colder than the band."""
        return self._reaching_kw(operation, self.spec.comfort_c[0])

    def extremes_kw(self, operation: Operation) -> tuple[Floats | float, Floats | float]:
        if self.spec.control == "thermostat":
            return operation.p_kw, operation.p_kw
        return -self.spec.p_max_kw, 0.0

    def reserve_kw(self, operation: Operation, duration_h: float) -> tuple[Floats, Floats]:
        """The reserve that the comfort band leaves, in kW. tau / gain is the kWh that a kelvin takes.

        up   = min(drawn, (T[t+1] - low) tau / gain / duration)
        down = min(p_max - drawn, (high - T[t+1]) tau / gain / duration)
        """
        if self.spec.control == "thermostat":
            return super().reserve_kw(operation, duration_h)
        _, gain = self.drift_and_gain(operation.first_step, operation.steps)
        kw_per_k = STEP_H / gain / duration_h
        low_c, high_c = self.spec.comfort_c
        after_c = operation.states["indoor_c"][1:]
        up_kw = np.minimum(-operation.p_kw, kw_per_k * (after_c - low_c))
        return up_kw, np.minimum(self.spec.p_max_kw + operation.p_kw, kw_per_k * (high_c - after_c))

    @property
    def kvar_per_kw(self) -> float:
        return self.spec.kvar_per_kw

    @property
    def rating_kw(self) -> tuple[float, float]:
        return -self.spec.p_max_kw, 0.0

    def outside_band_k(self, operation: Operation) -> Floats:
        """How far each step ends above the comfort band or, if negative, below it."""
        low_c, high_c = self.spec.comfort_c
        after_c = operation.states["indoor_c"][1:]
        outside_k = after_c - np.clip(after_c, low_c, high_c)
        return np.where(np.abs(outside_k) < _COMFORTABLE_K, 0, outside_k)

    def shortfalls(self, operation: Operation) -> dict[tuple[str, str], Floats]:
        return {("discomfort", "K"): self.outside_band_k(operation)}

    def amounts(self, operation: Operation) -> dict[str, float]:
        first_c, last_c = operation.states["indoor_c"][[0, -1]]
        return {
            "discomfort_kh": STEP_H * float(np.abs(self.outside_band_k(operation)).sum()),
            "deferred_kwh": self._lacking_kwh(last_c) - self._lacking_kwh(first_c),
        }

    def costs_eur(self, operation: Operation) -> dict[str, float]:
        return {"discomfort": self.spec.discomfort_price * self.amounts(operation)["discomfort_kh"]}

    def deferred_eur(self, state: UnitState, step: int) -> float:
        return self.mean_price * self._lacking_kwh(state["indoor_c"])

    def _lacking_kwh(self, indoor_c: float) -> float:
        """What takes it to the middle of the band, at the day's mean COP. Heat above it is of no use."""
        spec = self.spec
        lacking_k = spec.middle_c - float(np.minimum(indoor_c, spec.comfort_c[1]))
        return lacking_k * spec.capacity_kwh_per_k / float(self.weather.cop.mean())

    def later_kw(self, state: UnitState, end: int, steps: int) -> tuple[Floats, float]:
        """What holds the middle of the band in today's weather."""
        spec, weather = self.spec, self.weather
        holding_kw = spec.loss_kw_per_k * (spec.middle_c - weather.outdoor_c) / weather.cop
        return -np.clip(holding_kw.take(np.arange(end, end + steps), mode="wrap"), 0, spec.p_max_kw), 0.0

    def columns(self, operation: Operation) -> dict[str, Floats]:
        indoor_c = operation.states["indoor_c"]
        outdoor_c = self.weather.outdoor_c[operation.first_step :][: operation.steps]
        return {"indoor_c": indoor_c[:-1], "indoor_end_c": indoor_c[1:], "outdoor_c": outdoor_c}

    def view(self, state: UnitState, step: int) -> dict[str, Any]:
        return {
            "indoor_c": state["indoor_c"],
            "outdoor_c": self.weather.outdoor_c[step:].copy(),
            "cop": self.weather.cop[step:].copy(),
        }
