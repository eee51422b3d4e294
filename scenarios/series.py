"""Time series: a number, a list or a column of a tidy CSV file, put on the steps of the run."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_S, Clock
from scenarios.errors import InputError
from scenarios.spec import FileSeries, Series
from scenarios.tidy import Row, TidyFile, on_steps, usual_interval_s


class SeriesReader:
    """Resolves the series of one scenario, reading each file once."""

    def __init__(self, folder: Path, clock: Clock) -> None:
        self._folder, self._clock = folder, clock
        self._files: dict[str, TidyFile] = {}
        self._rows: dict[str, list[Row]] = {}

    def file(self, name: str) -> TidyFile:
        if name not in self._files:
            self._files[name] = TidyFile(self._folder / name)
        return self._files[name]

    def read(self, series: Series) -> Floats:
        """One value a step. Coarser data is held over its interval; finer data is averaged."""
        clock = self._clock
        if isinstance(series, FileSeries):
            file, first_s = self.file(series.file), clock.times[0].timestamp()
            if series.file not in self._rows:
                self._rows[series.file] = _covering_rows(file, clock)
            rows = self._rows[series.file]
            bounds = np.array([*(row.start_s for row in rows), first_s + STEP_S * clock.steps])
            values = on_steps(
                file.numbers(series.column, rows), bounds[:-1], bounds[1:], first_s, clock.steps
            )
            return values * series.scale + series.offset
        if isinstance(series, list) and len(series) != clock.steps:
            raise InputError(f"has {len(series)} values, but {clock.period} has {clock.steps} steps.")
        return np.full(clock.steps, series, dtype=float)


def _covering_rows(file: TidyFile, clock: Clock) -> list[Row]:
    """The rows that touch the run, once it is checked that they are evenly spaced and cover it."""
    rows, first_s = file.rows, clock.times[0].timestamp()
    starts, end_s = np.array([row.start_s for row in rows]), first_s + STEP_S * clock.steps
    first, end = int(np.searchsorted(starts, first_s, side="right")) - 1, int(np.searchsorted(starts, end_s))
    interval = usual_interval_s(starts[max(first - 2, 0) : end + 2])
    # Rows a day or more apart are an hour nearer or further when the clocks change.
    leeway = 3600 if interval >= 23 * 3600 else 0
    if first < 0 or starts[-1] + interval + leeway < end_s or starts[-1] + interval <= first_s:
        raise InputError(
            f"{file.path} runs from {rows[0].time} to {rows[-1].time}, which does not cover {clock.period} "
            f"from {clock.times[0].isoformat()}."
        )
    if interval > 25 * 3600:
        raise InputError(f"{file.path}, line {rows[first].line}: the rows are further apart than a day.")
    first = int(np.searchsorted(starts, starts[first]))
    for row, following in pairwise(rows[first : end + 1]):
        beyond = following.start_s >= end_s and row.start_s + interval >= end_s
        near = abs(following.start_s - row.start_s - interval) <= leeway
        file.require_spacing(row, following, interval, tolerated=beyond or near)
    return rows[first:end]
