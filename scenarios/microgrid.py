"""A microgrid's units and the physics that follows from their set-points."""

from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Floats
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

    def after(self, p_kw: Floats) -> "Microgrid":
        """The microgrid as a day with these powers leaves it to the next."""
        stored_kwh = self.stored_kwh(self.initial_kwh, p_kw)[:, -1].tolist()
        batteries = tuple(
            battery.model_copy(update={"soc_initial_percent": 100 * kwh / battery.capacity_kwh})
            for battery, kwh in zip(self.batteries, stored_kwh, strict=True)
        )
        return replace(self, batteries=batteries, last_battery_kw=tuple(p_kw[self.battery_rows, -1].tolist()))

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

    def reserves_kw(self, p_kw: Floats, stored_kwh: Floats) -> tuple[Floats, Floats]:
        """Up and down reserve: each unit's margin, with all renewable output counted as down reserve."""
        low, high = self.power_range_kw(stored_kwh)
        dispatched = p_kw[: self.battery_rows.stop]
        up, down = np.maximum(high - dispatched, 0), np.maximum(dispatched - low, 0)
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

    def fuel_cost_eur(self, p_kw: Floats) -> float:
        """The sum over steps of a (tau p)^2 + b tau p + c."""
        kwh = STEP_H * p_kw
        costs = (
            np.polyval([g.cost.a, g.cost.b, g.cost.c], kwh[row]) for row, g in enumerate(self.generators)
        )
        return float(sum(cost.sum() for cost in costs))

    def battery_cost_eur(self, p_kw: Floats) -> float:
        """The sum over steps of ramp_cost (tau (p[t] - p[t-1]))^2."""
        battery_kw = p_kw[self.battery_rows]
        before_kw = battery_kw[:, 0] if self.last_battery_kw is None else np.array(self.last_battery_kw)
        ramps = (STEP_H * np.diff(battery_kw, axis=1, prepend=before_kw[:, None])) ** 2
        return float(np.array([battery.ramp_cost for battery in self.batteries]) @ ramps.sum(axis=1))
