"""The testbed within the components' world: a gate, a source and a sink for each stage of a step.

The gate waits until the testbed has reached that stage. Everything else of the stage depends on it, so mosaik
holds that back. The source then puts out the ports' values, and the sink gathers the components' outputs.
"""

import asyncio
import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import mosaik_api_v3
import numpy as np

from controllers.errors import SimulatorError
from scenarios.arrays import Floats
from scenarios.components.wiring import Variable
from simulators.base import Inputs, Outputs, single
from simulators.components.ticks import Ticks

GATE = "testbed gate"  # the attribute that carries nothing, and only makes one simulator wait for another
MODEL = "Port"
VALUE = "value"
STATISTICS = "mean", "min", "max", "end"  # of a variable over a span of time
MEAN, MIN, MAX, END = range(len(STATISTICS))


@dataclass(frozen=True, kw_only=True)
class Watched:
    """A variable of one entity, which the testbed reads."""

    variable: Variable
    label: str  # of its component
    unit: str
    has_statistics: bool  # whether it comes as STATISTICS, as an FMU's does
    drives: bool  # whether a port needs it, so that it must be a finite number at all times
    initial: float | None = None  # until the component gives one


class _Boundary(mosaik_api_v3.Simulator):
    def __init__(self, ticks: Ticks, kind: str, **model: object) -> None:
        model |= {"public": True, "params": ["name"], "attrs": [GATE, VALUE]}
        super().__init__({"api_version": "3.0", "type": kind, "models": {MODEL: model}})
        self._ticks = ticks

    def create(self, num: int, model: str, name: str) -> list[dict[str, str]]:
        return [{"eid": name, "type": model}]


class Gate(_Boundary):
    """It triggers nothing. mosaik lets what a simulator can trigger run on while that simulator waits."""

    def __init__(self, ticks: Ticks) -> None:
        super().__init__(ticks, "time-based")
        self.opened: asyncio.Queue[Mapping[str, Any]] = asyncio.Queue()  # each step's values for the source

    def step(self, time: int, inputs: Inputs, max_advance: int) -> Generator[Any, Any, int]:
        self._values = yield self.opened.get()
        return time + self._ticks.per_step

    def get_data(self, outputs: Mapping[str, list[str]]) -> Outputs:
        return {GATE: {VALUE: self._values}}


class Source(_Boundary):
    """An entity for each link from a port or a series. Its value holds for the step."""

    def __init__(self, ticks: Ticks) -> None:
        super().__init__(ticks, "time-based")

    def step(self, time: int, inputs: Inputs, max_advance: int) -> int:
        self._values = single(inputs, GATE, VALUE)
        return time + self._ticks.per_step

    def get_data(self, outputs: Mapping[str, list[str]]) -> Outputs:
        return {name: {VALUE: value} for name, value in self._values.items()}


class Sink(_Boundary):
    """An entity for each watched variable, named by its number. Each value holds until the next one.

    Every value wakes it. It also steps in the last tick of each step, when all values of that step have come.
    """

    def __init__(self, ticks: Ticks, watched: Sequence[Watched], on_step: Callable[[Floats], None]) -> None:
        """`on_step` gets [statistic, variable] for each step."""
        super().__init__(ticks, "hybrid", trigger=[VALUE])
        self._watched = watched
        self._on_step = on_step
        first = [np.nan if each.initial is None else each.initial for each in watched]
        self._held = np.tile(np.array(first, dtype=float), (len(STATISTICS), 1))
        self._has_come = [False] * len(watched)
        self._time = 0
        self._begin_step()

    def step(self, time: int, inputs: Inputs, max_advance: int) -> int:
        self._hold_until(time)
        for entity in inputs.keys() - {GATE}:
            self._take(int(entity), single(inputs, entity, VALUE))
        per_step = self._ticks.per_step
        if (time + 1) % per_step == 0:
            self._hold_until(time + 1)
            self._end_step(time)
        return (self._time // per_step + 1) * per_step - 1

    def _begin_step(self) -> None:
        self._sum = np.zeros(len(self._watched))
        self._least = np.full(len(self._watched), np.inf)
        self._most = -self._least

    def _hold_until(self, time: int) -> None:
        if time > self._time:
            self._sum += self._held[MEAN] * (time - self._time)
            self._least = np.minimum(self._least, self._held[MIN])
            self._most = np.maximum(self._most, self._held[MAX])
            self._time = time

    def _take(self, number: int, value: Any) -> None:
        watched = self._watched[number]
        if value is None and not self._has_come[number]:  # mosaik's stand-in for a first value
            return
        self._has_come[number] = True
        if not watched.has_statistics:
            is_number = isinstance(value, Real | np.bool_)
            if watched.drives:
                is_number = is_number and math.isfinite(value) and not isinstance(value, bool | np.bool_)
            if not is_number and (watched.drives or value is not None):
                raise SimulatorError(
                    f"{watched.label} gave {value!r:.40} as {watched.variable.path} in "
                    f"{self._ticks.label(self._time)}, not a number"
                )
        self._held[:, number] = np.nan if value is None else value

    def _end_step(self, time: int) -> None:
        for watched, total in zip(self._watched, self._sum, strict=True):
            if watched.drives and np.isnan(total):
                raise SimulatorError(
                    f"{watched.label} gave no {watched.variable.path} as {self._ticks.label(time)} began. "
                    "If its first value comes later, give the connection an `initial` one"
                )
        # Rounding in the sum must not take the mean of a constant off that constant.
        mean = np.clip(self._sum / self._ticks.per_step, self._least, self._most)
        self._on_step(np.array([mean, self._least, self._most, self._held[END]]))
        self._begin_step()
