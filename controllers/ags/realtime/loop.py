"""One step's control loop in the AGS: what has been measured, and what the MGCCs have been asked so far."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from controllers.ags.requests import Requester
from controllers.errors import printable
from controllers.events import Event
from controllers.protocol.messages import Correct, Envelope, Failure, Flexibility, Request
from controllers.steady_state import Measurement, Settled, Trial, unresolved_events
from scenarios.arrays import Complexes, Floats, Ints
from scenarios.model.limits import LOADING_TOLERANCE_PERCENT, Limits

MAX_ITERATIONS = 30
STALLED = LOADING_TOLERANCE_PERCENT / 10  # points by which an iteration must move some limit

Outcome = TypeVar("Outcome")
# Each turn is one on the links, as in `Turns`, or a trial, which is answered with a measurement.
ControlTurns: TypeAlias = Generator[list[Envelope[Request] | None] | Trial, Any, Outcome]


@dataclass(frozen=True, kw_only=True)
class Expected:
    """What the AGS has planned and forecast."""

    member_kva: Complexes  # in this step
    later_taps: Ints  # in the rest of the day
    outside_down_kw: float  # the down reserve of the plants outside the microgrids
    plant_peak_kw: Floats  # of each member outside them that may be curtailed, in the steps ahead; else 0
    min_reserve_kw: Floats  # up and down
    price_scale: float
    base_kw: float


@dataclass(frozen=True, kw_only=True)
class Action:
    tap: int
    corrections: Mapping[int, Correct]  # by microgrid. Any other keeps the one that it has
    plant_cuts_kw: tuple[float, ...] | None = None  # of each member outside the microgrids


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
        self._asked: dict[int, Correct] = {}  # the last request to each microgrid

    @property
    def in_force(self) -> Action:
        """The tap as measured, and the corrections as far as the MGCCs have made them."""
        corrections = {
            k: replace(self._asked[k], p_kw=reply.p_kw, q_kvar=reply.q_kvar)
            for k, reply in self.flexibility.items()
        }
        cuts_kw = self._trial.orders.corrected_kw
        return Action(
            tap=self.measurement.reading.tap,
            corrections=corrections,
            plant_cuts_kw=tuple(cuts_kw.tolist()) if cuts_kw.any() else None,
        )

    def measure(self) -> ControlTurns[None]:
        self.measurement = yield self._trial
        if not self.iterations:
            self._uncontrolled = self.measurement.reading

    def poll(self) -> ControlTurns[None]:
        """Ask each microgrid how far it can move. A correction by nothing does that."""
        supplied = self.measurement.network.supplied
        asked = [k for k, correctable in enumerate(self._correctable) if correctable and supplied[k]]
        yield from self._send(dict.fromkeys(asked, Correct(p_kw=0.0, q_kvar=0.0)), "it does not move")

    def apply(self, action: Action) -> ControlTurns[None]:
        """Send what is new in the action to those who still answer, and measure again."""
        in_force = self.in_force.corrections
        new = {k: each for k, each in action.corrections.items() if k in in_force and each != in_force[k]}
        yield from self._send(new, "it stays at the last correction that reached it")
        orders = self._trial.orders
        cuts_kw = np.zeros_like(orders.corrected_kw) + (action.plant_cuts_kw or 0.0)
        self._trial = replace(self._trial, tap=action.tap, orders=replace(orders, corrected_kw=cuts_kw))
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
        has_acted = self.measurement.reading != self._uncontrolled
        return Settled(iterations=self.iterations if has_acted else 0, events=(*self._events, *events))

    def _send(self, corrections: Mapping[int, Correct], otherwise: str) -> ControlTurns[None]:
        """A microgrid that does not answer is asked no more in this step."""
        self._asked.update(corrections)
        requests = [corrections.get(k) for k in range(len(self._names))]
        replies = yield from self._requester.send(requests, self.step, 1)
        for k in corrections:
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
