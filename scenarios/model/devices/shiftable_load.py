"""A load that takes a given energy within a daily window, whenever that is best. The paper has none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H, STEPS_PER_DAY
from scenarios.model.devices.unit import Operation, StateSeries, Unit, UnitState
from scenarios.spec.microgrid import ShiftableLoad


@dataclass(frozen=True, kw_only=True)
class Window:
    """The steps in which the load may run, on one side of midnight."""

    steps: range
    energy_kwh: float  # falls due as it opens
    closes: bool  # otherwise what is left is still due after midnight


@dataclass(frozen=True, kw_only=True)
class ShiftableUnit(Unit):
    """Its state is `due_kwh`: what it has yet to take in a window that has opened. Its power is negative."""

    kind: Literal["shiftable_load"] = "shiftable_load"
    spec: ShiftableLoad
    step_of_day: tuple[int, ...] = ()  # the place of each of the day's steps on the local clock

    key = "shiftable_loads"
    label = "shiftable load"
    plural = "shiftable loads"
    ratings: ClassVar[Mapping[str, str]] = {"energy_kwh": "kWh"}

    def on_day(self, step_of_day: Sequence[int]) -> Self:
        return replace(self, step_of_day=tuple(step_of_day))

    @cached_property
    def windows(self) -> list[Window]:
        """Each day is planned alone, so midnight splits a window's energy by the hours on each side."""
        first, until = self.spec.window_ends
        if first < until:
            spans = [(first, until, True)]
        else:
            spans = [(0, until, True), (first, STEPS_PER_DAY, False)]
        clock = np.array(self.step_of_day)
        windows = []
        for start, end, closes in spans:
            inside = np.flatnonzero((clock >= start) & (clock < end))
            if not len(inside):  # the clocks jump over it, and it moves with them
                inside = np.flatnonzero(clock >= start)[: end - start]
            if len(inside):
                steps = range(inside[0], inside[-1] + 1)
                energy_kwh = (end - start) / self.spec.window_steps * self.spec.energy_kwh
                windows.append(Window(steps=steps, energy_kwh=energy_kwh, closes=closes))
        return windows

    def is_open(self, first_step: int, steps: int) -> Bools:
        is_open = np.zeros(len(self.step_of_day), dtype=bool)
        for window in self.windows:
            is_open[window.steps] = True
        return is_open[first_step : first_step + steps]

    def initial_state(self) -> UnitState:
        return {"due_kwh": 0.0}

    def advance(self, operation: Operation) -> StateSeries:
        """due[t+1] = max(due[t] + opened[t] + tau p[t], 0), in kWh, and 0 once a window has closed."""
        opened_kwh = self._opened_kwh(operation)
        closes = self._closes(operation)
        due_kwh = np.zeros(operation.steps + 1)
        due_kwh[0] = operation.start["due_kwh"]
        for t, p_kw in enumerate(operation.p_kw):
            if not closes[t]:
                due_kwh[t + 1] = np.maximum(due_kwh[t] + opened_kwh[t] + STEP_H * p_kw, 0)
        return {"due_kwh": due_kwh}

    def range_kw(self, operation: Operation) -> tuple[Floats, Floats]:
        """It takes no more than is due, and nothing outside its windows."""
        most_kw = np.minimum(self._wanted_kwh(operation) / STEP_H, self.spec.p_max_kw)
        return -most_kw * self.is_open(operation.first_step, operation.steps), np.zeros(operation.steps)

    def extremes_kw(self, operation: Operation) -> tuple[Floats, float]:
        return -self.spec.p_max_kw * self.is_open(operation.first_step, operation.steps), 0.0

    @property
    def rating_kw(self) -> tuple[float, float]:
        return -self.spec.p_max_kw, 0.0

    @property
    def kvar_per_kw(self) -> float:
        return self.spec.kvar_per_kw

    def unserved_kwh(self, operation: Operation) -> Floats:
        """What it still lacks as a window closes."""
        left_kwh = np.maximum(self._wanted_kwh(operation) + STEP_H * operation.p_kw, 0)
        return left_kwh * self._closes(operation)

    def drained_kwh(self, operation: Operation, first: UnitState) -> float:
        if not operation.on.any():  # its microgrid has no part in the plan, or no supply all day
            return 0.0
        due_kwh = operation.states["due_kwh"]
        return float(due_kwh[-1] - due_kwh[0])

    def _wanted_kwh(self, operation: Operation) -> Floats:
        return operation.states["due_kwh"][:-1] + self._opened_kwh(operation)

    def _opened_kwh(self, operation: Operation) -> Floats:
        """The energy that falls due in each step."""
        opened_kwh = np.zeros(len(self.step_of_day))
        for window in self.windows:
            opened_kwh[window.steps.start] = window.energy_kwh
        return opened_kwh[operation.first_step :][: operation.steps]

    def _closes(self, operation: Operation) -> Bools:
        closes = np.zeros(len(self.step_of_day), dtype=bool)
        for window in self.windows:
            closes[window.steps[-1]] |= window.closes
        return closes[operation.first_step :][: operation.steps]
