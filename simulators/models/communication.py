"""The links between the AGS and the MGCCs, which may lose a message or hold it back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.protocol.messages import Envelope
from scenarios.model.events import EventSchedule
from scenarios.spec.events import EventSpec

Parcels = list[Envelope[Any] | None]  # one for each link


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
        self._names, self._event_schedule, self._streams, self._turn_s = (
            names,
            event_schedule,
            streams,
            turn_s,
        )

    def begin(self, step: int) -> None:
        """What is still under way from the step before is of no use any more."""
        events = self._event_schedule.at(step, "messages", "unreachable")
        self._troubles = [[e for e in events if e.microgrid in (None, name)] for name in self._names]
        self._under_way: dict[tuple[str, int], list[tuple[float, Envelope[Any]]]] = {}
        self._turn, self.traffic = 0, Traffic()

    def down(self, sent: Parcels) -> Parcels:
        self._turn += 1
        return [self._carry("down", k, parcel) for k, parcel in enumerate(sent)]

    def up(self, sent: Parcels) -> Parcels:
        return [self._carry("up", k, parcel) for k, parcel in enumerate(sent)]

    def _carry(self, way: str, k: int, parcel: Envelope[Any] | None) -> Envelope[Any] | None:
        """Of several that arrive in one turn, the newest is all that the other side acts on."""
        self.traffic.sent += parcel is not None
        if not self._troubles[k]:
            return parcel
        queue = self._under_way.setdefault((way, k), [])
        if parcel is not None:
            delay_s = sum(self._delay_s(event, self._streams[k]) for event in self._troubles[k])
            self.traffic.lost += delay_s == math.inf
            self.traffic.late += 0 < delay_s < math.inf
            queue += [(self._turn + math.ceil(delay_s / self._turn_s), parcel)] if delay_s < math.inf else []
        arrived = [each for due, each in queue if due <= self._turn]
        queue[:] = [item for item in queue if item[0] > self._turn]
        return max(arrived, key=lambda each: each.serial, default=None)

    @staticmethod
    def _delay_s(event: EventSpec, stream: np.random.Generator) -> float:
        draw, lost = stream.random(), 1.0 if event.kind == "unreachable" else event.lost or 0.0
        return math.inf if draw < lost else (event.delay_s or 0.0) * (draw < lost + (event.late or 0.0))
