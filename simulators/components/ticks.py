"""The time of the components' world."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from scenarios.clock import STEP_S, Clock


@dataclass(frozen=True)
class Ticks:
    """It counts from the start of the run, in ticks so short that each component's own is a whole number."""

    clock: Clock
    per_step: int

    @classmethod
    def fitting(cls, clock: Clock, resolutions_s: Iterable[float]) -> "Ticks":
        fractions_s = (seconds for seconds in resolutions_s if seconds % 1)
        return cls(clock, math.lcm(STEP_S, *(round(STEP_S / seconds) for seconds in fractions_s)))

    @property
    def until(self) -> int:
        return self.per_step * self.clock.steps

    def of(self, seconds: float) -> int:
        return round(self.per_step * seconds / STEP_S)

    def label(self, time: int) -> str:
        return self.clock.label(time // self.per_step)
