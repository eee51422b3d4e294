"""A column's values over a span of time: refusing what does not cover it, and filling gaps on request."""

from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_S
from scenarios.errors import InputError
from scenarios.series.column import Column
from scenarios.series.conversion import Conversion
from scenarios.series.steps import Intervals, on_steps
from scenarios.series.timeline import Timeline
from scenarios.spec.series import FileSeries
from scenarios.spec.time_zones import DAY_S, HOUR_S, shown

_HOW_TO_FILL = "To fill it, give `gaps`: hold, interpolate or zero."
_FILL_REACH_S = 7 * DAY_S  # how far beyond the span to look for the values on either side of a gap


@dataclass(frozen=True)
class Span:
    """The steps that a series must cover."""

    first_s: float  # since 1970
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
    filled_s: float  # the total length of the gaps that were filled


def cover(
    column: Column, timeline: Timeline, keys: FileSeries, conversion: Conversion, span: Span
) -> Covered:
    """The column's mean in each step of the span, in the key's unit."""
    _require_span(column, timeline, keys, span)
    data = column.read(timeline, _needed_entries(timeline, keys, span))
    bridged_s = 0.0
    if keys.cumulative:
        if keys.gaps == "interpolate":
            data, bridged_s = _bridged(data, span)
        data = _differences(data)
    inside = data[(data.ends_s > span.first_s) & (data.starts_s < span.end_s)]
    too_long = inside.ends_s - inside.starts_s > DAY_S + HOUR_S
    if too_long.any():
        where = column.table.sheet.where(inside.rows[too_long.argmax()])
        raise InputError(f"{where}: the rows are further apart than a day.")
    known = conversion.apply(data[~np.isnan(data.values)])
    gap_starts_s, gap_ends_s = _gaps(known, span)
    filled_s = float((gap_ends_s - gap_starts_s).sum())
    if filled_s:
        all_blank = np.isnan(inside.values).all()
        if all_blank or not keys.gaps:
            problem = _gap_message(column, timeline, inside, gap_starts_s[0], gap_ends_s[0])
            advice = f"There is none in all of {span.name}." if all_blank else _HOW_TO_FILL
            raise InputError(f"{problem} {advice}")
        starts_s, ends_s = _cut_at_steps(gap_starts_s, gap_ends_s, span)
        known = known.merged(_fills(column, timeline, keys, known, starts_s=starts_s, ends_s=ends_s))
    values = on_steps(known.values, known.starts_s, known.ends_s, span.first_s, span.steps)
    return Covered(values=values, data=inside, filled_s=filled_s + bridged_s)


def _require_span(column: Column, timeline: Timeline, keys: FileSeries, span: Span) -> None:
    first_s = timeline.starts_s[0]
    last_s = timeline.starts_s[-1] if keys.cumulative else timeline.ends_s[-1]

    def described(time_s: float, row: int) -> str:
        time = shown(time_s, timeline.zone) if timeline.dated else shown(time_s, None)[11:16]  # HH:MM
        return f"{time} (line {column.table.sheet.lines[row]})"

    if first_s > span.first_s or last_s < span.end_s:
        start = described(first_s, timeline.rows[0])
        end = described(last_s, timeline.rows[-1])
        raise InputError(
            f"{column.place} runs from {start} to {end}, which does not cover {span.name}. {span.advice}"
        )


def _needed_entries(timeline: Timeline, keys: FileSeries, span: Span) -> Bools:
    """The entries in the span, those that may fill its gaps, and a register's reading at its end."""
    reach_s = _FILL_REACH_S if keys.gaps else 0
    until_s = span.end_s + reach_s
    if keys.cumulative:
        until_s += 1  # to include a reading at that very time
    needed = (timeline.ends_s > span.first_s - reach_s) & (timeline.starts_s < until_s)
    if keys.cumulative:
        closing_s = timeline.starts_s[np.searchsorted(timeline.starts_s, span.end_s)]
        needed |= timeline.starts_s == closing_s
    return needed


def _bridged(readings: Intervals, span: Span) -> tuple[Intervals, float]:
    """A register's readings, each lasting until the next, and the seconds of the span that this adds.

    The readings on either side of a gap then give its energy.
    """
    readings = readings[~np.isnan(readings.values)]
    ends_s = np.r_[readings.starts_s[1:], readings.ends_s[-1:]]
    old_and_new_ends_s = np.clip([readings.ends_s, ends_s], span.first_s, span.end_s)
    return replace(readings, ends_s=ends_s), float(np.ptp(old_and_new_ends_s, axis=0).sum())


def _differences(readings: Intervals) -> Intervals:
    """What a register gained from each reading to the next."""
    has_next = np.r_[readings.starts_s[1:] == readings.ends_s[:-1], False]
    return replace(readings, values=np.where(has_next, np.diff(readings.values, append=np.nan), np.nan))


def _gaps(known: Intervals, span: Span) -> tuple[Floats, Floats]:
    """The starts and ends of the parts of the span that have no value."""
    starts_s = np.maximum(np.r_[span.first_s, known.ends_s], span.first_s)
    ends_s = np.minimum(np.r_[known.starts_s, span.end_s], span.end_s)
    is_gap = ends_s > starts_s
    return starts_s[is_gap], ends_s[is_gap]


def _gap_message(column: Column, timeline: Timeline, data: Intervals, start_s: float, end_s: float) -> str:
    when = f"for {(end_s - start_s) / 60:g} minutes"
    if timeline.dated:
        when += f" from {shown(start_s, timeline.zone)}"
    blank = np.isnan(data.values) & (data.starts_s <= start_s) & (data.ends_s > start_s)
    if blank.any():
        return f"{column.where(data.rows[blank.argmax()])} has no value, which leaves a gap {when}."
    rows = timeline.rows[~timeline.skipped]
    starts_s = timeline.starts_s[~timeline.skipped]
    after = min(int(np.searchsorted(starts_s, start_s, "right")), len(rows) - 1)
    lines = column.table.sheet.between(rows[after - 1], rows[after])
    return f"{lines}: rows are missing, which leaves a gap {when}."


def _cut_at_steps(starts_s: Floats, ends_s: Floats, span: Span) -> tuple[Floats, Floats]:
    """The gaps, cut at the edges of the steps so that an interpolation can slope."""
    edges = np.unique(np.r_[starts_s, ends_s, span.first_s + STEP_S * np.arange(span.steps + 1)])
    gap = np.searchsorted(starts_s, edges[:-1], "right") - 1
    inside = (gap >= 0) & (edges[:-1] < ends_s[gap])
    return edges[:-1][inside], edges[1:][inside]


def _fills(
    column: Column, timeline: Timeline, keys: FileSeries, known: Intervals, starts_s: Floats, ends_s: Floats
) -> Intervals:
    """A value for each of these gaps, by the series' rule for `gaps`."""
    before = np.searchsorted(known.starts_s, starts_s) - 1
    lacks_neighbour = before < 0
    if keys.gaps == "interpolate":
        lacks_neighbour |= before == len(known) - 1
    if keys.gaps != "zero" and lacks_neighbour.any():
        side = "before" if before[lacks_neighbour][0] < 0 else "after"
        time = shown(starts_s[lacks_neighbour][0], timeline.zone)
        raise InputError(
            f"{column.place}: column {column.name!r} has no value {side} "
            f"its gap at {time}, so `gaps: {keys.gaps}` cannot fill it."
        )
    if keys.gaps == "interpolate":
        values: Floats = np.interp((starts_s + ends_s) / 2, (known.starts_s + known.ends_s) / 2, known.values)
    elif keys.gaps == "hold":
        values = known.values[before]
    else:
        values = np.full(len(before), keys.offset)
    return Intervals(starts_s=starts_s, ends_s=ends_s, values=values, rows=known.rows[before])
