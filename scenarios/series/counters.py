"""Columns that number the hours of a day, or their parts."""

import re

import numpy as np

from scenarios.arrays import Floats
from scenarios.series.numbers import is_number
from scenarios.series.table import Table
from scenarios.series.time_names import COUNT, words_of
from scenarios.spec.units import unit_in

PERIODS_PER_HOUR = (1, 2, 4, 12)


def periods_per_hour(periods: float) -> int | None:
    """If so many periods make a day of 23 to 25 hours."""
    return next((count for count in PERIODS_PER_HOUR if 23 * count <= periods <= 25 * count), None)


def numbers_named(table: Table, pattern: re.Pattern[str]) -> list[int]:
    """The columns of numbers that have such a name, and no unit in their header."""
    found = []
    for at, name in enumerate(table.names):
        if at in table.forms or not pattern.search(words_of(name)) or any(map(unit_in, table.labels[at])):
            continue
        some = table.some(at)
        if some and all(map(is_number, some)):
            found.append(at)
    return found


def counting_column(table: Table) -> int | None:
    """A column that numbers the hours or steps."""
    return next(iter(numbers_named(table, COUNT)), None)


def finer_count(day: Floats, one: Floats, other: Floats) -> Floats | None:
    """The number of each row's period in its day, if one column has the hour and the other divides it.

    That other may number the periods of the day or those of the hour, or give the minute.
    """
    hours, parts = (one, other) if periods_per_hour(one.max()) == 1 else (other, one)
    base = hours.min()
    hour_count = np.unique([day, hours], axis=1).shape[1]
    if periods_per_hour(hours.max()) != 1 or np.unique([day, hours, parts], axis=1).shape[1] == hour_count:
        return None
    for per_hour in PERIODS_PER_HOUR[1:]:
        first_of_hour = (hours - base) * per_hour
        steps = np.arange(per_hour)
        if np.array_equal((parts - parts.min()) // per_hour, hours - base):
            return parts
        is_ordinal = parts.min() in (0, 1) and np.array_equal(np.unique(parts) - parts.min(), steps)
        is_minute = base == 0 and np.array_equal(np.unique(parts), steps * 60 / per_hour)
        if is_ordinal or is_minute:
            return base + first_of_hour + np.searchsorted(np.unique(parts), parts)
    return None
