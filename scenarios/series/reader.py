"""A series, be it a number, a list or a column of a file, as a value for each step of the run."""

from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_S, STEPS_PER_DAY, Clock
from scenarios.errors import InputError
from scenarios.series.column import Column, Intervals
from scenarios.series.coverage import Covered, Span, cover
from scenarios.series.files import DataFile, DataFiles
from scenarios.series.steps import row_lengths_s
from scenarios.series.time_columns import counting_column
from scenarios.series.timeline import Timeline
from scenarios.spec.series import FileSeries
from scenarios.spec.time_zones import DAY_S, shown, zone_named
from scenarios.spec.units import Target

_TYPICAL = "To apply one day to any date, give `typical_day`."
_SENTINELS = (-999, -9999, -99999, -999.9, -9999.9, -999.99)


@dataclass(frozen=True)
class Reading:
    values: Floats
    note: str = ""  # how a file was read
    warnings: list[str] = field(default_factory=list)


def read_series(
    series: float | list[float] | FileSeries, target: Target, files: DataFiles, clock: Clock
) -> Reading:
    """Coarser data is held over its interval; finer data is averaged."""
    if not isinstance(series, FileSeries):
        if isinstance(series, list) and len(series) != clock.steps:
            raise InputError(f"has {len(series)} values, but {clock.period} has {clock.steps} steps.")
        return Reading(np.full(clock.steps, series, dtype=float))
    file = files.open(series, series.column)
    column = file.column(series.column)
    conversion, line = column.conversion(series, target), file.timeline or _untimed(file, series, clock)
    if series.cumulative and not conversion.per_hour:
        raise InputError(
            f"{file.place}: `cumulative` is for a register of energy, so give a `unit` such as kWh."
        )
    if series.cumulative and line.closing:
        line = replace(line, starts_s=line.ends_s, ends_s=_next_readings_s(line.ends_s))
    if series.typical_day:
        covered = cover(column, line, series, conversion, _typical_day(file, line, series.typical_day))
        values = covered.values[
            Clock(tuple(moment.astimezone(line.zone) for moment in clock.times)).step_of_day
        ]
    elif line.dated:
        start = clock.times[0]
        span = Span(
            start.timestamp(),
            clock.steps,
            f"{clock.period} from {start.isoformat()}",
            f"Check `time.start`. {_TYPICAL}",
        )
        values = (covered := cover(column, line, series, conversion, span)).values
    else:
        raise InputError(f"{column.table.sheet.where(0)}: the times have no date. {_TYPICAL}")
    warnings = [*line.warnings, *_doubts(column, series, covered, conversion.per_hour)]
    notes = [
        f"{_resolution(covered.data)}-minute {'readings of a register' if series.cumulative else 'rows'}",
        *line.notes,
        *["a typical day"] * bool(series.typical_day),
        *[f"{covered.filled_s / 60:g} minutes of gaps filled"] * bool(covered.filled_s),
        conversion.note,
    ]
    note = f"{series.file}, column {column.name!r}: {'; '.join(notes)}"
    return Reading(values, note, [f"{file.place}: {warning}" for warning in warnings])


def _next_readings_s(times_s: Floats) -> Floats:
    distinct_s, place = np.unique(times_s, return_inverse=True)
    return times_s + row_lengths_s(distinct_s, np.full(len(distinct_s), np.nan))[place]


def _untimed(file: DataFile, series: FileSeries, clock: Clock) -> Timeline:
    """Rows without times follow each other from the start of the run, or of a typical day."""
    rows, typical = file.rows, bool(series.typical_day)
    count, total_s = len(rows) - bool(series.cumulative), DAY_S if typical else STEP_S * clock.steps
    length_s = (
        60 * series.interval_min if series.interval_min else total_s / max(count, 1) if typical else STEP_S
    )
    if count * length_s != total_s or 3600 % length_s:
        needs = "a day has 24 hours or 96 steps" if typical else f"{clock.period} has {clock.steps} steps"
        first, last = (file.table.sheet.lines[row] for row in rows[[0, -1]])
        raise InputError(
            f"{file.place}, lines {first} to {last}: it has no times and {len(rows)} rows, but {needs}. "
            "For rows of another length, give `interval_min`." + f" {_TYPICAL}" * (not typical)
        )
    if (at := counting_column(file.table)) is not None:
        counter = Column(file.table, at, file.source, rows)
        rises = np.diff(counter.numbers(rows))
        # It may start again each day, or stay on an hour for its quarters.
        usual = np.median(rises[rises > 0]) if (rises > 0).any() else 1
        odd = (rises > 1.5 * usual) | (rises < 0) & (
            np.cumsum(rises < 0) >= (1 if typical else len(clock.days))
        )
        if odd.any():
            raise InputError(
                f"{counter.where(rows[int(odd.argmax()) + 1])} does not count up evenly. Without times, "
                "the rows must be in order, with none missing."
            )
    starts_s = (0 if typical else clock.times[0].timestamp()) + length_s * np.arange(len(rows), dtype=float)
    zone, never = zone_named(series.timezone) if series.timezone else file.local, np.zeros(len(rows), bool)
    return Timeline(
        rows, starts_s, starts_s + length_s, never, never, zone, not typical, False, notes=["no times"]
    )


def _typical_day(file: DataFile, line: Timeline, day: date | bool) -> Span:
    """The day that stands for every day, on the file's own wall clock."""
    if not line.dated:
        if isinstance(day, date):
            raise InputError(f"{file.place} has no dates to choose from, so give `typical_day: true`.")
        return Span(0, STEPS_PER_DAY, "a whole day", "It needs rows from 00:00 to 24:00.")
    if not isinstance(day, date):
        if line.starts_s[-1] - line.starts_s[0] > DAY_S:
            example = datetime.fromtimestamp(line.starts_s[0] + DAY_S / 2, line.zone).date()
            raise InputError(
                f"{file.place} holds more than one day. Choose one, as in `typical_day: {example}`."
            )
        day = datetime.fromtimestamp(line.starts_s[0] + DAY_S / 2, line.zone).date()
    start_s, end_s = (_midnight_s(day, later, line.zone) for later in (0, 1))
    if end_s - start_s != DAY_S:
        raise InputError(f"{file.place}: the clocks change on {day}, so choose another `typical_day`.")
    advice = "Choose another `typical_day`, or give the `timezone` whose day it is."
    return Span(start_s, STEPS_PER_DAY, f"the day from {shown(start_s, line.zone)}", advice)


def _midnight_s(day: date, later: int, zone: tzinfo | None) -> float:
    return datetime.combine(day + timedelta(later), time(), zone).timestamp()


def _resolution(data: Intervals) -> str:
    lengths = np.unique(data.ends_s - data.starts_s) / 60
    return f"{lengths[0]:g}" + f"- to {lengths[-1]:g}" * (len(lengths) > 1)


def _doubts(column: Column, series: FileSeries, covered: Covered, energy: bool) -> list[str]:
    values, doubts = covered.data.values, []
    if (marked := np.isin(values, _SENTINELS)).any():
        line = column.table.sheet.lines[covered.data.rows[marked.argmax()]]
        doubts.append(
            f"line {line} has {values[marked][0]:g}, which often marks a missing value. It is used as it is."
        )
    rises = np.diff(values[~np.isnan(values)])
    if (
        energy
        and series.cumulative is None
        and len(rises) > 20
        and rises.min() >= 0
        and (rises > 0).mean() > 0.25
    ):
        doubts.append(
            f"column {column.name!r} never falls, like a meter's register. It is read as the energy of each "
            "interval. Say which with `cumulative: true` or `cumulative: false`."
        )
    if covered.filled_s > 0.1 * STEP_S * len(covered.values):
        doubts.append(
            f"{covered.filled_s / 3600:.3g} hours of column {column.name!r} are filled in, not data."
        )
    return doubts
