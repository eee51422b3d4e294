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
from scenarios.spec.series import FileColumn
from scenarios.spec.time_zones import shown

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
    def read(cls, file: DataFile, forecast: str, measured: str, capacity: str | None) -> "History":
        """Only ratios matter, so columns are converted only if their headers give different units."""
        line = file.dated()
        lengths_s = line.ends_s - line.starts_s
        if (odd := (lengths_s > 3600) | (lengths_s % STEP_S > 0) & (STEP_S % lengths_s > 0)).any():
            raise InputError(
                f"{file.table.sheet.where(line.rows[odd][0])}: the rows are {lengths_s[odd][0] / 60:g} "
                "minutes apart. They must be at most an hour apart, and by a multiple or a divisor of "
                f"{STEP_MIN} minutes."
            )
        if np.ptp(line.starts_s) > _LONGEST_YEARS * 366 * 24 * 3600:
            span = " to ".join(shown(time_s, line.zone) for time_s in line.starts_s[[0, -1]])
            raise InputError(f"{file.place} runs from {span}, which is more than {_LONGEST_YEARS} years.")
        first_s = line.starts_s[0] // STEP_S * STEP_S
        steps = int((line.ends_s[-1] - first_s) // STEP_S)
        sources = [file.column(name) for name in (forecast, measured, *([capacity] if capacity else []))]
        units = [source.unit for source in sources]
        mixed = all(units) and len({(unit.kind, unit.factor) for unit in units if unit}) > 1
        columns = []
        for k, source in enumerate(sources):
            data = source.read(line)
            if mixed:
                data = source.conversion(FileColumn(file=file.source.file), "kW").apply(data)
            # A meter may read a little below zero at night; a series that mostly does has the wrong sign.
            if k == 2 and (empty := data.values <= 0).any():
                where = file.table.sheet.where(data.rows[empty][0])
                raise InputError(f"{where}: the capacity {source.name!r} must be above 0.")
            if not np.nansum(data.values) > 0:
                raise InputError(f"{file.place}: column {source.name!r} must hold power as positive numbers.")
            columns.append(on_steps(data.values, data.starts_s, data.ends_s, first_s, steps))
        table = np.where(np.isnan(columns).any(axis=0), np.nan, columns)
        if capacity and not 0.01 < (peak := np.nanquantile([*(table[:2] / table[2]).ravel(), 0], 0.99)) < 1.5:
            raise InputError(
                f"{file.place}: the power reaches {peak:.3g} times the capacity {capacity!r}. "
                "All columns must be in one unit."
            )
        row_steps = max(
            int(np.gcd.reduce(np.r_[lengths_s, line.starts_s - first_s].astype(int)) // STEP_S), 1
        )
        return cls(first_s, row_steps, table[0], table[1], table[2] if capacity else None)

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
