"""What controllers take from the simulated world, and what they give back to it."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats, Ints


@dataclass(frozen=True)
class UnitState:
    """What a microgrid has measured of its batteries by the start of a step."""

    stored_kwh: Floats
    last_battery_kw: Floats


@dataclass(frozen=True)
class SetPoints:
    """One step's set-point for each unit. A renewable's power is a cap, infinite if it runs free."""

    p_kw: Floats
    q_kvar: Floats


@dataclass(frozen=True)
class Schedule:
    """A microgrid's units from `start` to the end of the day, and what that was planned on."""

    start: int
    state: UnitState
    forecast_kva: Complexes
    p_kw: Floats
    q_kvar: Floats
    curtailed: Bools


@dataclass(frozen=True)
class GridPlan:
    """The AGS's plan from `start` to the end of the day. Powers have a row for each member."""

    start: int
    tap: Ints
    microgrid_kva: Complexes
    outside_kva: Complexes
    reserve_kw: Floats  # rows up and down, of the whole aggregation

    @property
    def member_kva(self) -> Complexes:
        return np.vstack([self.microgrid_kva, self.outside_kva])

    def from_step(self, step: int) -> "GridPlan":
        rest = slice(step - self.start, None)
        arrays = self.tap, self.microgrid_kva, self.outside_kva, self.reserve_kw
        return GridPlan(step, *(array[..., rest] for array in arrays))  # type: ignore[arg-type]
