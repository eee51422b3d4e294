"""A column's values over a span of time: refusing what does not cover it, and filling gaps on request."""

from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_S
from scenarios.errors import InputError
from scenarios.series.column import Column, Conversion, Intervals
from scenarios.series.steps import on_steps
from scenarios.series.timeline import Timeline
from scenarios.spec.series import FileSeries
from scenarios.spec.time_zones import DAY_S, shown

FILL = "To fill it, give `gaps`: hold, interpolate or zero."


@dataclass(frozen=True)
class Span:
    first_s: float
    steps: int
    name: str  # for messages
    advice: str  # if the file does not cover it

    @property
    def end_s(self) -> float:
        return self.first_s + STEP_S * self.steps


@dataclass(frozen=True)
class Covered:
    values: Floats  # one a step
    data: Intervals  # the rows that they come from, in the file's unit
    filled_s: float


def cover(column: Column, line: Timeline, keys: FileSeries, conversion: Conversion, span: Span) -> Covered:
    first_s, last_s = line.starts_s[0], line.starts_s[-1] if keys.cumulative else line.ends_s[-1]
    if first_s > span.first_s or last_s < span.end_s:
        ends = (
            f"{shown(at, line.zone) if line.dated else shown(at, None)[11:16]}" for at in (first_s, last_s)
        )
        lines = (column.table.sheet.lines[row] for row in line.rows[[0, -1]])
        start, end = (f"{time} (line {number})" for time, number in zip(ends, lines, strict=True))
        raise InputError(
            f"{column.place} runs from {start} to {end}, which does not cover {span.name}. {span.advice}"
        )
    # Filling looks for the nearest values on either side, and a register needs its next reading.
    reach_s = 7 * DAY_S if keys.gaps else 0
    near = (line.ends_s > span.first_s - reach_s) & (
        line.starts_s < span.end_s + reach_s + bool(keys.cumulative)
    )
    if keys.cumulative:
        near |= line.starts_s == line.starts_s[np.searchsorted(line.starts_s, span.end_s)]
    data = column.read(line, near)
    bridged_s = 0.0
    if keys.cumulative and keys.gaps == "interpolate":  # the readings on either side give the gap's energy
        data = data[~np.isnan(data.values)]
        ends_s = np.r_[data.starts_s[1:], data.ends_s[-1:]]
        bridged_s = float(np.ptp(np.clip([data.ends_s, ends_s], span.first_s, span.end_s), axis=0).sum())
        data = replace(data, ends_s=ends_s)
    if keys.cumulative:
        data = _differences(data)
    inside = data[(data.ends_s > span.first_s) & (data.starts_s < span.end_s)]
    if (long := inside.ends_s - inside.starts_s > DAY_S + 3600).any():
        raise InputError(
            f"{column.table.sheet.where(inside.rows[long.argmax()])}: the rows are further apart than a day."
        )
    known = conversion.apply(data[~np.isnan(data.values)])
    starts_s, ends_s = np.r_[span.first_s, known.ends_s], np.r_[known.starts_s, span.end_s]
    starts_s, ends_s = np.maximum(starts_s, span.first_s), np.minimum(ends_s, span.end_s)
    starts_s, ends_s = starts_s[ends_s > starts_s], ends_s[ends_s > starts_s]
    filled_s = float((ends_s - starts_s).sum())
    if filled_s and (not keys.gaps or np.isnan(inside.values).all()):
        advice = f"There is none in all of {span.name}." if np.isnan(inside.values).all() else FILL
        raise InputError(f"{_gap(column, line, inside, starts_s[0], ends_s[0])} {advice}")
    if filled_s:
        known = _filled(column, line, known, starts_s, ends_s, keys, span)
    return Covered(
        on_steps(known.values, known.starts_s, known.ends_s, span.first_s, span.steps),
        inside,
        filled_s + bridged_s,
    )


def _differences(readings: Intervals) -> Intervals:
    """What a register gained from each reading to the next."""
    following = np.r_[readings.starts_s[1:] == readings.ends_s[:-1], False]
    return replace(readings, values=np.where(following, np.diff(readings.values, append=np.nan), np.nan))


def _gap(column: Column, line: Timeline, data: Intervals, start_s: float, end_s: float) -> str:
    when = f"for {(end_s - start_s) / 60:g} minutes" + f" from {shown(start_s, line.zone)}" * line.dated
    if (blank := np.isnan(data.values) & (data.starts_s <= start_s) & (data.ends_s > start_s)).any():
        return f"{column.where(data.rows[blank.argmax()])} has no value, which leaves a gap {when}."
    rows = line.rows[~line.skipped]
    after = min(int(np.searchsorted(line.starts_s[~line.skipped], start_s, "right")), len(rows) - 1)
    lines = column.table.sheet.between(rows[after - 1], rows[after])
    return f"{lines}: rows are missing, which leaves a gap {when}."


def _filled(
    column: Column,
    line: Timeline,
    known: Intervals,
    starts_s: Floats,
    ends_s: Floats,
    keys: FileSeries,
    span: Span,
) -> Intervals:
    """With a value for each gap, cut at the edges of the steps so that an interpolation can slope."""
    edges = np.unique(np.r_[starts_s, ends_s, span.first_s + STEP_S * np.arange(span.steps + 1)])
    gap = np.searchsorted(starts_s, edges[:-1], "right") - 1
    inside = (gap >= 0) & (edges[:-1] < ends_s[gap])
    starts_s, ends_s = edges[:-1][inside], edges[1:][inside]
    before = np.searchsorted(known.starts_s, starts_s) - 1
    lonely = (before < 0) | (before == len(known) - 1) & (keys.gaps == "interpolate")
    if keys.gaps != "zero" and lonely.any():
        side = "before" if before[lonely][0] < 0 else "after"
        raise InputError(
            f"{column.place}: column {column.name!r} has no value {side} "
            f"its gap at {shown(starts_s[lonely][0], line.zone)}, so `gaps: {keys.gaps}` cannot fill it."
        )
    if keys.gaps == "interpolate":
        values: Floats = np.interp((starts_s + ends_s) / 2, (known.starts_s + known.ends_s) / 2, known.values)
    else:
        values = known.values[before] if keys.gaps == "hold" else np.full(len(before), keys.offset)
    fills = Intervals(starts_s, ends_s, values, known.rows[before])
    both = Intervals(*map(np.concatenate, zip(vars(known).values(), vars(fills).values(), strict=True)))
    return both[np.argsort(both.starts_s)]
