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
_GOLDEN_RATIO = 0.6180339887  # its multiples spread evenly and never repeat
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
    """The sheets of a file, by name. A text file is one sheet without a name."""
    if is_workbook(data):
        return _workbook_sheets(data, path)
    detected = unicode_encoding(data)
    chosen = detected or WESTERN
    if encoding and detected in (None, "utf-8"):  # a code page can pass for plain UTF-8, but not for the rest
        chosen = encoding
    text = decode(data, chosen, path, "Save it as CSV or xlsx, or name its `encoding`.")
    if text.lstrip()[:1] in ("<", "{") and re.match(r'\s*(<[!?a-z]|\{\s*")', text, re.IGNORECASE):
        raise InputError(f"{path} holds HTML, XML or JSON, not a table. Download or save it as CSV or xlsx.")
    sheet = _unwrapped(_split(str(path), text))
    return {"": replace(sheet, code_page=not detected and not encoding)}


def sample(items: Sequence[Item], count: int = 120) -> Sequence[Item]:
    """Items from all over a sequence, at uneven distances so as not to hit one time of day."""
    if len(items) <= count:
        return items
    positions = {int(len(items) * (k * _GOLDEN_RATIO % 1)) for k in range(count)}
    return [items[k] for k in sorted(positions)]


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _workbook_sheets(data: bytes, path: Path) -> dict[str, Sheet]:
    with open_workbook(data, path) as book:
        grids = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names
        }
    sheets = {}
    for name, grid in grids.items():
        rows = ([_workbook_cell(value) for value in row] for row in grid)
        sheets[name] = _unwrapped(_sheet(f"{path}, sheet {name!r}", enumerate(rows, 1)))
    return sheets


def _split(place: str, text: str) -> Sheet:
    lines = text.split("\n")
    if len(lines) > _MOST_ROWS:
        raise InputError(f"{place} has more than the limit of {_MOST_ROWS:,} lines.")
    if declared := re.fullmatch(r'"?sep=([;,|\t])"?\W*', lines[0], re.IGNORECASE):
        text = text[len(lines[0]) :]
        delimiter = declared[1]
    else:
        delimiter = _delimiter([line for line in lines if line.strip()])
    if text.count(delimiter) > MOST_CELLS:
        raise InputError(f"{place} has more than the limit of {MOST_CELLS:,} cells.")
    return _sheet(place, _records(place, text, delimiter), delimiter)


def _records(place: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, after the number of its first line.

    A quoted cell may hold a line break, but must not swallow rows of data.
    """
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
    """The delimiter that sets a time, or else a number, apart in most lines."""
    some = [line[:5000] for line in sample(lines, 40)]
    time_scores = {}
    number_scores = {}
    for delimiter in _DELIMITERS:
        rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in some]
        cells = [[_trimmed(cell) for cell in row[:20]] for row in rows if len(row) > 1]
        time_scores[delimiter] = sum(any(map(form_of, row)) for row in cells)
        number_scores[delimiter] = sum(sum(map(is_number, row)) / len(row) for row in cells)
    # A title line with a date in it must not outvote the rows of a file without times.
    timed = max(time_scores.values()) >= 0.5 * max(number_scores.values())
    scores = time_scores if timed else number_scores
    best = max(_DELIMITERS, key=lambda delimiter: scores[delimiter])
    if not time_scores[best] and not number_scores[best]:
        best = "," if "," in "".join(some) else "\t"
    if best == "," and "," not in lines[0] and all(is_number(line.strip()) for line in some[1:]):
        return "\t"  # a single column, of numbers with decimal commas
    return best


def _sheet(place: str, numbered: Iterable[tuple[int, Sequence[Cell]]], delimiter: str = "") -> Sheet:
    rows = []
    lines = []
    for line, cells in numbered:
        row = [_trimmed(cell) if isinstance(cell, str) else cell for cell in cells]
        while row and row[-1] == "":
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
    return Sheet(place=place, rows=rows, lines=lines, delimiter=delimiter)


def _unwrapped(sheet: Sheet) -> Sheet:
    """The sheet split anew, if a spreadsheet that expected another delimiter put each line into one cell."""
    if not sheet.rows or any(len(row) > 1 for row in sheet.rows):
        return sheet
    middle = sheet.rows[len(sheet.rows) // 2][0]
    if is_number(middle) or not re.search("[;,|]", str(middle)):
        return sheet
    texts = [""] * sheet.lines[-1]
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        text = text_of(row[0])
        # The spreadsheet may also have taken the first and the last quotation mark for its own.
        if re.match(r'[^"]*"[,;]"', text) and text[0] != '"':
            text = f'"{text}"'
        texts[line - 1] = text
    return _split(sheet.place, "\n".join(texts))


def _trimmed(text: str) -> str:
    match = _PROTECTED.fullmatch(text) if text.startswith(("=", "'")) else None
    if match:
        text = match[1] or match[2] or ""
    return " ".join(text.replace("\u200b", "").split())


def _workbook_cell(value: object) -> Cell:
    """A number as it is, and anything else as text. Times are rounded to the second."""
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value)
