"""Finding the table in a sheet: its header and its rows, among titles, unit lines and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from scenarios.errors import InputError
from scenarios.series.cells import Sheet, sample, text_of
from scenarios.series.numbers import Cell, is_missing, is_number
from scenarios.series.remarks import Remark, remarks_in
from scenarios.series.stamps import TIME_LIKE, Form, form_of, not_a_time
from scenarios.series.table import Table, cell_at
from scenarios.series.time_names import names_a_time
from scenarios.spec.units import is_bare_unit

_HEADER_LINES = 8
_NOTE_LINES = 50  # of titles, and of footers
_LONG_RUN = 4  # so many rows of data in a row are the table, and not a part of its title


def find_table(sheet: Sheet) -> Table:
    rows = sheet.rows
    anchor, timed = _anchor(sheet)
    cells = [cell_at(row, anchor) for row in rows]
    if timed:
        is_data = [form_of(text_of(cell)) is not None for cell in cells]
    else:
        is_data = [is_number(cell) or (cell != "" and is_missing(cell)) for cell in cells]
    first = _first_row(rows, is_data, anchor)
    last = len(rows) - is_data[::-1].index(True) - 1
    if timed:  # a row with a broken time must not pass for a title or a footer
        for k in (first - 1, *range(last + 1, len(rows))):
            if k > 0 and text_of(cells[k])[:1].isdigit() and _has_number(rows[k], anchor) and not is_data[k]:
                raise not_a_time(sheet.where(k), text_of(cells[k]))
    above = rows[:first]
    kept = [k for k in range(first, last + 1) if is_data[k] or _belongs(rows[k], anchor, above)]
    body = replace(sheet, rows=[rows[k] for k in kept], lines=[sheet.lines[k] for k in kept])
    forms = _forms(body.rows) if timed else {}
    width = max(map(len, body.rows))
    lines = _header_candidates(above, width, forms)
    main = max(range(len(lines)), key=lambda k: _header_rank(lines, k, width, forms), default=0)
    # So short a line is a title: decimal commas at most double the cells.
    if not timed and lines and 2 * len(lines[main]) < width:
        lines = []
    labels, over = _header(lines, main, width)
    header_width = max((at + 1 for at, own in enumerate(labels) if own), default=0)
    _refuse_wide_rows(body, header_width)
    if not timed:
        _refuse_unread_times(body)
    return Table(
        sheet=body,
        names=[own[0] if own else f"column {at + 1}" for at, own in enumerate(labels)],
        labels=labels,
        over=over,
        forms=forms,
        titles=_note_lines(above),
        footers=_note_lines(rows[last + 1 :]),
        remarks=_remarks(above, lines[main:], forms, width, below=rows[last + 1 :]),
    )


def require_all_records(table: Table, whole: Sheet) -> None:
    """A row outside the table that has a time in one of its columns of times is a record that lacks one."""
    kept = set(table.sheet.lines)
    for k, row in enumerate(whole.rows):
        if whole.lines[k] in kept or text_of(row[0]).startswith("#"):
            continue
        forms = {at: form_of(text_of(cell_at(row, at))) for at in table.forms}
        if "moment" in forms.values() and any(map(is_number, row)):
            at = next((at for at, form in forms.items() if form is None), min(forms))
            raise not_a_time(f"{whole.where(k)}: column {table.names[at]!r}", text_of(cell_at(row, at)))


def _note_lines(rows: list[list[Cell]]) -> list[str]:
    return [" ".join(map(text_of, row)) for row in rows[-_NOTE_LINES:]]


def _remarks(
    above: list[list[Cell]],
    header: list[list[str]],
    forms: dict[int, Form],
    width: int,
    below: list[list[Cell]],
) -> list[Remark]:
    """The text around the data. Of the header, that is the cells which stand over no values."""
    titles = [row for row in above[-_NOTE_LINES:] if _header_line(row) not in header]
    titles += [[cell] for line in header for at, cell in enumerate(line) if at in forms or at >= width]
    return remarks_in(titles, in_footer=False) + remarks_in(below[-_NOTE_LINES:], in_footer=True)


def _anchor(sheet: Sheet) -> tuple[int, bool]:
    """The column by which to know a row of data, and whether it holds times. If not, it holds numbers."""
    some = sample(sheet.rows)
    times = Counter(at for row in some for at, cell in enumerate(row) if form_of(text_of(cell)))
    numbers = Counter(at for row in some for at, cell in enumerate(row) if is_number(cell))
    timed = bool(times) and max(times.values()) >= 0.3 * max(numbers.values(), default=0)
    counts = times if timed else numbers
    if not counts:
        found = f" Its last line is {' '.join(map(text_of, sheet.rows[-1]))[:80]!r}." if sheet.rows else ""
        raise InputError(
            f"{sheet.place} has no rows of data, with commas, semicolons or tabs between the cells.{found}"
        )
    most = max(counts.values())
    enough = most if timed else 0.8 * most  # a total below the data adds one to the columns of values
    return min(at for at, count in counts.items() if count >= enough), timed


def _has_number(row: list[Cell], anchor: int) -> bool:
    return any(is_number(cell) for at, cell in enumerate(row) if at != anchor)


def _first_row(rows: list[list[Cell]], is_data: list[bool], anchor: int) -> int:
    """Where the first long run of data begins, or the shorter runs that lead up to it."""
    runs = []  # the start and length of each
    start = 0
    for holds_data, group in groupby(is_data):
        length = sum(1 for _ in group)
        if holds_data:
            runs.append((start, length))
        start += length
    long = min(_LONG_RUN, max(length for _, length in runs))
    first = next(start for start, length in runs if length >= long)
    for k in reversed(range(first)):
        if is_data[k]:
            first = k
        elif not (_has_number(rows[k], anchor) or text_of(rows[k][0]).startswith("#")):
            break
    return first


def _belongs(row: list[Cell], anchor: int, above: list[list[Cell]]) -> bool:
    """Whether a row amid the data, without a time, is data all the same. It is then refused when read.

    Remarks, totals and the same header again are passed over. Another header might reorder the columns.
    """
    text = text_of(cell_at(row, anchor))
    if row in above or text_of(row[0]).startswith("#"):
        return False
    is_total = re.fullmatch(r"[^\W\d][^\d]*", text) and _has_number(row, anchor)
    return text[:1].isdigit() or (len(row) > 1 and not is_total)


def _forms(rows: Sequence[list[Cell]]) -> dict[int, Form]:
    """The columns that hold times. A spreadsheet may write a midnight as a date alone."""
    some = [*rows[:1], *sample(rows)]
    forms: dict[int, Form] = {}
    for at in range(max(map(len, some))):
        cells = (cell_at(row, at) for row in some)
        counts = Counter(form_of(text_of(cell)) for cell in cells if not is_missing(cell))
        if not counts or counts[None] > counts.total() / 2:
            continue
        if counts["moment"]:
            forms[at] = "moment"
        elif counts["clock"] >= counts["date"]:
            forms[at] = "clock"
        else:
            forms[at] = "date"
    return forms


def _header(lines: list[list[str]], main: int, width: int) -> tuple[list[list[str]], list[list[str]]]:
    """Each column's header cells, its name first; and the cells over those, which may be titles."""
    block = lines[main:]
    if block and main > 0 and _is_unit_line(lines[main - 1]):
        block.append(lines[main - 1])
    if block:
        width = max(width, len(block[0]))
    return _by_column(block, width), _by_column(lines[:main], width)


def _header_line(row: list[Cell]) -> list[str]:
    first, *others = map(text_of, row)
    return [first.removeprefix("#").strip(), *others]


def _header_candidates(above: list[list[Cell]], width: int, forms: dict[int, Form]) -> list[list[str]]:
    """The last lines above the data that have text over a column of values."""
    lines = [_header_line(row) for row in above[-_HEADER_LINES:]]
    candidates = [line for line in lines if any(cell for at, cell in enumerate(line) if at not in forms)]
    if not candidates and width == len(forms):  # every column holds times
        return lines[-1:]
    return candidates


def _header_rank(
    lines: list[list[str]], k: int, width: int, forms: dict[int, Form]
) -> tuple[bool, bool, int, int]:
    """How likely line k is to hold the columns' names.

    Best is the last line that names the time; else the fullest that is neither units nor a dated title.
    """
    line = lines[k]
    filled = sum(map(bool, line[:width]))
    is_full = filled >= min(width, max(2, width // 2))
    holds_a_time = any(map(form_of, line))
    if not holds_a_time and any(names_a_time(line[at]) for at in forms if at < len(line)):
        return is_full, True, 0, k
    is_units = is_full and k > 0 and _is_unit_line(line) and len(lines[k - 1]) >= len(line)
    return False, not (is_units or holds_a_time), filled, k


def _by_column(lines: list[list[str]], width: int) -> list[list[str]]:
    """For each column, its cells in these lines that are not empty."""
    return [[line[at] for line in lines if at < len(line) and line[at]] for at in range(width)]


def _is_unit_line(line: list[str]) -> bool:
    if any(map(is_number, line)):  # a rating, such as 5 and MW
        return False
    return sum(map(is_bare_unit, line)) >= max(1, sum(map(bool, line)) // 2)


def _refuse_wide_rows(body: Sheet, header_width: int) -> None:
    """In a text file, numbers beyond the header show that the cells were split wrongly."""
    for k, row in enumerate(body.rows):
        if body.delimiter and 0 < header_width < len(row) and any(map(is_number, row[header_width:])):
            problem = f"{body.where(k)}: {len(row)} cells under a header of {header_width}."
            if body.delimiter == ",":
                problem += " A number with a decimal comma needs quotes, or semicolons between the cells."
            raise InputError(problem)


def _refuse_unread_times(body: Sheet) -> None:
    """Taking rows in their order would ignore times that are there, but could not be read."""
    for k in sample(range(len(body.rows))):
        for cell in body.rows[k]:
            if not is_number(cell) and TIME_LIKE.search(text_of(cell)):
                raise not_a_time(body.where(k), text_of(cell))
