"""An axis of local time. It counts steps, so a day on which the clocks change has no gap and no overlap."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil

import numpy as np
import pandas as pd

from scenarios.errors import InputError, suggestion

Window = tuple[int, int]  # the first step, and the one after the last
_MAX_DAY_TICKS = 7
_HOURS_PER_TICK = 3


@dataclass(frozen=True)
class Timeline:
    title: str
    dates: list[str]
    day_names: list[str]
    starts: list[int]  # each day's first step, and then the number of steps
    clock: list[str]  # of each step; with its offset if the day has that time twice

    @classmethod
    def of(cls, times: pd.Series) -> "Timeline":
        days = times.dt.strftime("%Y-%m-%d")
        clock = times.dt.strftime("%H:%M").copy()
        twice = (days + clock).duplicated(keep=False)
        clock[twice] = [time.isoformat(timespec="minutes").partition("T")[2] for time in times[twice]]
        first = np.flatnonzero(~days.duplicated())
        names = times.iloc[first].dt.strftime("%d %b")
        starts = [*first.tolist(), len(times)]
        return cls(
            title=f"Local time ({times.dt.tz})",
            dates=list(days.iloc[first]),
            day_names=list(names),
            starts=starts,
            clock=list(clock),
        )

    @property
    def whole(self) -> Window:
        return 0, self.starts[-1]

    @property
    def days(self) -> dict[str, Window]:
        return dict(zip(self.dates, pairwise(self.starts), strict=True))

    def day_of(self, step: int) -> int:
        return int(np.searchsorted(self.starts, step, side="right")) - 1

    def label(self, step: int) -> str:
        if len(self.dates) > 1:
            return f"{self.day_names[self.day_of(step)]} {self.clock[step]}"
        return self.clock[step]

    def window(self, date: str) -> Window:
        if date not in self.days:
            raise InputError(f"the results have no date {date!r}. {suggestion(date, self.dates)}")
        return self.days[date]

    def step(self, time: str, window: Window) -> int:
        """The first step in the window that starts at this time."""
        clock = self.clock[slice(*window)]
        if time not in clock:
            raise InputError(f"no step starts at {time!r}. {suggestion(time, dict.fromkeys(clock))}")
        return window[0] + clock.index(time)

    def ticks(self, window: Window) -> dict[int, str]:
        """Axis labels by step: dates if the window has several days, and otherwise times."""
        first, end = window
        days = [day for day, start in enumerate(self.starts[:-1]) if first <= start < end]
        if len(days) > 1:
            stride = ceil(len(days) / _MAX_DAY_TICKS)
            return {self.starts[day]: self.day_names[day] for day in days[::stride]}
        marked = {f"{hour:02}:00" for hour in range(0, 24, _HOURS_PER_TICK)}
        times = {step: self.clock[step][: len("08:00")] for step in range(first, end)}
        return {step: time for step, time in times.items() if time in marked}
