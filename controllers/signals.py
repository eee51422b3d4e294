"""What controllers take from the simulated world, and what they give back to it."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats, Ints, during
from scenarios.circuit import Circuit
from scenarios.spec import Kind


@dataclass(frozen=True)
class UnitState:
    """What a microgrid has measured of its units by the start of a step."""

    stored_kwh: Floats
    last_battery_kw: Floats
    tripped: tuple[int, ...] = ()  # the rows of the units that were out of service in the step before
    measured_kw: tuple[float, ...] = ()  # of every unit in that step, unless a day has just begun


@dataclass(frozen=True, eq=False)
class NetworkState:
    """The network as it was in the step before. Nothing says how long it will stay so."""

    circuit: Circuit
    supplied: Bools  # each member
    stuck_tap: int | None


@dataclass(frozen=True)
class GridReading:
    """What the AGS has measured in one step. The exchange is NaN if the power flow had no solution."""

    exchange_kw: float
    violated: bool


@dataclass(frozen=True)
class Uncertainty:
    """Reality less the forecast, by the error model, with a row for each load or plant.

    It is `shift_kva`, plus `own_kva` times a standard normal value of that row's own, plus `shared_kva`
    times one that is common to its kind at every site.
    """

    kinds: tuple[str, ...]
    shift_kva: Complexes
    own_kva: Complexes
    shared_kva: Complexes

    def of(self, row: int) -> "Uncertainty":
        return Uncertainty(
            (self.kinds[row],), self.shift_kva[[row]], self.own_kva[[row]], self.shared_kva[[row]]
        )

    @property
    def is_plant(self) -> Bools:
        return np.array([kind != "load" for kind in self.kinds], dtype=bool)

    @property
    def by_kind(self) -> Floats:
        """The matrix that adds up the rows of each kind."""
        return np.array([[own == kind for own in self.kinds] for kind in get_args(Kind)], dtype=float)


@dataclass(frozen=True)
class SetPoints:
    """One step's set-point for each unit. A renewable's power is a cap, infinite if it runs free."""

    p_kw: Floats
    q_kvar: Floats


@dataclass(frozen=True)
class Schedule:
    """A microgrid's units from `start` on, and what that was planned on."""

    start: int
    state: UnitState
    forecast_kva: Complexes
    p_kw: Floats
    q_kvar: Floats
    curtailed: Bools


@dataclass(frozen=True)
class Handover:
    """Where a re-plan must leave the batteries, for the commitment to take over or the day to end."""

    stored_kwh: Floats
    next_battery_kw: Floats | None  # none at the end of the day


@dataclass(frozen=True)
class GridPlan:
    """The AGS's plan from `start` on. Powers have a row for each member."""

    start: int
    tap: Ints
    microgrid_kva: Complexes
    outside_kva: Complexes
    held_kw: Floats  # each microgrid's up and down reserve
    reserve_kw: Floats  # rows up and down, of the whole aggregation

    @property
    def member_kva(self) -> Complexes:
        return np.vstack([self.microgrid_kva, self.outside_kva])

    def during(self, steps: slice) -> "GridPlan":
        """A part of a plan that spans the whole day."""
        return replace(during(self, steps), start=steps.start)
