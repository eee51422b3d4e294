"""The steps of one or more local days."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from itertools import groupby
from zoneinfo import ZoneInfo

STEP_MIN = 15
STEP_H = STEP_MIN / 60
STEP_S = STEP_MIN * 60
STEPS_PER_HOUR = 60 // STEP_MIN
STEPS_PER_DAY = 24 * STEPS_PER_HOUR  # unless the clocks change


@dataclass(frozen=True)
class Clock:
    """The local start time of each step: 96 a day, or 92 or 100 on the day the clocks change."""

    times: tuple[datetime, ...]

    @classmethod
    def for_days(cls, first: date, timezone: str, days: int = 1) -> "Clock":
        zone = ZoneInfo(timezone)
        step = timedelta(minutes=STEP_MIN)
        start = datetime.combine(first, time(), zone).astimezone(UTC)
        end = datetime.combine(first + timedelta(days), time(), zone).astimezone(UTC)
        steps = (end - start) // step
        return cls(tuple((start + k * step).astimezone(zone) for k in range(steps)))

    @property
    def steps(self) -> int:
        return len(self.times)

    @cached_property
    def step_of_day(self) -> list[int]:
        """Each step's place on the local clock, from 0 to STEPS_PER_DAY - 1."""
        return [(60 * time.hour + time.minute) // STEP_MIN for time in self.times]

    @cached_property
    def days(self) -> dict[date, slice]:
        """The steps of each day."""
        days: dict[date, slice] = {}
        for day, group in groupby(range(self.steps), lambda step: self.times[step].date()):
            steps = list(group)
            days[day] = slice(steps[0], steps[-1] + 1)
        return days

    @property
    def period(self) -> str:
        """How messages name all its days together."""
        return "the day" if len(self.days) == 1 else f"the period of {len(self.days)} days"

    def label(self, step: int) -> str:
        """How messages name a step."""
        return f"step {step} ({self.times[step].isoformat(timespec='minutes')})"
