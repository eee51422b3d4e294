"""A series, be it a number, a list or a column of a file, as a value for each step of the run."""

import math
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_S, STEPS_PER_DAY, Clock
from scenarios.errors import InputError
from scenarios.series.column import Column
from scenarios.series.counters import counting_column
from scenarios.series.coverage import Covered, Span, cover
from scenarios.series.files import DataFile, DataFiles
from scenarios.series.steps import row_lengths_s
from scenarios.series.timeline import Timeline
from scenarios.spec.series import FileSeries
from scenarios.spec.time_zones import DAY_S, HOUR_S, shown, zone_named
from scenarios.spec.units import Target

_TYPICAL = "To apply one day to any date, give `typical_day`."
_SENTINELS = (-999, -9999, -99999, -999.9, -9999.9, -999.99)  # what loggers write for a missing value


@dataclass(frozen=True)
class Reading:
    values: Floats  # one a step
    note: str = ""  # how a file was read
    warnings: list[str] = field(default_factory=list)


def read_series(
    series: float | list[float] | FileSeries,
    target: Target,
    files: DataFiles,
    clock: Clock,
    rated_kw: float = math.inf,
) -> Reading:
    """Coarser data is held over its interval; finer data is averaged. `unit: pu` is of `rated_kw`."""
    if not isinstance(series, FileSeries):
        if isinstance(series, list) and len(series) != clock.steps:
            raise InputError(f"has {len(series)} values, but {clock.period} has {clock.steps} steps.")
        return Reading(np.full(clock.steps, series, dtype=float))
    file = files.open(series, series.column)
    column = file.column(series.column)
    conversion = column.conversion(series, target, rated_kw)
    timeline = file.timeline or _untimed(file, series, clock)
    if series.cumulative and not conversion.per_hour:
        raise InputError(
            f"{file.place}: `cumulative` is for a register of energy, so give a `unit` such as kWh."
        )
    if series.cumulative and series.stamps == "middle":
        raise InputError(f"{file.place}: a register is read at its stamp, so leave out `stamps: middle`.")
    if series.cumulative and timeline.closing:
        timeline = replace(timeline, starts_s=timeline.ends_s, ends_s=_next_readings_s(timeline.ends_s))
    if series.typical_day:
        covered = cover(
            column, timeline, series, conversion, _typical_day(file, timeline, series.typical_day)
        )
        file_clock = Clock(tuple(moment.astimezone(timeline.zone) for moment in clock.times))
        values = covered.values[file_clock.step_of_day]
    elif timeline.dated:
        covered = cover(column, timeline, series, conversion, _whole_run(clock))
        values = covered.values
    else:
        raise InputError(f"{column.table.sheet.where(0)}: the times have no date. {_TYPICAL}")
    warnings = [*timeline.warnings, *_warnings(column, series, covered, conversion.per_hour)]
    if not files.is_attached(series):  # values from Python are in the key's unit
        warnings += conversion.warnings(column.name, covered.data)
    notes = [*_notes(series, timeline, covered), conversion.note]
    return Reading(
        values=values,
        note=f"{series.file}, column {column.name!r}: {'; '.join(notes)}",
        warnings=[f"{file.place}: {warning}" for warning in warnings],
    )


def _next_readings_s(times_s: Floats) -> Floats:
    """For each reading of a register, the time at which the next is due."""
    distinct_s, place = np.unique(times_s, return_inverse=True)
    return times_s + row_lengths_s(distinct_s, np.full(len(distinct_s), np.nan))[place]


def _untimed(file: DataFile, series: FileSeries, clock: Clock) -> Timeline:
    """Rows without times follow each other from the start of the run, or of a typical day."""
    rows = file.rows
    typical = bool(series.typical_day)
    length_s = _untimed_length_s(file, series, clock)
    _require_even_count(file, days=1 if typical else len(clock.days))
    first_s = 0 if typical else clock.times[0].timestamp()
    starts_s = first_s + length_s * np.arange(len(rows), dtype=float)
    never = np.zeros(len(rows), bool)
    return Timeline(
        rows=rows,
        starts_s=starts_s,
        ends_s=starts_s + length_s,
        skipped=never,
        repeated=never,
        zone=zone_named(series.timezone) if series.timezone else file.local,
        dated=not typical,
        assumed=False,
        notes=["no times"],
    )


def _untimed_length_s(file: DataFile, series: FileSeries, clock: Clock) -> float:
    """How long each row without a time holds. Together they must fill the run, or the typical day."""
    rows = file.rows
    intervals = len(rows) - 1 if series.cumulative else len(rows)
    total_s = DAY_S if series.typical_day else STEP_S * clock.steps
    length_s: float = STEP_S
    if series.interval_min:
        length_s = 60 * series.interval_min
    elif series.typical_day:
        length_s = total_s / max(intervals, 1)
    if intervals * length_s != total_s or HOUR_S % length_s:
        advice = "For rows of another length, give `interval_min`."
        if series.typical_day:
            needs = f"a day has 24 hours or {STEPS_PER_DAY} steps"
        else:
            needs = f"{clock.period} has {clock.steps} steps"
            advice += f" {_TYPICAL}"
        lines = file.table.sheet.lines
        raise InputError(
            f"{file.place}, lines {lines[rows[0]]} to {lines[rows[-1]]}: it has no times and {len(rows)} "
            f"rows, but {needs}. {advice}"
        )
    return length_s


def _require_even_count(file: DataFile, days: int) -> None:
    """A column that numbers the rows may start again each day, or stay on an hour for its quarters."""
    at = counting_column(file.table)
    if at is None:
        return
    counter = Column(table=file.table, at=at, source=file.source, rows=file.rows)
    rises = np.diff(counter.numbers(file.rows))
    usual = np.median(rises[rises > 0]) if (rises > 0).any() else 1
    restarts = rises < 0
    uneven = (rises > 1.5 * usual) | (restarts & (np.cumsum(restarts) >= days))
    if uneven.any():
        raise InputError(
            f"{counter.where(file.rows[int(uneven.argmax()) + 1])} does not count up evenly. Without times, "
            "the rows must be in order, with none missing."
        )


def _whole_run(clock: Clock) -> Span:
    start = clock.times[0]
    return Span(
        first_s=start.timestamp(),
        steps=clock.steps,
        name=f"{clock.period} from {start.isoformat()}",
        advice=f"Check `time.start`. {_TYPICAL}",
    )


def _typical_day(file: DataFile, timeline: Timeline, day: date | bool) -> Span:
    """The day that stands for every day, on the file's own wall clock."""
    if not timeline.dated:
        if isinstance(day, date):
            raise InputError(f"{file.place} has no dates to choose from, so give `typical_day: true`.")
        advice = "It needs rows from 00:00 to 24:00."
        return Span(first_s=0, steps=STEPS_PER_DAY, name="a whole day", advice=advice)
    if not isinstance(day, date):
        day = datetime.fromtimestamp(timeline.starts_s[0] + DAY_S / 2, timeline.zone).date()
        if timeline.starts_s[-1] - timeline.starts_s[0] > DAY_S:
            raise InputError(f"{file.place} holds more than one day. Choose one, as in `typical_day: {day}`.")
    start_s = _midnight_s(day, timeline.zone)
    if _midnight_s(day + timedelta(1), timeline.zone) - start_s != DAY_S:
        raise InputError(f"{file.place}: the clocks change on {day}, so choose another `typical_day`.")
    return Span(
        first_s=start_s,
        steps=STEPS_PER_DAY,
        name=f"the day from {shown(start_s, timeline.zone)}",
        advice="Choose another `typical_day`, or give the `timezone` whose day it is.",
    )


def _midnight_s(day: date, zone: tzinfo | None) -> float:
    return datetime.combine(day, time(), zone).timestamp()


def _notes(series: FileSeries, timeline: Timeline, covered: Covered) -> list[str]:
    """How the rows were laid on the steps."""
    lengths_min = np.unique(covered.data.ends_s - covered.data.starts_s) / 60
    resolution = f"{lengths_min[0]:g}"
    if len(lengths_min) > 1:
        resolution += f"- to {lengths_min[-1]:g}"
    rows = "readings of a register" if series.cumulative else "rows"
    notes = [f"{resolution}-minute {rows}", *timeline.notes]
    if series.typical_day:
        notes.append("a typical day")
    if covered.filled_s:
        notes.append(f"{covered.filled_s / 60:g} minutes of gaps filled")
    return notes


def _warnings(column: Column, series: FileSeries, covered: Covered, is_energy: bool) -> list[str]:
    values = covered.data.values
    warnings = []
    marked = np.isin(values, _SENTINELS)
    if marked.any():
        line = column.table.sheet.lines[covered.data.rows[marked.argmax()]]
        warnings.append(
            f"line {line} has {values[marked][0]:g}, which often marks a missing value. It is used as it is."
        )
    if is_energy and series.cumulative is None and _looks_cumulative(values):
        warnings.append(
            f"column {column.name!r} never falls, like a meter's register. It is read as the energy of each "
            "interval. Say which with `cumulative: true` or `cumulative: false`."
        )
    if covered.filled_s > 0.1 * STEP_S * len(covered.values):
        warnings.append(
            f"{covered.filled_s / HOUR_S:.3g} hours of column {column.name!r} are filled in, not data."
        )
    return warnings


def _looks_cumulative(values: Floats) -> bool:
    """Whether there are enough values to tell, and they often rise and never fall."""
    rises = np.diff(values[~np.isnan(values)])
    return bool(len(rises) > 20 and rises.min() >= 0 and (rises > 0).mean() > 0.25)
