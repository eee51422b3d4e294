"""The recorder: it keeps what every other simulator did in each step."""

from collections.abc import Callable
from dataclasses import dataclass

from controllers.ags.records import AgsRecord
from controllers.events import Event
from controllers.mgcc.controller import MgccRecord
from controllers.steady_state import Settled
from scenarios.arrays import Complexes
from simulators.base import Inputs, Simulator, in_order, single
from simulators.models.communication import Traffic
from simulators.models.power_flow import Flow
from simulators.plant import Reading
from simulators.trial import Uncontrolled


@dataclass(frozen=True, kw_only=True)
class RealtimeRecord:
    """What real-time control found in a step, and how it ended. The step's readings are what it left."""

    tap: int  # before it acted
    member_kva: Complexes  # of each member, with the set-points as they stood before it acted
    flow: Callable[[], Flow]  # of those
    iterations: int  # in which it changed something
    events: tuple[Event, ...] = ()  # what it could not do


@dataclass(frozen=True)
class StepRecord:
    ags: AgsRecord
    tap: int  # where it stood, whatever was asked
    traffic: Traffic
    flows: dict[str, list[Callable[[], Flow]]]  # by stage
    mgccs: list[MgccRecord]
    readings: list[Reading]  # of each microgrid, then of the members outside
    realtime: RealtimeRecord | None = None  # None without real-time control


class RecorderSimulator(Simulator):
    reads = (
        "ags_record",
        "position",
        "traffic",
        "flows",
        "mgcc_record",
        "reading",
        "uncontrolled",
        "settled",
    )

    def prepare(self, on_record: Callable[[StepRecord], None]) -> None:
        self._on_record = on_record

    def advance(self, step: int, inputs: Inputs) -> None:
        record = StepRecord(
            ags=single(inputs, "0", "ags_record"),
            tap=single(inputs, "0", "position"),
            traffic=single(inputs, "0", "traffic"),
            flows=single(inputs, "0", "flows"),
            mgccs=in_order(inputs, "0", "mgcc_record"),
            readings=in_order(inputs, "0", "reading"),
            realtime=_realtime(single(inputs, "0", "uncontrolled"), single(inputs, "0", "settled")),
        )
        self._on_record(record)


def _realtime(before: Uncontrolled | None, settled: Settled | None) -> RealtimeRecord | None:
    if before is None or settled is None:
        return None
    return RealtimeRecord(
        tap=before.tap,
        member_kva=before.member_kva,
        flow=lambda: before.flow,
        iterations=settled.iterations,
        events=settled.events,
    )
