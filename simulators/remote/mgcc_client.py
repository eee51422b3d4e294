"""This side of an MGCC that runs elsewhere: in a subprocess, or served by its owner."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.mgcc.controller import MgccRecord
from controllers.priorities import TOLERANCE_KW
from controllers.protocol import codec
from controllers.protocol.codec import MalformedError
from controllers.protocol.messages import Envelope, Reply
from scenarios.arrays import Bools
from scenarios.clock import STEP_S
from scenarios.model.set_points import SetPoints
from simulators.mgcc_host import Answer, Decision, Turn
from simulators.plant import NO_UNITS, AtBus, Reading
from simulators.remote.peer import Peer

MODEL, SENDER = "Mgcc", "testbed.0"


@dataclass(frozen=True)
class RunSettings:
    """What the AGS's side tells a served MGCC of the run."""

    name: str
    bus: str
    start: str
    timezone: str
    days: int
    seed: int
    lived: bool  # whether the days are simulated, or only planned
    perfect: bool
    look_ahead_steps: int | None


@dataclass(frozen=True)
class Meter:
    """What a served microgrid did at its bus in one step, and the reserve that it had."""

    p_kw: float
    q_kvar: float
    up_kw: float
    down_kw: float
    called_kw: float  # the part of its power that answers a call
    called_kvar: float
    rise_kw: float  # as in Headroom
    rise_kvar: float
    fall_kw: float

    @classmethod
    def of(cls, at_bus: AtBus) -> "Meter":
        [kva], [called], [[rise, fall]] = (
            v.tolist() for v in (at_bus.power_kva, at_bus.called_kva, at_bus.reach_kva)
        )
        up_kw, down_kw = at_bus.reserve_kw.tolist()
        return cls(
            kva.real, kva.imag, up_kw, down_kw, called.real, called.imag, rise.real, rise.imag, -fall.real
        )

    @property
    def at_bus(self) -> AtBus:
        return AtBus(
            np.array([complex(self.p_kw, self.q_kvar)]),
            np.array([complex(self.called_kw, self.called_kvar)]),
            np.array([[complex(self.rise_kw, self.rise_kvar), -self.fall_kw]]),
            np.array([self.up_kw, self.down_kw]),
        )


class _Remote:
    """The one entity of a remote simulator. mosaik's time is the step of the whole run."""

    def __init__(self, peer: Peer, name: str, **params: object) -> None:
        self._peer, self._time = peer, -1
        meta = peer.call("init", name, time_resolution=STEP_S, version=codec.VERSION, **params)
        with peer.faults():
            match meta:
                case {"models": dict(models)} if MODEL in models:
                    codec.require_version(meta.get("version"))
                case _:
                    raise MalformedError(f"its description has no model {MODEL}, so it is no MGCC")
            match peer.call("create", 1, MODEL):
                case [{"eid": str(entity)}]:
                    self._entity = entity
                case other:
                    raise MalformedError(f"{other!r:.60} is not a list of one entity")
        peer.call("setup_done")

    def _post(self, values: dict[str, object]) -> None:
        inputs = {self._entity: {name: {SENDER: value} for name, value in values.items()}}
        self._peer.post("step", self._time, inputs, self._time)

    def _fetch(self, names: list[str]) -> dict[str, Any]:
        self._peer.result()
        data = self._peer.call("get_data", {self._entity: names}) if names else {self._entity: {}}
        with self._peer.faults():
            values = data.get(self._entity) if isinstance(data, dict) else None
            if not isinstance(values, dict) or set(values) != set(names):
                raise MalformedError(f"{data!r:.60} does not hold just {' and '.join(names)}")
        return values

    def _reply(self, values: dict[str, Any], serial: int) -> Envelope[Reply]:
        with self._peer.faults():
            if (reply := codec.unseal(values["reply"], codec.REPLIES)).serial < serial:
                raise MalformedError(f"it has the serial {reply.serial}, and the request had {serial}")
        return reply


class SubprocessMgcc(_Remote):
    """An MGCC in a subprocess. Its plant and forecast stay in this one."""

    def post(self, turn: Turn) -> None:
        self._turn = turn
        self._time += turn.step_inputs is not None
        values: dict[str, object] = {"last": turn.last}
        values |= {"step_inputs": codec.encode(turn.step_inputs)} if turn.step_inputs else {}
        self._post(values | ({"request": codec.seal(turn.request)} if turn.request else {}))

    def collect(self) -> Answer:
        request, last = self._turn.request, self._turn.last
        values = self._fetch(["reply"] * bool(request) + ["decision"] * last)
        with self._peer.faults():
            decision = codec.decode(Decision, values["decision"]) if last else None
        return Answer(self._reply(values, request.serial) if request else None, decision)


class ServedMgcc(_Remote):
    """A microgrid that its owner runs whole. It is both the station and the plant of that microgrid."""

    state = NO_UNITS

    def __init__(self, peer: Peer, settings: RunSettings) -> None:
        super().__init__(peer, settings.name, terms=codec.encode(settings))
        self._midnight = self._day_steps = 0

    def post(self, turn: Turn) -> None:
        values: dict[str, object] = {"request": codec.seal(turn.request)} if turn.request else {}
        if turn.step_inputs and (day_inputs := turn.step_inputs.day_inputs):
            self._midnight, self._day_steps = self._midnight + self._day_steps, day_inputs.clock.steps
            values["market"] = codec.encode(day_inputs.market)
        if turn.step_inputs:
            self._time = self._midnight + turn.step_inputs.step
        self._turn, self._posted = turn, bool(values)
        if values:
            self._post(values)

    def collect(self) -> Answer:
        request = self._turn.request
        values = self._fetch(["reply"] * bool(request)) if self._posted else {}
        decision = Decision(None, MgccRecord()) if self._turn.last else None
        return Answer(self._reply(values, request.serial) if request else None, decision)

    def simulate_step(self, step: int, set_points: SetPoints | None, supplied: Bools) -> Reading:
        self._post({"supplied": bool(supplied[0])})
        values = self._fetch(["meter"])
        with self._peer.faults():
            meter = codec.decode(Meter, values["meter"])
            if not all(abs(value) < 1e12 for value in vars(meter).values()):
                raise MalformedError(f"{meter} has a value that is not finite")
            if min(meter.up_kw, meter.down_kw, meter.rise_kw, meter.fall_kw) < -TOLERANCE_KW:
                raise MalformedError(f"{meter} has a reserve below 0")
        return Reading(meter.at_bus)
