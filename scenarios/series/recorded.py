"""Recorded intraday forecasts: a file whose rows also have a time of issue."""

import math
from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_S, Clock
from scenarios.errors import InputError
from scenarios.model.profile import Issue
from scenarios.series.files import DataFile, DataFiles
from scenarios.series.stamps import read_stamps
from scenarios.series.steps import on_steps, usual_interval_s
from scenarios.series.timeline import Timeline
from scenarios.spec.series import FileColumn
from scenarios.spec.time_zones import DAY_S, localise, shown

ISSUED = "issued"


def read_issues(
    keys: FileColumn, files: DataFiles, clock: Clock, most: float
) -> tuple[tuple[Issue, ...], str]:
    """The issues that say something about the run, oldest first, with levels from 0 to `most`; and a note."""
    file = files.open(keys, keys.column)
    if not file.table.matches(ISSUED):
        raise InputError(
            f"{file.place} has no column {ISSUED!r}. Without the time at which each forecast was issued, "
            "a re-plan could read one from its future."
        )
    line, column = file.dated(), file.column(keys.column)
    conversion, issued = column.conversion(keys, "kW"), _issued_s(file, line)
    start_s, issues, in_time = clock.times[0].timestamp(), [], False
    usual_s, order = usual_interval_s(line.starts_s), np.argsort(issued, kind="stable")
    for entries in np.split(order, np.flatnonzero(np.diff(issued[order])) + 1):
        issued_s, starts = float(issued[entries[0]]), line.starts_s[entries]
        # Rows hours apart are a few lead times, such as +1 h and +6 h, unless the whole file is that coarse.
        spacing_s = usual_interval_s(starts, usual_s)
        interval_s = spacing_s if spacing_s <= 3600 else min(spacing_s, usual_s)
        first = max(math.floor((starts[0] - start_s) / STEP_S), 0)
        end = min(math.ceil((starts[-1] + interval_s - start_s) / STEP_S), clock.steps)
        if first >= end:
            continue
        if (unsure := line.repeated[entries]).any():
            raise InputError(
                f"{file.table.sheet.where(line.rows[entries][unsure][0])}: the clocks repeat this time. "
                "Among recorded forecasts it needs an offset."
            )
        data = column.read(line, entries)
        data = conversion.apply(replace(data, ends_s=data.starts_s + interval_s))
        if interval_s == spacing_s and (odd := np.flatnonzero(np.diff(data.starts_s) != interval_s)).size:
            pair = data[odd[0] : odd[0] + 2]
            raise InputError(
                f"{file.table.sheet.between(*pair.rows)}: {np.ptp(pair.starts_s) / 60:g} minutes from "
                f"{shown(pair.starts_s[0], line.zone)}, where other rows of this issue are "
                f"{interval_s / 60:g} minutes apart. For no forecast, leave a cell empty."
            )
        if (wrong := (data.values < 0) | (data.values > most * (1 + 1e-9))).any():
            value, where = data.values[wrong][0], file.table.sheet.where(data.rows[wrong][0])
            problem = "be negative" if value < 0 else f"exceed rated_kw = {most:g}"
            raise InputError(f"{where}: the forecast is {value:g}, but must not {problem}.")
        if not len(data):
            continue
        levels = on_steps(data.values, data.starts_s, data.ends_s, start_s + STEP_S * first, end - first)
        if len(known := np.flatnonzero(~np.isnan(levels))):
            levels = np.minimum(levels[known[0] : known[-1] + 1], most)
            issues.append(Issue(issued_s, first + int(known[0]), levels))
            in_time |= issued_s <= start_s + STEP_S * (first + known[-1])
    if not in_time:
        raise InputError(
            f"{file.place} has no forecast of {column.name!r} for {clock.period} from "
            f"{clock.times[0].isoformat()} that was issued by the time that it is for."
        )
    return tuple(issues), f"{keys.file}, column {column.name!r}: {'; '.join([*line.notes, conversion.note])}"


def _issued_s(file: DataFile, line: Timeline) -> Floats:
    """For each entry of the timeline. In the repeated hour it is the later time, to be safe."""
    assert file.times is not None and line.zone is not None
    texts = file.table.texts(file.table.position(ISSUED), line.rows)
    order = file.source.date_order or file.times.stamps.date_order
    stamps = read_stamps(texts, order, lambda k: file.table.sheet.where(line.rows[k]))
    if np.isnan(stamps.day).any() or np.isnan(stamps.clock_s).all():
        raise InputError(f"{file.place}: the column {ISSUED!r} must give both a date and a time of day.")
    wall_s, offsets_s = DAY_S * stamps.day + np.nan_to_num(stamps.clock_s), stamps.offset_s
    distinct_s, place = np.unique(wall_s, return_inverse=True)
    utc_s, _, repeated = localise(distinct_s, line.zone)
    return np.where(np.isnan(offsets_s), (utc_s + 3600 * repeated)[place], wall_s - offsets_s)
