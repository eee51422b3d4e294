"""A microgrid's units, and what they cost to run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from scenarios.model.windows import Windows
from scenarios.spec.microgrid import Battery, Generator, Shedding, ShiftableLoad

_CALLED_KW = 0.01
LOAD = "load"


@dataclass(frozen=True)
class Renewable:
    name: str
    q_max_kvar: float
    curtailable: bool = False


@dataclass(frozen=True)
class Microgrid:
    """What a microgrid's owner knows of it, and the AGS does not.

    Arrays over units have one row for each of `unit_names`: generators, batteries and shiftable loads, which
    are steered; then renewables and the load, which follow a forecast.
    """

    name: str
    bus: str
    generators: tuple[Generator, ...] = ()
    batteries: tuple[Battery, ...] = ()
    renewables: tuple[Renewable, ...] = ()
    has_load: bool = False
    shiftable_loads: tuple[ShiftableLoad, ...] = ()
    shedding: Shedding | None = None
    load_kvar_per_kw: float = 0.0
    output_limits_kw: tuple[float, float] | None = None
    reserve_h: float = STEP_H  # how long the market wants reserve to last
    step_of_day: tuple[int, ...] = ()  # the place of each of its day's steps on the local clock
    out_of_service: tuple[int, ...] = ()  # rows
    is_served: bool = False  # by its owner, so that nothing of its units is known here

    @property
    def unit_names(self) -> list[str]:
        kinds = self.generators, self.batteries, self.shiftable_loads, self.renewables
        return [unit.name for units in kinds for unit in units] + [LOAD] * self.has_load

    @property
    def generator_rows(self) -> slice:
        return slice(0, len(self.generators))

    @property
    def battery_rows(self) -> slice:
        return slice(len(self.generators), len(self.generators) + len(self.batteries))

    @property
    def shiftable_rows(self) -> slice:
        return slice(self.battery_rows.stop, self.battery_rows.stop + len(self.shiftable_loads))

    @property
    def steered_rows(self) -> slice:
        return slice(0, self.shiftable_rows.stop)

    @property
    def renewable_rows(self) -> slice:
        return slice(self.shiftable_rows.stop, self.shiftable_rows.stop + len(self.renewables))

    @property
    def load_rows(self) -> slice:
        return slice(self.renewable_rows.stop, None)

    @property
    def forecast_rows(self) -> slice:
        return slice(self.shiftable_rows.stop, None)

    @cached_property
    def windows(self) -> list[Windows]:
        return [Windows.of(load, self.step_of_day) for load in self.shiftable_loads]

    @property
    def initial_kwh(self) -> Floats:
        return np.array([battery.initial_kwh for battery in self.batteries])

    @property
    def span_kw(self) -> float:
        """More than the steered units together can give, take or swing by."""
        one_way = sum(unit.p_max_kw for units in (self.generators, self.shiftable_loads) for unit in units)
        return one_way + 2 * sum(b.p_max_kw for b in self.batteries) + 1.0

    def next_day(self, stored_kwh: Floats, called_kw: Floats) -> "Microgrid":
        """A day ends with the charge that it began with. After a day with calls, that day's aim stands."""
        return self if (np.abs(called_kw) > _CALLED_KW).any() else self.aiming_for(stored_kwh)

    def aiming_for(self, stored_kwh: Floats) -> "Microgrid":
        """With these as the charges that a day must end with, as far as they are within their limits."""
        batteries = []
        for b, kwh in zip(self.batteries, stored_kwh.tolist(), strict=True):
            percent = min(max(100 * kwh / b.capacity_kwh, b.soc_min_percent), b.soc_max_percent)
            batteries.append(b.model_copy(update={"soc_initial_percent": percent}))
        return replace(self, batteries=tuple(batteries))

    def without(self, rows: Sequence[int]) -> "Microgrid":
        """With these steered units out of service."""
        off = dict.fromkeys(("p_min_kw", "p_max_kw", "s_max_kva", "q_max_kvar"), 0.0)
        return replace(self._changed(dict.fromkeys(rows, off)), out_of_service=tuple(rows)) if rows else self

    def in_service(self, running: Bools) -> "Microgrid":
        """With only the steered units that are `running`."""
        return self.without(np.flatnonzero(~running[self.steered_rows]).tolist())

    def capped(self, most_kw: Mapping[int, float]) -> "Microgrid":
        """With lower ratings for the units in these rows."""
        return self._changed({row: {"p_min_kw": kw, "p_max_kw": kw} for row, kw in most_kw.items()})

    def _changed(self, caps: Mapping[int, Mapping[str, float]]) -> "Microgrid":
        if not caps:
            return self
        units: list[Any] = [*self.generators, *self.batteries, *self.shiftable_loads]
        for row, own in caps.items():
            lower = {key: min(value, own[key]) for key, value in units[row] if key in own}
            units[row] = units[row].model_copy(update=lower)
        return replace(
            self,
            generators=tuple(units[self.generator_rows]),
            batteries=tuple(units[self.battery_rows]),
            shiftable_loads=tuple(units[self.shiftable_rows]),
        )

    def curtailed_kw(self, p_kw: Floats, available_kw: Floats) -> Floats:
        """The renewable output held back, given what was available in the `forecast_rows`."""
        return (available_kw[: len(self.renewables)] - p_kw[self.renewable_rows]).sum(axis=0)

    def shed_kw(self, p_kw: Floats, available_kw: Floats) -> Floats:
        return (p_kw[self.load_rows] - available_kw[len(self.renewables) :]).sum(axis=0)

    def sheddable_kw(self, available_kw: Floats) -> Floats:
        share = self.shedding.max_percent / 100 if self.shedding else 0.0
        return -share * available_kw[len(self.renewables) :].sum(axis=0)

    def excess_kw(self, output_kw: Floats) -> Floats:
        """How far the output is above its high limit or, if negative, below its low one."""
        return output_kw - np.clip(output_kw, *(self.output_limits_kw or (-np.inf, np.inf)))

    def q_capability_kvar(self, p_kw: Floats, on: Bools) -> Floats:
        """The most reactive power that each unit can give or take: sqrt(s_max^2 - p^2) for a generator."""
        capability = np.zeros_like(p_kw)
        for row, generator in enumerate(self.generators):
            capability[row] = np.sqrt(np.maximum(generator.s_max_kva**2 - p_kw[row] ** 2, 0)) * on[row]
        for row, battery in enumerate(self.batteries, self.battery_rows.start):
            capability[row] = battery.q_max_kvar
        for row, plant in enumerate(self.renewables, self.renewable_rows.start):
            capability[row] = plant.q_max_kvar
        return capability

    def load_kvar(self, p_kw: Floats) -> Floats:
        """The reactive power that goes with each load's active power."""
        q_kvar = np.zeros_like(p_kw)
        for row, load in enumerate(self.shiftable_loads, self.shiftable_rows.start):
            q_kvar[row] = load.kvar_per_kw * p_kw[row]
        q_kvar[self.load_rows] = self.load_kvar_per_kw * p_kw[self.load_rows]
        return q_kvar
