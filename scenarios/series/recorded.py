"""Recorded intraday forecasts: a file whose rows also have a time of issue."""

import math
from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.clock import STEP_S, Clock
from scenarios.errors import InputError
from scenarios.model.profile import Issue
from scenarios.series.files import DataFile, DataFiles
from scenarios.series.stamps import read_stamps
from scenarios.series.steps import Intervals, on_steps, usual_interval_s
from scenarios.series.timeline import Timeline
from scenarios.spec.series import FileColumn
from scenarios.spec.time_zones import DAY_S, HOUR_S, localise, shown

ISSUED = "issued"


def read_issues(
    keys: FileColumn, files: DataFiles, clock: Clock, most: float
) -> tuple[tuple[Issue, ...], str, list[str]]:
    """The forecasts that bear on the run, oldest first; a note on how the file was read; and warnings.

    Their levels are in kW, from 0 to `most`, of which `unit: pu` is a share.
    """
    file = files.open(keys, keys.column)
    if not file.table.matches(ISSUED):
        raise InputError(
            f"{file.place} has no column {ISSUED!r}. Without the time at which each forecast was issued, "
            "a re-plan could read one from its future."
        )
    timeline = file.dated()
    column = file.column(keys.column)
    conversion = column.conversion(keys, "kW", most)
    issue_times_s = _issued_s(file, timeline)
    run_start_s = clock.times[0].timestamp()
    usual_s = usual_interval_s(timeline.starts_s)
    issues = []
    doubts: list[str] = []
    any_in_time = False
    for entries in _entries_by_issue(issue_times_s):
        issued_s = float(issue_times_s[entries[0]])
        starts_s = timeline.starts_s[entries]
        # Rows hours apart are a few lead times, such as +1 h and +6 h, unless the whole file is that coarse.
        spacing_s = usual_interval_s(starts_s, usual_s)
        interval_s = spacing_s if spacing_s <= HOUR_S else min(spacing_s, usual_s)
        first = max(math.floor((starts_s[0] - run_start_s) / STEP_S), 0)
        end = min(math.ceil((starts_s[-1] + interval_s - run_start_s) / STEP_S), clock.steps)
        if first >= end:
            continue
        _refuse_repeated_times(file, timeline, entries)
        data = column.read(timeline, entries)
        data = replace(data, ends_s=data.starts_s + interval_s)
        doubts = doubts or conversion.warnings(column.name, data)
        data = conversion.apply(data)
        if interval_s == spacing_s:
            _require_even_spacing(file, timeline, data, interval_s)
        _require_range(file, data, most)
        if not len(data):
            continue
        levels = on_steps(data.values, data.starts_s, data.ends_s, run_start_s + STEP_S * first, end - first)
        known = np.flatnonzero(~np.isnan(levels))
        if len(known):
            levels = np.minimum(levels[known[0] : known[-1] + 1], most)
            issues.append(Issue(issued_s=issued_s, first=first + int(known[0]), levels=levels))
            any_in_time |= issued_s <= run_start_s + STEP_S * (first + known[-1])
    if not any_in_time:
        raise InputError(
            f"{file.place} has no forecast of {column.name!r} for {clock.period} from "
            f"{clock.times[0].isoformat()} that was issued by the time that it is for."
        )
    notes = "; ".join([*timeline.notes, conversion.note])
    warnings = [f"{file.place}: {warning}" for warning in (*timeline.zone_warnings, *doubts)]
    return tuple(issues), f"{keys.file}, column {column.name!r}: {notes}", warnings


def _entries_by_issue(issued_s: Floats) -> list[Ints]:
    """The timeline's entries, grouped by their time of issue, oldest first."""
    order = np.argsort(issued_s, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(issued_s[order])) + 1)


def _refuse_repeated_times(file: DataFile, timeline: Timeline, entries: Ints) -> None:
    repeated = timeline.repeated[entries]
    if repeated.any():
        raise InputError(
            f"{file.table.sheet.where(timeline.rows[entries][repeated][0])}: the clocks repeat this time. "
            "Among recorded forecasts it needs an offset."
        )


def _require_even_spacing(file: DataFile, timeline: Timeline, data: Intervals, interval_s: float) -> None:
    uneven = np.flatnonzero(np.diff(data.starts_s) != interval_s)
    if uneven.size:
        pair = data[uneven[0] : uneven[0] + 2]
        raise InputError(
            f"{file.table.sheet.between(*pair.rows)}: {np.ptp(pair.starts_s) / 60:g} minutes from "
            f"{shown(pair.starts_s[0], timeline.zone)}, where other rows of this issue are "
            f"{interval_s / 60:g} minutes apart. For no forecast, leave a cell empty."
        )


def _require_range(file: DataFile, data: Intervals, most: float) -> None:
    outside = (data.values < 0) | (data.values > most * (1 + 1e-9))
    if outside.any():
        value = data.values[outside][0]
        where = file.table.sheet.where(data.rows[outside][0])
        problem = "be negative" if value < 0 else f"exceed rated_kw = {most:g}"
        raise InputError(f"{where}: the forecast is {value:g}, but must not {problem}.")


def _issued_s(file: DataFile, timeline: Timeline) -> Floats:
    """The time of issue of each entry of the timeline. In the repeated hour it is the later, to be safe."""
    assert file.times is not None and timeline.zone is not None
    texts = file.table.texts(file.table.position(ISSUED), timeline.rows)
    order = file.source.date_order or file.times.stamps.date_order
    stamps = read_stamps(texts, order, lambda k: file.table.sheet.where(timeline.rows[k]))
    if np.isnan(stamps.day).any() or np.isnan(stamps.clock_s).all():
        raise InputError(f"{file.place}: the column {ISSUED!r} must give both a date and a time of day.")
    wall_s = DAY_S * stamps.day + np.nan_to_num(stamps.clock_s)
    offsets_s = stamps.offset_s
    distinct_s, place = np.unique(wall_s, return_inverse=True)
    utc_s, _, repeated = localise(distinct_s, timeline.zone)
    return np.where(np.isnan(offsets_s), (utc_s + HOUR_S * repeated)[place], wall_s - offsets_s)
