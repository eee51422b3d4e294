"""Whole days of real errors, for reality to draw from."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import Clock
from scenarios.errors import InputError
from scenarios.model.profile import Profile
from scenarios.series.files import DataFile
from scenarios.spec.forecast_errors import Resample
from scenarios.uncertainty.history import History

_HOUR = 4  # steps


@dataclass(frozen=True)
class ErrorPool:
    history: History
    days: dict[date, Floats]
    season_days: int | None
    correlation: float  # from step to step, such that the errors' own is met after an hour

    @classmethod
    def read(cls, file: DataFile, spec: Resample, clock: Clock, timezone: str) -> "ErrorPool":
        history = History.read(file, spec.forecast_column, spec.measured_column, spec.capacity_column)
        if not (days := history.error_days(timezone)):
            raise InputError(
                f"{file.place} has no whole day, midnight to midnight in {timezone}, without a gap."
            )
        centred = np.array(list(days.values())) - np.mean(list(days.values()), axis=0)
        early, late = centred[:, :-_HOUR], centred[:, _HOUR:]
        hourly = np.sum(early * late) / (np.linalg.norm(early) * np.linalg.norm(late) or 1.0)
        pool = cls(history, days, spec.season_days, float(np.clip(hourly, 0, 1) ** (1 / _HOUR)))
        for day in clock.days:
            if not pool.candidates(day):
                raise InputError(f"{file.place} has no whole day within season_days of {day}, in any year.")
        return pool

    def candidates(self, day: date) -> list[date]:
        """The days, of any year, that are in the season of this one."""
        if self.season_days is None:
            return list(self.days)
        distances = (abs(other.timetuple().tm_yday - day.timetuple().tm_yday) for other in self.days)
        apart = (min(distance, max(365 - distance, 1)) for distance in distances)
        return [other for other, days in zip(self.days, apart, strict=True) if days <= self.season_days]

    def base(self, profile: Profile) -> Floats:
        """What a past error is a share of in each step: the forecast, or the rating while the sun is up."""
        if self.history.capacity is None:
            return profile.forecast
        # A network's own generator may have no rating. Its level is a share of its nominal power.
        rating = profile.max_level if np.isfinite(profile.max_level) else 1.0
        return rating * ((profile.forecast > 0) | (profile.kind != "solar"))

    def described(self, profile: Profile, clock: Clock) -> Profile:
        """The profile with the mean and spread of these days, for forecasts and margins to go by."""
        mean, std = np.empty((2, clock.steps))
        step_of_day, base = clock.step_of_day, self.base(profile)
        for day, at in clock.days.items():
            past = np.array([self.days[other] for other in self.candidates(day)])[:, step_of_day[at]]
            mean[at], std[at] = base[at] * past.mean(axis=0), base[at] * past.std(axis=0)
        error = profile.error.model_copy(update={"std": 1.0, "correlation": self.correlation})
        return replace(profile, error=error, error_mean=mean, error_size=std)
