"""A microgrid's units and the physics that follows from their set-points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from scenarios.spec import Battery, Generator

LOAD = "load"


@dataclass(frozen=True)
class Renewable:
    name: str
    q_max_kvar: float


@dataclass(frozen=True)
class Microgrid:
    """What a microgrid's owner knows of it, and the AGS does not.

    Arrays over units have one row for each of `unit_names`: generators, batteries, renewables, the load.
    """

    name: str
    bus: str
    generators: tuple[Generator, ...] = ()
    batteries: tuple[Battery, ...] = ()
    renewables: tuple[Renewable, ...] = ()
    has_load: bool = False
    output_limits_kw: tuple[float, float] | None = None
    last_battery_kw: tuple[float, ...] | None = None  # in the step before its day, if there was one
    is_served: bool = False  # by its owner, so that nothing of its units is known here

    @property
    def unit_names(self) -> list[str]:
        names = [unit.name for units in (self.generators, self.batteries, self.renewables) for unit in units]
        return names + [LOAD] * self.has_load

    @property
    def generator_rows(self) -> slice:
        return slice(0, len(self.generators))

    @property
    def battery_rows(self) -> slice:
        return slice(len(self.generators), len(self.generators) + len(self.batteries))

    @property
    def renewable_rows(self) -> slice:
        return slice(self.battery_rows.stop, self.battery_rows.stop + len(self.renewables))

    @property
    def forecast_rows(self) -> slice:
        """The renewables and the load: the units that follow a forecast."""
        return slice(self.battery_rows.stop, None)

    @property
    def initial_kwh(self) -> Floats:
        return np.array([battery.initial_kwh for battery in self.batteries])

    @property
    def span_kw(self) -> float:
        """More than the generators and batteries together can give, take or swing by."""
        return sum(g.p_max_kw for g in self.generators) + 2 * sum(b.p_max_kw for b in self.batteries) + 1.0

    def after(self, stored_kwh: Floats, last_battery_kw: Floats) -> "Microgrid":
        """The microgrid as one day leaves it to the next. A charge outside its limits is not aimed for."""
        batteries = []
        for b, kwh in zip(self.batteries, stored_kwh.tolist(), strict=True):
            percent = min(max(100 * kwh / b.capacity_kwh, b.soc_min_percent), b.soc_max_percent)
            batteries.append(b.model_copy(update={"soc_initial_percent": percent}))
        return replace(self, batteries=tuple(batteries), last_battery_kw=tuple(last_battery_kw.tolist()))

    def without(self, rows: Sequence[int]) -> "Microgrid":
        """With these generators and batteries out of service."""
        off = {"p_min_kw": 0.0, "p_max_kw": 0.0, "s_max_kva": 0.0, "q_max_kvar": 0.0}
        return self._changed(dict.fromkeys(rows, off))

    def in_service(self, running: Bools) -> "Microgrid":
        """With only the generators and batteries that are `running`."""
        return self.without(np.flatnonzero(~running[: self.battery_rows.stop]).tolist())

    def capped(self, most_kw: Mapping[int, float]) -> "Microgrid":
        """With lower ratings for the generators and batteries in these rows."""
        return self._changed({row: {"p_min_kw": kw, "p_max_kw": kw} for row, kw in most_kw.items()})

    def _changed(self, caps: Mapping[int, Mapping[str, float]]) -> "Microgrid":
        if not caps:
            return self
        units: list[Any] = [*self.generators, *self.batteries]
        for row, own in caps.items():
            lower = {key: min(value, own[key]) for key, value in units[row] if key in own}
            units[row] = units[row].model_copy(update=lower)
        return replace(
            self, generators=tuple(units[self.generator_rows]), batteries=tuple(units[self.battery_rows])
        )

    def stored_kwh(self, start_kwh: Floats, p_kw: Floats) -> Floats:
        """Each battery's energy at the start of each step, and at the end of the last."""
        drawn = STEP_H * np.cumsum(p_kw[self.battery_rows], axis=1)
        return start_kwh[:, None] - np.pad(drawn, ((0, 0), (1, 0)))

    def power_range_kw(self, stored_kwh: Floats) -> tuple[Floats, Floats]:
        """Least and most power of each generator and battery, given the energy at each step's start."""
        low, high = np.zeros((2, self.battery_rows.stop, stored_kwh.shape[1]))
        for row, generator in enumerate(self.generators):
            low[row], high[row] = generator.p_min_kw, generator.p_max_kw
        for row, (battery, kwh) in enumerate(
            zip(self.batteries, stored_kwh, strict=True), len(self.generators)
        ):
            low[row] = -np.clip((battery.max_kwh - kwh) / STEP_H, 0, battery.p_max_kw)
            high[row] = np.clip((kwh - battery.min_kwh) / STEP_H, 0, battery.p_max_kw)
        return low, high

    def reserves_kw(
        self, p_kw: Floats, stored_kwh: Floats, running: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """Up and down reserve: each unit's margin, with all renewable output counted as down reserve."""
        low, high = self.power_range_kw(stored_kwh)
        dispatched = p_kw[: self.battery_rows.stop]
        up, down = np.maximum(high - dispatched, 0), np.maximum(dispatched - low, 0)
        if running is not None:
            up, down = up * running[: len(up)], down * running[: len(up)]
        return up.sum(axis=0), down.sum(axis=0) + p_kw[self.renewable_rows].sum(axis=0)

    def curtailed_kw(self, p_kw: Floats, available_kw: Floats) -> Floats:
        """The renewable output held back, given what was available in the `forecast_rows`."""
        return (available_kw - p_kw[self.forecast_rows]).sum(axis=0)

    def excess_kw(self, output_kw: Floats) -> Floats:
        """How far the output is above its high limit or, if negative, below its low one."""
        return output_kw - np.clip(output_kw, *(self.output_limits_kw or (-np.inf, np.inf)))

    def q_capability_kvar(self, p_kw: Floats) -> Floats:
        """The most reactive power that each unit can give or take: sqrt(s_max^2 - p^2) for a generator."""
        capability = np.zeros_like(p_kw)
        for row, generator in enumerate(self.generators):
            capability[row] = np.sqrt(np.maximum(generator.s_max_kva**2 - p_kw[row] ** 2, 0))
        inverters = [unit.q_max_kvar for units in (self.batteries, self.renewables) for unit in units]
        capability[len(self.generators) : self.renewable_rows.stop] = np.array(inverters)[:, None]
        return capability

    def fuel_cost_eur(self, p_kw: Floats, running: Bools | None = None) -> float:
        """The sum of a (tau p)^2 + b tau p + c over the steps in which each generator is `running`."""
        kwh = STEP_H * p_kw
        costs = (
            np.polyval([g.cost.a, g.cost.b, g.cost.c], kwh[row]) for row, g in enumerate(self.generators)
        )
        return float(
            sum(cost.sum(where=True if running is None else running[row]) for row, cost in enumerate(costs))
        )

    def battery_cost_eur(self, p_kw: Floats) -> float:
        """The sum over steps of ramp_cost (tau (p[t] - p[t-1]))^2."""
        battery_kw = p_kw[self.battery_rows]
        before_kw = battery_kw[:, 0] if self.last_battery_kw is None else np.array(self.last_battery_kw)
        ramps = (STEP_H * np.diff(battery_kw, axis=1, prepend=before_kw[:, None])) ** 2
        return float(np.array([battery.ramp_cost for battery in self.batteries]) @ ramps.sum(axis=1))
