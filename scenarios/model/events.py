"""A scenario's events, laid on the steps of a run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools
from scenarios.clock import STEP_MIN, Clock
from scenarios.model.market import Activation, ImbalancePrices, Market
from scenarios.model.profile import Profile
from scenarios.spec.events import PRICE_KEYS, RESERVE_KEYS, EventKind, EventSpec


@dataclass(frozen=True)
class Occurrence:
    """One occurrence of an event, from step `start` until before `stop`. Steps before the day are below 0."""

    event: EventSpec
    start: int
    stop: int

    @property
    def steps(self) -> slice:
        return slice(max(self.start, 0), max(self.stop, 0))


@dataclass(frozen=True)
class EventSchedule:
    """The occurrences, in the order of the scenario file: where two set the same thing, the later one holds.

    An event is one entry of the file. Its occurrences count once where they overlap, but two entries with
    equal keys are two events, and both apply. So events are told apart by `id`, and not by equality.
    """

    items: Sequence[Occurrence] = ()

    def of(self, *kinds: EventKind) -> Iterator[Occurrence]:
        return (item for item in self.items if item.event.kind in kinds)

    def at(self, step: int, *kinds: EventKind) -> list[EventSpec]:
        """The events of these kinds that are in force in a step."""
        by_id = {id(item.event): item.event for item in self.of(*kinds) if item.start <= step < item.stop}
        return list(by_id.values())

    def covered(self, steps: int, *kinds: EventKind) -> list[tuple[EventSpec, Bools]]:
        """Each event of these kinds, with a mask of the steps in which it is in force."""
        by_id: dict[int, tuple[EventSpec, Bools]] = {}
        for item in self.of(*kinds):
            if id(item.event) not in by_id:
                by_id[id(item.event)] = item.event, np.zeros(steps, dtype=bool)
            _, in_force = by_id[id(item.event)]
            in_force[item.steps] = True
        return list(by_id.values())

    def begun(self, step: int, *kinds: EventKind) -> "EventSchedule":
        """The occurrences of these kinds that have started by this step."""
        return EventSchedule([item for item in self.of(*kinds) if item.start <= step])

    @property
    def known_at_midnight(self) -> bool:
        """Whether events change the units, the network or the minimum reserves for the day-ahead plan."""
        return bool(self.at(-1, "trip", "derate", "switch", "tap_stuck") or self.at(0, "reserve"))

    def during(self, steps: slice) -> "EventSchedule":
        """The occurrences of one day and of the step before it, counted from the day's start."""
        return EventSchedule(
            [
                Occurrence(event=item.event, start=item.start - steps.start, stop=item.stop - steps.start)
                for item in self.items
                if item.start < steps.stop and item.stop >= steps.start
            ]
        )

    def market(self, market: Market) -> Market:
        """The market with the minimum reserves that the events set."""
        minimum_kw = market.min_reserve_kw.copy()
        for item in self.of("reserve"):
            for row, key in enumerate(RESERVE_KEYS):
                kw = getattr(item.event, key)
                if kw is not None:
                    minimum_kw[row, item.steps] = kw
        return replace(market, min_reserve_kw=minimum_kw)

    def activation(self, activation: Activation) -> Activation:
        """The reserve activation with what the events add to it."""
        asked_kw = activation.asked_kw.copy()
        for event, steps in self.covered(len(asked_kw), "activation"):
            asked_kw[steps] += event.kw or 0.0
        return replace(activation, asked_kw=asked_kw)

    def imbalance(self, prices: ImbalancePrices) -> ImbalancePrices:
        """The prices as the events set them. A factor is for the two prices of energy."""
        changed = {key: getattr(prices, key).copy() for key in PRICE_KEYS}
        for event, steps in self.covered(len(prices.shortage_price), "prices"):
            for key, values in changed.items():
                price = getattr(event, key)
                if price is not None:
                    values[..., steps] = price
                elif event.factor is not None and key != "reserve_shortfall_price":
                    values[steps] *= event.factor
        return ImbalancePrices(**changed)


def duration_steps(event: EventSpec, clock: Clock) -> int:
    """How long each occurrence lasts. Without a duration, that is as long as the whole run."""
    return event.duration_min // STEP_MIN if event.duration_min else clock.steps


def possible_starts(event: EventSpec, clock: Clock) -> Bools:
    """The steps in which an event starts or, if it is drawn, may start."""
    times = np.array([f"{time:%H:%M}" for time in clock.times])
    if event.per_day is not None:
        first, until = event.between or ("00:00", "24:00")
        return (times >= first) & (times < until)
    if event.at is None:
        return np.arange(clock.steps) == 0
    starts = np.zeros(clock.steps, dtype=bool)
    day, _, time = event.at.rpartition(" ")  # without a date, it starts on every day
    for date, steps in clock.days.items():
        found = times[steps] == time
        if day in ("", date.isoformat()) and found.any():
            starts[steps.start + found.argmax()] = True  # the first, where the clocks go back
    return starts


def touches(event: EventSpec, profile: Profile) -> bool:
    """Whether a cloud or a load step bears on a load or plant. Naming a microgrid names those in it."""
    if profile.kind != {"cloud": "solar", "load_step": "load"}.get(event.kind):
        return False
    return event.members is None or (profile.microgrid or profile.name) in event.members
