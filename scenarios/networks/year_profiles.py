"""The profiles that SimBench keeps inside a network, on the steps of a run."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandapower as pp
import pandas as pd

from scenarios.arrays import Floats, Ints
from scenarios.clock import STEP_MIN, STEPS_PER_DAY, STEPS_PER_HOUR, Clock
from scenarios.errors import InputError

_SOURCES = {"load": ("load",), "sgen": ("renewables", "powerplants"), "storage": ("storage",)}
# Each row is taken as one step. A day has an hour less or more when the clocks change.
_ROWS_PER_DAY = (STEPS_PER_DAY - STEPS_PER_HOUR, STEPS_PER_DAY, STEPS_PER_DAY + STEPS_PER_HOUR)


@dataclass(frozen=True)
class YearProfiles:
    factors: dict[str, dict[str, Floats]]  # by table and column, a value a step
    tables: dict[str, pd.DataFrame]  # only the days in use
    days: list[date]  # the one that stands for each day of the run

    def of(self, table: str, profile: object) -> tuple[Floats, Floats] | None:
        """The factors on an element's active and reactive power; None if it names no profile."""
        if table not in _SOURCES or not isinstance(profile, str) or not profile:
            return None
        p_name = q_name = profile
        if table == "load":
            p_name, q_name = f"{profile}_pload", f"{profile}_qload"
        for source in _SOURCES[table]:
            columns = self.factors.get(source, {})
            if p_name in columns and q_name in columns:
                return columns[p_name], columns[q_name]
        raise InputError(f"a {table} has the profile {profile!r}, which the network's profiles lack.")


def read_profiles(net: pp.pandapowerNet, clock: Clock) -> YearProfiles | None:
    """A day of the run takes its own date, or else the nearest in the year with the same weekday."""
    given = net.get("profiles")
    if not isinstance(given, dict):
        return None
    factors = {}
    kept = {}
    days: list[date] = []
    for name, table in given.items():
        if not (isinstance(table, pd.DataFrame) and len(table) and len(table.columns) > 1):
            continue
        times, values = _times_and_values(name, table)
        rows_of = pd.Series(np.arange(len(table))).groupby(times.date).indices
        days = [_stand_in(day, list(rows_of)) for day in clock.days]
        picked = []
        for day, steps in zip(days, clock.days.values(), strict=True):
            rows = rows_of[day]
            if len(rows) not in _ROWS_PER_DAY or values.iloc[rows].isna().any(axis=None):
                raise InputError(
                    f"the network's {name} profiles lack a value for each {STEP_MIN} minutes of {day}."
                )
            if len(rows) != steps.stop - steps.start:  # the clocks change on only one of the two days
                rows = rows[_by_time_of_day(times[rows], clock.step_of_day[steps])]
            picked += list(rows)
        factors[name] = {column: values[column].to_numpy()[picked] for column in values}
        kept[name] = table.iloc[np.unique(np.concatenate([rows_of[day] for day in days]))]
    return YearProfiles(factors=factors, tables=kept, days=days) if kept else None


def _times_and_values(name: str, table: pd.DataFrame) -> tuple[pd.DatetimeIndex, pd.DataFrame]:
    try:
        times = pd.DatetimeIndex(pd.to_datetime(table["time"], format="%d.%m.%Y %H:%M"))
        return times, table.drop(columns="time").astype(float)
    except (KeyError, ValueError, TypeError):
        raise InputError(
            f"the network's {name} profiles need numbers, and a column time like 01.01.2016 00:15."
        ) from None


def _by_time_of_day(times: pd.DatetimeIndex, step_of_day: list[int]) -> Ints:
    """For each of these steps, the first of a day's times that is not earlier on the local clock."""
    reached = np.maximum.accumulate(STEPS_PER_HOUR * times.hour + times.minute // STEP_MIN)
    return np.searchsorted(reached, step_of_day)


def _stand_in(day: date, available: list[date]) -> date:
    """The day of the profiles that stands for a day of the run."""

    def distance(other: date) -> tuple[bool, bool, int, date]:
        apart = abs(other.timetuple().tm_yday - day.timetuple().tm_yday)
        return other != day, other.weekday() != day.weekday(), min(apart, 366 - apart), other

    return min(available, key=distance)
