"""The AGS in mosaik."""

from collections.abc import Callable
from dataclasses import fields

from controllers.ags.policy_plugin import OwnPolicy
from controllers.ags.realtime.loop import ControlTurns, RealtimeController
from controllers.ags.records import Aggregation, AgsInputs, AgsRecord
from controllers.ags.supervisor import Ags
from controllers.protocol.messages import Request
from controllers.steady_state import Trial
from simulators.base import Inputs, Simulator, single
from simulators.models.communication import Envelopes, Links


class AgsSimulator(Simulator):
    """An entity for each link to an MGCC, then one for the AGS itself.

    Each request and its replies are one turn of a same-time loop with the MGCC simulator. A turn in which
    nothing gets through to any MGCC passes here, since nothing would come back to wake this simulator.
    Under real-time control, a trial and its measurement are one turn too, by way of the trial simulator.
    """

    reads = tuple(field.name for field in fields(AgsInputs))
    writes = ("tap", "ags_record", "traffic", "orders", "settled")
    receives = ("reply", "measurement")
    sends = ("request", "trial", "over")

    def prepare(
        self,
        aggregation: Aggregation,
        policy: OwnPolicy | None,
        realtime: RealtimeController | None,
        links: Links,
        on_request: Callable[[int, Request], None],
        on_planned: Callable[[int, AgsRecord], None],
    ) -> None:
        """`on_planned` is called once in each step, before anything of that step is measured."""
        self._ags = Ags(aggregation, policy, realtime)
        self._links = links
        self._on_request = on_request
        self._on_planned = on_planned
        self._turns: ControlTurns[None] | None = None  # of the step under way
        self._is_correcting = False  # whether that step has had a trial

    def advance(self, step: int, inputs: Inputs) -> None:
        *links, own = self.entities
        try:
            arrived = self._next_turn(step, inputs)
        except StopIteration:
            self._turns = None
            if not self._is_correcting:
                self._on_planned(step, self._ags.record)
            self.outputs[own].update(
                tap=self._ags.tap,
                ags_record=self._ags.record,
                traffic=self._links.traffic,
                orders=self._ags.orders,
                settled=self._ags.settled,
                over=step,
            )
            return
        self.outputs[own].update(dict.fromkeys(self.writes))
        if isinstance(arrived, Trial):
            self.outputs[own]["trial"] = arrived
            return
        first = next(envelope for envelope in arrived if envelope is not None)
        self._on_request(step, first.message)
        for link, envelope in zip(links, arrived, strict=True):
            if envelope is not None:
                self.outputs[link]["request"] = envelope

    def _next_turn(self, step: int, inputs: Inputs) -> Envelopes | Trial:
        """Run the AGS until it measures, or a request reaches some MGCC.

        Raises StopIteration when its step is over.
        """
        *links, own = self.entities
        measurement = single(inputs, own, "measurement")
        if self._turns is None:
            self._links.begin(step)
            self._is_correcting = False
            ags_inputs = AgsInputs(**{name: single(inputs, own, name) for name in self.reads})
            self._turns = self._ags.act(step, ags_inputs)
            sent = next(self._turns)
        elif measurement is not None:
            sent = self._turns.send(measurement)
        else:
            replies = [single(inputs, link, "reply") for link in links]
            sent = self._turns.send(self._links.up(replies))
        while not isinstance(sent, Trial):
            arrived = self._links.down(sent)
            if any(arrived):
                return arrived
            sent = self._turns.send(self._links.up([None] * len(links)))
        if not self._is_correcting:
            self._is_correcting = True
            self._links.drop_under_way()
            self._on_planned(step, self._ags.record)
        return sent
