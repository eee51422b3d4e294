"""What the loads, the weather and the imbalance prices really do.

Each random source has its own stream for each calendar day, keyed by the seed and its name. So every
policy meets the same reality, adding a member leaves the others alone, and a longer run begins as the
shorter one does.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_MIN, Clock
from scenarios.model.events import EventSchedule, Occurrence, possible_starts
from scenarios.model.market import ImbalancePrices
from scenarios.model.profile import Profile
from scenarios.scenario import Portfolio, Scenario
from scenarios.spec.events import EventSpec
from scenarios.uncertainty.ar1 import autoregress, error_factor
from scenarios.uncertainty.resampling import ErrorPool


@dataclass(frozen=True)
class Reality:
    """Arrays have a row for each profile. The levels are those before any event or model."""

    levels: Floats
    blur: Floats  # of unit variance: the noise that keeps a skilled forecast from being the truth
    event_schedule: EventSchedule


def realise(portfolio: Portfolio, seed: int | None = None) -> Reality:
    """By default with the scenario's seed. An owner's file has none of its own."""
    if seed is None and isinstance(portfolio, Scenario):
        seed = portfolio.spec.seed
    assert seed is not None
    streams, errors = RandomStreams(seed, portfolio.clock), portfolio.spec.forecast_error
    levels, blur = np.zeros((2, len(portfolio.profiles), portfolio.clock.steps))
    for row, profile in enumerate(portfolio.profiles):
        if profile.key in portfolio.actual_levels:
            levels[row] = portfolio.actual_levels[profile.key]
        elif (pool := portfolio.pools.get(errors.key_for(profile.kind))) is not None:
            levels[row] = streams.resampled_level(profile, pool)
        else:
            levels[row] = streams.drawn_level(profile)
        if profile.error.skill:
            blur[row] = streams.site_process(profile, "blur")
    return Reality(levels, blur, _event_schedule(portfolio.spec.events, portfolio.clock, streams))


def imbalance_prices(scenario: Scenario) -> ImbalancePrices:
    """As they turn out, before any event."""
    prices, streams = scenario.imbalance, RandomStreams(scenario.spec.seed, scenario.clock)
    if (process := scenario.spec.forecast_error.imbalance_price) is None:
        return prices
    # One factor for both, since one system imbalance sets them. It keeps their order.
    factor = error_factor(process, autoregress(streams.noise("imbalance price"), process.correlation))
    shortage, surplus = prices.shortage_price * factor, prices.surplus_price * factor
    return ImbalancePrices(shortage, surplus, prices.reserve_shortfall_price)


def _event_schedule(events: Sequence[EventSpec], clock: Clock, streams: "RandomStreams") -> EventSchedule:
    """A drawn event's stream goes by its kind and target, so a study may vary its size and keep its times."""
    found, seen = [], Counter[str]()
    for event in events:
        starts = possible_starts(event, clock)
        if event.per_day is not None:
            seen[
                name := json.dumps([event.kind, event.microgrid, event.unit, event.members, event.branch])
            ] += 1
            for day, steps in clock.days.items():
                draws = streams.stream(day, "event", name, str(seen[name])).random(steps.stop - steps.start)
                starts[steps] &= draws * starts[steps].sum() < event.per_day
        length = event.duration_min // STEP_MIN if event.duration_min else clock.steps
        found += [Occurrence(event, t, min(t + length, clock.steps)) for t in np.flatnonzero(starts).tolist()]
    return EventSchedule(found)


class RandomStreams:
    """The random streams of one run."""

    def __init__(self, seed: int, clock: Clock) -> None:
        self._seed, self._days, self._step_of_day = seed, clock.days, clock.step_of_day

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
            own, candidates = self.stream(day, "past day", *profile.key), pool.candidates(day)
            joins = own.random() < np.sqrt(profile.error.site_correlation)
            # The common stream ranks all calendar days, so that files with different gaps mostly agree.
            name = self.stream(day, "past day").bytes(16) if joins else own.bytes(16)
            past = min(
                candidates, key=lambda other: hashlib.sha256(name + other.isoformat().encode()).digest()
            )
            errors[steps] = pool.days[past][self._step_of_day[steps]]
        return np.clip(profile.forecast + pool.base(profile) * errors, 0, profile.max_level)

    def noise(self, *name: str) -> Floats:
        """Independent standard normal values, one a step."""
        return np.concatenate(
            [self.stream(day, *name).standard_normal(at.stop - at.start) for day, at in self._days.items()]
        )

    def stream(self, day: date, *name: str) -> np.random.Generator:
        key = json.dumps([self._seed, day.isoformat(), *name])
        return np.random.default_rng(int.from_bytes(hashlib.sha256(key.encode()).digest()))
