"""A microgrid: its dispatchable units, its renewables and its load."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from scenarios.model.base_power import USUAL_BASE_KW
from scenarios.model.devices.kinds import AnyUnit, UnitConditions
from scenarios.model.devices.unit import UnitPrices, UnitState
from scenarios.spec.microgrid import Shedding

LOAD = "load"


@dataclass(frozen=True, kw_only=True)
class Renewable:
    name: str
    q_max_kvar: float
    curtailable: bool = False
    rated_kw: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Microgrid:
    """What a microgrid's owner knows of it, and the AGS does not.

    Arrays of powers have a row for each of `unit_names`: the dispatchable `units`, then the renewables, then
    the load. Forecasts and available powers have only the last two, which are the `forecast_rows`.
    """

    name: str
    bus: str
    units: tuple[AnyUnit, ...] = ()
    renewables: tuple[Renewable, ...] = ()
    has_load: bool = False
    shedding: Shedding | None = None
    load_kvar_per_kw: float = 0.0
    output_limits_kw: tuple[float, float] | None = None
    reserve_h: float = STEP_H  # how long the market wants reserve to last
    base_kw: float = USUAL_BASE_KW  # of its own tolerances
    is_served: bool = False  # by its owner, so that nothing of its units is known here
    # After a day that was only planned: what reaches over midnight of the conditions that it was planned on.
    carried: UnitConditions = ()

    @property
    def unit_names(self) -> list[str]:
        names = [unit.name for unit in self.units] + [plant.name for plant in self.renewables]
        if self.has_load:
            names.append(LOAD)
        return names

    @property
    def dispatchable_rows(self) -> slice:
        return slice(0, len(self.units))

    @property
    def renewable_rows(self) -> slice:
        return slice(len(self.units), len(self.units) + len(self.renewables))

    @property
    def load_rows(self) -> slice:
        return slice(self.renewable_rows.stop, None)

    @property
    def forecast_rows(self) -> slice:
        return slice(len(self.units), None)

    @property
    def initial_states(self) -> tuple[UnitState, ...]:
        return tuple(unit.initial_state() for unit in self.units)

    @property
    def conditions(self) -> UnitConditions:
        return tuple(unit.conditions for unit in self.units)

    @property
    def has_demand(self) -> bool:
        """Whether any of its units serves a need, such as comfort or charging."""
        return any(unit.has_demand for unit in self.units)

    @property
    def span_kw(self) -> float:
        """More than the dispatchable units together can give, take or swing by."""
        return sum(unit.span_kw for unit in self.units) + 1e-3 * self.base_kw

    @property
    def inverter_kw(self) -> Floats:
        """The rated power of each row's inverter, or 0 if it has none."""
        rated_kw = [unit.inverter_kw for unit in self.units] + [plant.rated_kw for plant in self.renewables]
        return np.array(rated_kw + [0.0] * self.has_load)

    @property
    def output_range_kw(self) -> tuple[float, float]:
        """Its output limits, which are infinite if it has none."""
        if self.output_limits_kw is None:
            return -np.inf, np.inf
        return self.output_limits_kw

    def on_day(self, step_of_day: Sequence[int]) -> "Microgrid":
        """For a day whose steps have these places on the local clock."""
        return replace(self, units=tuple(unit.on_day(step_of_day) for unit in self.units))

    def at_prices(self, prices: UnitPrices) -> "Microgrid":
        return replace(self, units=tuple(unit.at_prices(prices) for unit in self.units))

    def under(self, conditions: UnitConditions) -> "Microgrid":
        """With these as its units' conditions."""
        pairs = enumerate(zip(self.units, conditions, strict=True))
        return self._with_units(
            {row: unit.under(own) for row, (unit, own) in pairs if own is not unit.conditions}
        )

    def aiming_for(self, states: Sequence[UnitState]) -> "Microgrid":
        """With these as the states that a day should end in."""
        units = [unit.aiming_for(state) for unit, state in zip(self.units, states, strict=True)]
        return replace(self, units=tuple(units))

    def without(self, rows: Sequence[int]) -> "Microgrid":
        """With the units in these rows out of service."""
        return self._with_units({row: self.units[row].out_of_service() for row in rows})

    def in_service(self, running: Bools) -> "Microgrid":
        """With only the units that are `running`."""
        return self.without(np.flatnonzero(~running[self.dispatchable_rows]).tolist())

    def capped(self, most_kw: Mapping[int, float]) -> "Microgrid":
        """With lower ratings for the units in these rows."""
        return self._with_units({row: self.units[row].capped(kw) for row, kw in most_kw.items()})

    def _with_units(self, changed: Mapping[int, AnyUnit]) -> "Microgrid":
        if not changed:
            return self
        return replace(self, units=tuple(changed.get(row, unit) for row, unit in enumerate(self.units)))

    def rating(self, row: int) -> tuple[float, float, float]:
        """The least and the most active power of a unit or a renewable, and the most reactive power."""
        if row >= len(self.units):
            plant = self.renewables[row - len(self.units)]
            return 0.0, plant.rated_kw, plant.q_max_kvar
        unit = self.units[row]
        low_kw, high_kw = unit.rating_kw
        capability_kvar = np.max(unit.q_capability_kvar(np.zeros(1), np.ones(1, dtype=bool)))
        return low_kw, high_kw, float(capability_kvar + abs(unit.kvar_per_kw) * max(-low_kw, high_kw))

    def renewable_kw(self, available_kw: Floats) -> Floats:
        """The renewables' rows of a forecast, or of the powers that were available."""
        return available_kw[: len(self.renewables)]

    def load_kw(self, available_kw: Floats) -> Floats:
        """The load's row, if it has a load. The power is negative."""
        return available_kw[len(self.renewables) :]

    def curtailed_kw(self, p_kw: Floats, available_kw: Floats) -> Floats:
        return (self.renewable_kw(available_kw) - p_kw[self.renewable_rows]).sum(axis=0)

    def shed_kw(self, p_kw: Floats, available_kw: Floats) -> Floats:
        return (p_kw[self.load_rows] - self.load_kw(available_kw)).sum(axis=0)

    def sheddable_kw(self, available_kw: Floats) -> Floats:
        share = self.shedding.max_percent / 100 if self.shedding else 0.0
        return -share * self.load_kw(available_kw).sum(axis=0)

    def excess_kw(self, output_kw: Floats) -> Floats:
        """How far the output is above its high limit or, if negative, below its low one."""
        return output_kw - np.clip(output_kw, *self.output_range_kw)

    def q_capability_kvar(self, p_kw: Floats, on: Bools) -> Floats:
        """The most reactive power that each row can give or take. Paper: the terms of (25) and (26)."""
        capability_kvar = np.zeros_like(p_kw)
        for row, unit in enumerate(self.units):
            capability_kvar[row] = unit.q_capability_kvar(p_kw[row], on[row])
        for row, plant in enumerate(self.renewables, self.renewable_rows.start):
            capability_kvar[row] = plant.q_max_kvar
        return capability_kvar

    def load_kvar(self, p_kw: Floats) -> Floats:
        """The reactive power that each row draws by its power factor. Paper: (24)."""
        q_kvar = np.zeros_like(p_kw)
        for row, unit in enumerate(self.units):
            if unit.kvar_per_kw:
                q_kvar[row] = unit.kvar_per_kw * p_kw[row]
        q_kvar[self.load_rows] = self.load_kvar_per_kw * p_kw[self.load_rows]
        return q_kvar
