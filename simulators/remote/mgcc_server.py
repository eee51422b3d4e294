"""The far side of a remote MGCC: a mosaik simulator with one entity."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import mosaik_api_v3

from controllers.mgcc.meters import Meters
from controllers.mgcc.plugin import OwnMgcc
from controllers.protocol import codec
from controllers.protocol.checks import request_fault
from controllers.protocol.codec import MalformedError
from controllers.protocol.messages import Envelope, Request
from simulators.base import Inputs, Outputs, single
from simulators.mgcc_host import LocalMgcc, StepInputs, Turn
from simulators.remote.mgcc_client import MODEL

_ENTITY = "0"


class MgccServer(mosaik_api_v3.Simulator):
    reads: ClassVar[tuple[str, ...]]
    writes: ClassVar[tuple[str, ...]]
    _mgcc: LocalMgcc  # from `prepare` on
    _has_demand = False  # whether its microgrid serves an uncertain need, such as comfort or charging

    def __init__(self) -> None:
        model = {"public": True, "params": [], "attrs": [*self.reads, *self.writes]}
        super().__init__({"type": "event-based", "version": codec.VERSION, "models": {MODEL: model}})
        self._outputs: dict[str, Any] = {}

    def init(self, sid: str, time_resolution: float = 1.0, version: object = None, **params: Any) -> Any:
        codec.require_version(version)
        self.prepare(sid, params)
        announced: dict[str, object] = {"accepts": list(self._mgcc.accepts)}
        if self._has_demand:
            announced["has_demand"] = True
        return {**self.meta, **announced}

    def create(self, num: int, model: str) -> list[dict[str, str]]:
        return [{"eid": _ENTITY, "type": MODEL}]

    def step(self, time: int, inputs: Inputs, max_advance: int) -> None:
        self._outputs = self.advance(time, {name: single(inputs, _ENTITY, name) for name in self.reads})

    def get_data(self, outputs: dict[str, list[str]]) -> Outputs:
        return {_ENTITY: {name: self._outputs[name] for name in outputs[_ENTITY] if name in self._outputs}}

    @abstractmethod
    def prepare(self, name: str, params: dict[str, Any]) -> None: ...

    @abstractmethod
    def advance(self, time: int, values: dict[str, Any]) -> dict[str, Any]: ...


def vetted(data: object, step_inputs: StepInputs) -> Envelope[Request] | None:
    """The request that arrived, decoded and checked, or None if none did."""
    if data is None:
        return None
    request = codec.unseal(data, codec.REQUESTS)
    if fault := request_fault(request.message, step_inputs.forecast.shape[1]):
        raise MalformedError(fault)
    return request


class SubprocessServer(MgccServer):
    """What runs in the subprocess of an MGCC."""

    reads = ("step_inputs", "request", "decides", "meters")
    writes = ("reply", "decision")

    def __init__(self, make_plugin: Callable[..., OwnMgcc]) -> None:
        super().__init__()
        self._make_plugin = make_plugin

    def prepare(self, name: str, params: dict[str, Any]) -> None:
        self._mgcc = LocalMgcc(self._make_plugin(name, **params) if params else None)

    def advance(self, time: int, values: dict[str, Any]) -> dict[str, Any]:
        step_inputs = None
        if values["step_inputs"]:  # they come in a step's first turn, and hold for the rest of it
            step_inputs = codec.decode(StepInputs, values["step_inputs"])
            self._step_inputs: StepInputs = step_inputs
        request = vetted(values["request"], self._step_inputs)
        meters = None if values["meters"] is None else codec.decode(Meters, values["meters"])
        turn = Turn(step_inputs=step_inputs, request=request, decides=values["decides"], meters=meters)
        answer = self._mgcc.take(turn)
        return {
            "reply": None if answer.reply is None else codec.seal(answer.reply),
            "decision": None if answer.decision is None else codec.encode(answer.decision),
        }
