"""A sheet with a row for each day and a column for each time of day, as a row for each time."""

import re
from dataclasses import replace

from scenarios.series.cells import Sheet, text_of
from scenarios.series.counters import periods_per_hour
from scenarios.series.numbers import Cell, is_missing, is_number
from scenarios.series.stamps import form_of
from scenarios.series.table import cell_at
from scenarios.series.time_names import COUNT, PART, words_of

_HEADER_LINES = 50
_NUMBERED = re.compile(r"(\D*?)[ _.-]*(\d{1,3})(?: ?h\b)?(\D*)")  # such as HE01, or H1 (kWh)
_MIDNIGHT = re.compile(r"[ T]00:00(?::00)?$")


def by_clock(sheet: Sheet) -> Sheet | None:
    """If the columns are headed by times of day."""
    for k, header in enumerate(sheet.rows[:_HEADER_LINES]):
        clocks = {at: cell for at, cell in enumerate(header) if form_of(text_of(cell)) == "clock"}
        if len(clocks) >= 24:
            return _unpivoted(sheet, k, clocks, names=["time", "value"])
    return None


def by_number(sheet: Sheet) -> Sheet | None:
    """If the columns number the hours or quarters of a day, and the rows give no time of day."""
    for k, header in enumerate(sheet.rows[:_HEADER_LINES]):
        numbers, suffix = _numbered_columns(header)
        if not numbers:
            continue
        first = min(numbers)
        names = [text_of(cell) for cell in header[:first]]
        if any(is_number(name) or form_of(name) for name in names):  # a row of data that happens to count up
            return None
        rows = [[*map(_without_midnight, row[:first]), *row[first:]] for row in sheet.rows]
        has_clock = any(
            form_of(text_of(cell)) in ("moment", "clock") for row in rows[k:] for cell in row[:first]
        )
        if has_clock or any(COUNT.search(words_of(name)) and "/" not in name for name in names[1:]):
            return None
        return _unpivoted(replace(sheet, rows=rows), k, numbers, names=["period", f"value{suffix}"])
    return None


def _without_midnight(cell: Cell) -> Cell:
    return _MIDNIGHT.sub("", cell) if isinstance(cell, str) else cell


def _numbered_columns(header: list[Cell]) -> tuple[dict[int, Cell], str]:
    """Each column's number, if they count through a day; and what follows the number in their names."""
    matches = {at: match for at, cell in enumerate(header) if (match := _NUMBERED.fullmatch(text_of(cell)))}
    if not matches:
        return {}, ""
    middle = list(matches.values())[len(matches) // 2]
    prefix, suffix = middle[1], middle[3]
    numbers = {at: int(match[2]) for at, match in matches.items() if (match[1], match[3]) == (prefix, suffix)}
    base = min(numbers.values())
    counts_up = base in (0, 1) and list(numbers.values()) == list(range(base, base + len(numbers)))
    words = words_of(prefix)
    names_periods = words in ("", "p", "t", "hb", "hh", "sp") or COUNT.search(words) or PART.search(words)
    if counts_up and names_periods and periods_per_hour(len(numbers)):
        return {at: str(number) for at, number in numbers.items()}, suffix
    return {}, ""


def _unpivoted(sheet: Sheet, header_row: int, times: dict[int, Cell], names: list[str]) -> Sheet | None:
    """`times` has the time of each column. `names` are those of the new columns of times and of values."""
    first, last = min(times), max(times)
    days = [k for k in range(header_row + 1, len(sheet.rows)) if _has_date(sheet.rows[k][:first])]
    if not days:
        return None
    # After the values, text may give their unit, while a number is a total.
    after = enumerate(sheet.rows[days[0]][last + 1 :], last + 1)
    kept = [*range(first), *(at for at, cell in after if not is_number(cell) and not is_missing(cell))]

    def front(k: int) -> list[Cell]:
        return [cell_at(sheet.rows[k], at) for at in kept]

    numbered = list(enumerate(sheet.rows[:header_row]))  # each new row, after the index of its source
    numbered.append((header_row, [*front(header_row), *names]))
    for k in range(header_row + 1, days[0]):  # such as a line of units
        numbered.append((k, [*front(k), "", cell_at(sheet.rows[k], first)]))
    for k in days:
        columns = list(times)
        if names[0] == "period":  # a short day leaves its last numbers unused
            while len(columns) > 1 and is_missing(cell_at(sheet.rows[k], columns[-1])):
                columns.pop()
        numbered += [(k, [*front(k), times[at], cell_at(sheet.rows[k], at)]) for at in columns]
    footers = list(enumerate(sheet.rows))[days[-1] + 1 :]
    numbered += [(k, row) for k, row in footers if not any(map(is_number, row))]
    return replace(sheet, rows=[row for _, row in numbered], lines=[sheet.lines[k] for k, _ in numbered])


def _has_date(cells: list[Cell]) -> bool:
    """In one cell, or as year, month and day."""
    texts = [text_of(cell) for cell in cells]
    return any(map(form_of, texts)) or form_of("-".join(texts[:3])) is not None
