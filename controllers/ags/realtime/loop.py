"""One step's control loop in the AGS: what has been measured, and what the MGCCs have been asked so far."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias, TypeVar

from controllers.ags.requests import Requester
from controllers.errors import printable
from controllers.events import Event
from controllers.protocol.messages import Correct, Envelope, Failure, Flexibility, Request
from controllers.steady_state import Measurement, Settled, Trial, unresolved_events
from scenarios.arrays import Complexes, Floats, Ints
from scenarios.model.limits import Limits

MAX_ITERATIONS = 30

Outcome = TypeVar("Outcome")
# Each turn is one on the links, as in `Turns`, or a trial, which is answered with a measurement.
ControlTurns: TypeAlias = Generator[list[Envelope[Request] | None] | Trial, Any, Outcome]


@dataclass(frozen=True, kw_only=True)
class Expected:
    """What the AGS has planned and forecast."""

    member_kva: Complexes  # in this step
    later_taps: Ints  # in the rest of the day
    outside_down_kw: float  # the down reserve of the plants outside the microgrids
    min_reserve_kw: Floats  # up and down
    price_scale: float


@dataclass(frozen=True, kw_only=True)
class Action:
    tap: int
    changes_kva: Mapping[int, complex]  # by microgrid, from the step's set-points. Any other keeps its change


class ControlLoop:
    measurement: Measurement

    def __init__(
        self, step: int, planned: Trial, requester: Requester, names: list[str], correctable: Sequence[bool]
    ) -> None:
        """`correctable` says of each microgrid whether its MGCC has announced the request `Correct`."""
        self.step = step
        self.iterations = 0
        self.flexibility: dict[int, Flexibility] = {}  # of the microgrids that answer
        self._trial = planned
        self._requester = requester
        self._names = names
        self._correctable = correctable
        self._events: list[Event] = []
        self._silent: list[str] = []

    @property
    def in_force(self) -> Action:
        changes_kva = {k: complex(reply.p_kw, reply.q_kvar) for k, reply in self.flexibility.items()}
        return Action(tap=self.measurement.reading.tap, changes_kva=changes_kva)

    def measure(self) -> ControlTurns[None]:
        self.measurement = yield self._trial

    def poll(self) -> ControlTurns[None]:
        """Ask each microgrid how far it can move. A correction by nothing does that."""
        supplied = self.measurement.network.supplied
        asked = [k for k, correctable in enumerate(self._correctable) if correctable and supplied[k]]
        yield from self._send(dict.fromkeys(asked, 0j), "it does not move")

    def apply(self, action: Action) -> ControlTurns[None]:
        """Send what is new in the action to those who still answer, and measure again."""
        in_force = self.in_force.changes_kva
        changes_kva = {k: kva for k, kva in action.changes_kva.items() if in_force.get(k, kva) != kva}
        yield from self._send(changes_kva, "it stays at the last correction that reached it")
        self._trial = replace(self._trial, tap=action.tap)
        self.iterations += 1
        yield from self.measure()

    def note_hunting(self, detail: str) -> None:
        self._events.append(Event("realtime_hunting", "network", self.step, detail=detail))

    def settled(self, limits: Limits, why: str) -> Settled:
        """`why` is the controller's reason for any limit that is still broken."""
        unable = [name for name, able in zip(self._names, self._correctable, strict=True) if not able]
        if self._silent:
            why += f"; no answer from {', '.join(self._silent)}"
        if unable:
            why += f"; {', '.join(unable)} cannot be corrected"
        if self.measurement.network.stuck_tap is not None:
            why += "; the tap is stuck"
        events = unresolved_events(self.step, self.measurement.reading, limits, why)
        return Settled(iterations=self.iterations, events=(*self._events, *events))

    def _send(self, changes_kva: Mapping[int, complex], otherwise: str) -> ControlTurns[None]:
        """A microgrid that does not answer is asked no more in this step."""
        requests: list[Request | None] = [None] * len(self._names)
        for k, kva in changes_kva.items():
            requests[k] = Correct(p_kw=kva.real, q_kvar=kva.imag)
        replies = yield from self._requester.send(requests, self.step, 1)
        for k in changes_kva:
            reply = replies[k]
            if isinstance(reply, Flexibility):
                self.flexibility[k] = reply
                continue
            detail = otherwise
            if isinstance(reply, Failure):
                detail = f"its MGCC failed ({printable(reply.reason)}), so {otherwise}"
            self.flexibility.pop(k, None)
            self._silent.append(self._names[k])
            self._events.append(Event("realtime_no_answer", self._names[k], self.step, detail=detail))


class RealtimeController(Protocol):
    def control(self, loop: ControlLoop, expected: Expected) -> ControlTurns[Settled]:
        """Take the loop from its first measurement to the step's steady state."""
