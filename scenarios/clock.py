"""The steps of a local day."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

STEP_MIN = 15
STEP_H = STEP_MIN / 60


@dataclass(frozen=True)
class Clock:
    """The local start time of each step: 96 of them, or 92 or 100 on the day the clocks change."""

    times: tuple[datetime, ...]

    @classmethod
    def for_day(cls, day: date, timezone: str) -> "Clock":
        zone, step = ZoneInfo(timezone), timedelta(minutes=STEP_MIN)
        first, end = (datetime.combine(d, time(), zone).astimezone(UTC) for d in (day, day + timedelta(1)))
        return cls(tuple((first + k * step).astimezone(zone) for k in range((end - first) // step)))

    @property
    def steps(self) -> int:
        return len(self.times)

    def label(self, step: int) -> str:
        """How messages name a step."""
        return f"step {step} ({self.times[step].isoformat(timespec='minutes')})"
