"""Finding the table in a sheet: its header and its rows, among titles, unit lines and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from scenarios.errors import InputError
from scenarios.series.cells import Sheet, sample, text_of
from scenarios.series.numbers import Cell, is_missing, is_number
from scenarios.series.stamps import TIME_LIKE, Form, form_of, not_a_time
from scenarios.series.table import Table, cell_at
from scenarios.series.time_names import names_a_time
from scenarios.spec.units import is_bare_unit

_HEADER_LINES = 8


def find_table(sheet: Sheet) -> Table:
    sheet = _unpivoted(sheet)
    rows, (anchor, timed) = sheet.rows, _anchor(sheet)
    cells = [cell_at(row, anchor) for row in rows]
    if timed:
        is_data = [form_of(text_of(cell)) is not None for cell in cells]
    else:
        is_data = [is_number(cell) or (cell != "" and is_missing(cell)) for cell in cells]
    first, last = _first_row(rows, is_data, anchor), len(rows) - is_data[::-1].index(True) - 1
    # A row with a broken time must not pass for a title or a footer.
    for k in (first - 1, *range(last + 1, len(rows))) if timed else ():
        if k > 0 and text_of(cells[k])[:1].isdigit() and _has_number(rows[k], anchor) and not is_data[k]:
            raise not_a_time(sheet.where(k), text_of(cells[k]))
    above = rows[:first]
    kept = [k for k in range(first, last + 1) if is_data[k] or _belongs(sheet, k, anchor, above)]
    body = replace(sheet, rows=[rows[k] for k in kept], lines=[sheet.lines[k] for k in kept])
    forms = _forms(body.rows) if timed else {}
    labels, over = _header(above, max(map(len, body.rows)), forms)
    _check_rows(body, max((k + 1 for k, own in enumerate(labels) if own), default=0), timed)
    titles, footers = (
        [" ".join(map(text_of, row)) for row in part[-50:]] for part in (above, rows[last + 1 :])
    )
    names = [own[0] if own else f"column {at + 1}" for at, own in enumerate(labels)]
    return Table(body, names, labels, over, forms, titles, footers)


def _unpivoted(sheet: Sheet) -> Sheet:
    """A row for each day and a column for each time of day, as a row for each time."""
    for k, header in enumerate(sheet.rows[:50]):
        clocks = [at for at, cell in enumerate(header) if form_of(text_of(cell)) == "clock"]
        if len(clocks) >= 24:
            rows: list[list[Cell]] = [*sheet.rows[:k], [*header[: clocks[0]], "time", "value"]]
            lines = sheet.lines[: k + 1]
            for row, line in zip(sheet.rows[k + 1 :], sheet.lines[k + 1 :], strict=True):
                if any(form_of(text_of(cell)) for cell in row[: clocks[0]]):
                    front = [cell_at(row, at) for at in range(clocks[0])]
                    rows += [[*front, header[at], cell_at(row, at)] for at in clocks]
                    lines += [line] * len(clocks)
            return replace(sheet, rows=rows, lines=lines)
    return sheet


def _anchor(sheet: Sheet) -> tuple[int, bool]:
    """The column by which to know a row of data, and whether it holds times. If not, it holds numbers."""
    some = sample(sheet.rows)
    times = Counter(at for row in some for at, cell in enumerate(row) if form_of(text_of(cell)))
    numbers = Counter(at for row in some for at, cell in enumerate(row) if is_number(cell))
    timed = bool(times) and max(times.values()) >= 0.3 * max(numbers.values(), default=0)
    if not (counts := times if timed else numbers):
        found = f" Its last line is {' '.join(map(text_of, sheet.rows[-1]))[:80]!r}." if sheet.rows else ""
        raise InputError(
            f"{sheet.place} has no rows of data, with commas, semicolons or tabs between the cells.{found}"
        )
    most = max(counts.values())  # a total below the data adds one to the columns of values
    return min(at for at, count in counts.items() if count >= (most if timed else 0.8 * most)), timed


def _has_number(row: list[Cell], anchor: int) -> bool:
    return any(is_number(cell) for at, cell in enumerate(row) if at != anchor)


def _first_row(rows: list[list[Cell]], is_data: list[bool], anchor: int) -> int:
    """Where the first long run of data begins, or the shorter runs that lead up to it."""
    runs, start = [], 0
    for value, group in groupby(is_data):
        length = sum(1 for _ in group)
        runs += [(start, length)] if value else []
        start += length
    long = min(4, max(length for _, length in runs))
    first = next(start for start, length in runs if length >= long)
    for k in reversed(range(first)):
        if is_data[k]:
            first = k
        elif not (_has_number(rows[k], anchor) or text_of(rows[k][0]).startswith("#")):
            break
    return first


def _belongs(sheet: Sheet, k: int, anchor: int, above: list[list[Cell]]) -> bool:
    """Whether a row amid the data, without a time, is data all the same. It is then refused when read.

    Remarks, totals and the same header again are passed over. Another header might reorder the columns.
    """
    row = sheet.rows[k]
    text = text_of(cell_at(row, anchor))
    if row in above or text_of(row[0]).startswith("#"):
        return False
    total = re.fullmatch(r"[^\W\d][^\d]*", text) and _has_number(row, anchor)
    return text[:1].isdigit() or (len(row) > 1 and not total)


def _forms(rows: Sequence[list[Cell]]) -> dict[int, Form]:
    """The columns that hold times. A spreadsheet may write a midnight as a date alone."""
    some, forms = [*rows[:1], *sample(rows)], dict[int, Form]()
    for at in range(max(map(len, some))):
        found = Counter(form_of(text_of(cell)) for row in some if not is_missing(cell := cell_at(row, at)))
        if found and found[None] <= found.total() / 2:
            forms[at] = (
                "moment" if found["moment"] else "clock" if found["clock"] >= found["date"] else "date"
            )
    return forms


def _header(
    above: list[list[Cell]], width: int, forms: dict[int, Form]
) -> tuple[list[list[str]], list[list[str]]]:
    """Each column's header cells, its name first; and the cells over those, which may be titles."""
    lines = [[text_of(cell) for cell in row] for row in above[-_HEADER_LINES:]]
    lines = [[line[0].removeprefix("#").strip(), *line[1:]] for line in lines]
    lines = [line for line in lines if any(cell for at, cell in enumerate(line) if at not in forms)] or (
        lines[-1:] if width == len(forms) else []
    )

    def rank(k: int) -> tuple[bool, bool, int, int]:
        """The last line that names the time; else the fullest that is neither units nor a dated title."""
        line, filled = lines[k], sum(map(bool, lines[k][:width]))
        timed = any(names_a_time(line[at]) for at in forms if at < len(line)) and not any(map(form_of, line))
        whole = filled >= min(width, max(2, width // 2))
        units = whole and k > 0 and _is_unit_line(line) and len(lines[k - 1]) >= len(line)
        return timed and whole, timed or not (units or any(map(form_of, line))), filled * (not timed), k

    main = max(range(len(lines)), key=rank, default=0)
    block = lines[main:] + [line for line in lines[:main][-1:] if _is_unit_line(line)]
    width = max(width, len(block[0]) if block else 0)
    labels, over = (
        [[line[at] for line in part if at < len(line) and line[at]] for at in range(width)]
        for part in (block, lines[:main])
    )
    return labels, over


def _is_unit_line(line: list[str]) -> bool:
    return sum(map(is_bare_unit, line)) >= max(1, sum(map(bool, line)) // 2)


def _check_rows(body: Sheet, named: int, timed: bool) -> None:
    for k, row in enumerate(body.rows):
        if body.delimiter and 0 < named < len(row) and any(map(is_number, row[named:])):
            advice = " A number with a decimal comma needs quotes, or semicolons between the cells."
            raise InputError(
                f"{body.where(k)}: {len(row)} cells under a header of {named}."
                + advice * (body.delimiter == ",")
            )
    # Taking rows in their order would ignore times that are there, but could not be read.
    for k in () if timed else sample(range(len(body.rows))):
        for cell in body.rows[k]:
            if not is_number(cell) and TIME_LIKE.search(text_of(cell)):
                raise not_a_time(body.where(k), text_of(cell))
