"""A table of data, and its columns by name."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from scenarios.errors import InputError, suggestion
from scenarios.series import numbers
from scenarios.series.cells import Sheet, sample, text_of
from scenarios.series.numbers import Cell
from scenarios.series.stamps import Form
from scenarios.series.units import Unit, unit_in
from scenarios.text import other_readings

_UNIT = "units?|einheit|eenheid|unit[éeà]|unidad"


def cell_at(row: list[Cell], at: int) -> Cell:
    return row[at] if at < len(row) else ""


def folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


@dataclass(frozen=True)
class Table:
    sheet: Sheet  # the rows of data alone
    names: list[str]
    labels: list[list[str]]  # all the header cells of each column
    forms: dict[int, Form]  # of the columns that hold times
    notes: list[str]  # the lines above and below
    _marks: dict[int, str] = field(default_factory=dict)

    def cells(self, at: int) -> list[Cell]:
        return [row[at] if at < len(row) else "" for row in self.sheet.rows]

    def texts(self, at: int) -> list[str]:
        return [text_of(cell) for cell in self.cells(at)]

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
        ]
        return next((found for test in tests if (found := [*filter(test, range(len(self.names)))])), [])

    def position(self, name: str) -> int:
        place, found = self.sheet.place, self.matches(name)
        if not found:
            others = [own for at, own in enumerate(self.names) if at not in self.forms] or self.names
            hint = " If its letters look wrong, name the file's `encoding`." * self.sheet.code_page
            raise InputError(f"{place} has no column {name!r}. {suggestion(name, others)}{hint}")
        if len(found) > 1:
            choice = ", ".join(f"'column {at + 1}' ({self.names[at]})" for at in found[:5])
            raise InputError(f"{place} has more than one column {name!r}. Choose from: {choice}.")
        return found[0]

    def unit(self, at: int) -> Unit | None:
        """From the column's header, a column of units, or a line like `P: power (W)` or `Load in MW`."""
        texts = list(self.labels[at])
        for other, name in enumerate(self.names):
            if re.fullmatch(_UNIT, name, re.IGNORECASE) and (found := set(self.texts(other)) - {""}):
                if len(found) > 1:
                    return Unit(" and ".join(sorted(found)[:3]), "other")
                texts += (f"[{text}]" for text in found)
        legend = rf"#? ?(?:{re.escape(self.names[at])} ?:|(?:{_UNIT})\b ?:?) ?(.*)"
        texts += (match[1] for note in self.notes if (match := re.fullmatch(legend, note, re.IGNORECASE)))
        texts += (
            f"[{match[1]}]" for note in self.notes if (match := re.search(r" in ([^ )]+?)[.)]?$", note))
        )
        return next((unit for text in texts if (unit := unit_in(text))), None)

    def decimal_mark(self, at: int) -> str:
        if at not in self._marks:
            commas = self.sheet.delimiter == ","
            self._marks[at] = numbers.decimal_mark(
                self.cells(at), lambda: self._all_marks, commas, self.sheet.where
            )
        return self._marks[at]

    @cached_property
    def _all_marks(self) -> set[str]:
        columns = (self.cells(at) for at in range(len(self.names)) if at not in self.forms)
        return {mark for cells in columns for mark in numbers.evidence(cells)} & {"point", "comma"}
