"""The profiles that SimBench keeps inside a network, on the steps of a run."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandapower as pp
import pandas as pd

from scenarios.arrays import Floats
from scenarios.clock import Clock
from scenarios.errors import InputError

_SOURCES = {"load": ("load",), "sgen": ("renewables", "powerplants"), "storage": ("storage",)}


@dataclass(frozen=True)
class YearProfiles:
    factors: dict[str, dict[str, Floats]]  # by table and column, a value a step
    tables: dict[str, pd.DataFrame]  # only the days in use
    days: list[date]  # the one that stands for each day of the run

    def of(self, table: str, profile: object) -> tuple[Floats, Floats] | None:
        """The factors on an element's active and reactive power; None if it names no profile."""
        if not isinstance(profile, str) or not profile:
            return None
        names = (f"{profile}_pload", f"{profile}_qload") if table == "load" else (profile, profile)
        for source in _SOURCES[table]:
            if all(name in self.factors.get(source, ()) for name in names):
                return self.factors[source][names[0]], self.factors[source][names[1]]
        raise InputError(f"a {table} has the profile {profile!r}, which the network's profiles lack.")


def read_profiles(net: pp.pandapowerNet, clock: Clock) -> YearProfiles | None:
    """A day of the run takes its own date, or else the nearest in the year with the same weekday."""
    given = net.get("profiles")
    tables = {
        name: table
        for name, table in (given.items() if isinstance(given, dict) else ())
        if isinstance(table, pd.DataFrame) and len(table) and len(table.columns) > 1
    }
    factors, kept, chosen = {}, {}, list[date]()
    for name, table in tables.items():
        try:
            times = pd.DatetimeIndex(pd.to_datetime(table["time"], format="%d.%m.%Y %H:%M"))
            values = table.drop(columns="time").astype(float)
        except (KeyError, ValueError, TypeError):
            raise InputError(
                f"the network's {name} profiles need numbers, and a column time like 01.01.2016 00:15."
            ) from None
        rows_of = pd.Series(np.arange(len(table))).groupby(times.date).indices
        chosen = [_stand_in(day, list(rows_of)) for day in clock.days]
        picked = []
        for day, steps in zip(chosen, clock.days.values(), strict=True):
            rows = rows_of[day]
            if len(rows) not in (92, 96, 100) or values.iloc[rows].isna().any(axis=None):
                raise InputError(f"the network's {name} profiles lack a value for each 15 minutes of {day}.")
            if len(rows) != steps.stop - steps.start:  # the clocks change on only one of the two days
                step_of_day = np.maximum.accumulate(4 * times[rows].hour + times[rows].minute // 15)
                rows = rows[np.searchsorted(step_of_day, clock.step_of_day[steps])]
            picked += list(rows)
        factors[name] = {column: values[column].to_numpy()[picked] for column in values}
        kept[name] = table.iloc[np.unique(np.concatenate([rows_of[day] for day in chosen]))]
    return YearProfiles(factors, kept, chosen) if tables else None


def _stand_in(day: date, available: list[date]) -> date:
    def distance(other: date) -> tuple[bool, bool, int, date]:
        apart = abs(other.timetuple().tm_yday - day.timetuple().tm_yday)
        return other != day, other.weekday() != day.weekday(), min(apart, 366 - apart), other

    return min(available, key=distance)
