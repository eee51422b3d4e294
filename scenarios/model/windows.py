"""When a shiftable load may run in one day, and how much energy it is due."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools
from scenarios.clock import STEPS_PER_DAY
from scenarios.spec.microgrid import ShiftableLoad


@dataclass(frozen=True)
class Part:
    """A window, or its part on one side of midnight."""

    steps: range
    energy_kwh: float
    closes: bool  # otherwise what is left of it is still due after midnight


@dataclass(frozen=True)
class Windows:
    parts: tuple[Part, ...]
    is_open: Bools

    @classmethod
    def of(cls, load: ShiftableLoad, step_of_day: Sequence[int]) -> "Windows":
        """Each day is planned alone, so midnight splits a window's energy by the hours on each side."""
        (first, until), clock = load.window_ends, np.array(step_of_day)
        spans = [(first, until, True)] if first < until else [(0, until, True), (first, STEPS_PER_DAY, False)]
        parts, is_open = [], np.zeros(len(clock), dtype=bool)
        for start, end, closes in spans:
            inside = np.flatnonzero((clock >= start) & (clock < end))
            if not len(inside):  # the clocks jump over it, and it moves with them
                inside = np.flatnonzero(clock >= start)[: end - start]
            if len(inside):
                share = (end - start) / load.window_steps
                parts.append(Part(range(inside[0], inside[-1] + 1), share * load.energy_kwh, closes))
                is_open[inside[0] : inside[-1] + 1] = True
        return cls(tuple(parts), is_open)
