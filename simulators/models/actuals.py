"""Each load's and plant's actual level: as drawn or given, from a model where it has one, after any event."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.errors import SimulatorError
from scenarios.arrays import Floats
from scenarios.clock import Clock
from scenarios.model.events import EventSchedule, touches
from scenarios.model.profile import Profile

_ROUNDING_KW = 1e-6


@dataclass(frozen=True)
class Source:
    """A model of a member's power. It is told each step in turn, and what the power would be without it."""

    name: str
    power_kw: Callable[[int, float], float]
    clip: bool = False


class Actuals:
    """`levels` is [profile, step]. A row with a source is filled in as the run reaches each step."""

    def __init__(
        self,
        profiles: Sequence[Profile],
        clock: Clock,
        levels: Floats,
        event_schedule: EventSchedule,
        sources: Mapping[int, Source],
    ) -> None:
        self._clock = clock
        self._drawn = levels
        self.sources = sources  # by row
        self._factor = np.ones_like(levels)
        self._added = np.zeros_like(levels)
        for event, steps in event_schedule.covered(clock.steps, "cloud", "load_step"):
            for row, profile in enumerate(profiles):
                if not touches(event, profile):
                    continue
                if event.factor is not None:
                    self._factor[row, steps] *= event.factor
                if event.kw:
                    self._added[row, steps] += event.kw / profile.kw_per_level
        self._most = np.array([profile.max_level for profile in profiles])
        self.levels = np.clip(levels * self._factor + self._added, 0, self._most[:, None])
        self.levels[list(sources)] = np.nan
        self._reached = 0

    def reach(self, end: int) -> None:
        """Run the sources through the steps before this one."""
        if not self.sources:
            return
        for step in range(self._reached, end):
            for row, source in self.sources.items():
                given_kw = source.power_kw(step, float(self._drawn[row, step]))
                kw = self._checked(source, given_kw, row, step)
                level = kw * self._factor[row, step] + self._added[row, step]
                self.levels[row, step] = np.clip(level, 0, self._most[row])
            self._reached = step + 1

    def _checked(self, source: Source, kw: float, row: int, step: int) -> float:
        most = float(self._most[row])
        if not source.clip and not -_ROUNDING_KW <= kw <= most + _ROUNDING_KW:
            problem = (
                "Consumption and output both count as positive: a `scale` of -1 turns the sign"
                if kw < 0
                else f"That is above rated_kw = {most:g}: check its `unit`"
            )
            raise SimulatorError(f"{source.name} gave {kw:.6g} kW in {self._clock.label(step)}. {problem}")
        return min(max(kw, 0.0), most)
