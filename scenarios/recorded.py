"""Recorded intraday forecasts: a tidy file whose rows also have a time of issue."""

import math
from itertools import pairwise

import numpy as np

from scenarios.clock import STEP_S, Clock
from scenarios.errors import InputError
from scenarios.profile import Issue
from scenarios.spec import FileSeries
from scenarios.tidy import ISSUED, Row, TidyFile, on_steps, usual_interval_s


def read_issues(file: TidyFile, series: FileSeries, clock: Clock, most: float) -> tuple[Issue, ...]:
    """The issues that say something about the run, oldest first, with levels from 0 to `most`."""
    if ISSUED not in file.columns:
        raise InputError(
            f"{file.path} has no column {ISSUED!r}. Without the time at which each forecast was issued, "
            "a re-plan could read one from its future."
        )
    by_issue: dict[float, list[Row]] = {}
    for issued_s, row in zip(file.times_s(ISSUED), file.rows, strict=True):
        by_issue.setdefault(issued_s, []).append(row)
    start_s, issues, in_time = clock.times[0].timestamp(), [], False
    usual_s = usual_interval_s(np.array([row.start_s for row in file.rows]))
    for issued_s, rows in sorted(by_issue.items()):
        starts = np.array([row.start_s for row in rows])
        # Rows hours apart are a few lead times, such as +1 h and +6 h, unless the whole file is that coarse.
        spacing_s = usual_interval_s(starts, usual_s)
        interval_s = spacing_s if spacing_s <= 3600 else min(spacing_s, usual_s)
        first = max(math.floor((starts[0] - start_s) / STEP_S), 0)
        end = min(math.ceil((starts[-1] + interval_s - start_s) / STEP_S), clock.steps)
        if first >= end:
            continue
        for pair in pairwise(rows):
            file.require_spacing(*pair, interval_s, tolerated=interval_s < spacing_s)
        values = file.numbers(series.column, rows, blanks=True) * series.scale + series.offset
        if (wrong := (values < 0) | (values > most * (1 + 1e-9))).any():
            value, line = values[wrong.argmax()], rows[wrong.argmax()].line
            problem = "be negative" if value < 0 else f"exceed rated_kw = {most:g}"
            raise InputError(f"{file.path}, line {line}: the forecast is {value:g}, but must not {problem}.")
        levels = on_steps(values, starts, starts + interval_s, start_s + STEP_S * first, end - first)
        if len(known := np.flatnonzero(~np.isnan(levels))):
            levels = np.minimum(levels[known[0] : known[-1] + 1], most)
            issues.append(Issue(issued_s, first + int(known[0]), levels))
            in_time |= issued_s <= start_s + STEP_S * (first + known[-1])
    if not in_time:
        raise InputError(
            f"{file.path} has no forecast of {series.column!r} for {clock.period} from "
            f"{clock.times[0].isoformat()} that was issued by the time that it is for."
        )
    return tuple(issues)
