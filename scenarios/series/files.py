"""The data files of one scenario. Each is read once, however many series it serves."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from scenarios.arrays import Ints
from scenarios.errors import InputError, suggestion
from scenarios.files.text import local_path, read_bytes
from scenarios.series.cells import Sheet, read_sheets
from scenarios.series.column import Column
from scenarios.series.counters import counting_column
from scenarios.series.day_rows import by_clock, by_number
from scenarios.series.layout import find_table, require_all_records
from scenarios.series.numbers import is_number
from scenarios.series.table import Table, folded
from scenarios.series.time_columns import Times, read_times
from scenarios.series.timeline import Timeline, build_timeline
from scenarios.spec.series import DataSource, TableSource

Result = TypeVar("Result")


@dataclass(frozen=True)
class DataFile:
    """A table as one source asks for it: the rows that it chooses, and their times."""

    table: Table
    source: DataSource
    local: tzinfo | None  # the scenario's time zone

    @property
    def place(self) -> str:
        return self.table.sheet.place

    @cached_property
    def rows(self) -> Ints:
        chosen = np.ones(len(self.table.sheet.rows), bool)
        for name, choices in (self.source.where or {}).items():
            texts = self.table.texts(self.table.position(name))
            distinct = sorted(set(texts))
            equal = set()
            for wanted in choices:
                found = {text for text in distinct if folded(text) == folded(wanted)}
                if not found:
                    hint = suggestion(wanted, distinct)
                    raise InputError(
                        f"{self.place} has no row left with {wanted!r} in column {name!r}. {hint}"
                    )
                equal |= found
            chosen = chosen & [text in equal for text in texts]
            if not chosen.any():
                listed = " or ".join(map(repr, choices))
                raise InputError(f"{self.place} has no row left with {listed} in column {name!r}.")
        return np.flatnonzero(chosen)

    @cached_property
    def times(self) -> Times | None:
        return read_times(self.table, self.rows, self.source)

    @cached_property
    def timeline(self) -> Timeline | None:
        if self.times is None:
            return None
        return build_timeline(
            self.times, self.rows, self.source, self.local, lambda k: self.table.sheet.where(self.rows[k])
        )

    def dated(self) -> Timeline:
        """The timeline, which must have dates."""
        if self.timeline is None or not self.timeline.dated:
            raise InputError(
                f"{self.place} has no column of dates and times. If it has, name it with `time_column`."
            )
        return self.timeline

    @cached_property
    def value_columns(self) -> list[int]:
        taken = self.times.columns if self.times else {counting_column(self.table)}
        return [at for at in range(len(self.table.names)) if at not in taken]

    def column(self, name: str | None) -> Column:
        """The column of this name or, without a name, the only column of numbers."""
        if name is None:
            at = self._only_numeric_column()
        else:
            at = self.table.position(name)
            if self.times and at in self.times.columns and self.table.forms.get(at) != "date":
                raise InputError(f"{self.place}: the column {name!r} holds the time, not values.")
        return Column(table=self.table, at=at, source=self.source, rows=self.rows)

    def _only_numeric_column(self) -> int:
        numeric = [at for at in self.value_columns if any(map(is_number, self.table.some(at)))]
        candidates = numeric or self.value_columns
        if not candidates:
            raise InputError(f"{self.place} has only times, and no column of values.")
        if len(candidates) > 1:
            names = [self.table.names[at] for at in candidates]
            raise InputError(f"{self.place}: say which `column` to read. {suggestion('', names)}")
        return candidates[0]


class DataFiles:
    def __init__(self, folder: Path, local: tzinfo | None, attached: Mapping[str, str] | None = None) -> None:
        """`attached` has the text of tables that came from Python, by the names that stand in for files."""
        self._folder = folder
        self._local = local
        self._attached = attached or {}
        self._results: dict[Hashable, Any] = {}

    def open(self, source: DataSource, column: str | None) -> DataFile:
        """`column` picks the sheet of a workbook that has several."""
        source = DataSource(**{key: getattr(source, key) for key in DataSource.model_fields})
        table = self._table(self._path(source.file), self._sheets(source), source.sheet, column)
        keys = source.model_dump_json(exclude={"file", "sheet"})
        file = self._once((id(table), keys), lambda: DataFile(table, source, self._local))
        self._once((id(file), "times"), lambda: file.timeline)
        return file

    def open_records(self, source: TableSource) -> DataFile:
        """A table whose rows are records, such as sessions. No gap would show that one was passed over."""
        sheets = self._sheets(source)
        table = self._table(self._path(source.file), sheets, source.sheet, None)
        [whole] = [sheet for sheet in sheets.values() if sheet.place == table.sheet.place]
        require_all_records(table, whole)
        keys = DataSource(**{key: getattr(source, key) for key in TableSource.model_fields})
        return DataFile(table, keys, self._local)

    def _sheets(self, source: TableSource) -> dict[str, Sheet]:
        path = self._path(source.file)
        return self._once(
            (path.resolve(), source.encoding),
            lambda: read_sheets(self._bytes(source.file, path), path, source.encoding),
        )

    def is_attached(self, source: DataSource) -> bool:
        return source.file in self._attached

    def _path(self, name: str) -> Path:
        return Path(name) if name in self._attached else local_path(self._folder, name)

    def _bytes(self, name: str, path: Path) -> bytes:
        return self._attached[name].encode() if name in self._attached else read_bytes(path)

    def _once(self, key: Hashable, work: Callable[[], Result]) -> Result:
        """The cached result. An error is cached too, so that a bad file is not read for each series."""
        if key not in self._results:
            try:
                self._results[key] = work()
            except InputError as error:
                self._results[key] = error
        result = self._results[key]
        if isinstance(result, InputError):
            raise InputError(str(result))
        return result

    def _table_in(self, sheet: Sheet, column: str | None) -> Table:
        """Columns numbered 1 to 24 are hours, unless one of them is asked for: they may be meters."""
        by_hours = self._once((id(sheet), "numbered"), lambda: by_number(sheet))
        if by_hours is not None:
            table = self._once(id(by_hours), lambda: find_table(by_hours))
            if column is None or (table.matches(column) and not folded(column).startswith("column")):
                return table
        return self._once(id(sheet), lambda: find_table(by_clock(sheet) or sheet))

    def _table(self, path: Path, sheets: dict[str, Sheet], name: str | None, column: str | None) -> Table:
        """The table in the sheet of this name, or else in the only sheet that has the column."""
        if name is None:
            return self._table_with(path, sheets, column)
        for sheet_name, sheet in sheets.items():
            if folded(sheet_name) == folded(name):
                return self._table_in(sheet, column)
        hint = "It is not a workbook." if "" in sheets else suggestion(name, sheets)
        raise InputError(f"{path} has no sheet {name!r}. {hint}")

    def _table_with(self, path: Path, sheets: dict[str, Sheet], column: str | None) -> Table:
        filled = {name: sheet for name, sheet in sheets.items() if sheet.rows} or sheets
        tables = {}
        refusals = []  # of each sheet without a table: its number of rows, and the error
        for name, sheet in filled.items():
            try:
                tables[name] = self._table_in(sheet, column)
            except InputError as error:
                refusals.append((len(sheet.rows), str(error)))
        fitting = {name: table for name, table in tables.items() if column is None or table.matches(column)}
        if len(fitting) > 1:
            raise InputError(
                f"{path} has several sheets that fit. Name one with `sheet`: {', '.join(fitting)}."
            )
        # With none that fits, the longest sheet has the most to say about why.
        longest = max((fitting or tables).values(), key=lambda table: len(table.sheet.rows), default=None)
        refused_rows, problem = max(refusals, default=(0, f"{path} has no sheet."))
        if longest is None or refused_rows > len(longest.sheet.rows):
            if len(filled) > 1:
                problem += " Or name a `sheet`."
            raise InputError(problem)
        return longest
