"""Charging sessions: all those of a run, their forecast from earlier days, and one day's in steps."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from datetime import date, datetime, timedelta, tzinfo
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.clock import STEP_H, STEP_S

HISTORY_DAYS = 7  # that the default forecast is made from
SERVED_KWH = 1e-3  # a car that lacks less has been served


class Session(NamedTuple):
    """Times are whole seconds since 1970. A forecast's session may stand for more or less than one car."""

    arrival_s: int
    departure_s: int
    energy_kwh: float  # of each car, at the meter
    cars: float = 1.0
    place: str = ""  # where the user gave it

    def most_kwh(self, p_max_kw: float) -> float:
        return p_max_kw * (self.departure_s - self.arrival_s) / 3600


def typical_sessions(log: Iterable[Session], day: date, zone: tzinfo, p_max_kw: float) -> list[Session]:
    """The forecast for a day, from the sessions that arrived in the week before it.

    They are put in order of their time of arrival, and cut into as many groups as a day has sessions on
    average. Each group gives one session, with its median arrival, its mean stay and its mean energy.
    """
    history = []  # the time of day of each arrival, the stay by the local clock, and the energy
    days = 0
    for session in log:
        arrival = _wall_time(session.arrival_s, zone)
        age_days = (day - arrival.date()).days
        days = max(days, min(age_days, HISTORY_DAYS))
        if 0 < age_days <= HISTORY_DAYS:
            stay_s = (_wall_time(session.departure_s, zone) - arrival).total_seconds()
            energy_kwh = min(session.energy_kwh, session.most_kwh(p_max_kw))
            history.append((arrival.time(), max(stay_s, 0), energy_kwh))
    if not history:
        return []
    history.sort()
    typical = []
    for members in np.array_split(range(len(history)), max(round(len(history) / days), 1)):
        arrivals, stays_s, energies_kwh = zip(*(history[k] for k in members), strict=True)
        arrival = datetime.combine(day, arrivals[len(members) // 2], zone)
        departure = arrival + timedelta(seconds=round(np.mean(stays_s)))
        arrival_s = round(arrival.timestamp())
        typical.append(
            Session(
                arrival_s=arrival_s,
                departure_s=max(round(departure.timestamp()), arrival_s),
                energy_kwh=round(float(np.mean(energies_kwh)), 9),
                cars=len(members) / days,
            )
        )
    return typical


def _wall_time(seconds: float, zone: tzinfo) -> datetime:
    return datetime.fromtimestamp(seconds, zone).replace(tzinfo=None)


@dataclass(frozen=True, kw_only=True, eq=False)
class DaySessions:
    """Those that reach into a day, in order of arrival. Times are in steps from its start."""

    names: tuple[str, ...]  # the same in a forecast that is exact, and on the next day
    arrival: Floats
    departure: Floats
    cars: Floats
    energy_kwh: Floats  # of all its cars

    @classmethod
    def of(cls, sessions: Iterable[Session], midnight_s: float, steps: int) -> "DaySessions":
        end_s = midnight_s + STEP_S * steps
        today = sorted(
            each
            for each in sessions
            if each.arrival_s < end_s and (each.departure_s > midnight_s or each.arrival_s >= midnight_s)
        )
        seen = Counter[str]()  # equal sessions are numbered
        names = []
        for each in today:
            name = f"{each.arrival_s} {each.departure_s} {each.energy_kwh:.6f}"
            seen[name] += 1
            names.append(f"{name} {seen[name]}")
        return cls(
            names=tuple(names),
            arrival=np.array([(each.arrival_s - midnight_s) / STEP_S for each in today]),
            departure=np.array([(each.departure_s - midnight_s) / STEP_S for each in today]),
            cars=np.array([each.cars for each in today]),
            energy_kwh=np.array([each.cars * each.energy_kwh for each in today]),
        )

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def last_step(self) -> Ints:
        """The step in which each leaves."""
        return np.maximum(np.ceil(self.departure) - 1, np.floor(self.arrival)).astype(int)

    def are_there(self, step: int) -> Bools:
        """Which have arrived before this step begins, and have not left."""
        return (self.arrival < step) & (self.last_step >= step)

    def connected(self, first_step: int, steps: int) -> Floats:
        """By session and step: its cars, times the share of the step in which they are connected."""
        starts = np.arange(first_step, first_step + steps)
        share = np.minimum(self.departure[:, None], starts + 1) - np.maximum(self.arrival[:, None], starts)
        return self.cars[:, None] * np.maximum(share, 0)

    def hours_left(self, first_step: int, steps: int) -> Floats:
        """By session, at the start of each step and after the last: its cars, times their hours to come."""
        starts = np.arange(first_step, first_step + steps + 1)
        steps_left = self.departure[:, None] - np.maximum(self.arrival[:, None], starts)
        return STEP_H * self.cars[:, None] * np.maximum(steps_left, 0)

    def seen_by(self, step: int) -> "DaySessions":
        """Those that have arrived by the end of this step."""
        return self._only(self.arrival < step + 1)

    def updated(self, step: int, seen: "DaySessions") -> "DaySessions":
        """This forecast, with those that have arrived in place of those that were expected by now."""
        to_come = self._only(self.arrival >= step)
        arrays = {name: np.append(getattr(seen, name), getattr(to_come, name)) for name in _ARRAYS}
        return DaySessions(names=seen.names + to_come.names, **arrays)

    def surprises(self, planned: "DaySessions") -> bool:
        """Whether it has a session that a plan on those conditions did not have."""
        return not set(self.names) <= set(planned.names)

    def next_day(self, steps: int) -> "DaySessions":
        """Those that outlast a day of so many steps, in the steps of the next."""
        staying = self._only(self.last_step >= steps)
        return replace(staying, arrival=staying.arrival - steps, departure=staying.departure - steps)

    def _only(self, kept: Bools) -> "DaySessions":
        names = tuple(name for name, is_kept in zip(self.names, kept.tolist(), strict=True) if is_kept)
        return DaySessions(names=names, **{name: getattr(self, name)[kept] for name in _ARRAYS})


_ARRAYS = [field.name for field in fields(DaySessions) if field.name != "names"]
