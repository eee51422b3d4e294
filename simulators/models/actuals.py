"""Each load's and plant's actual level: as drawn, as given or from components, after any event."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import Clock
from scenarios.model.events import EventSchedule, touches
from scenarios.model.profile import Profile

Source = Callable[[int], float]  # a member's power in kW in a step, from its components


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
        self._profiles = profiles
        self._sources = sources  # by row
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
        self._reached = dict.fromkeys(sources, 0)

    def reach(self, rows: Sequence[int], end: int) -> None:
        """Fill these rows in, for the steps before this one."""
        for row in sorted(self._sources.keys() & rows):
            for step in range(self._reached[row], end):
                level = self._sources[row](step) / self._profiles[row].kw_per_level
                level = level * self._factor[row, step] + self._added[row, step]
                self.levels[row, step] = np.clip(level, 0, self._most[row])
                self._reached[row] = step + 1
