"""A microgrid's plan for its units. It never leaves the MGCC, except for the recorder."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats, during
from scenarios.model.devices.kinds import UnitConditions
from scenarios.model.devices.unit import Parts
from scenarios.model.microgrid import Microgrid
from scenarios.model.set_points import SetPoints
from scenarios.model.trajectory import MicrogridState, Trajectory


@dataclass(frozen=True, kw_only=True)
class Dispatch:
    """Every row's active power, and which dispatchable units are on."""

    p_kw: Floats
    on: Bools
    parts_kw: tuple[Parts, ...]  # of each dispatchable unit


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """A microgrid's powers from a state on, and the forecast that they were planned on."""

    state: MicrogridState
    forecast_kw: Floats
    p_kw: Floats
    q_kvar: Floats
    on: Bools
    parts_kw: tuple[Parts, ...]
    conditions: UnitConditions

    @property
    def start(self) -> int:
        return self.state.step

    @property
    def steps(self) -> int:
        return self.p_kw.shape[1]

    def trajectory(self, microgrid: Microgrid) -> Trajectory:
        return Trajectory(
            microgrid=microgrid.under(self.conditions),
            start=self.state,
            p_kw=self.p_kw,
            on=self.on,
            parts_kw=self.parts_kw,
        )

    def during(self, columns: slice) -> "Schedule":
        """With its powers cut to these of its own steps. The state is left as it is."""
        parts_kw = tuple({name: kw[columns] for name, kw in parts.items()} for parts in self.parts_kw)
        return replace(during(self, columns), parts_kw=parts_kw)

    def set_kw(self, microgrid: Microgrid) -> Floats:
        """The active set-points of every step. A renewable has a cap only where it is curtailed."""
        set_kw = self.p_kw.copy()
        renewable_kw = self.p_kw[microgrid.renewable_rows]
        curtailed = renewable_kw < microgrid.renewable_kw(self.forecast_kw)
        set_kw[microgrid.renewable_rows] = np.where(curtailed, renewable_kw, np.inf)
        set_kw[microgrid.load_rows] = microgrid.shed_kw(self.p_kw, self.forecast_kw)
        return set_kw

    def cost_eur(self, microgrid: Microgrid) -> float:
        return sum(self.trajectory(microgrid).running_costs_eur(self.forecast_kw).values())


@dataclass(frozen=True)
class Timetable:
    """A schedule as the set-points of each of its steps."""

    schedule: Schedule
    microgrid: Microgrid
    _by_step: dict[int, SetPoints] = field(default_factory=dict, init=False)

    def at(self, step: int) -> SetPoints:
        """`step` is of the day. Its set-points stay one object, so a plant can see that it has run them."""
        if step not in self._by_step:
            self._by_step[step] = self._in_column(step - self.schedule.start)
        return self._by_step[step]

    def _in_column(self, column: int) -> SetPoints:
        own = self.schedule.during(slice(column, column + 1))
        return SetPoints(
            p_kw=self._set_kw[:, column],
            q_kvar=own.q_kvar[:, 0],
            on=own.on[:, 0],
            parts_kw=own.parts_kw,
            relaxed_kw=self._relaxed_kw[:, column],
        )

    @cached_property
    def _set_kw(self) -> Floats:
        return self.schedule.set_kw(self.microgrid)

    @cached_property
    def _relaxed_kw(self) -> Floats:
        """How far the schedule falls short of each unit's demand. A tripped unit's is not given up."""
        return self.schedule.trajectory(self.microgrid.without(self.schedule.state.tripped)).short_kw
