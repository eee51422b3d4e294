"""The AGS in mosaik."""

from collections.abc import Callable
from dataclasses import fields

from controllers.ags.policy_plugin import OwnPolicy
from controllers.ags.records import Aggregation, AgsInputs
from controllers.ags.requests import Turns
from controllers.ags.supervisor import Ags
from controllers.protocol.messages import Request
from simulators.base import Inputs, Simulator, single
from simulators.models.communication import Envelopes, Links


class AgsSimulator(Simulator):
    """An entity for each link to an MGCC, then one for the AGS itself.

    Each request and its replies are one turn of a same-time loop with the MGCC simulator. A turn in which
    nothing gets through to any MGCC passes here, since nothing would come back to wake this simulator.
    """

    reads = tuple(field.name for field in fields(AgsInputs))
    writes = ("tap", "ags_record", "traffic", "cuts")
    receives = ("reply",)
    sends = ("request", "over")

    def prepare(
        self,
        aggregation: Aggregation,
        policy: OwnPolicy | None,
        links: Links,
        on_request: Callable[[int, Request], None],
    ) -> None:
        self._ags = Ags(aggregation, policy)
        self._links = links
        self._on_request = on_request
        self._turns: Turns[None] | None = None  # of the step under way

    def advance(self, step: int, inputs: Inputs) -> None:
        *links, own = self.entities
        try:
            arrived = self._next_requests(step, inputs)
        except StopIteration:
            self._turns = None
            self.outputs[own].update(
                tap=self._ags.tap,
                ags_record=self._ags.record,
                traffic=self._links.traffic,
                cuts=self._ags.cuts_kw,
                over=step,
            )
            return
        first = next(envelope for envelope in arrived if envelope is not None)
        self._on_request(step, first.message)
        self.outputs[own].update(dict.fromkeys(self.writes))
        for link, envelope in zip(links, arrived, strict=True):
            if envelope is not None:
                self.outputs[link]["request"] = envelope

    def _next_requests(self, step: int, inputs: Inputs) -> Envelopes:
        """Run the AGS until a request reaches some MGCC. Raises StopIteration when its step is over."""
        *links, own = self.entities
        if self._turns is None:
            self._links.begin(step)
            ags_inputs = AgsInputs(**{name: single(inputs, own, name) for name in self.reads})
            self._turns = self._ags.act(step, ags_inputs)
            sent = next(self._turns)
        else:
            replies = [single(inputs, link, "reply") for link in links]
            sent = self._turns.send(self._links.up(replies))
        arrived = self._links.down(sent)
        while not any(arrived):
            sent = self._turns.send(self._links.up([None] * len(links)))
            arrived = self._links.down(sent)
        return arrived
