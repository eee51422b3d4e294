"""One column of a data file, as values that hold over intervals."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.series.cells import text_of
from scenarios.series.numbers import is_number, read_numbers
from scenarios.series.table import Table
from scenarios.series.timeline import Timeline
from scenarios.spec.series import DataSource, FileColumn
from scenarios.spec.time_zones import HOUR_S, shown
from scenarios.spec.units import Target, Unit, parse_unit


@dataclass(frozen=True)
class Intervals:
    """Values in order of time; NaN where a row has none."""

    starts_s: Floats
    ends_s: Floats
    values: Floats
    rows: Ints  # in the table

    def __getitem__(self, which: Bools | Ints | slice) -> "Intervals":
        return Intervals(
            starts_s=self.starts_s[which],
            ends_s=self.ends_s[which],
            values=self.values[which],
            rows=self.rows[which],
        )

    def __len__(self) -> int:
        return len(self.rows)

    def merged(self, other: "Intervals") -> "Intervals":
        """The intervals of both, in order of time."""
        both = Intervals(
            starts_s=np.concatenate([self.starts_s, other.starts_s]),
            ends_s=np.concatenate([self.ends_s, other.ends_s]),
            values=np.concatenate([self.values, other.values]),
            rows=np.concatenate([self.rows, other.rows]),
        )
        return both[np.argsort(both.starts_s)]


@dataclass(frozen=True)
class Conversion:
    """From the file's numbers to a key's unit."""

    factor: float
    offset: float
    per_hour: bool  # the file has each interval's energy
    note: str

    def apply(self, data: Intervals) -> Intervals:
        hours = (data.ends_s - data.starts_s) / HOUR_S if self.per_hour else 1.0
        with np.errstate(over="ignore"):
            return replace(data, values=data.values * self.factor / hours + self.offset)


@dataclass(frozen=True)
class Column:
    table: Table
    at: int  # its position in the table
    source: DataSource
    rows: Ints  # those that the source chooses

    @property
    def name(self) -> str:
        return self.table.names[self.at]

    @property
    def place(self) -> str:
        return self.table.sheet.place

    @property
    def unit(self) -> Unit | None:
        return self.table.unit(self.at, self.rows)

    def where(self, row: int) -> str:
        return f"{self.table.sheet.where(row)}: column {self.name!r}"

    def numbers(self, rows: Ints) -> Floats:
        decimal = self.source.decimal or self.table.decimal_mark(self.at)
        return read_numbers(self.table.cells(self.at, rows), decimal, lambda k: self.where(rows[k]))

    def read(self, timeline: Timeline, which: Bools | Ints | slice = slice(None)) -> Intervals:
        """These entries of the timeline, with one value for each time. Errors in other rows do not matter."""
        if timeline.assumed:  # a value at a skipped time shows that the zone is wrong, for every day
            self._refuse_skipped(timeline.rows[timeline.skipped], timeline.zone)
        rows = timeline.rows[which]
        skipped = timeline.skipped[which]
        if not self.source.duplicates:
            self._refuse_skipped(rows[skipped], timeline.zone)
        data = Intervals(
            starts_s=timeline.starts_s[which],
            ends_s=timeline.ends_s[which],
            values=self.numbers(rows),
            rows=rows,
        )
        return self._without_duplicates(data[~skipped], timeline.zone)

    def _refuse_skipped(self, rows: Ints, zone: tzinfo | None) -> None:
        if not len(rows):
            return
        filled = ~np.isnan(self.numbers(rows))
        if filled.any():
            raise InputError(
                f"{self.where(rows[filled.argmax()])} has a value at a time that the clocks skipped in "
                f"{zone}. Name the file's zone with `timezone`, such as UTC or UTC+1. If the row is mere "
                f"padding, give `timezone: {zone}` and `duplicates: last`."
            )

    def _without_duplicates(self, data: Intervals, zone: tzinfo | None) -> Intervals:
        """One value for each time, by the source's rule for `duplicates`."""
        repeats = np.diff(data.starts_s) == 0
        if not repeats.any():
            return data
        rule = self.source.duplicates
        if not rule:
            at = int(repeats.argmax())
            first, second = sorted(data.rows[at : at + 2])
            raise InputError(
                f"{self.table.sheet.between(first, second)}: the time {shown(data.starts_s[at], zone)} is "
                f"given twice. {self._where_hint(first, second)}Say what to do with `duplicates`: first, "
                "last, mean or sum."
            )
        firsts = np.flatnonzero(np.r_[True, ~repeats])
        counts = np.diff(firsts, append=len(data))
        if rule == "first":
            return data[firsts]
        if rule == "last":
            return data[firsts + counts - 1]
        totals = np.add.reduceat(data.values, firsts)
        if rule == "sum":  # a time with fewer rows than is usual lacks a part of its sum
            incomplete = counts < np.bincount(counts).argmax()
            return replace(data[firsts], values=np.where(incomplete, np.nan, totals))
        return replace(data[firsts], values=totals / counts)

    def _where_hint(self, first: int, second: int) -> str:
        """Advice to use `where`, if a column of text tells two rows of the same time apart."""
        rows = self.table.sheet.rows
        for at, (one, other) in enumerate(zip(rows[first], rows[second], strict=False)):
            if one != other and at != self.at and at not in self.table.forms and not is_number(one or other):
                return f"Choose rows with `where: {{{self.table.names[at]!r}: {text_of(one)!r}}}`. Or: "
        return ""

    def conversion(self, keys: FileColumn, target: Target) -> Conversion:
        """A `unit` is converted and then scaled. The header's unit counts only if there is no `scale`."""
        header_unit = self.unit
        scale = 1.0 if keys.scale is None else keys.scale
        unit = None
        if keys.unit:
            unit = parse_unit(keys.unit)
        elif keys.scale is None:
            unit = header_unit
        if unit is None:
            note = f"no unit stated, taken as {target}" if keys.scale is None else "times its scale"
            if header_unit:
                note += f"; the header's {header_unit.text} is not converted"
            return Conversion(factor=scale, offset=keys.offset, per_hour=False, note=note)
        if unit.kind == "unclear":
            raise InputError(f"{self.place}: column {self.name!r} may be in {unit.text}. Give its `unit`.")
        origin = "as given" if keys.unit else "from the header"
        factor = unit.factor_to(target)
        if factor is None:
            raise InputError(
                f"{self.place}: column {self.name!r} is in {unit.text} ({origin}), which cannot be "
                f"converted to {target}. Give another `unit`, or only a `scale` by which to multiply the "
                "numbers as they stand."
            )
        like_fractions = all(isinstance(cell, float) and cell <= 2 for cell in self.table.some(self.at))
        if not keys.unit and unit.kind == "share" and factor != 1 and like_fractions:
            raise InputError(
                f"{self.place}: column {self.name!r} is in %, but a spreadsheet stores 80 % as 0.8. "
                "Say which with `unit: pu` or `unit: '%'`."
            )
        per_hour = unit.kind == "energy"
        note = f"{unit.text} ({origin}) times {factor:g}"
        if per_hour:
            note += ", over each row's hours,"
        note += f" gives {target}"
        if keys.scale is not None:
            note += ", then times its scale"
        return Conversion(factor=factor * scale, offset=keys.offset, per_hour=per_hour, note=note)
