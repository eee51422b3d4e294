"""What real-time control found and did in a day."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.events import Event
from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.clock import STEP_H
from scenarios.model.limits import Limits
from simulators.recorder import StepRecord

_FAILURES = "realtime_unresolved", "realtime_hunting", "realtime_no_answer"


@dataclass(frozen=True, kw_only=True)
class RealtimeActions:
    """Each step as it stood before real-time control acted, and what that changed."""

    exchange_kw: Floats
    v_min_pu: Floats
    v_max_pu: Floats
    max_loading_percent: Floats
    violated: Bools
    iterations: Ints
    tap_change: Ints
    change_kva: Complexes  # by member and step
    events: tuple[tuple[Event, ...], ...]  # by step

    @classmethod
    def of(
        cls, records: Sequence[StepRecord], member_kva: Complexes, limits: Limits
    ) -> "RealtimeActions | None":
        """`member_kva` is what the steps ended with. None without real-time control."""
        found = [record.realtime for record in records if record.realtime is not None]
        if not found:
            return None
        assert len(found) == len(records)
        flows = [each.flow() for each in found]
        v_pu = np.array([flow.v_pu for flow in flows]).T
        loading_percent = np.array([flow.loading_percent for flow in flows]).T
        iterations = np.array([each.iterations for each in found])
        change_kva = member_kva - np.array([each.member_kva for each in found]).T
        return cls(
            exchange_kw=np.array([flow.exchange_kva.real for flow in flows]),
            v_min_pu=v_pu.min(axis=0),
            v_max_pu=v_pu.max(axis=0),
            max_loading_percent=loading_percent.max(axis=0),
            violated=limits.violated(v_pu, loading_percent),
            iterations=iterations,
            tap_change=np.array([record.tap for record in records]) - [each.tap for each in found],
            change_kva=change_kva * (iterations > 0),  # a component may differ from its trial with no control
            events=tuple(each.events for each in found),
        )

    @classmethod
    def empty(cls, members: int) -> "RealtimeActions":
        """Of no step at all."""
        nothing = np.zeros(0)
        return cls(
            exchange_kw=nothing,
            v_min_pu=nothing,
            v_max_pu=nothing,
            max_loading_percent=nothing,
            violated=nothing.astype(bool),
            iterations=nothing.astype(int),
            tap_change=nothing.astype(int),
            change_kva=np.zeros((members, 0), complex),
            events=(),
        )

    def issued_events(self) -> Iterator[tuple[int, Event]]:
        for step, events in enumerate(self.events):
            yield from ((step, event) for event in events)

    def totals(self) -> dict[str, float]:
        kinds = [{event.kind for event in events} for events in self.events]
        return {
            "realtime_steps": int(np.count_nonzero(self.iterations)),
            "realtime_kwh": STEP_H * np.abs(self.change_kva.real).sum(),
            "realtime_kvarh": STEP_H * np.abs(self.change_kva.imag).sum(),
            "realtime_tap_moves": int(np.abs(self.tap_change).sum()),
            **{f"{kind}_steps": sum(kind in each for each in kinds) for kind in _FAILURES},
        }
