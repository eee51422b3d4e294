"""A tidy CSV file as rows in order of time, and such rows spread over steps."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from statistics import multimode

import numpy as np
from scipy.sparse import csr_array

from scenarios.arrays import Floats
from scenarios.clock import STEP_S
from scenarios.errors import InputError, suggestion
from scenarios.text import read_text

ISSUED = "issued"  # the column of a recorded forecast's time of issue


@dataclass(frozen=True)
class Row:
    start_s: float  # since 1970
    time: str  # as written
    line: int
    cells: list[str]


class TidyFile:
    """One header line, then rows whose first column, `issued` aside, is the start of their interval."""

    def __init__(self, path: Path) -> None:
        self.path = path
        reader = csv.reader(io.StringIO(read_text(path)), skipinitialspace=True)
        try:
            lines = [(reader.line_num, cells) for cells in reader if any(cell.strip() for cell in cells)]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}.") from None
        if len(lines) < 2:
            raise InputError(f"{path} has no rows of data.")
        self._header = [name.strip() for name in lines[0][1]]
        if len(self._header) < 2:
            raise InputError(
                f"{path}, line {lines[0][0]}: expected a header of comma-separated names, the time first, "
                f"but found {self._header[0][:60]!r}."
            )
        self._time_at = int(self._header[0] == ISSUED)
        self.columns = [name for k, name in enumerate(self._header) if k != self._time_at]
        self.rows = sorted((self._row(*line) for line in lines[1:]), key=lambda row: row.start_s)

    def numbers(self, column: str, rows: Sequence[Row], blanks: bool = False) -> Floats:
        """A column's values in these rows. With `blanks`, an empty cell is NaN instead of an error."""
        position = self._position(column)
        return np.array([self._number(row, position, blanks) for row in rows], dtype=float)

    def times_s(self, column: str) -> list[float]:
        position = self._position(column)
        return [self._time_s(row.cells[position], row.line, "") for row in self.rows]

    def require_spacing(self, row: Row, following: Row, interval_s: float, tolerated: bool = False) -> None:
        """Refuse two neighbours at one time and, unless that is `tolerated`, any but the usual distance."""
        gap_s, where = following.start_s - row.start_s, f"{self.path}, lines {row.line} and {following.line}"
        if gap_s == 0:
            raise InputError(f"{where}: the time {row.time} is given twice.")
        if gap_s != interval_s and not tolerated:
            raise InputError(
                f"{where}: {gap_s / 60:g} minutes from {row.time} to {following.time}, where other "
                f"rows are {interval_s / 60:g} minutes apart. Rows must be evenly spaced, with none missing."
            )

    def _position(self, column: str) -> int:
        if column not in self.columns:
            raise InputError(f"{self.path} has no column {column!r}. {suggestion(column, self.columns)}")
        if self.columns.count(column) > 1:
            raise InputError(f"{self.path} has more than one column {column!r}.")
        return next(k for k, name in enumerate(self._header) if name == column and k != self._time_at)

    def _row(self, line: int, cells: list[str]) -> Row:
        if len(cells) != len(self._header):
            raise InputError(
                f"{self.path}, line {line}: {len(cells)} cells under a header of {len(self._header)}. "
                "Use one header line, commas between cells and a decimal point."
            )
        time = cells[self._time_at]
        return Row(self._time_s(time, line, " The first column must hold the time."), time, line, cells)

    def _time_s(self, cell: str, line: int, hint: str) -> float:
        try:
            if (time := datetime.fromisoformat(cell.strip())).tzinfo is not None:
                return time.timestamp()
        except ValueError:
            pass
        raise InputError(
            f"{self.path}, line {line}: {cell!r} is not an ISO 8601 time with a UTC offset, "
            f"like 2024-06-12T00:15+02:00 or 2024-06-11T22:15Z.{hint}"
        )

    def _number(self, row: Row, position: int, blanks: bool) -> float:
        cell = row.cells[position]
        if blanks and not cell.strip():
            return np.nan
        try:
            if "_" not in cell and np.isfinite(value := float(cell)):
                return value
        except ValueError:
            pass
        found = f"holds {cell!r}, which is not a number like 1234.5" if cell.strip() else "is empty"
        raise InputError(f"{self.path}, line {row.line}: column {self._header[position]!r} {found}.")


def usual_interval_s(starts_s: Floats, default: float = STEP_S) -> float:
    """The most common distance between sorted times."""
    spacing = np.diff(starts_s)
    return float(min(multimode(spacing[spacing > 0].tolist()), default=default))


def on_steps(values: Floats, starts_s: Floats, ends_s: Floats, first_s: float, steps: int) -> Floats:
    """Each step's mean of values that hold over sorted intervals; NaN where these do not cover it whole."""
    edges = first_s + STEP_S * np.arange(steps + 1)
    cuts = np.unique(np.clip(np.concatenate([edges, starts_s, ends_s]), edges[0], edges[-1]))
    step, row = (np.searchsorted(times, cuts[:-1], side="right") - 1 for times in (edges, starts_s))
    held = (row >= 0) & (cuts[:-1] < ends_s[row])
    shares = csr_array((np.diff(cuts)[held] / STEP_S, (step[held], row[held])), shape=(steps, len(values)))
    return np.where(shares.sum(axis=1) > 1 - 1e-9, shares @ values, np.nan)
