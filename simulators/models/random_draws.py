"""The random draws of a run: actual loads, renewables, weather and imbalance prices, and the events' times.

Each random source has its own stream for each calendar day, keyed by the seed and its name. So every
policy meets the same draws (common random numbers), adding a member leaves the others alone, and a longer
run begins as the shorter one does.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import Clock
from scenarios.model.ar1 import autoregress, error_factor
from scenarios.model.devices.surroundings import Surroundings
from scenarios.model.events import EventSchedule, Occurrence, duration_steps, possible_starts
from scenarios.model.market import ImbalancePrices
from scenarios.model.profile import Profile
from scenarios.scenario import Portfolio, Scenario
from scenarios.spec.events import EventSpec
from scenarios.uncertainty.resampling import ErrorPool


@dataclass(frozen=True)
class Reality:
    """One realisation. Arrays are [profile, step]. The levels are those before any event or model."""

    levels: Floats
    blur: Floats  # of unit variance: the noise that keeps a skilled forecast from being the truth
    event_schedule: EventSchedule
    surroundings: dict[tuple[str, str], Surroundings]  # with their errors, by microgrid and unit


def realise(portfolio: Portfolio, seed: int | None = None) -> Reality:
    """Draw a realisation, by default with the scenario's seed. An owner's file has none of its own."""
    if seed is None and isinstance(portfolio, Scenario):
        seed = portfolio.spec.seed
    assert seed is not None
    streams = RandomStreams(seed, portfolio.clock)
    levels, blur = np.zeros((2, len(portfolio.profiles), portfolio.clock.steps))
    for row, profile in enumerate(portfolio.profiles):
        pool = portfolio.pools.get(portfolio.spec.forecast_error.key_for(profile.kind))
        if profile.key in portfolio.actual_levels:
            levels[row] = portfolio.actual_levels[profile.key]
        elif pool is not None:
            levels[row] = streams.resampled_level(profile, pool)
        else:
            levels[row] = streams.drawn_level(profile)
        if (scale := portfolio.spec.forecast_error.scale) is not None:
            scaled = profile.forecast + scale * (levels[row] - profile.forecast)
            levels[row] = np.clip(scaled, 0, profile.max_level)
        if profile.error.skill:
            blur[row] = streams.site_process(profile, "blur")
    event_schedule = _event_schedule(portfolio.spec.events, portfolio.clock, streams)
    surroundings = {key: each.drawn(streams.noise) for key, each in portfolio.surroundings.items()}
    return Reality(levels=levels, blur=blur, event_schedule=event_schedule, surroundings=surroundings)


def imbalance_prices(scenario: Scenario) -> ImbalancePrices:
    """The imbalance prices as they turn out, before any event."""
    prices = scenario.imbalance
    process = scenario.spec.forecast_error.imbalance_price
    if process is None:
        return prices
    noise = RandomStreams(scenario.spec.seed, scenario.clock).noise("imbalance price")
    # One factor for both, since one system imbalance sets them. It keeps their order.
    factor = error_factor(process, autoregress(noise, process.correlation))
    return ImbalancePrices(
        shortage_price=prices.shortage_price * factor,
        surplus_price=prices.surplus_price * factor,
        reserve_shortfall_price=prices.reserve_shortfall_price,
    )


def _event_schedule(events: Sequence[EventSpec], clock: Clock, streams: "RandomStreams") -> EventSchedule:
    """The occurrences of all events.

    A drawn event's stream goes by its kind and target, so a Monte Carlo study may vary its size and keep
    its times.
    """
    occurrences = []
    seen = Counter[str]()  # events of one kind and target are numbered
    for event in events:
        starts = possible_starts(event, clock)
        if event.per_day is not None:
            name = json.dumps([event.kind, event.microgrid, event.unit, event.members, event.branch])
            seen[name] += 1
            for day, steps in clock.days.items():
                draws = streams.stream(day, "event", name, str(seen[name])).random(steps.stop - steps.start)
                # Each of the day's n possible starts is kept with the probability per_day / n.
                starts[steps] &= draws * starts[steps].sum() < event.per_day
        length = duration_steps(event, clock)
        for start in np.flatnonzero(starts).tolist():
            occurrences.append(Occurrence(event=event, start=start, stop=min(start + length, clock.steps)))
    return EventSchedule(occurrences)


class RandomStreams:
    """The random streams of one run."""

    def __init__(self, seed: int, clock: Clock) -> None:
        self._seed = seed
        self._days = clock.days
        self._step_of_day = clock.step_of_day

    def drawn_level(self, profile: Profile) -> Floats:
        factor = error_factor(profile.error, self.site_process(profile, "error"))
        return np.minimum(profile.forecast * factor, profile.max_level)

    def site_process(self, profile: Profile, purpose: str) -> Floats:
        """A process of unit variance, of which `site_correlation` is common to all members of its kind."""
        error = profile.error
        common = self.noise(purpose, profile.kind)
        own = self.noise(purpose, *profile.key)
        noise = np.sqrt(error.site_correlation) * common + np.sqrt(1 - error.site_correlation) * own
        return autoregress(noise, error.correlation)

    def resampled_level(self, profile: Profile, pool: ErrorPool) -> Floats:
        """The forecast plus a past day's errors, by the time on the local clock.

        One past day is common to all members. Each takes it with the probability sqrt(site_correlation),
        and otherwise draws its own, so that two members' errors have that correlation.
        """
        errors = np.empty_like(profile.forecast)
        for day, steps in self._days.items():
            own = self.stream(day, "past day", *profile.key)
            takes_common = own.random() < np.sqrt(profile.error.site_correlation)
            stream = self.stream(day, "past day") if takes_common else own
            past = _pick_day(pool.candidates(day), salt=stream.bytes(16))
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


def _pick_day(candidates: Sequence[date], salt: bytes) -> date:
    """A random one. The salt ranks all calendar days, so that files with different gaps mostly agree."""
    return min(candidates, key=lambda day: hashlib.sha256(salt + day.isoformat().encode()).digest())
