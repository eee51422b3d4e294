"""Which columns of a table give the time, and what they say together."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.errors import InputError
from scenarios.series.cells import text_of
from scenarios.series.counters import (
    PERIODS_PER_HOUR,
    counting_column,
    finer_count,
    numbers_named,
    periods_per_hour,
)
from scenarios.series.numbers import Cell, is_number, read_numbers
from scenarios.series.remarks import plain_words
from scenarios.series.stamps import Stamps, hours_label, not_a_time, read_stamps
from scenarios.series.stated_zones import row_offsets, zone_column, zone_labels, zone_mention
from scenarios.series.table import Table
from scenarios.series.time_names import ASIDE, CALENDAR, COUNT, PART, TIME, side_of, words_of
from scenarios.spec.series import DataSource
from scenarios.spec.time_zones import DAY_S, HOUR_S, MARK, zones_meant

_PVGIS = re.compile(r"\d{8}:\d{4}")  # no other source writes this, and that one is always in UTC
_SPLIT_DATE = re.compile(r"(?:19|20)\d\d-[01]?\d-[0-3]?\d|[0-3]?\d-[0-3]?\d-(?:19|20)\d\d")
_WHOLE = re.compile(r"\d+(?:[.,]0+)?")
_EXCEL_EPOCH = datetime(1899, 12, 30)
_MOST_PERIODS = 300  # in a day of 25 hours; a larger number is HHMM


@dataclass(frozen=True)
class Times:
    stamps: Stamps
    columns: set[int]  # those that hold times, or parts of them
    read_from: list[int]  # those of them that the stamps come from, and whose header may name the zone
    side: str | None  # `start` or `end` of the interval, if the file says; `both` if it gives the whole
    apart: bool = False  # the date and the time of day have a column each
    counted: bool = False  # the time of day is counted from midnight, whatever the clocks do
    zone_labels: list[str] = field(default_factory=list)  # what may name the zone, the surest first
    zone_mention: str = ""  # words about the zone, in case none of the labels names one


def read_times(table: Table, rows: Ints, source: DataSource) -> Times | None:
    """The times of these rows; None if the table has none."""
    times = _Reader(table, rows, source).times()
    return None if times is None else _with_zone(times, table, rows)


def _with_zone(times: Times, table: Table, rows: Ints) -> Times:
    """With what the file says about the zone. A column of offsets yields to the header of the times."""
    labels = [*times.zone_labels, *zone_labels(table, rows, times.read_from)]
    times = replace(times, zone_labels=labels, zone_mention=zone_mention(table, rows, times.read_from))
    at = zone_column(table)
    if at is None:
        return times
    times = replace(times, columns={*times.columns, at})
    in_header = any(zones_meant(label, None) for own in times.read_from for label in table.labels[own])
    marks = row_offsets(table, rows, at)
    if marks is None or in_header or times.counted or any(times.stamps.marks):
        return times
    return replace(times, stamps=replace(times.stamps, marks=marks))


class _Reader:
    def __init__(self, table: Table, rows: Ints, source: DataSource) -> None:
        self.table = table
        self.rows = rows
        self.source = source
        self.words = [words_of(name) for name in table.names]

    def where(self, k: int) -> str:
        return self.table.sheet.where(self.rows[k])

    def texts(self, at: int) -> list[str]:
        return self.table.texts(at, self.rows)

    def side(self, at: int) -> str | None:
        return side_of(self.table.names[at])

    def best(self, *forms: str, side: str | None = None) -> int | None:
        """A column of one of these forms, preferably one that varies and that starts the interval."""

        def drawbacks(at: int) -> tuple[bool, bool]:
            is_constant = len(set(self.table.some(at))) < 2
            return is_constant, self.side(at) == "end"

        found = [at for at, form in self.table.forms.items() if form in forms]
        found = [at for at in found if side in (None, self.side(at)) and not ASIDE.search(self.words[at])]
        return min(found, key=drawbacks, default=None)

    def date_for(self, clock: int) -> int | None:
        """The column of dates that goes with these times of day: a start does not take the end's date."""
        opposite = "start" if self.side(clock) == "end" else "end"

        def drawbacks(at: int) -> tuple[bool, bool]:
            is_constant = len(set(self.table.some(at)[:-1])) < 2  # a day's last row ends on the next
            return self.side(at) == opposite, is_constant

        found = [at for at, form in self.table.forms.items() if form == "date"]
        return min((at for at in found if not ASIDE.search(self.words[at])), key=drawbacks, default=None)

    def times(self) -> Times | None:
        name = self.source.time_column
        at = self.table.position(name) if name else self.best("moment", "clock")
        if at is None:
            at = self.best("date")
        if at is None:
            return self.from_calendar_columns() or self.from_serial_numbers(None)
        if at not in self.table.forms:
            return self.from_serial_numbers(at)
        return self.from_stamps(at)

    def from_stamps(self, at: int) -> Times:
        """From a column of times in text, and any others that complete it."""
        form = self.table.forms[at]
        day: int | None = at
        clock: int | None = None
        if form == "clock":
            day = self.date_for(at)
            clock = at
        elif form == "date":
            clock = self.best("clock")
        apart = day is not None and clock is not None
        am_or_pm = self.column_of("[ap]m")
        is_date_alone = form == "date" and clock is None
        zone = self.column_of(f"(?!z|wes?t){MARK}")
        if is_date_alone and zone == zone_column(self.table):
            zone = None
        parts = [part for part in (day, clock, am_or_pm, zone) if part is not None]
        columns = [self.texts(part) for part in parts]
        if apart:
            columns[0] = _carried_down(columns[0])
        if clock is not None:
            k = parts.index(clock)
            columns[k] = [hours_label(text) for text in columns[k]]
        texts = [" ".join(filter(None, cells)) for cells in zip(*columns, strict=True)]
        stamps = read_stamps(texts, self.source.date_order, self.where)
        lacks_clock = np.isnan(stamps.clock_s)
        if clock is not None and lacks_clock.any():
            row = int(lacks_clock.argmax())
            raise not_a_time(self.where(row), texts[row])
        stamps, side = self.with_ends(stamps, self.side(at if clock is None else clock))
        times = Times(
            stamps=stamps,
            columns={*parts, *self.table.forms},
            read_from=parts,
            side=side,
            apart=apart,
            zone_labels=["UTC"] if _PVGIS.fullmatch(texts[0]) else [],
        )
        return self.with_count(times) if is_date_alone else times

    def with_ends(self, stamps: Stamps, side: str | None) -> tuple[Stamps, str | None]:
        """The stamps with the ends of their intervals, if the file gives those. The side is then `both`."""
        if not np.isnan(stamps.end_clock_s).all():
            return stamps, "both"
        if side != "end":
            end = self.best("moment", "clock", side="end")
            if end is not None:
                return replace(stamps, end_clock_s=self.end_clocks_s(end)), "both"
        return stamps, side

    def column_of(self, pattern: str) -> int | None:
        """The first column whose cells are all text of this form."""

        def fits(cell: Cell) -> bool:
            return not is_number(cell) and re.fullmatch(pattern, text_of(cell), re.IGNORECASE) is not None

        for at in range(len(self.table.names)):
            some = self.table.some(at)
            if some and all(map(fits, some)):
                return at
        return None

    def end_clocks_s(self, at: int) -> Floats:
        """The times of day in a column of ends. They are a hint: publishers err around a clock change."""
        for order in ("dmy", "mdy"):
            with suppress(InputError):
                return np.nan_to_num(read_stamps(self.texts(at), order, self.where).clock_s)
        return np.full(len(self.rows), np.nan)

    def numbers(self, at: int) -> Floats:
        cells = self.table.cells(at, self.rows)
        cells = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in cells]
        values = read_numbers(cells, "point", self.where)
        lacking = np.isnan(values)
        if lacking.any():
            raise not_a_time(self.where(int(lacking.argmax())), "")
        return values

    def with_count(self, times: Times) -> Times:
        """Dates with their time of day from the number of the hour, half hour or quarter, or from HHMM."""
        at = self.counter(times)
        if at is None:
            return times
        count = self.numbers(at)
        times = replace(times, columns={*times.columns, at}, read_from=[*times.read_from, at])
        for other in self.dividers(at):
            finer = finer_count(times.stamps.day, count, self.numbers(other))
            if finer is not None:
                count = finer
                times = replace(times, columns={*times.columns, other})
                break
        if count.max() > _MOST_PERIODS:
            clock_s = count // 100 * HOUR_S + count % 100 * 60
            return replace(times, stamps=replace(times.stamps, clock_s=clock_s), side=self.side(at))
        per_hour = round(count.max() / 24)
        base = count.min()
        if per_hour not in PERIODS_PER_HOUR or base not in (0, 1) or (count % 1).any():
            raise InputError(
                f"{self.where(0)}: the column {self.table.names[at]!r} runs from {base:g} to "
                f"{count.max():g}, which are not the hours or quarters of a day."
            )
        # Markets number a short day's hours 1 to 23 and a long one's 1 to 25; clocks skip or repeat one.
        days, sizes = np.unique(times.stamps.day, return_counts=True)
        change_days = days[abs(sizes - 24 * per_hour) == per_hour]
        change_counts = [count[times.stamps.day == day] for day in change_days]
        counted = bool(change_counts) and all(own.max() - base + 1 == len(own) for own in change_counts)
        clock_s = (count - base) * HOUR_S / per_hour
        side = "both" if base == 1 else self.side(at)
        return replace(
            times, stamps=replace(times.stamps, clock_s=clock_s), side=side or "start", counted=counted
        )

    def counter(self, times: Times) -> int | None:
        """The column that numbers a day's periods. Without a header, it is the one after the date."""
        if any(self.table.labels):
            return counting_column(self.table)
        at = max(times.read_from) + 1
        dates_repeat = len(np.unique(times.stamps.day)) < len(self.rows)
        if dates_repeat and self.holds_counts(at) and at + 1 < len(self.table.names):
            return at if periods_per_hour(self.numbers(at).max()) else None
        return None

    def dividers(self, counter: int) -> list[int]:
        """The other columns that may, together with the counter, give a part of an hour."""
        found = [*numbers_named(self.table, COUNT), *numbers_named(self.table, PART)]
        if not any(self.table.labels) and counter + 2 < len(self.table.names):
            found = [counter + 1]
        return [at for at in found if at != counter and self.holds_counts(at)]

    def holds_counts(self, at: int) -> bool:
        return all(_WHOLE.fullmatch(text) for text in set(self.texts(at)))

    def column_named(self, pattern: str) -> int | None:
        """The first column with such a name, before anything in brackets."""
        for at, name in enumerate(self.table.names):
            if re.fullmatch(pattern, plain_words(re.split(r"[(\[]", name)[0])):
                return at
        return None

    def from_calendar_columns(self) -> Times | None:
        """From year, month and day, and perhaps hour and minute, in columns of their own."""
        if not any(self.table.labels):
            return self.from_first_columns()
        year, month, day, hour, minute = map(self.column_named, CALENDAR)
        if year is None or month is None or day is None:
            return None
        parts = [year, month, day]
        stamps = read_stamps(self.joined(parts), "ymd", self.where)
        if hour is None or minute is None:
            return self.with_count(Times(stamps=stamps, columns=set(parts), read_from=parts, side=None))
        stamps = replace(stamps, clock_s=HOUR_S * self.numbers(hour) + 60 * self.numbers(minute))
        parts += [hour, minute]
        return Times(stamps=stamps, columns=set(parts), read_from=parts, side=None)

    def from_first_columns(self) -> Times | None:
        """From a date in the first three columns of a table without a header."""
        parts = [0, 1, 2]
        texts = self.joined(parts)
        if len(self.table.names) <= 3 or not all(_SPLIT_DATE.fullmatch(text) for text in set(texts)):
            return None
        stamps = read_stamps(texts, self.source.date_order, self.where)
        return self.with_count(Times(stamps=stamps, columns=set(parts), read_from=parts, side=None))

    def joined(self, columns: list[int]) -> list[str]:
        return ["-".join(cells) for cells in zip(*map(self.texts, columns), strict=True)]

    def from_serial_numbers(self, chosen: int | None) -> Times | None:
        """From a spreadsheet's count of days, or from Unix time in seconds or milliseconds."""
        at = next(iter(numbers_named(self.table, TIME)), None) if chosen is None else chosen
        if at is None:
            return None
        values = self.numbers(at)
        if (values > 10_000).all() and (values < 100_000).all():
            moments = [_EXCEL_EPOCH + timedelta(seconds=round(value * DAY_S)) for value in values]
        elif (values > 1e8).all() and (values < 1e13).all():
            moments = [
                datetime.fromtimestamp(value / 1e3 if value > 1e10 else value, UTC) for value in values
            ]
        elif chosen is None and values.max() < 1e8:
            return None
        else:
            raise not_a_time(self.where(0), self.texts(at)[0])
        stamps = read_stamps([moment.isoformat() for moment in moments], None, self.where)
        times = Times(stamps=stamps, columns={at}, read_from=[at], side=self.side(at))
        are_dates = values.max() < 100_000 and not (values % 1).any()
        if are_dates and len(set(values)) < len(values) and counting_column(self.table) != at:
            return self.with_count(times)
        return times


def _carried_down(texts: list[str]) -> list[str]:
    """A date may stand only in the first row of its day."""
    for k in range(1, len(texts)):
        texts[k] = texts[k] or texts[k - 1]
    return texts
