"""An axis of local time. It counts steps, so a day on which the clocks change has no gap and no overlap."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from scenarios.errors import InputError, suggestion

Window = tuple[int, int]  # the first step, and the one after the last


@dataclass(frozen=True)
class Timeline:
    title: str
    dates: list[str]
    day_names: list[str]
    starts: list[int]  # each day's first step, and then the number of steps
    clock: list[str]  # of each step; with its offset if the day has that time twice

    @classmethod
    def of(cls, times: pd.Series) -> "Timeline":
        days, clock = times.dt.strftime("%Y-%m-%d"), times.dt.strftime("%H:%M").copy()
        twice = (days + clock).duplicated(keep=False)
        clock[twice] = [time.isoformat()[11:16] + time.isoformat()[19:] for time in times[twice]]
        first = np.flatnonzero(~days.duplicated())
        names = times.iloc[first].dt.strftime("%d %b")
        starts = [*first.tolist(), len(times)]
        return cls(f"Local time ({times.dt.tz})", list(days.iloc[first]), list(names), starts, list(clock))

    @property
    def whole(self) -> Window:
        return 0, self.starts[-1]

    @property
    def days(self) -> dict[str, Window]:
        return dict(zip(self.dates, pairwise(self.starts), strict=True))

    def day_of(self, step: int) -> int:
        return int(np.searchsorted(self.starts, step, side="right")) - 1

    def label(self, step: int) -> str:
        return f"{self.day_names[self.day_of(step)]} " * (len(self.dates) > 1) + self.clock[step]

    def window(self, date: str) -> Window:
        if date not in self.days:
            raise InputError(f"the results have no date {date!r}. {suggestion(date, self.dates)}")
        return self.days[date]

    def step(self, time: str, window: Window) -> int:
        """The first step in the window that starts at this time."""
        if time not in (clock := self.clock[slice(*window)]):
            raise InputError(f"no step starts at {time!r}. {suggestion(time, dict.fromkeys(clock))}")
        return window[0] + clock.index(time)

    def ticks(self, window: Window) -> dict[int, str]:
        if len(days := [k for k, start in enumerate(self.starts[:-1]) if window[0] <= start < window[1]]) > 1:
            return {self.starts[k]: self.day_names[k] for k in days[:: -(-len(days) // 7)]}
        marked = {f"{hour:02}:00" for hour in range(0, 24, 3)}
        return {step: self.clock[step][:5] for step in range(*window) if self.clock[step][:5] in marked}
