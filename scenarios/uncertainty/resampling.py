"""Whole days of real forecast errors, for a run to draw from."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEPS_PER_HOUR, Clock
from scenarios.errors import InputError
from scenarios.model.profile import Profile
from scenarios.series.files import DataFile
from scenarios.spec.forecast_errors import Resample
from scenarios.uncertainty.history import History


@dataclass(frozen=True)
class ErrorPool:
    history: History
    days: dict[date, Floats]  # each past day's relative errors, by step of the day
    season_days: int | None
    correlation: float  # from step to step, such that the errors' own is met after an hour

    @classmethod
    def read(cls, file: DataFile, spec: Resample, clock: Clock, timezone: str) -> "ErrorPool":
        history = History.read(file, spec.forecast_column, spec.measured_column, spec.capacity_column)
        days = history.error_days(timezone)
        if not days:
            raise InputError(
                f"{file.place} has no whole day, midnight to midnight in {timezone}, without a gap."
            )
        correlation = _step_correlation(np.array(list(days.values())))
        pool = cls(history=history, days=days, season_days=spec.season_days, correlation=correlation)
        for day in clock.days:
            if not pool.candidates(day):
                raise InputError(f"{file.place} has no whole day within season_days of {day}, in any year.")
        return pool

    def candidates(self, day: date) -> list[date]:
        """The days, of any year, that are in the season of this one."""
        if self.season_days is None:
            return list(self.days)
        return [other for other in self.days if _days_apart_in_year(day, other) <= self.season_days]

    def base(self, profile: Profile) -> Floats:
        """What a past error is a share of in each step: the forecast, or the rating (for PV, by day only)."""
        if self.history.capacity is None:
            return profile.forecast
        # A network's own generator may have no rating. Its level is a share of its nominal power.
        rating = profile.max_level if np.isfinite(profile.max_level) else 1.0
        can_produce = (profile.forecast > 0) | (profile.kind != "solar")
        return rating * can_produce

    def described(self, profile: Profile, clock: Clock) -> Profile:
        """The profile with the mean and spread of these errors, for forecasts and chance constraints."""
        mean, std = np.empty((2, clock.steps))
        base = self.base(profile)
        for day, steps in clock.days.items():
            past = np.array([self.days[other] for other in self.candidates(day)])[:, clock.step_of_day[steps]]
            mean[steps] = base[steps] * past.mean(axis=0)
            std[steps] = base[steps] * past.std(axis=0)
        error = profile.error.model_copy(update={"std": 1.0, "correlation": self.correlation})
        return replace(profile, error=error, error_mean=mean, error_size=std)


def _step_correlation(errors: Floats) -> float:
    """The AR(1) coefficient that gives the autocorrelation of these errors, [day, step], after an hour."""
    centred = errors - np.mean(errors, axis=0)
    early, late = centred[:, :-STEPS_PER_HOUR], centred[:, STEPS_PER_HOUR:]
    hourly = np.sum(early * late) / (np.linalg.norm(early) * np.linalg.norm(late) or 1.0)
    return float(np.clip(hourly, 0, 1) ** (1 / STEPS_PER_HOUR))


def _days_apart_in_year(one: date, other: date) -> int:
    """The distance between two days of the year, across New Year if that is shorter."""
    distance = abs(other.timetuple().tm_yday - one.timetuple().tm_yday)
    return min(distance, max(365 - distance, 1))
