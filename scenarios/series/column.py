"""One column of a data file, as values that hold over intervals."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.series.conversion import Conversion, find_conversion
from scenarios.series.numbers import read_numbers
from scenarios.series.stated_units import StatedUnits
from scenarios.series.steps import Intervals
from scenarios.series.table import Table
from scenarios.series.timeline import Timeline
from scenarios.spec.series import DataSource, FileColumn
from scenarios.spec.time_zones import shown
from scenarios.spec.units import Target, Unit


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

    @cached_property
    def _stated(self) -> StatedUnits:
        return StatedUnits(table=self.table, at=self.at, rows=self.rows)

    @property
    def unit(self) -> Unit | None:
        claim = self._stated.surest()
        return claim.unit if claim else None

    def conversion(self, keys: FileColumn, target: Target, rated_kw: float = math.inf) -> Conversion:
        return find_conversion(self._stated, keys, target, rated_kw)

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
        if rule == "sum":  # a time with a blank, or with fewer rows than is usual, lacks a part of its sum
            totals = np.add.reduceat(data.values, firsts)
            incomplete = counts < np.bincount(counts).argmax()
            return replace(data[firsts], values=np.where(incomplete, np.nan, totals))
        known = ~np.isnan(data.values)
        totals = np.add.reduceat(np.where(known, data.values, 0), firsts)
        with np.errstate(invalid="ignore"):  # a time that has only blanks stays blank
            return replace(data[firsts], values=totals / np.add.reduceat(known.astype(int), firsts))

    def _where_hint(self, first: int, second: int) -> str:
        """Advice to use `where`, if a column of names or of identifiers tells two rows of one time apart."""
        table = self.table
        candidates = []  # of each column: whether it holds numbers, how many values it has, and its index
        for at in range(len(table.names)):
            one, other = table.texts(at, np.array([first, second]))
            if one == other or at == self.at or at in table.forms:
                continue
            counts = Counter(table.texts(at, self.rows))
            is_identifier = one.isdecimal() and other.isdecimal() and min(counts.values()) > 1
            if at in table.text_columns or is_identifier:
                candidates.append((at not in table.text_columns, len(counts), at))
        if not candidates:
            return ""
        at = min(candidates)[-1]
        [value] = table.texts(at, np.array([first]))
        return f"Choose rows with `where: {{{table.names[at]!r}: {value!r}}}`. Or: "
