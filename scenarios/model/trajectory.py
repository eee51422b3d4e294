"""How a microgrid's units get from one step to the next. The MGCC's schedules and the plant share it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from scenarios.model.devices.unit import Operation, StateSeries, UnitState
from scenarios.model.microgrid import Microgrid


@dataclass(frozen=True, kw_only=True)
class MicrogridState:
    """What a microgrid's units carry into a step."""

    step: int
    units: tuple[UnitState, ...]  # of each dispatchable unit
    last_kw: Floats  # of each dispatchable unit in the step before; NaN as a run begins
    tripped: tuple[int, ...] = ()  # the rows of the units that were out of service in the step before
    measured_kw: tuple[float, ...] = ()  # of every row in that step
    activated_kw: tuple[float, ...] = ()  # the part of `last_kw` that was activated reserve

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
    measured: Sequence[StateSeries] | None = None  # each unit's states, where the plant has recorded them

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
                measured=None if self.measured is None else self.measured[row],
            )
            for row, unit in enumerate(self.microgrid.units)
        ]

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

    def running_costs_eur(self, available_kw: Floats) -> dict[str, float]:
        """By item of the bill. Load that draws less than `available_kw` was shed."""
        costs_eur = {"fuel": 0.0, "battery": 0.0, "shedding": 0.0}
        for operation in self.operations:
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
