"""A scenario's events, laid on the steps of a run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools
from scenarios.clock import Clock
from scenarios.model.market import Activation, ImbalancePrices, Market
from scenarios.model.profile import Profile
from scenarios.spec.events import PRICE_KEYS, RESERVE_KEYS, EventKind, EventSpec


@dataclass(frozen=True)
class Occurrence:
    """One occurrence of an event. Before its day, its steps are below 0."""

    event: EventSpec
    start: int
    stop: int

    @property
    def steps(self) -> slice:
        return slice(max(self.start, 0), max(self.stop, 0))


@dataclass(frozen=True)
class EventSchedule:
    """In the order of the scenario file: where two set the same thing, the later one holds."""

    items: Sequence[Occurrence] = ()

    def of(self, *kinds: EventKind) -> Iterator[Occurrence]:
        return (item for item in self.items if item.event.kind in kinds)

    def at(self, step: int, *kinds: EventKind) -> list[EventSpec]:
        """The events in force. Occurrences of one event that overlap count once."""
        return list({id(i.event): i.event for i in self.of(*kinds) if i.start <= step < i.stop}.values())

    def covered(self, steps: int, *kinds: EventKind) -> list[tuple[EventSpec, Bools]]:
        """Each event, with the steps in which it is in force."""
        found: dict[int, tuple[EventSpec, Bools]] = {}
        for item in self.of(*kinds):
            found.setdefault(id(item.event), (item.event, np.zeros(steps, dtype=bool)))[1][item.steps] = True
        return list(found.values())

    def begun(self, step: int, *kinds: EventKind) -> "EventSchedule":
        return EventSchedule([item for item in self.of(*kinds) if item.start <= step])

    @property
    def known_at_midnight(self) -> bool:
        """Whether the day-ahead plan is made for other units, another network or other minimums."""
        return bool(self.at(-1, "trip", "derate", "switch", "tap_stuck") or self.at(0, "reserve"))

    def during(self, steps: slice) -> "EventSchedule":
        """Those of one day and of the step before it, counted from its start."""
        near = (item for item in self.items if item.start < steps.stop and item.stop >= steps.start)
        return EventSchedule([Occurrence(i.event, i.start - steps.start, i.stop - steps.start) for i in near])

    def market(self, market: Market) -> Market:
        """With the minimum reserves that these set."""
        minimum_kw = market.min_reserve_kw.copy()
        for item in self.of("reserve"):
            for row, key in enumerate(RESERVE_KEYS):
                if (kw := getattr(item.event, key)) is not None:
                    minimum_kw[row, item.steps] = kw
        return replace(market, min_reserve_kw=minimum_kw)

    def activation(self, activation: Activation) -> Activation:
        """With the calls that these add."""
        asked_kw = activation.asked_kw.copy()
        for event, steps in self.covered(len(asked_kw), "activation"):
            asked_kw[steps] += event.kw or 0.0
        return replace(activation, asked_kw=asked_kw)

    def imbalance(self, prices: ImbalancePrices) -> ImbalancePrices:
        """With the prices that these set. A factor is for the two prices of energy."""
        changed = {key: getattr(prices, key).copy() for key in PRICE_KEYS}
        for event, steps in self.covered(len(prices.shortage_price), "prices"):
            for key, values in changed.items():
                if (price := getattr(event, key)) is not None:
                    values[..., steps] = price
                elif event.factor is not None and key != "reserve_shortfall_price":
                    values[steps] *= event.factor
        return ImbalancePrices(**changed)


def possible_starts(event: EventSpec, clock: Clock) -> Bools:
    """The steps in which an event starts or, if it is drawn, may start."""
    times = np.array([f"{time:%H:%M}" for time in clock.times])
    if event.per_day is not None:
        first, until = event.between or ("00:00", "24:00")
        return (times >= first) & (times < until)
    if event.at is None:
        return np.arange(clock.steps) == 0
    starts, (day, _, time) = np.zeros(clock.steps, dtype=bool), event.at.rpartition(" ")
    for date, steps in clock.days.items():
        if day in ("", date.isoformat()) and (found := times[steps] == time).any():
            starts[steps.start + found.argmax()] = True  # the first, where the clocks go back
    return starts


def touches(event: EventSpec, profile: Profile) -> bool:
    """Whether a cloud or a load step bears on a load or plant. Naming a microgrid names those in it."""
    if profile.kind != {"cloud": "solar", "load_step": "load"}.get(event.kind):
        return False
    return event.members is None or (profile.microgrid or profile.name) in event.members
