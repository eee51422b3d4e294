"""A text file or a workbook as rows of cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import TypeVar

from scenarios.errors import InputError
from scenarios.files.text import WESTERN, decode, unicode_encoding
from scenarios.files.workbook import MOST_CELLS, is_workbook, open_workbook
from scenarios.series.numbers import Cell, is_number
from scenarios.series.stamps import TIME_LIKE, form_of

Item = TypeVar("Item")
_DELIMITERS = "\t;|,"
_MOST_ROWS = 5_000_000
_PROTECTED = re.compile(r'="(.*)"|\'(\d.*)')  # how exports keep a spreadsheet from converting a cell


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, and their line numbers. Text has single spaces, and none at its ends."""

    place: str  # how messages name it
    rows: list[list[Cell]]
    lines: list[int]
    delimiter: str = ""
    code_page: bool = False  # the text is not Unicode, and nothing says what it is

    def where(self, row: int) -> str:
        return f"{self.place}, line {self.lines[row]}"

    def between(self, one: int, other: int) -> str:
        return f"{self.place}, lines {self.lines[min(one, other)]} and {self.lines[max(one, other)]}"


def read_sheets(data: bytes, path: Path, encoding: str | None) -> dict[str, Sheet]:
    """By name. A text file is one sheet without a name."""
    if is_workbook(data):
        with open_workbook(data, path) as book:
            grids = {
                name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                for name in book.sheet_names
            }
        return {
            name: _unwrapped(
                _sheet(f"{path}, sheet {name!r}", enumerate(([*map(_native, r)] for r in grid), 1))
            )
            for name, grid in grids.items()
        }
    shown = unicode_encoding(data)
    chosen = (encoding or WESTERN) if shown is None else encoding if encoding and shown == "utf-8" else shown
    text = decode(data, chosen, path, "Save it as CSV or xlsx, or name its `encoding`.")
    if text.lstrip()[:1] in ("<", "{") and re.match(r'\s*(<[!?a-z]|\{\s*")', text, re.IGNORECASE):
        raise InputError(f"{path} holds HTML, XML or JSON, not a table. Download or save it as CSV or xlsx.")
    return {"": replace(_unwrapped(_split(str(path), text)), code_page=not shown and not encoding)}


def sample(items: Sequence[Item], count: int = 120) -> Sequence[Item]:
    """Items from all over a sequence, at uneven distances so as not to hit one time of day."""
    if len(items) <= count:
        return items
    return [items[k] for k in sorted({int(len(items) * (k * 0.6180339887 % 1)) for k in range(count)})]


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _split(place: str, text: str) -> Sheet:
    lines = text.split("\n")
    if len(lines) > _MOST_ROWS:
        raise InputError(f"{place} has more than the limit of {_MOST_ROWS:,} lines.")
    if declared := re.fullmatch(r'"?sep=([;,|\t])"?\W*', lines[0], re.IGNORECASE):
        text = text[len(lines[0]) :]
    delimiter = declared[1] if declared else _delimiter([line for line in lines if line.strip()])
    if text.count(delimiter) > MOST_CELLS:
        raise InputError(f"{place} has more than the limit of {MOST_CELLS:,} cells.")
    return _sheet(place, _records(place, text, delimiter), delimiter)


def _records(place: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each with its first line. A quoted cell may hold a line break, but must not swallow rows of data."""
    line = 1
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            if reader.line_num > line and any(TIME_LIKE.search(cell.partition("\n")[2]) for cell in row):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{place}, line {line}: a quotation mark is not closed on its line.") from None


def _delimiter(lines: list[str]) -> str:
    """The one that sets a time, or else a number, apart in most lines."""
    some = [line[:5000] for line in sample(lines, 40)]

    def score(delimiter: str) -> tuple[int, float]:
        rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in some]
        cells = [[_trimmed(cell) for cell in row[:20]] for row in rows if len(row) > 1]
        numbers = sum(sum(map(is_number, row)) / len(row) for row in cells)
        return sum(any(map(form_of, row)) for row in cells), numbers

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    # A title line with a date in it must not outvote the rows of a file without times.
    timed = max(times for times, _ in scores.values()) >= 0.5 * max(numbers for _, numbers in scores.values())
    best = max(_DELIMITERS, key=lambda delimiter: scores[delimiter][not timed])
    one_column = "," not in lines[0] and all(is_number(line.strip()) for line in some[1:]) if lines else True
    if not any(scores[best]):
        best = "," if "," in "".join(some) else "\t"
    return "\t" if best == "," and one_column else best


def _sheet(place: str, numbered: Iterable[tuple[int, Sequence[Cell]]], delimiter: str = "") -> Sheet:
    rows, lines = [], []
    for line, cells in numbered:
        row = [_trimmed(cell) if isinstance(cell, str) else cell for cell in cells]
        while row and row[-1] == "":
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
    return Sheet(place, rows, lines, delimiter)


def _unwrapped(sheet: Sheet) -> Sheet:
    """A spreadsheet that expects another delimiter puts each whole line into one cell."""
    if not sheet.rows or any(len(row) > 1 for row in sheet.rows):
        return sheet
    middle = sheet.rows[len(sheet.rows) // 2][0]
    if is_number(middle) or not re.search("[;,|]", str(middle)):
        return sheet
    whole = {line: text_of(row[0]) for line, row in zip(sheet.lines, sheet.rows, strict=True)}
    # It may also have taken the first and the last quotation mark for its own.
    whole = {
        line: f'"{text}"' if re.match(r'[^"]*"[,;]"', text) and text[0] != '"' else text
        for line, text in whole.items()
    }
    return _split(sheet.place, "\n".join(whole.get(line, "") for line in range(1, sheet.lines[-1] + 1)))


def _trimmed(text: str) -> str:
    if text[:1] in "='" and (match := _PROTECTED.fullmatch(text)):
        text = match[1] or match[2] or ""
    return " ".join(text.replace("\u200b", "").split())


def _native(value: object) -> Cell:
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else str(value)
