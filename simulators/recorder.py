"""The recorder: it keeps what every other simulator did in each step."""

from collections.abc import Callable
from dataclasses import dataclass

from controllers.ags.records import Minutes
from controllers.mgcc.controller import Journal
from simulators.base import Inputs, Simulator, in_order, single
from simulators.grid import Flow
from simulators.models.communication import Traffic
from simulators.plant import Reading


@dataclass(frozen=True)
class StepRecord:
    minutes: Minutes
    tap: int  # where it stood, whatever was asked
    traffic: Traffic
    flows: dict[str, list[Callable[[], Flow]]]  # by stage
    journals: list[Journal]  # of each MGCC
    readings: list[Reading]  # of each microgrid, then of the members outside


class RecorderSimulator(Simulator):
    reads = ("minutes", "position", "traffic", "flows", "journal", "reading")

    def prepare(self, on_record: Callable[[StepRecord], None]) -> None:
        self._on_record = on_record

    def advance(self, step: int, inputs: Inputs) -> None:
        minutes, tap, traffic, flows = (single(inputs, "0", name) for name in self.reads[:4])
        journals, readings = (in_order(inputs, "0", name) for name in self.reads[4:])
        self._on_record(StepRecord(minutes, tap, traffic, flows, journals, readings))
