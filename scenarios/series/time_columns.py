"""Which columns of a table give the time, and what they say together."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.errors import InputError
from scenarios.series.cells import text_of
from scenarios.series.numbers import is_number, read_numbers
from scenarios.series.stamps import Stamps, Where, hours_label, not_a_time, read_stamps
from scenarios.series.table import Table, folded
from scenarios.series.time_names import ASIDE, COUNT, TIME, side_of, words_of, zone_remarks
from scenarios.spec.fields import zone_names
from scenarios.spec.series import DataSource
from scenarios.spec.time_zones import DAY_S, MARK

_CALENDAR = ("year|yr|jahr|yyyy", "month|mo|monat|mm", "day|dy|tag|dd", "hour|hr|stunde|hh", "minutes?|min")
_PVGIS = re.compile(r"\d{8}:\d{4}")  # no other source writes this, and that one is always in UTC
_EXCEL_EPOCH = datetime(1899, 12, 30)


@dataclass(frozen=True)
class Times:
    stamps: Stamps
    columns: set[int]
    zone_labels: list[str]  # what the file says that may name its zone, the surest first
    side: str | None  # `start` or `end` of the interval, if the file says; `both` if it gives the whole
    apart: bool = False  # the date and the time of day have a column each
    counted: bool = False  # the time of day is counted from midnight, whatever the clocks do


def read_times(table: Table, rows: Ints, source: DataSource) -> Times | None:
    """The times of these rows; None if the table has none."""
    return _Reader(table, rows, source).times()


class _Reader:
    def __init__(self, table: Table, rows: Ints, source: DataSource) -> None:
        self.table, self.rows, self.source = table, rows, source
        self.words = [words_of(name) for name in table.names]
        self.where: Where = lambda row: table.sheet.where(rows[row])

    def texts(self, at: int) -> list[str]:
        return self.table.texts(at, self.rows)

    def side(self, at: int) -> str | None:
        return side_of(self.table.names[at])

    def best(self, *forms: str, side: str | None = None) -> int | None:
        """Of the columns of these forms, one that starts the interval and changes from row to row."""
        found = [
            at for at, form in self.table.forms.items() if form in forms and side in (None, self.side(at))
        ]
        found = [at for at in found if not ASIDE.search(self.words[at])]
        return min(
            found, key=lambda at: (len(set(self.table.some(at))) < 2, self.side(at) == "end"), default=None
        )

    def times(self) -> Times | None:
        table, name = self.table, self.source.time_column
        at = table.position(name) if name else self.best("moment", "clock")
        if at is None:
            at = self.best("date")
        if at is None or at not in table.forms:
            return self.from_numbers(at)
        form = table.forms[at]
        day = self.best("date") if form == "clock" else at
        clock = at if form == "clock" else self.best("clock") if form == "date" else None
        extras = self.column_of("[ap]m"), self.column_of(f"(?!z|wes?t){MARK}")
        parts = [part for part in (day, clock, *extras) if part is not None]
        columns = [self.texts(part) for part in parts]
        if day is not None and clock is not None:
            columns[0] = _carried_down(columns[0])
        if clock is not None:
            columns[parts.index(clock)] = [hours_label(text) for text in columns[parts.index(clock)]]
        texts = [" ".join(filter(None, cells)) for cells in zip(*columns, strict=True)]
        stamps = read_stamps(texts, self.source.date_order, self.where)
        side = self.side(at if clock is None else clock)
        if clock is not None and (lacking := np.isnan(stamps.clock_s)).any():
            raise not_a_time(self.where(row := int(lacking.argmax())), texts[row])
        if not np.isnan(stamps.end_clock_s).all():
            side = "both"
        elif side != "end" and (end := self.best("moment", "clock", side="end")) is not None:
            stamps, side = replace(stamps, end_clock_s=self.end_clocks_s(end)), "both"
        labels = ["UTC"] * bool(_PVGIS.fullmatch(texts[0])) + self.zone_labels(parts)
        times = Times(stamps, {*parts, *table.forms}, labels, side, None not in (day, clock))
        return self.with_count(times) if form == "date" and clock is None else times

    def zone_labels(self, columns: list[int]) -> list[str]:
        table = self.table
        constants = (cells.pop() for at in range(len(self.words)) if len(cells := set(table.some(at))) == 1)
        return [
            *(label for at in columns for label in table.labels[at]),
            *(cell for cell in map(text_of, constants) if "/" in cell and cell in zone_names()),
            *zone_remarks([*table.titles, *table.footers], table.names[columns[0]]),
        ]

    def column_of(self, pattern: str) -> int | None:
        """The first whose cells all have this form."""
        for at in range(len(self.words)):
            some = self.table.some(at)
            if some and all(
                not is_number(c) and re.fullmatch(pattern, text_of(c), re.IGNORECASE) for c in some
            ):
                return at
        return None

    def end_clocks_s(self, at: int) -> Floats:
        """Only their time of day, and only as a hint: publishers get the end wrong around a clock change."""
        try:
            ends = read_stamps(self.texts(at), "dmy", self.where)
        except InputError:
            try:
                ends = read_stamps(self.texts(at), "mdy", self.where)
            except InputError:
                return np.full(len(self.rows), np.nan)
        return np.nan_to_num(ends.clock_s)

    def numbers(self, at: int) -> Floats:
        cells = [c.replace(",", ".") if isinstance(c, str) else c for c in self.table.cells(at, self.rows)]
        values = read_numbers(cells, "point", self.where)
        if (lacking := np.isnan(values)).any():
            raise not_a_time(self.where(int(lacking.argmax())), "")
        return values

    def with_count(self, times: Times) -> Times:
        """A date beside the number of the hour, half hour or quarter of an hour, or beside HHMM."""
        if (at := counting_column(self.table)) is None:
            return times
        count, day = self.numbers(at), times.stamps.day
        labels = self.table.labels[at] + times.zone_labels
        times = replace(times, columns={*times.columns, at}, zone_labels=labels)
        if count.max() > 300:
            clock_s = count // 100 * 3600 + count % 100 * 60
            return replace(times, stamps=replace(times.stamps, clock_s=clock_s), side=self.side(at))
        per_hour, base = round(count.max() / 24), count.min()
        if per_hour not in (1, 2, 4, 12) or base not in (0, 1) or (count % 1).any():
            raise InputError(
                f"{self.where(0)}: the column {self.table.names[at]!r} runs from {base:g} to "
                f"{count.max():g}, which are not the hours or quarters of a day."
            )
        # Markets number a short day's hours 1 to 23 and a long one's 1 to 25; clocks skip or repeat one.
        days, sizes = np.unique(day, return_counts=True)
        odd = [count[day == each] for each in days[abs(sizes - 24 * per_hour) == per_hour]]
        whole = bool(odd) and all(own.max() - base + 1 == len(own) for own in odd)
        clock_s = (count - base) * 3600 / per_hour
        return replace(
            times,
            stamps=replace(times.stamps, clock_s=clock_s),
            side="both" if base else self.side(at) or "start",
            counted=whole,
        )

    def from_numbers(self, chosen: int | None) -> Times | None:
        """Year, month and day in columns of their own, Unix time, or a spreadsheet's count of days."""
        found = [
            [at for at, name in enumerate(self.words) if re.fullmatch(rf"(?:{p})(?:[(\[].*)?", folded(name))]
            for p in _CALENDAR
        ]
        if chosen is None and all(found[:3]):
            parts = [own[0] for own in found[:3]]
            texts = ["-".join(cells) for cells in zip(*map(self.texts, parts), strict=True)]
            times = Times(read_stamps(texts, "ymd", self.where), set(parts), self.zone_labels(parts), None)
            if not (found[3] and found[4]):
                return self.with_count(times)
            clock_s = 3600 * self.numbers(found[3][0]) + 60 * self.numbers(found[4][0])
            stamps = replace(times.stamps, clock_s=clock_s)
            parts += found[3][0], found[4][0]
            return Times(stamps, set(parts), self.zone_labels(parts), None)
        if (at := _numbers_named(self.table, TIME) if chosen is None else chosen) is None:
            return None
        values = self.numbers(at)
        if (values > 10_000).all() and (values < 100_000).all():
            moments = [_EXCEL_EPOCH + timedelta(seconds=round(value * DAY_S)) for value in values]
        elif (values > 1e8).all() and (values < 1e13).all():
            moments = [datetime.fromtimestamp(v / 1e3 if v > 1e10 else v, UTC) for v in values]
        elif chosen is None and values.max() < 1e8:
            return None
        else:
            raise not_a_time(self.where(0), self.texts(at)[0])
        stamps = read_stamps([moment.isoformat() for moment in moments], None, self.where)
        return Times(stamps, {at}, self.zone_labels([at]), self.side(at))


def counting_column(table: Table) -> int | None:
    """A column that numbers the hours or steps."""
    return _numbers_named(table, COUNT)


def _numbers_named(table: Table, pattern: re.Pattern[str]) -> int | None:
    """The first column of numbers with such a name."""
    for at, name in enumerate(table.names):
        numeric = (some := table.some(at)) and all(map(is_number, some))
        if numeric and at not in table.forms and pattern.search(words_of(name)) and not table.unit(at):
            return at
    return None


def _carried_down(texts: list[str]) -> list[str]:
    """A date may stand only in the first row of its day."""
    for k in range(1, len(texts)):
        texts[k] = texts[k] or texts[k - 1]
    return texts
