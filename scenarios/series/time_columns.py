"""Which columns of a table give the time, and what they say together."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.errors import InputError
from scenarios.series.cells import text_of
from scenarios.series.numbers import Cell, is_number, read_numbers
from scenarios.series.stamps import Stamps, hours_label, not_a_time, read_stamps
from scenarios.series.table import Table, folded
from scenarios.series.time_names import ASIDE, COUNT, TIME, side_of, words_of, zone_remarks
from scenarios.spec.fields import zone_names
from scenarios.spec.series import DataSource
from scenarios.spec.time_zones import DAY_S, HOUR_S, MARK

# The names of columns that hold one field of the time each.
_CALENDAR = ("year|yr|jahr|yyyy", "month|mo|monat|mm", "day|dy|tag|dd", "hour|hr|stunde|hh", "minutes?|min")
_PVGIS = re.compile(r"\d{8}:\d{4}")  # no other source writes this, and that one is always in UTC
_EXCEL_EPOCH = datetime(1899, 12, 30)
_PERIODS_PER_HOUR = (1, 2, 4, 12)  # in files that number the periods of a day
_MOST_PERIODS = 300  # in a day of 25 hours; a larger number is HHMM


@dataclass(frozen=True)
class Times:
    stamps: Stamps
    columns: set[int]  # those that hold times, or parts of them
    zone_labels: list[str]  # what the file says that may name its zone, the surest first
    side: str | None  # `start` or `end` of the interval, if the file says; `both` if it gives the whole
    apart: bool = False  # the date and the time of day have a column each
    counted: bool = False  # the time of day is counted from midnight, whatever the clocks do


def read_times(table: Table, rows: Ints, source: DataSource) -> Times | None:
    """The times of these rows; None if the table has none."""
    return _Reader(table, rows, source).times()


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
            day = self.best("date")
            clock = at
        elif form == "date":
            clock = self.best("clock")
        apart = day is not None and clock is not None
        am_or_pm = self.column_of("[ap]m")
        zone = self.column_of(f"(?!z|wes?t){MARK}")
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
        labels = self.zone_labels(parts)
        if _PVGIS.fullmatch(texts[0]):
            labels.insert(0, "UTC")
        times = Times(
            stamps=stamps, columns={*parts, *self.table.forms}, zone_labels=labels, side=side, apart=apart
        )
        if form == "date" and clock is None:
            return self.with_count(times)
        return times

    def with_ends(self, stamps: Stamps, side: str | None) -> tuple[Stamps, str | None]:
        """The stamps with the ends of their intervals, if the file gives those. The side is then `both`."""
        if not np.isnan(stamps.end_clock_s).all():
            return stamps, "both"
        if side != "end":
            end = self.best("moment", "clock", side="end")
            if end is not None:
                return replace(stamps, end_clock_s=self.end_clocks_s(end)), "both"
        return stamps, side

    def zone_labels(self, columns: list[int]) -> list[str]:
        """The texts that may name the zone of these columns, the surest first."""
        table = self.table
        labels = [label for at in columns for label in table.labels[at]]
        for at in range(len(table.names)):
            distinct = set(table.some(at))
            if len(distinct) == 1:
                text = text_of(distinct.pop())
                if "/" in text and text in zone_names():
                    labels.append(text)
        return labels + zone_remarks([*table.titles, *table.footers], table.names[columns[0]])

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
        at = counting_column(self.table)
        if at is None:
            return times
        count = self.numbers(at)
        labels = self.table.labels[at] + times.zone_labels
        times = replace(times, columns={*times.columns, at}, zone_labels=labels)
        if count.max() > _MOST_PERIODS:
            clock_s = count // 100 * HOUR_S + count % 100 * 60
            return replace(times, stamps=replace(times.stamps, clock_s=clock_s), side=self.side(at))
        per_hour = round(count.max() / 24)
        base = count.min()
        if per_hour not in _PERIODS_PER_HOUR or base not in (0, 1) or (count % 1).any():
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

    def column_named(self, pattern: str) -> int | None:
        """The first column with such a name, before anything in brackets."""
        for at, name in enumerate(self.words):
            if re.fullmatch(rf"(?:{pattern})(?:[(\[].*)?", folded(name)):
                return at
        return None

    def from_calendar_columns(self) -> Times | None:
        """From year, month and day, and perhaps hour and minute, in columns of their own."""
        year, month, day, hour, minute = map(self.column_named, _CALENDAR)
        if year is None or month is None or day is None:
            return None
        parts = [year, month, day]
        texts = ["-".join(cells) for cells in zip(*map(self.texts, parts), strict=True)]
        stamps = read_stamps(texts, "ymd", self.where)
        if hour is None or minute is None:
            dates = Times(stamps=stamps, columns=set(parts), zone_labels=self.zone_labels(parts), side=None)
            return self.with_count(dates)
        stamps = replace(stamps, clock_s=HOUR_S * self.numbers(hour) + 60 * self.numbers(minute))
        parts += [hour, minute]
        return Times(stamps=stamps, columns=set(parts), zone_labels=self.zone_labels(parts), side=None)

    def from_serial_numbers(self, chosen: int | None) -> Times | None:
        """From a spreadsheet's count of days, or from Unix time in seconds or milliseconds."""
        at = _numbers_named(self.table, TIME) if chosen is None else chosen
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
        return Times(stamps=stamps, columns={at}, zone_labels=self.zone_labels([at]), side=self.side(at))


def counting_column(table: Table) -> int | None:
    """A column that numbers the hours or steps."""
    return _numbers_named(table, COUNT)


def _numbers_named(table: Table, pattern: re.Pattern[str]) -> int | None:
    """The first column of numbers with such a name."""
    for at, name in enumerate(table.names):
        some = table.some(at)
        numeric = bool(some) and all(map(is_number, some))
        if numeric and at not in table.forms and pattern.search(words_of(name)) and not table.unit(at):
            return at
    return None


def _carried_down(texts: list[str]) -> list[str]:
    """A date may stand only in the first row of its day."""
    for k in range(1, len(texts)):
        texts[k] = texts[k] or texts[k - 1]
    return texts
