"""A fuel-fired generator, with optional ramp limits and unit commitment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from scenarios.model.devices.unit import Operation, StateSeries, Unit, UnitPrices, UnitState
from scenarios.spec.microgrid import Generator

_LONG_STEPS = 10_000.0  # longer than any minimum up or down time
_STOP_TOLERANCE = 1e-5  # of its rating


@dataclass(frozen=True, kw_only=True)
class GeneratorUnit(Unit):
    """Its state is `steps_on`: for how many steps it has been on or, if negative, off."""

    kind: Literal["generator"] = "generator"
    spec: Generator
    co2_cost: float = 0.0  # EUR for each kWh of its output

    key = "generators"
    label = "generator"
    plural = "generators"
    ratings: ClassVar[Mapping[str, str]] = {"p_max_kw": "kW"}
    resource = "fuel"
    can_trip = True
    has_status = True
    q_depends_on_p = True

    @property
    def _initially_on(self) -> bool:
        return self.spec.on_off is None or self.spec.on_off.initially_on

    def at_prices(self, prices: UnitPrices) -> Self:
        return replace(self, co2_cost=prices.co2_price * (self.spec.co2_kg_per_kwh or 0.0))

    def initial_state(self) -> UnitState:
        return {"steps_on": _LONG_STEPS if self._initially_on else -_LONG_STEPS}

    def initial_kw(self) -> float:
        return np.nan if self._initially_on else 0.0

    def advance(self, operation: Operation) -> StateSeries:
        steps_on = [operation.start["steps_on"]]
        for on in operation.on.tolist():
            steps_on.append(_count_step(steps_on[-1], on))
        return {"steps_on": np.array(steps_on)}

    def achievable_status(self, state: UnitState, last_kw: float, wanted: Bools) -> Bools:
        """It starts and stops as wanted, or as soon after as its minimum times and ramping down allow."""
        spec, on_off = self.spec, self.spec.on_off
        if not self.in_service or on_off is None:
            return np.full_like(wanted, self.in_service)
        status = np.empty_like(wanted)
        steps_on = state["steps_on"]
        lowest_kw = float(np.nan_to_num(last_kw))
        for t, wish in enumerate(wanted):
            if steps_on > 0:
                ramped_down = lowest_kw <= spec.edge_kw + _STOP_TOLERANCE * spec.p_max_kw
                may_switch = steps_on >= on_off.min_up_steps and ramped_down
            else:
                may_switch = -steps_on >= on_off.min_down_steps
            status[t] = wish if may_switch else steps_on > 0
            steps_on = _count_step(steps_on, bool(status[t]))
            lowest_kw = max(lowest_kw - spec.ramp_kw, 0)
        return status

    def state_error(self, planned: UnitState, measured: UnitState) -> float:
        """How long it has been on matters only through `achievable_status`."""
        return 0.0

    def range_kw(self, operation: Operation) -> tuple[Floats, Floats]:
        """p_min <= p[t] <= p_max while it is on, and |p[t] - p[t-1]| <= ramp. Paper: (1), with no ramp."""
        spec = self.spec
        if spec.ramp_kw == np.inf:
            return self.extremes_kw(operation)
        previous_kw = operation.previous_kw  # fmax and fmin skip it where it is not known
        low_kw = np.clip(np.fmax(previous_kw - spec.ramp_kw, 0), spec.p_min_kw, spec.p_max_kw)
        high_kw = np.clip(np.fmin(previous_kw + spec.ramp_kw, np.inf), spec.p_min_kw, spec.p_max_kw)
        return low_kw * operation.on, high_kw * operation.on

    def extremes_kw(self, operation: Operation) -> tuple[Floats, Floats]:
        return self.spec.p_min_kw * operation.on, self.spec.p_max_kw * operation.on

    def reserve_kw(self, operation: Operation, duration_h: float) -> tuple[Floats, Floats]:
        """The distance to either end of its range. Paper: (7) and (8)."""
        low_kw, high_kw = self.range_kw(operation)
        return high_kw - operation.p_kw, operation.p_kw - low_kw

    def q_capability_kvar(self, p_kw: Floats, on: Bools) -> Floats:
        """sqrt(s_max^2 - p^2) while it is on. Paper: the generators' terms of (25) and (26)."""
        return np.sqrt(np.maximum(self.spec.s_max_kva**2 - p_kw**2, 0)) * on

    def costs_eur(self, operation: Operation) -> dict[str, float]:
        """a (tau p)^2 + b tau p + c in each step in which it is on, and its starts. Paper: (15)."""
        cost = self.spec.cost
        step_eur = np.polyval([cost.a, cost.b, cost.c], STEP_H * operation.p_kw)
        fuel_eur = step_eur[operation.on].sum()
        if self.spec.on_off is not None:
            fuel_eur += self.spec.on_off.start_cost * self.starts(operation)
        return {
            "fuel": float(fuel_eur),
            "co2_generators": self.co2_cost * STEP_H * float(operation.p_kw.sum()),
        }

    def amounts(self, operation: Operation) -> dict[str, float]:
        return {name: float(values.sum()) for name, values in self.columns(operation).items()}

    def columns(self, operation: Operation) -> dict[str, Floats]:
        factor = self.spec.co2_kg_per_kwh
        return {} if factor is None else {"co2_kg": factor * STEP_H * operation.p_kw}

    def later_kw(self, state: UnitState, end: int, steps: int) -> tuple[float, float]:
        return self._least_kw, 0.0

    def lasting_kw(self, hours: float) -> float:
        return self.spec.p_max_kw - self._least_kw

    @property
    def _least_kw(self) -> float:
        return self.spec.p_min_kw if self.spec.on_off is None else 0.0

    def marginal_cost(self, p_kw: float) -> float:
        return self.spec.cost.b + self.co2_cost + 2 * self.spec.cost.a * STEP_H * p_kw

    @property
    def highest_marginal_cost(self) -> float:
        return abs(self.spec.cost.b) + self.co2_cost + 2 * self.spec.cost.a * STEP_H * self.spec.p_max_kw

    def starts(self, operation: Operation) -> float:
        """Without `on_off`, coming back after a trip is no start."""
        if self.spec.on_off is None:
            return 0
        if np.isnan(operation.p_kw).any():
            return np.nan
        return int(np.count_nonzero(operation.states["steps_on"][1:] == 1))

    @property
    def binds_next_day(self) -> bool:
        return self.spec.on_off is not None or self.spec.ramp_kw_per_min is not None


def _count_step(steps_on: float, on: bool) -> float:
    if on:
        return min(max(steps_on, 0) + 1, _LONG_STEPS)
    return max(min(steps_on, 0) - 1, -_LONG_STEPS)
