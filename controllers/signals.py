"""What controllers take from the simulated world, and what they give back to it."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats, Ints, during
from scenarios.clock import STEP_H
from scenarios.model.circuit import Circuit
from scenarios.model.microgrid import Microgrid
from scenarios.model.physics import Course, UnitState, achievable, following_kw
from scenarios.spec.scenario import Kind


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
    tap: int
    tap_moves: int  # since midnight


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
    """One step's set-point for each unit.

    A renewable's power is a cap, infinite if it runs free, and the load's is how much of it to shed.
    """

    p_kw: Floats
    q_kvar: Floats
    on: Bools  # each generator
    call: Complexes | None = None  # while reserve is called: the power to add, and the reactive power then


def settled(
    microgrid: Microgrid, state: UnitState, set_points: SetPoints, available_kw: Floats
) -> tuple[Course, Floats]:
    """One step as near to its set-points as physics allows, and each unit's reactive power in it."""
    on, p_kw = achievable(microgrid, state, set_points.on[:, None]), set_points.p_kw[:, None].copy()
    low, high = Course(microgrid, state, np.zeros_like(p_kw), on).range_kw
    p_kw[microgrid.forecast_rows] = following_kw(microgrid, p_kw, available_kw[:, None])
    p_kw[microgrid.steered_rows] = np.clip(p_kw[microgrid.steered_rows], low, high)
    capability = microgrid.q_capability_kvar(p_kw, on)[:, 0]
    q_kvar = np.clip(set_points.q_kvar, -capability, capability) + microgrid.load_kvar(p_kw)[:, 0]
    return Course(microgrid, state, p_kw, on), q_kvar


def moved(set_points: SetPoints, uncalled: Course, by_kva: Complexes) -> SetPoints:
    """The set-points that add active power to a step's `uncalled` course, with this reactive power."""
    p_kw, load = uncalled.p_kw[:, 0] + by_kva.real, uncalled.microgrid.load_rows
    p_kw[load] = set_points.p_kw[load]
    return SetPoints(p_kw, by_kva.imag, set_points.on)


@dataclass(frozen=True)
class Dispatch:
    """Every unit's active power, and which generators are on."""

    p_kw: Floats
    on: Bools


@dataclass(frozen=True)
class Schedule:
    """A microgrid's units from a state on, and the forecast that this was planned on."""

    state: UnitState
    forecast_kw: Floats
    p_kw: Floats
    q_kvar: Floats
    on: Bools

    @property
    def start(self) -> int:
        return self.state.step

    @property
    def steps(self) -> int:
        return self.p_kw.shape[1]

    def course(self, microgrid: Microgrid) -> Course:
        return Course(microgrid, self.state, self.p_kw, self.on)

    def set_kw(self, microgrid: Microgrid) -> Floats:
        """The active set-points of every step."""
        set_kw, sun = self.p_kw.copy(), microgrid.renewable_rows
        set_kw[sun] = np.where(
            set_kw[sun] < self.forecast_kw[: len(microgrid.renewables)], set_kw[sun], np.inf
        )
        set_kw[microgrid.load_rows] = microgrid.shed_kw(self.p_kw, self.forecast_kw)
        return set_kw

    def cost_eur(self, microgrid: Microgrid) -> float:
        course, shed_kwh = (
            self.course(microgrid),
            STEP_H * microgrid.shed_kw(self.p_kw, self.forecast_kw).sum(),
        )
        return (
            course.fuel_eur
            + course.battery_eur
            + (microgrid.shedding.price if microgrid.shedding else 0) * shed_kwh
        )


@dataclass(frozen=True)
class Handover:
    """Where a plan must leave the units, for the commitment to take over or the day to end."""

    stored_kwh: Floats
    due_kwh: Floats
    next_kw: Floats | None  # none at the end of the day

    @classmethod
    def at_midnight(cls, microgrid: Microgrid) -> "Handover":
        return cls(microgrid.initial_kwh, np.zeros(len(microgrid.shiftable_loads)), None)


@dataclass(frozen=True)
class GridPlan:
    """The AGS's plan from `start` on. Powers have a row for each member."""

    start: int
    tap: Ints
    microgrid_kva: Complexes
    outside_kva: Complexes
    held_kw: Floats  # each microgrid's up and down reserve
    reach_kva: Complexes  # each member's change if all its up, or down, reserve is called
    reserve_kw: Floats  # rows up and down, of the whole aggregation

    @property
    def member_kva(self) -> Complexes:
        return np.vstack([self.microgrid_kva, self.outside_kva])

    def during(self, steps: slice) -> "GridPlan":
        """A part of a plan that spans the whole day."""
        return replace(during(self, steps), start=steps.start)
