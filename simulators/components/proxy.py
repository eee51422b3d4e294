"""What mosaik has in place of a component. It passes every call on, and checks every reply.

It also gives the component its own unit of time, and a hidden entity by which the testbed holds it back.
"""

import math
from collections.abc import Mapping
from copy import deepcopy
from numbers import Real
from typing import Any

from mosaik.proxies import BaseProxy

from controllers.errors import SimulatorError
from scenarios.clock import STEPS_PER_HOUR
from simulators.base import Inputs, Outputs
from simulators.components.boundary import GATE
from simulators.components.calls import Calls
from simulators.components.ticks import Ticks


class Supervised(BaseProxy):
    """Times that come from mosaik, or go to it, are in the world's ticks."""

    def __init__(
        self, label: str, calls: Calls, params: Mapping[str, Any], resolution_s: float, ticks: Ticks
    ) -> None:
        self.label = label
        self.calls = calls
        self._params = params
        self._resolution_s = resolution_s
        self._ticks = ticks
        self._own_tick = ticks.of(resolution_s)
        self._time = 0  # of its last step
        self._has_stepped = False
        # What the wiring says of its inputs. Each is named by its entity, its attribute and its sender.
        self.connected: set[tuple[str, str, str]] = set()
        self.is_triggered = False
        self.events: set[tuple[str, str, str]] = set()  # those that are delivered once
        self.lists: set[tuple[str, str, str]] = set()  # those that it takes as a list of one value
        # What it has done, which may be a reason for doubt.
        self.last_step: int | None = None  # its time, if it stopped stepping long before the end
        self.longest_step = 0
        self.omitted: tuple[str, int] | None = None  # the first attribute that it failed to give, and when

    async def init(self, sid: str, **_: object) -> list[int]:
        meta = await self.calls.call("init", sid, time_resolution=self._resolution_s, **self._params)
        models = meta.get("models") if isinstance(meta, Mapping) else None
        if not isinstance(models, Mapping) or not all(isinstance(each, Mapping) for each in models.values()):
            raise self._malformed(meta, "description of models")
        self._version = [
            int(part) for part in str(meta.get("api_version", "1")).split(".") if part.isdecimal()
        ]
        self._is_event_based = meta.get("type") == "event-based"
        described = {name: deepcopy(dict(model)) for name, model in models.items()}
        if self._is_event_based:  # it becomes hybrid, so that the gate does not trigger it
            for model in described.values():
                model |= {"non-trigger": [], "persistent": []}
                model.setdefault("non-persistent", model.get("attrs", []))
        self._meta = {
            "type": "hybrid" if self._is_event_based else meta.get("type", "time-based"),
            "models": described | {GATE: {"public": False, "params": [], "attrs": [GATE]}},
        }
        return [3, 0]

    @property
    def meta(self) -> dict[str, Any]:
        return self._meta

    async def send(self, request: Any) -> Any:
        method, args, kwargs = request
        if method == "create":
            count, model = args
            return await self._create(count, model, kwargs)
        if method == "step":
            return await self._step(*args)
        if method == "get_data":
            return await self._get_data(*args)
        if method == "setup_done" and self._version < [2, 2]:
            return None
        return await self.calls.call(method, *args, **kwargs)

    async def stop(self) -> None:
        """The world finalizes its components itself, so that one failure does not keep the rest from it."""

    async def _create(self, count: int, model: str, params: Mapping[str, Any]) -> Any:
        if model == GATE:
            return [{"eid": GATE, "type": GATE}]
        entities = await self.calls.call("create", count, model, **params)
        is_list = isinstance(entities, list) and len(entities) == count
        if not is_list or not all(isinstance(each, Mapping) and "eid" in each for each in entities):
            raise self._malformed(entities, f"list of {count} entities")
        return [{"type": model, **each} for each in entities]

    async def _step(self, time: int, inputs: Inputs, max_advance: int) -> int | None:
        own_inputs = self._own(inputs)
        if self._is_event_based and self.connected and not self._has_stepped and not own_inputs:
            return None  # only its being hybrid has woken it
        own_time, rest = divmod(time, self._own_tick)
        if rest:
            raise SimulatorError(
                f"{self.label} is triggered between two of its ticks, in {self._ticks.label(time)}. "
                "Lower its time_resolution"
            )
        before, self._time, self._has_stepped = self._time, time, True
        arguments = [own_time, own_inputs]
        if self._version >= [3]:
            arguments.append(max_advance // self._own_tick)
        following = await self.calls.call("step", *arguments)
        if following is not None and not (
            isinstance(following, Real) and own_time < float(following) < math.inf
        ):
            raise SimulatorError(
                f"{self.label} named {following!r:.40} as its next time at {own_time}, in "
                f"{self._ticks.label(time)}. If it has shorter steps, lower its time_resolution"
            )
        next_time = None if following is None else math.ceil(float(following)) * self._own_tick
        until = self._ticks.until
        is_last = (next_time is None or next_time >= until) and not self.is_triggered
        if is_last and until - time > max(time - before, STEPS_PER_HOUR * self._ticks.per_step):
            self.last_step = time
        if not self.is_triggered:
            self.longest_step = max(self.longest_step, min(next_time or until, until) - time)
        return until if next_time is None and self._meta["type"] == "time-based" else next_time

    def _own(self, inputs: Inputs) -> Inputs:
        """A copy without the gate. Events are taken out of `inputs`, which mosaik would deliver again."""
        own: Inputs = {}
        for entity, attributes in inputs.items():
            for attribute, values in attributes.items():
                for sender, value in list(values.items()):
                    key = entity, attribute, sender
                    if key in self.events:
                        del values[sender]
                    if entity != GATE and not (
                        value is None and self._is_event_based and key not in self.events
                    ):
                        given = [value] if key in self.lists else value
                        own.setdefault(entity, {}).setdefault(attribute, {})[sender] = given
        return own

    async def _get_data(self, wanted: Mapping[str, list[str]]) -> dict[str, Any]:
        asked = {entity: list(dict.fromkeys(names)) for entity, names in wanted.items() if entity != GATE}
        if not asked or (self._is_event_based and not self._has_stepped):
            return {}
        reply = await self.calls.call("get_data", deepcopy(asked))
        if not isinstance(reply, Mapping) or not all(isinstance(reply.get(e, {}), Mapping) for e in asked):
            raise self._malformed(reply, "data by entity")
        data: Outputs = {
            entity: {name: reply[entity][name] for name in names if name in reply[entity]}
            for entity, names in asked.items()
            if entity in reply
        }
        if self._meta["type"] == "time-based" and self.omitted is None:
            lacking = (name for entity in asked for name in asked[entity] if name not in data.get(entity, {}))
            self.omitted = next(((name, self._time) for name in lacking), None)
        if reply.get("time") is None:
            return data
        time = reply["time"]
        if not (isinstance(time, Real) and self._time <= float(time) * self._own_tick < math.inf):
            raise SimulatorError(
                f"{self.label} gave {time!r:.40} as the time of its data, at the later time "
                f"{self._time // self._own_tick}, in {self._ticks.label(self._time)}"
            )
        return {**data, "time": math.ceil(float(time)) * self._own_tick}

    def _malformed(self, reply: object, wanted: str) -> SimulatorError:
        return SimulatorError(f"{self.label} sent a malformed reply: {reply!r:.60} is no {wanted}")
