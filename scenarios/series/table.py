"""A table of data, and its columns by name."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from scenarios.arrays import Ints
from scenarios.errors import InputError, suggestion
from scenarios.files.text import other_readings
from scenarios.series import numbers
from scenarios.series.cells import Sheet, sample, text_of
from scenarios.series.numbers import Cell
from scenarios.series.remarks import Remark, plain_words
from scenarios.series.stamps import Form
from scenarios.series.time_names import CALENDAR, COUNT, PART

_INDEX = re.compile("|".join([*CALENDAR, COUNT.pattern, PART.pattern, r"(?:\w+ )?(?:id|nr|number)"]))


def cell_at(row: list[Cell], at: int) -> Cell:
    return row[at] if at < len(row) else ""


def folded(name: str) -> str:
    """The form in which names are compared: without regard to case or spacing."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _is_index(name: str) -> bool:
    return _INDEX.fullmatch(plain_words(name)) is not None


@dataclass(frozen=True)
class Table:
    sheet: Sheet  # the rows of data alone
    names: list[str]
    labels: list[list[str]]  # all the header cells of each column
    over: list[list[str]]  # the cells above those
    forms: dict[int, Form]  # of the columns that hold times
    titles: list[str]  # all the lines above the data
    footers: list[str]
    remarks: list[Remark]  # what those lines say, apart from the header
    _marks: dict[int, str] = field(default_factory=dict)  # each column's decimal mark, once it is known

    def cells(self, at: int, rows: Ints | None = None) -> list[Cell]:
        """The cells of column `at`, in these rows or in all."""
        all_rows = self.sheet.rows
        if rows is None:
            return [cell_at(row, at) for row in all_rows]
        return [cell_at(all_rows[k], at) for k in rows.tolist()]

    def texts(self, at: int, rows: Ints | None = None) -> list[str]:
        return [text_of(cell) for cell in self.cells(at, rows)]

    def some(self, at: int) -> list[Cell]:
        """A sample of a column's cells that hold something."""
        cells = (cell_at(row, at) for row in sample(self.sheet.rows))
        return [cell for cell in cells if not numbers.is_missing(cell)]

    def matches(self, name: str) -> list[int]:
        """The columns that fit a name best: exactly, in any case and spacing, or less its unit."""
        wanted = folded(name)
        tests: list[Callable[[int], bool]] = [
            lambda at: self.names[at] == name,
            lambda at: folded(self.names[at]) == wanted,
            lambda at: wanted in map(folded, [*self.labels[at], "".join(self.labels[at])]),
            lambda at: wanted == re.split(r"[\[(]", folded(self.names[at]))[0] != "",
            lambda at: self.sheet.code_page and wanted in map(folded, other_readings(self.names[at])),
            lambda at: wanted == f"column{at + 1}",
            lambda at: at not in self.forms and wanted in map(folded, self.over[at]),
        ]
        for test in tests:
            if found := [at for at in range(len(self.names)) if test(at)]:
                return found
        return []

    def position(self, name: str) -> int:
        """The index of the one column that fits a name."""
        place = self.sheet.place
        found = self.matches(name)
        if not found:
            others = [own for at, own in enumerate(self.names) if at not in self.forms] or self.names
            hint = suggestion(name, others)
            if self.sheet.code_page:
                hint += " If its letters look wrong, name the file's `encoding`."
            raise InputError(f"{place} has no column {name!r}. {hint}")
        if len(found) > 1:
            choice = ", ".join(f"'column {at + 1}' ({self.names[at]})" for at in found[:5])
            raise InputError(f"{place} has more than one column {name!r}. Choose from: {choice}.")
        return found[0]

    @cached_property
    def text_columns(self) -> list[int]:
        """The columns that hold something, but neither numbers nor times."""
        samples = {at: self.some(at) for at in range(len(self.names)) if at not in self.forms}
        return [at for at, some in samples.items() if some and not any(map(numbers.is_number, some))]

    @cached_property
    def number_columns(self) -> list[int]:
        """The columns of numbers, but for those that are named like a part of the time or an identifier."""
        found = (at for at, name in enumerate(self.names) if at not in self.forms and not _is_index(name))
        return [at for at in found if at not in self.text_columns and self.some(at)]

    def decimal_mark(self, at: int) -> str:
        if at not in self._marks:
            commas = self.sheet.delimiter == ","
            self._marks[at] = numbers.decimal_mark(
                self.cells(at), lambda: self._all_marks, commas, self.sheet.where
            )
        return self._marks[at]

    @cached_property
    def _all_marks(self) -> set[str]:
        """The decimal marks that any column of values proves."""
        columns = (self.cells(at) for at in range(len(self.names)) if at not in self.forms)
        # A column that never changes may be a code, such as 1.29, unless it is a zero.
        columns = (cells for cells in columns if len(set(cells)) > 1 or text_of(cells[0]).startswith("0"))
        return {mark for cells in columns for mark in numbers.evidence(cells)} & {"point", "comma"}
