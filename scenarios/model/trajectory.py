"""How a microgrid's units get from one step to the next. The MGCC's schedules and the plant share it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from scenarios.model.devices.unit import Operation, Parts, StateSeries, UnitState
from scenarios.model.microgrid import Microgrid

# The items of a bill, and the figures of a summary, that come from a microgrid's own units.
OWN_ITEMS = (
    "fuel",
    "battery",
    "shedding",
    "missing_charge",
    "charging_missing",
    "discomfort",
    "co2_generators",
)
AMOUNTS = "charging_missing_kwh", "sessions_short", "discomfort_kh", "deferred_kwh", "co2_kg"


@dataclass(frozen=True, kw_only=True)
class MicrogridState:
    """What a microgrid's units carry into a step."""

    step: int
    units: tuple[UnitState, ...]  # of each dispatchable unit
    last_kw: Floats  # of each dispatchable unit in the step before; NaN as a run begins
    tripped: tuple[int, ...] = ()  # the rows of the units that were out of service in the step before
    measured_kw: tuple[float, ...] = ()  # of every row in that step
    activated_kw: tuple[float, ...] = ()  # the part of `last_kw` that was activated reserve
    deferred_eur: float | None = None  # as the day before valued the demand that it left to this one

    @classmethod
    def first(cls, microgrid: Microgrid) -> "MicrogridState":
        last_kw = np.array([unit.initial_kw() for unit in microgrid.units])
        return cls(step=0, units=microgrid.initial_states, last_kw=last_kw)

    @property
    def without_activation(self) -> "MicrogridState":
        """With the powers that there would have been without activated reserve. Its energy stays gone."""
        if not self.activated_kw:
            return self
        return replace(self, last_kw=self.last_kw - self.activated_kw, activated_kw=())


@dataclass(frozen=True, kw_only=True)
class Trajectory:
    """A microgrid under given powers, from a state on. Arrays have a column for each step."""

    microgrid: Microgrid
    start: MicrogridState
    p_kw: Floats  # a row for each of the microgrid's `unit_names`
    on: Bools  # a row for each dispatchable unit
    parts_kw: Sequence[Parts] = ()  # of each dispatchable unit, if a schedule says so
    measured: Sequence[StateSeries] | None = None  # each unit's states, where the plant has recorded them
    is_absent: bool = False  # it has no part in this plan, which therefore misses none of its demand

    @property
    def steps(self) -> int:
        return self.p_kw.shape[1]

    @cached_property
    def operations(self) -> list[Operation]:
        """One for each dispatchable unit."""
        return [
            Operation(
                unit=unit,
                first_step=self.start.step,
                start=self.start.units[row],
                last_kw=self.start.last_kw[row],
                p_kw=self.p_kw[row],
                on=self.on[row],
                parts_kw=self.parts_kw[row] if self.parts_kw else {},
                measured=None if self.measured is None else self.measured[row],
            )
            for row, unit in enumerate(self.microgrid.units)
        ]

    @property
    def _counted(self) -> list[Operation]:
        """Those whose costs and figures count."""
        return [] if self.is_absent else self.operations

    def state_after(self, steps: int) -> MicrogridState:
        if steps == 0:
            last_kw = self.start.last_kw
        else:
            last_kw = self.p_kw[self.microgrid.dispatchable_rows, steps - 1]
        return MicrogridState(
            step=self.start.step + steps,
            units=tuple(operation.state_after(steps) for operation in self.operations),
            last_kw=last_kw.copy(),
            tripped=self.start.tripped,
        )

    @property
    def range_kw(self) -> tuple[Floats, Floats]:
        """The least and the most power of each dispatchable unit, given the state at each step's start."""
        low_kw, high_kw = np.zeros((2, len(self.operations), self.steps))
        for row, operation in enumerate(self.operations):
            low_kw[row], high_kw[row] = operation.unit.range_kw(operation)
        return low_kw, high_kw

    @property
    def needed_kw(self) -> Floats:
        """The most power of each dispatchable unit that still serves its demand."""
        needed_kw = np.zeros((len(self.operations), self.steps))
        for row, operation in enumerate(self.operations):
            needed_kw[row] = operation.unit.needed_kw(operation)
        return needed_kw

    @property
    def short_kw(self) -> Floats:
        """By how much each dispatchable unit draws less than that."""
        return np.maximum(self.p_kw[self.microgrid.dispatchable_rows] - self.needed_kw, 0)

    @cached_property
    def reserve_kw(self) -> Floats:
        """By direction (up, down), row and step. All renewable output is down reserve. Paper: (13), (14)."""
        microgrid = self.microgrid
        up_kw, down_kw = reserve_kw = np.zeros((2, *self.p_kw.shape))
        for row, operation in enumerate(self.operations):
            up_kw[row], down_kw[row] = operation.unit.reserve_kw(operation, microgrid.reserve_h)
        down_kw[microgrid.renewable_rows] = self.p_kw[microgrid.renewable_rows]
        return np.maximum(reserve_kw, 0)

    @property
    def starts(self) -> float:
        return float(sum(operation.unit.starts(operation) for operation in self.operations))

    @property
    def unserved_kwh(self) -> float:
        return float(sum(operation.unit.unserved_kwh(operation).sum() for operation in self.operations))

    @property
    def amounts(self) -> dict[str, float]:
        amounts = dict.fromkeys(AMOUNTS, 0.0)
        for operation in self._counted:
            for name, amount in operation.unit.amounts(operation).items():
                amounts[name] += amount
        return amounts

    def deferred_eur(self, steps: int) -> float:
        """The expected cost of the demand that is left for later, after so many steps."""
        step = self.start.step + steps
        serving = [operation for operation in self.operations if operation.unit.has_demand]
        return float(sum(each.unit.deferred_eur(each.state_after(steps), step) for each in serving))

    def _deferral_eur(self) -> float:
        """How much more it leaves for later than it was left. Over many days, only the ends count."""
        if self.is_absent or not self.microgrid.has_demand:
            return 0.0
        if np.isnan(self.p_kw).any():
            return np.nan
        inherited_eur = self.deferred_eur(0) if self.start.deferred_eur is None else self.start.deferred_eur
        return self.deferred_eur(self.steps) - inherited_eur

    def running_costs_eur(self, available_kw: Floats) -> dict[str, float]:
        """By item of the bill. Load that draws less than `available_kw` was shed."""
        costs_eur = dict.fromkeys(OWN_ITEMS, 0.0) | {"missing_charge": self._deferral_eur()}
        for operation in self._counted:
            for item, eur in operation.unit.costs_eur(operation).items():
                costs_eur[item] += eur
        if self.microgrid.shedding is not None:
            shed_kwh = STEP_H * float(self.microgrid.shed_kw(self.p_kw, available_kw).sum())
            costs_eur["shedding"] += self.microgrid.shedding.price * shed_kwh
        return costs_eur


def achievable_status(microgrid: Microgrid, state: MicrogridState, wanted: Bools) -> Bools:
    """Which dispatchable units are on in each step: as `wanted`, as far as each unit allows."""
    on = np.empty_like(wanted)
    for row, unit in enumerate(microgrid.units):
        on[row] = unit.achievable_status(state.units[row], state.last_kw[row], wanted[row])
    return on
