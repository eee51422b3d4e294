"""What the loads, the weather and the imbalance prices really do.

Each random source has its own stream for each calendar day, keyed by the seed and its name. So every
policy meets the same reality, adding a member leaves the others alone, and a longer run begins as the
shorter one does.
"""

import hashlib
import json
from dataclasses import dataclass
from datetime import date

import numpy as np

from scenarios.arrays import Floats, during
from scenarios.clock import Clock
from scenarios.market import ImbalancePrices
from scenarios.process import autoregress, error_factor
from scenarios.profile import Profile
from scenarios.resampling import ErrorPool
from scenarios.scenario import Scenario


@dataclass(frozen=True)
class Reality:
    """Arrays have a row for each of the scenario's profiles."""

    levels: Floats
    blur: Floats  # of unit variance: the noise that keeps a skilled forecast from being the truth
    imbalance: ImbalancePrices

    def during(self, steps: slice) -> "Reality":
        return Reality(self.levels[:, steps], self.blur[:, steps], during(self.imbalance, steps))


def realise(scenario: Scenario) -> Reality:
    dice, errors = Dice(scenario.spec.seed, scenario.clock), scenario.spec.forecast_error
    levels, blur = np.zeros((2, len(scenario.profiles), scenario.clock.steps))
    for row, profile in enumerate(scenario.profiles):
        if profile.key in scenario.actual_levels:
            levels[row] = scenario.actual_levels[profile.key]
        elif (pool := scenario.pools.get(errors.key_for(profile.kind))) is not None:
            levels[row] = dice.resampled_level(profile, pool)
        else:
            levels[row] = dice.drawn_level(profile)
        if profile.error.skill:
            blur[row] = dice.site_process(profile, "blur")
    prices = scenario.imbalance
    if (process := errors.imbalance_price) is not None:
        # One factor for both, since one system imbalance sets them. It keeps their order.
        factor = error_factor(process, autoregress(dice.noise("imbalance price"), process.correlation))
        shortage, surplus = prices.shortage_price * factor, prices.surplus_price * factor
        prices = ImbalancePrices(shortage, surplus, prices.reserve_shortfall_price)
    return Reality(levels, blur, prices)


class Dice:
    """The random streams of one run."""

    def __init__(self, seed: int, clock: Clock) -> None:
        self._seed, self._days, self._quarters = seed, clock.days, clock.quarters

    def drawn_level(self, profile: Profile) -> Floats:
        factor = error_factor(profile.error, self.site_process(profile, "error"))
        return np.minimum(profile.forecast * factor, profile.max_level)

    def site_process(self, profile: Profile, purpose: str) -> Floats:
        """A process of unit variance, of which `site_correlation` is common to all members of its kind."""
        error = profile.error
        common, own = self.noise(purpose, profile.kind), self.noise(purpose, *profile.key)
        noise = np.sqrt(error.site_correlation) * common + np.sqrt(1 - error.site_correlation) * own
        return autoregress(noise, error.correlation)

    def resampled_level(self, profile: Profile, pool: ErrorPool) -> Floats:
        """The forecast plus a past day's errors, by the time on the local clock.

        One past day is common to all members. Each takes it with the probability sqrt(site_correlation),
        and otherwise draws its own, so that two members' errors have that correlation.
        """
        errors = np.empty_like(profile.forecast)
        for day, steps in self._days.items():
            own, candidates = self._stream(day, "past day", *profile.key), pool.candidates(day)
            joins = own.random() < np.sqrt(profile.error.site_correlation)
            # The common stream ranks all calendar days, so that files with different gaps mostly agree.
            name = self._stream(day, "past day").bytes(16) if joins else own.bytes(16)
            past = min(
                candidates, key=lambda other: hashlib.sha256(name + other.isoformat().encode()).digest()
            )
            errors[steps] = pool.days[past][self._quarters[steps]]
        return np.clip(profile.forecast + pool.base(profile) * errors, 0, profile.max_level)

    def noise(self, *name: str) -> Floats:
        """Independent standard normal values, one a step."""
        return np.concatenate(
            [self._stream(day, *name).standard_normal(at.stop - at.start) for day, at in self._days.items()]
        )

    def _stream(self, day: date, *name: str) -> np.random.Generator:
        key = json.dumps([self._seed, day.isoformat(), *name])
        return np.random.default_rng(int.from_bytes(hashlib.sha256(key.encode()).digest()))
