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
from scenarios.spec.time_zones import shown
from scenarios.spec.units import Target, Unit, parse_unit


@dataclass(frozen=True)
class Intervals:
    """Values in order of time; NaN where a row has none."""

    starts_s: Floats
    ends_s: Floats
    values: Floats
    rows: Ints  # in the table

    def __getitem__(self, which: Bools | Ints | slice) -> "Intervals":
        return Intervals(*(array[which] for array in vars(self).values()))

    def __len__(self) -> int:
        return len(self.rows)


@dataclass(frozen=True)
class Conversion:
    """From the file's numbers to a key's unit."""

    factor: float
    offset: float
    per_hour: bool  # the file has each interval's energy
    note: str

    def apply(self, data: Intervals) -> Intervals:
        hours = (data.ends_s - data.starts_s) / 3600 if self.per_hour else 1.0
        with np.errstate(over="ignore"):
            return replace(data, values=data.values * self.factor / hours + self.offset)


@dataclass(frozen=True)
class Column:
    table: Table
    at: int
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

    def read(self, line: Timeline, which: Bools | Ints | slice = slice(None)) -> Intervals:
        """These entries of the timeline, with one value for each time. Faults elsewhere do not matter."""
        if line.assumed:  # a value at a skipped time shows that the zone is wrong, for every day
            self._refuse_skipped(line.rows[line.skipped], line.zone)
        rows, skipped = line.rows[which], line.skipped[which]
        if not self.source.duplicates:
            self._refuse_skipped(rows[skipped], line.zone)
        data = Intervals(line.starts_s[which], line.ends_s[which], self.numbers(rows), rows)[~skipped]
        return self._one_each(data, line.zone)

    def _refuse_skipped(self, rows: Ints, zone: tzinfo | None) -> None:
        if len(rows) and (filled := ~np.isnan(self.numbers(rows))).any():
            raise InputError(
                f"{self.where(rows[filled.argmax()])} has a value at a time that the clocks skipped in "
                f"{zone}. Name the file's zone with `timezone`, such as UTC or UTC+1. If the row is mere "
                f"padding, give `timezone: {zone}` and `duplicates: last`."
            )

    def _one_each(self, data: Intervals, zone: tzinfo | None) -> Intervals:
        again = np.diff(data.starts_s) == 0
        if not again.any():
            return data
        if not (rule := self.source.duplicates):
            at = int(again.argmax())
            first, second = sorted(data.rows[at : at + 2])
            raise InputError(
                f"{self.table.sheet.between(first, second)}: the time {shown(data.starts_s[at], zone)} is "
                f"given twice. {self._selector(first, second)}Say what to do with `duplicates`: first, "
                "last, mean or sum."
            )
        firsts = np.flatnonzero(np.r_[True, ~again])
        counts = np.diff(firsts, append=len(data))
        if rule in ("first", "last"):
            return data[firsts + (counts - 1) * (rule == "last")]
        totals = np.add.reduceat(data.values, firsts)
        if rule == "sum":  # a time with fewer rows than is usual lacks a part of its sum
            return replace(
                data[firsts], values=np.where(counts < np.bincount(counts).argmax(), np.nan, totals)
            )
        return replace(data[firsts], values=totals / counts)

    def _selector(self, first: int, second: int) -> str:
        rows = self.table.sheet.rows
        for at, (one, other) in enumerate(zip(rows[first], rows[second], strict=False)):
            if one != other and at != self.at and at not in self.table.forms and not is_number(one or other):
                return f"Choose rows with `where: {{{self.table.names[at]!r}: {text_of(one)!r}}}`. Or: "
        return ""

    def conversion(self, keys: FileColumn, target: Target) -> Conversion:
        """A `unit` is converted and then scaled. The header's unit counts only if there is no `scale`."""
        stated, scale = self.unit, 1.0 if keys.scale is None else keys.scale
        unit = parse_unit(keys.unit) if keys.unit else stated if keys.scale is None else None
        after = ", then " * bool(unit) + "times its scale" if keys.scale is not None else ""
        if unit is None:
            unused = f"; the header's {stated.text} is not converted" if stated else ""
            return Conversion(
                scale, keys.offset, False, after + unused or f"no unit stated, taken as {target}"
            )
        if unit.kind == "unclear":
            raise InputError(f"{self.place}: column {self.name!r} may be in {unit.text}. Give its `unit`.")
        origin = "as given" if keys.unit else "from the header"
        if (factor := unit.factor_to(target)) is None:
            raise InputError(
                f"{self.place}: column {self.name!r} is in {unit.text} ({origin}), which cannot be "
                f"converted to {target}. Give another `unit`, or only a `scale` by which to multiply the "
                "numbers as they stand."
            )
        small = all(isinstance(cell, float) and cell <= 2 for cell in self.table.some(self.at))
        if not keys.unit and unit.kind == "share" and factor != 1 and small:
            raise InputError(
                f"{self.place}: column {self.name!r} is in %, but a spreadsheet stores 80 % as 0.8. "
                "Say which with `unit: pu` or `unit: '%'`."
            )
        per_hour = unit.kind == "energy"
        over = ", over each row's hours," * per_hour
        note = f"{unit.text} ({origin}) times {factor:g}{over} gives {target}"
        return Conversion(factor * scale, keys.offset, per_hour, note + after)
