"""The ways in which a cell can give a number, and which of them a column uses."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import InputError

Cell = str | float  # a workbook's numbers are not text

_MISSING = {
    "", "-", "--", "\u2013", "—", "?", "n/a", "n.a.", "na", "n/e", "nan", "null", "none", "k.a.", "<na>",
    "#n/a", "#nv", "#n/b", "#n/d", "missing",
}  # fmt: skip


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_TO_PYTHON = {
    "point": str.maketrans("", "", ", '\u2019"),
    "comma": str.maketrans(",", ".", ". '\u2019"),
}
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
_SURE_POINT = re.compile(r"(?m)\.(?:\d{1,2}|\d{4,})$|^-?0\.\d")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_possible_marks(_bare(cell)))


def _bare(text: str) -> str:
    """The text without a euro sign, and with a plain minus in front for a typeset or a trailing one."""
    text = text.replace("\u2212", "-").replace("\u2013", "-")
    if "€" in text:
        text = re.sub(" ?€ ?", "", text)
    return "-" + text[:-1] if text[-1:] == "-" and text[:1].isdigit() else text


def _possible_marks(text: str) -> list[str]:
    """The decimal marks with which the text is a number."""
    return [decimal for decimal, pattern in _PATTERNS.items() if pattern.fullmatch(text)]


def evidence(cells: Sequence[Cell]) -> dict[str, int]:
    """The first row of each kind that the cells have.

    A row proves a decimal `point` or a `comma`, is `open` to both, or is a workbook's `native` number.
    """
    found: dict[str, int] = {}
    padded = None  # the text and row of an open number that ends in 0
    has_integer = False
    for cell, row in _first_rows(cells).items():
        if not isinstance(cell, str):
            found.setdefault("native", row)
            continue
        text = _bare(cell)
        marks = _possible_marks(text)
        if len(marks) == 1:
            found.setdefault(marks[0], row)
        elif marks and ("." in text or "," in text):
            found.setdefault("open", row)
            if text.endswith("0"):
                padded = text, row
        elif marks and text.strip("+-0"):
            has_integer = True
    # Whatever writes 987 without decimals would not write 1.23 as 1.230: that mark stands between thousands.
    if padded and has_integer and not found.keys() & _PATTERNS.keys():
        text, row = padded
        found["comma" if "." in text else "point"] = row
    return found


def _first_rows(cells: Sequence[Cell]) -> dict[Cell, int]:
    """Each distinct cell, with the row in which it first stands."""
    rows: dict[Cell, int] = {}
    for row, cell in enumerate(cells):
        rows.setdefault(cell, row)
    return rows


def decimal_mark(
    cells: Sequence[Cell], elsewhere: Callable[[], set[str]], commas: bool, where: Callable[[int], str]
) -> str:
    """`point` or `comma`, by the column's own cells or else by the rest of the file.

    `commas` says that commas separate the cells, so that a point can only be a decimal one.
    """
    text = "\n".join(cell if isinstance(cell, str) else "native" for cell in cells)
    if not _NOT_PLAIN.search(text) and (commas or _SURE_POINT.search(text)):
        return "point"
    found = evidence(cells)
    advice = "Say which with `decimal: point` or `decimal: comma`."
    marks = found.keys() & _PATTERNS.keys()
    if len(marks) == 2:
        first, second = sorted(found[mark] for mark in marks)
        raise InputError(
            f"{where(second)}: the column has both {cells[first]!r} and {cells[second]!r}, so its "
            f"decimal mark is unclear. {advice}"
        )
    if "native" in found and (marks or "open" in found):
        row = found[min(marks, default="open")]
        raise InputError(
            f"{where(row)}: {cells[row]!r} is text among numbers. If the spreadsheet expected another "
            "decimal mark, it has misread the cells that it did convert. If they are right, give "
            "`decimal: point` or `decimal: comma` for the text."
        )
    if marks or "open" not in found:
        return min(marks, default="point")
    text = str(cells[found["open"]])
    other_marks = elsewhere()
    if len(other_marks) == 1:
        return other_marks.pop()
    if commas and "." in text:
        return "point"
    point = float(_bare(text).translate(_TO_PYTHON["point"]))
    comma = float(_bare(text).translate(_TO_PYTHON["comma"]))
    raise InputError(f"{where(found['open'])}: {text!r} may be {point:g} or {comma:g}. {advice}")


def read_numbers(cells: Sequence[Cell], decimal: str, where: Callable[[int], str]) -> Floats:
    """The cells' values, with NaN for one that is empty or says that it has no value."""
    pattern = _PATTERNS[decimal]
    to_python = _TO_PYTHON[decimal]
    values = {}
    for cell, row in _first_rows(cells).items():
        if not isinstance(cell, str):
            value = cell
        elif pattern.fullmatch(cell):
            value = float(cell.translate(to_python))
        elif is_missing(cell):
            value = np.nan
        else:
            text = _bare(cell)
            value = float(text.translate(to_python)) if pattern.fullmatch(text) else np.inf
        if abs(value) == np.inf:
            example = "1234.5" if decimal == "point" else "1234,5"
            raise InputError(f"{where(row)} holds {str(cell)[:60]!r}, which is not a number like {example}.")
        values[cell] = value
    return np.array([values[cell] for cell in cells], dtype=float)
