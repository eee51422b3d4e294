"""The links between the AGS and the MGCCs, which may lose a message or hold it back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.protocol.messages import Envelope
from scenarios.model.events import EventSchedule
from scenarios.spec.events import EventSpec

Envelopes = list[Envelope[Any] | None]  # one for each link


@dataclass
class Traffic:
    """The messages of one step, both ways, with every repeat."""

    sent: int = 0
    lost: int = 0
    late: int = 0


class Links:
    """Time passes in turns: the AGS sends, waits `turn_s`, and sends again to whoever has not answered."""

    def __init__(
        self,
        names: Sequence[str],
        event_schedule: EventSchedule,
        streams: Sequence[np.random.Generator],
        turn_s: float,
    ) -> None:
        """`names` and `streams` have an entry for each link: its microgrid, and its random numbers."""
        self._names = names
        self._event_schedule = event_schedule
        self._streams = streams
        self._turn_s = turn_s

    def begin(self, step: int) -> None:
        """Start a step. What is still under way from the step before is of no use any more."""
        events = self._event_schedule.at(step, "messages", "unreachable")
        self._faults: list[list[EventSpec]] = []  # of each link
        for name in self._names:
            self._faults.append([event for event in events if event.microgrid in (None, name)])
        # By direction and link: each envelope, with the turn in which it arrives.
        self._under_way: dict[tuple[str, int], list[tuple[int, Envelope[Any]]]] = {}
        self._turn = 0
        self.traffic = Traffic()

    def drop_under_way(self) -> None:
        """The step's set-points have gone to the units, so a late request about them has missed its time."""
        self._under_way.clear()

    def down(self, sent: Envelopes) -> Envelopes:
        """Start a turn. Returns what reaches the MGCCs in it."""
        self._turn += 1
        return [self._carry("down", k, envelope) for k, envelope in enumerate(sent)]

    def up(self, sent: Envelopes) -> Envelopes:
        """What reaches the AGS in this turn."""
        return [self._carry("up", k, envelope) for k, envelope in enumerate(sent)]

    def _carry(self, way: str, k: int, envelope: Envelope[Any] | None) -> Envelope[Any] | None:
        """Of several that arrive in one turn, the newest is all that the other side acts on."""
        if envelope is not None:
            self.traffic.sent += 1
        if not self._faults[k]:
            return envelope
        queue = self._under_way.setdefault((way, k), [])
        if envelope is not None:
            delay_s = sum(_draw_delay_s(event, self._streams[k]) for event in self._faults[k])
            if delay_s == math.inf:
                self.traffic.lost += 1
            else:
                if delay_s > 0:
                    self.traffic.late += 1
                queue.append((self._turn + math.ceil(delay_s / self._turn_s), envelope))
        arrived = [each for due, each in queue if due <= self._turn]
        queue[:] = [(due, each) for due, each in queue if due > self._turn]
        return max(arrived, key=lambda each: each.serial, default=None)


def _draw_delay_s(event: EventSpec, stream: np.random.Generator) -> float:
    """An event's delay of one message: infinite if it is lost. This always takes one random number."""
    draw = stream.random()
    lost = event.lost or 0.0
    late = event.late or 0.0
    if event.kind == "unreachable" or draw < lost:
        return math.inf
    if draw < lost + late:
        return event.delay_s or 0.0
    return 0.0
