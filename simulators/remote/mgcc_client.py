"""This side of an MGCC that runs elsewhere: in a subprocess, or served by its owner."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from controllers.mgcc.controller import MgccRecord
from controllers.protocol import codec
from controllers.protocol.checks import ALLOWANCE_KW
from controllers.protocol.codec import MalformedError
from controllers.protocol.messages import OPTIONAL_REQUESTS, Correct, Envelope, Reply, Request
from scenarios.arrays import Bools
from scenarios.clock import STEP_S
from scenarios.model.droop import Droop
from simulators.mgcc_host import Answer, Decision, Turn
from simulators.plant import NO_UNITS, AtBus, Reading
from simulators.remote.peer import Peer

MODEL = "Mgcc"
SENDER = "testbed.0"
_TRIAL_INPUTS = "trial", "droop"
_MOST_METERED = 1e12  # a larger reading counts as not finite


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
    called_kw: float  # the part of its power that is activated reserve
    called_kvar: float
    rise_kw: float  # as in Headroom
    rise_kvar: float
    fall_kw: float

    @classmethod
    def of(cls, at_bus: AtBus) -> "Meter":
        [power_kva] = at_bus.power_kva.tolist()
        [called_kva] = at_bus.called_kva.tolist()
        [[rise_kva, fall_kva]] = at_bus.reach_kva.tolist()
        up_kw, down_kw = at_bus.reserve_kw.tolist()
        return cls(
            p_kw=power_kva.real,
            q_kvar=power_kva.imag,
            up_kw=up_kw,
            down_kw=down_kw,
            called_kw=called_kva.real,
            called_kvar=called_kva.imag,
            rise_kw=rise_kva.real,
            rise_kvar=rise_kva.imag,
            fall_kw=-fall_kva.real,
        )

    @property
    def at_bus(self) -> AtBus:
        return AtBus(
            np.array([complex(self.p_kw, self.q_kvar)]),
            np.array([complex(self.called_kw, self.called_kvar)]),
            np.array([[complex(self.rise_kw, self.rise_kvar), -self.fall_kw]]),
            np.array([self.up_kw, self.down_kw]),
        )


def _announced(description: object, key: str, known: tuple[str, ...]) -> tuple[str, ...]:
    """Those of the `known` names that a part of a simulator's description lists under this key."""
    listed = description.get(key, []) if isinstance(description, dict) else []
    if not isinstance(listed, list):
        raise MalformedError(f"its description has {listed!r:.40} as {key}, and not a list")
    return tuple(name for name in known if name in listed)


class _Remote:
    """The one entity of a remote simulator. mosaik's time is the step of the whole run."""

    def __init__(self, peer: Peer, name: str, **params: object) -> None:
        self._peer = peer
        self._time = -1
        meta = peer.call("init", name, time_resolution=STEP_S, version=codec.VERSION, **params)
        with peer.named_errors():
            match meta:
                case {"models": dict(models)} if MODEL in models:
                    codec.require_version(meta.get("version"))
                case _:
                    raise MalformedError(f"its description has no model {MODEL}, so it is no MGCC")
            self.accepts = _announced(meta, "accepts", OPTIONAL_REQUESTS)
            self.has_demand = meta.get("has_demand") is True
            self._attrs = _announced(models[MODEL], "attrs", _TRIAL_INPUTS)
            match peer.call("create", 1, MODEL):
                case [{"eid": str(entity)}]:
                    self._entity = entity
                case other:
                    raise MalformedError(f"{other!r:.60} is not a list of one entity")
        peer.call("setup_done")

    def _post(self, values: dict[str, object]) -> None:
        """Start a step with these inputs, without waiting for it."""
        inputs = {self._entity: {name: {SENDER: value} for name, value in values.items()}}
        self._peer.post("step", self._time, inputs, self._time)

    def _fetch(self, names: list[str]) -> dict[str, Any]:
        """Wait for the posted step, and get these outputs of it."""
        self._peer.result()
        if not names:
            return {}
        data = self._peer.call("get_data", {self._entity: names})
        with self._peer.named_errors():
            values = data.get(self._entity) if isinstance(data, dict) else None
            if not isinstance(values, dict) or set(values) != set(names):
                raise MalformedError(f"{data!r:.60} does not hold just {' and '.join(names)}")
        return values

    def _reply(self, values: dict[str, Any], request: Envelope[Request] | None) -> Envelope[Reply] | None:
        """The reply among the outputs, if there was a request."""
        if request is None:
            return None
        with self._peer.named_errors():
            reply = codec.unseal(values["reply"], codec.REPLIES)
            if reply.serial < request.serial:
                raise MalformedError(
                    f"it has the serial {reply.serial}, and the request had {request.serial}"
                )
        return reply


class SubprocessMgcc(_Remote):
    """An MGCC in a subprocess. Its plant and forecast stay in this one."""

    def post(self, turn: Turn) -> None:
        self._turn = turn
        values: dict[str, object] = {"decides": turn.decides}
        if turn.meters is not None:
            values["meters"] = codec.encode(turn.meters)
        if turn.step_inputs is not None:
            self._time += 1
            values["step_inputs"] = codec.encode(turn.step_inputs)
        if turn.request is not None:
            values["request"] = codec.seal(turn.request)
        self._post(values)

    def collect(self) -> Answer:
        turn = self._turn
        names = []
        if turn.request is not None:
            names.append("reply")
        if turn.decides:
            names.append("decision")
        values = self._fetch(names)
        with self._peer.named_errors():
            decision = codec.decode(Decision, values["decision"]) if turn.decides else None
        return Answer(self._reply(values, turn.request), decision)


class ServedMgcc(_Remote):
    """A microgrid that its owner runs whole. It stands for both the MGCC and the plant of that microgrid."""

    state = NO_UNITS

    def __init__(self, peer: Peer, settings: RunSettings, co2_price: float = 0.0) -> None:
        """The price of CO2 is in EUR/kg. It is sent only if there is one, since a server need not know it."""
        priced = {"co2_price": co2_price} if co2_price else {}
        super().__init__(peer, settings.name, terms=codec.encode(settings), **priced)
        self._midnight = 0  # the step of the run in which the day began
        self._day_steps = 0
        self.takes_trials = self._attrs == _TRIAL_INPUTS
        if not self.takes_trials:  # its step ends with the first trial
            self.accepts = tuple(kind for kind in self.accepts if kind != Correct.__name__)
        self._ended: Reading | None = None  # such a step, until the plant simulator asks for it

    def post(self, turn: Turn) -> None:
        values: dict[str, object] = {}
        if turn.request is not None:
            values["request"] = codec.seal(turn.request)
        if turn.step_inputs is not None:
            day_inputs = turn.step_inputs.day_inputs
            if day_inputs is not None:
                self._midnight += self._day_steps
                self._day_steps = day_inputs.clock.steps
                values["market"] = codec.encode(day_inputs.market)
            self._time = self._midnight + turn.step_inputs.step
        self._turn = turn
        self._posted = bool(values)
        if values:
            self._post(values)

    def collect(self) -> Answer:
        turn = self._turn
        values = {}
        if self._posted:
            values = self._fetch([] if turn.request is None else ["reply"])
        decision = Decision(None, MgccRecord()) if turn.decides else None
        return Answer(self._reply(values, turn.request), decision)

    def simulate_step(self, step: int, set_points: None, supplied: Bools, droop: Droop | None) -> Reading:
        reading, self._ended = self._ended, None
        return reading or self._read_meter(supplied, droop)

    def try_step(self, step: int, set_points: None, supplied: Bools, droop: Droop | None) -> Reading:
        """A server that takes no trials does not move, so its one and only step stands for them all."""
        if self.takes_trials:
            return self._read_meter(supplied, droop, trial=True)
        if self._ended is None:
            self._ended = self._read_meter(supplied, None)
        return self._ended

    def _read_meter(self, supplied: Bools, droop: Droop | None, **more: object) -> Reading:
        if droop is not None:
            more["droop"] = codec.encode(droop)
        self._post({"supplied": bool(supplied[0]), **more})
        values = self._fetch(["meter"])
        with self._peer.named_errors():
            meter = codec.decode(Meter, values["meter"])
            if not all(abs(value) < _MOST_METERED for value in astuple(meter)):
                raise MalformedError(f"{meter} has a value that is not finite")
            if min(meter.up_kw, meter.down_kw, meter.rise_kw, meter.fall_kw) < -ALLOWANCE_KW:
                raise MalformedError(f"{meter} has a reserve below 0")
        return Reading(meter.at_bus)
