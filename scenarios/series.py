"""Time series: a number, a list or a column of a tidy CSV file, put on the steps of the day."""

import csv
import io
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from statistics import multimode

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_MIN, Clock
from scenarios.errors import InputError, suggestion
from scenarios.spec import FileSeries, Series
from scenarios.text import read_text

_STEP_S = 60 * STEP_MIN


@dataclass(frozen=True)
class _Row:
    start_s: float
    line: int
    cells: list[str]


@dataclass(frozen=True)
class _Table:
    """The rows of a file that touch the day, and the share that each has in each step."""

    path: Path
    header: list[str]
    rows: list[_Row]
    shares: Floats

    def column(self, name: str) -> Floats:
        names = self.header[1:]
        if name not in names:
            raise InputError(f"{self.path} has no column {name!r}. {suggestion(name, names)}")
        if names.count(name) > 1:
            raise InputError(f"{self.path} has more than one column {name!r}.")
        return self.shares @ np.array([self._number(row, names.index(name) + 1) for row in self.rows])

    def _number(self, row: _Row, position: int) -> float:
        cell = row.cells[position]
        try:
            if "_" not in cell and np.isfinite(value := float(cell)):
                return value
        except ValueError:
            pass
        found = f"holds {cell!r}, which is not a number like 1234.5" if cell.strip() else "is empty"
        raise InputError(f"{self.path}, line {row.line}: column {self.header[position]!r} {found}.")


class SeriesReader:
    """Resolves the series of one scenario, reading each file once."""

    def __init__(self, folder: Path, clock: Clock) -> None:
        self._folder, self._clock = folder, clock
        self._tables: dict[Path, _Table] = {}

    def read(self, series: Series) -> Floats:
        """One value a step. Coarser data is held over its interval; finer data is averaged."""
        if isinstance(series, FileSeries):
            path = self._folder / series.file
            if path not in self._tables:
                self._tables[path] = _read_table(path, self._clock)
            return self._tables[path].column(series.column) * series.scale + series.offset
        if isinstance(series, list) and len(series) != self._clock.steps:
            raise InputError(f"has {len(series)} values, but the day has {self._clock.steps} steps.")
        return np.full(self._clock.steps, series, dtype=float)


def _read_table(path: Path, clock: Clock) -> _Table:
    reader = csv.reader(io.StringIO(read_text(path)), skipinitialspace=True)
    try:
        lines = [(reader.line_num, cells) for cells in reader if any(cell.strip() for cell in cells)]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from None
    if len(lines) < 2:
        raise InputError(f"{path} has no rows of data.")
    header = [name.strip() for name in lines[0][1]]
    if len(header) < 2:
        raise InputError(
            f"{path}, line {lines[0][0]}: expected a header of comma-separated names, the time first, "
            f"but found {header[0][:60]!r}."
        )
    rows = sorted((_read_row(path, line, cells, len(header)) for line, cells in lines[1:]), key=_start)
    return _on_steps(path, header, rows, clock)


def _start(row: _Row) -> float:
    return row.start_s


def _read_row(path: Path, line: int, cells: list[str], width: int) -> _Row:
    if len(cells) != width:
        raise InputError(
            f"{path}, line {line}: {len(cells)} cells under a header of {width}. "
            "Use one header line, commas between cells and a decimal point."
        )
    try:
        time = datetime.fromisoformat(cells[0].strip())
    except ValueError:
        time = None
    if time is None or time.tzinfo is None:
        raise InputError(
            f"{path}, line {line}: {cells[0]!r} is not an ISO 8601 time with a UTC offset, "
            "like 2024-06-12T00:15+02:00 or 2024-06-11T22:15Z. The first column must hold the time."
        )
    return _Row(time.timestamp(), line, cells)


def _on_steps(path: Path, header: list[str], rows: list[_Row], clock: Clock) -> _Table:
    """Check that evenly spaced rows cover the day, and spread them over its steps."""
    edges = clock.times[0].timestamp() + _STEP_S * np.arange(clock.steps + 1)
    starts = np.array([row.start_s for row in rows])
    first = int(np.searchsorted(starts, edges[0], side="right")) - 1
    end = int(np.searchsorted(starts, edges[-1]))
    spacing = np.diff(starts[max(first - 2, 0) : end + 2])
    interval = min(multimode(spacing[spacing > 0]), default=_STEP_S)
    # Rows a day or more apart are an hour nearer or further when the clocks change.
    leeway = 3600 if interval >= 23 * 3600 else 0
    if first < 0 or starts[-1] + interval + leeway < edges[-1] or starts[-1] + interval <= edges[0]:
        raise InputError(
            f"{path} runs from {rows[0].cells[0]} to {rows[-1].cells[0]}, which does not cover the day "
            f"from {clock.times[0].isoformat()}."
        )
    if interval > 25 * 3600:
        raise InputError(f"{path}, line {rows[first].line}: the rows are further apart than a day.")
    first = int(np.searchsorted(starts, starts[first]))
    for row, following in zip(rows[first:end], rows[first + 1 :], strict=False):
        gap = following.start_s - row.start_s
        where = f"{path}, lines {row.line} and {following.line}"
        if gap == 0:
            raise InputError(f"{where}: the time {row.cells[0]} is given twice.")
        if abs(gap - interval) > leeway and (
            following.start_s < edges[-1] or row.start_s + interval < edges[-1]
        ):
            raise InputError(
                f"{where}: {gap / 60:g} minutes from {row.cells[0]} to {following.cells[0]}, where other "
                f"rows are {interval / 60:g} minutes apart. Rows must be evenly spaced, with none missing."
            )
    bounds = np.append(starts[first:end], edges[-1])
    overlap = np.minimum(edges[1:, None], bounds[1:]) - np.maximum(edges[:-1, None], bounds[:-1])
    return _Table(path, header, rows[first:end], np.maximum(overlap, 0) / _STEP_S)
