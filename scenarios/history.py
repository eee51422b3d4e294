"""Past forecasts beside what was measured: the source of a calibration, and of resampled errors."""

from dataclasses import dataclass
from datetime import date, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_MIN, STEP_S, Clock
from scenarios.errors import InputError
from scenarios.profile import error_base
from scenarios.tidy import TidyFile, on_steps, usual_interval_s

_DAY_STEPS = 24 * 60 // STEP_MIN
_LONGEST_YEARS = 30


@dataclass(frozen=True)
class History:
    """A value for each step from `first_s` on. All three arrays are NaN where the file lacks any."""

    first_s: float
    row_steps: int  # how many steps one row of the file covers
    forecast: Floats
    measured: Floats
    capacity: Floats | None

    @classmethod
    def read(cls, file: TidyFile, forecast: str, measured: str, capacity: str | None) -> "History":
        starts = np.array([row.start_s for row in file.rows])
        interval_s = usual_interval_s(starts)
        if interval_s > 3600 or (interval_s % STEP_S and STEP_S % interval_s):
            raise InputError(
                f"{file.path} has rows {interval_s / 60:g} minutes apart. They must be at most an hour "
                f"apart, and by a multiple or a divisor of {STEP_MIN} minutes."
            )
        if starts[-1] - starts[0] > _LONGEST_YEARS * 366 * 24 * 3600:
            span = f"from {file.rows[0].time} to {file.rows[-1].time}"
            raise InputError(f"{file.path} runs {span}, which is more than {_LONGEST_YEARS} years.")
        for row, following in pairwise(file.rows):
            whole_rows = (following.start_s - row.start_s) % interval_s == 0
            file.require_spacing(row, following, interval_s, tolerated=whole_rows)
        first_s = starts[0] // STEP_S * STEP_S
        steps = int((starts[-1] + interval_s - first_s) // STEP_S)
        columns = []
        for name in (forecast, measured, *([capacity] if capacity else [])):
            values = file.numbers(name, file.rows, blanks=True)
            # A meter may read a little below zero at night; a series that mostly does has the wrong sign.
            if name == capacity and (values <= 0).any():
                line = file.rows[int((values <= 0).argmax())].line
                raise InputError(f"{file.path}, line {line}: the capacity {name!r} must be above 0.")
            if not np.nansum(values) > 0:
                raise InputError(f"{file.path}: column {name!r} must hold power as positive numbers.")
            columns.append(on_steps(values, starts, starts + interval_s, first_s, steps))
        table = np.where(np.isnan(columns).any(axis=0), np.nan, columns)
        if capacity and not 0.01 < (peak := np.nanquantile([*(table[:2] / table[2]).ravel(), 0], 0.99)) < 1.5:
            raise InputError(
                f"{file.path}: the power reaches {peak:.3g} times the capacity {capacity!r}. "
                "All columns must be in one unit."
            )
        row_steps = max(int(interval_s // STEP_S), 1) if first_s == starts[0] else 1
        return cls(first_s, row_steps, table[0], table[1], table[2] if capacity else None)

    def error_days(self, timezone: str) -> dict[date, Floats]:
        """Measured less forecast on each whole local day, as a share of the capacity or else the forecast.

        Days with a gap or a change of the clocks are left out.
        """
        first = datetime.fromtimestamp(self.first_s, ZoneInfo(timezone)).date()
        clock = Clock.for_days(first, timezone, len(self.forecast) // _DAY_STEPS + 2)
        offset = round((self.first_s - clock.times[0].timestamp()) / STEP_S)
        days: dict[date, Floats] = {}
        for day, steps in clock.days.items():
            at = slice(steps.start - offset, steps.stop - offset)
            if at.start >= 0 and at.stop <= len(self.forecast) and at.stop - at.start == _DAY_STEPS:
                base = error_base(self.forecast[at]) if self.capacity is None else self.capacity[at]
                errors = (self.measured[at] - self.forecast[at]) / base
                if not np.isnan(errors).any() and (self.capacity is not None or self.forecast[at].max() > 0):
                    days[day] = errors
        return days
