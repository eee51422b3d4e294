"""What all mosaik simulators here share. One mosaik time unit is one step of the day."""

from abc import abstractmethod
from typing import Any, ClassVar

import mosaik_api_v3

Inputs = dict[str, dict[str, dict[str, Any]]]  # by entity, attribute and sender
Outputs = dict[str, dict[str, Any]]  # by entity and attribute


class Simulator(mosaik_api_v3.Simulator):
    """A simulator with the one model `Entity`, which steps in every step of the day.

    A subclass names its attributes, takes its data in `prepare`, and fills `outputs` in `advance`.
    Messages are the attributes of a negotiation: they wake the simulator again within the same step,
    and each is delivered once.
    """

    reads: ClassVar[tuple[str, ...]] = ()  # values that come in each step
    writes: ClassVar[tuple[str, ...]] = ()
    receives: ClassVar[tuple[str, ...]] = ()  # messages
    sends: ClassVar[tuple[str, ...]] = ()

    def __init__(self) -> None:
        model: dict[str, Any] = {"public": True, "params": []}
        model["attrs"] = [*self.reads, *self.writes, *self.receives, *self.sends]
        if self.receives:
            model |= {"trigger": list(self.receives), "non-persistent": list(self.sends)}
        kind = "hybrid" if self.receives else "time-based"
        super().__init__({"api_version": "3.0", "type": kind, "models": {"Entity": model}})
        self.entities: list[str] = []
        self.outputs: Outputs = {}

    def init(self, sid: str, time_resolution: float = 1.0, **data: Any) -> Any:
        self.prepare(**data)
        return self.meta

    def create(self, num: int, model: str) -> list[dict[str, str]]:
        """Entities are numbered, because users' names may hold what mosaik uses as separators."""
        new = [str(len(self.entities) + k) for k in range(num)]
        self.entities += new
        self.outputs |= {entity: {} for entity in new}
        return [{"eid": entity, "type": model} for entity in new]

    def step(self, time: int, inputs: Inputs, max_advance: int) -> int:
        self.advance(time, inputs)
        return time + 1

    def get_data(self, outputs: dict[str, list[str]]) -> Outputs:
        data = {
            entity: {name: value for name, value in self.outputs[entity].items() if name in names}
            for entity, names in outputs.items()
        }
        for values in self.outputs.values():
            for name in self.sends:
                values.pop(name, None)
        return data

    @abstractmethod
    def prepare(self, *args: Any, **data: Any) -> None: ...

    @abstractmethod
    def advance(self, step: int, inputs: Inputs) -> None: ...


def single(inputs: Inputs, entity: str, attribute: str) -> Any:
    """The value from an attribute's only sender, or None if nothing came."""
    return next(iter(inputs.get(entity, {}).get(attribute, {}).values()), None)


def in_order(inputs: Inputs, entity: str, attribute: str) -> list[Any]:
    """The values from one simulator's entities, in the order in which those were created."""
    values = inputs.get(entity, {}).get(attribute, {})
    return [values[sender] for sender in sorted(values, key=lambda name: int(name.rpartition(".")[2]))]
