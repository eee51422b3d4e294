"""Past forecasts beside what was measured: the source of a calibration, and of resampled errors."""

from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_MIN, STEP_S, STEPS_PER_DAY, Clock
from scenarios.errors import InputError
from scenarios.model.profile import error_base
from scenarios.series.files import DataFile
from scenarios.series.steps import on_steps
from scenarios.series.timeline import Timeline
from scenarios.spec.series import FileColumn
from scenarios.spec.time_zones import DAY_S, HOUR_S, shown

_LONGEST_YEARS = 30


@dataclass(frozen=True)
class History:
    """A value for each step from `first_s` on. All three arrays are NaN where the file lacks any."""

    first_s: float  # since 1970
    row_steps: int  # how many steps one row of the file covers
    forecast: Floats
    measured: Floats
    capacity: Floats | None

    @classmethod
    def read(cls, file: DataFile, forecast: str, measured: str, capacity: str | None) -> "History":
        """Read the columns of these names.

        Only ratios matter, so columns are converted only if their headers give different units.
        """
        timeline = file.dated()
        _check_times(file, timeline)
        first_s = timeline.starts_s[0] // STEP_S * STEP_S
        steps = int((timeline.ends_s[-1] - first_s) // STEP_S)
        names = {"forecast": forecast, "measured": measured}
        if capacity:
            names["capacity"] = capacity
        columns = {role: file.column(name) for role, name in names.items()}
        units = [column.unit for column in columns.values()]
        units_differ = all(units) and len({(unit.kind, unit.factor) for unit in units if unit}) > 1
        series = []
        for role, column in columns.items():
            data = column.read(timeline)
            if units_differ:
                data = column.conversion(FileColumn(file=file.source.file), "kW").apply(data)
            if role == "capacity" and (data.values <= 0).any():
                where = file.table.sheet.where(data.rows[data.values <= 0][0])
                raise InputError(f"{where}: the capacity {column.name!r} must be above 0.")
            # A meter may read a little below zero at night; a series that mostly does has the wrong sign.
            if not np.nansum(data.values) > 0:
                raise InputError(f"{file.place}: column {column.name!r} must hold power as positive numbers.")
            series.append(on_steps(data.values, data.starts_s, data.ends_s, first_s, steps))
        table = np.where(np.isnan(series).any(axis=0), np.nan, series)
        if capacity:
            _check_capacity(file, capacity, shares=table[:2] / table[2])
        durations_s = np.r_[timeline.ends_s - timeline.starts_s, timeline.starts_s - first_s]
        resolution_s = np.gcd.reduce(durations_s.astype(int))
        return cls(
            first_s=first_s,
            row_steps=max(int(resolution_s // STEP_S), 1),
            forecast=table[0],
            measured=table[1],
            capacity=table[2] if capacity else None,
        )

    def error_days(self, timezone: str) -> dict[date, Floats]:
        """Measured less forecast on each whole local day, as a share of the capacity or else the forecast.

        Days with a gap or a change of the clocks are left out.
        """
        first = datetime.fromtimestamp(self.first_s, ZoneInfo(timezone)).date()
        clock = Clock.for_days(first, timezone, len(self.forecast) // STEPS_PER_DAY + 2)
        offset = round((self.first_s - clock.times[0].timestamp()) / STEP_S)
        days: dict[date, Floats] = {}
        for day, steps in clock.days.items():
            at = slice(steps.start - offset, steps.stop - offset)
            if at.start >= 0 and at.stop <= len(self.forecast) and at.stop - at.start == STEPS_PER_DAY:
                base = error_base(self.forecast[at]) if self.capacity is None else self.capacity[at]
                errors = (self.measured[at] - self.forecast[at]) / base
                if not np.isnan(errors).any() and (self.capacity is not None or self.forecast[at].max() > 0):
                    days[day] = errors
        return days


def _check_times(file: DataFile, timeline: Timeline) -> None:
    lengths_s = timeline.ends_s - timeline.starts_s
    off_the_steps = (lengths_s % STEP_S > 0) & (STEP_S % lengths_s > 0)
    unusable = (lengths_s > HOUR_S) | off_the_steps
    if unusable.any():
        where = file.table.sheet.where(timeline.rows[unusable][0])
        raise InputError(
            f"{where}: the rows are {lengths_s[unusable][0] / 60:g} minutes apart. They must be at most an "
            f"hour apart, and by a multiple or a divisor of {STEP_MIN} minutes."
        )
    if np.ptp(timeline.starts_s) > _LONGEST_YEARS * 366 * DAY_S:
        span = " to ".join(shown(time_s, timeline.zone) for time_s in timeline.starts_s[[0, -1]])
        raise InputError(f"{file.place} runs from {span}, which is more than {_LONGEST_YEARS} years.")


def _check_capacity(file: DataFile, name: str, shares: Floats) -> None:
    """Power that peaks far from the capacity is in another unit. `shares` is power over capacity."""
    peak = np.nanquantile([*shares.ravel(), 0], 0.99)
    if not 0.01 < peak < 1.5:
        raise InputError(
            f"{file.place}: the power reaches {peak:.3g} times the capacity {name!r}. "
            "All columns must be in one unit."
        )
