"""The AGS in mosaik."""

from collections.abc import Callable
from dataclasses import fields

from controllers.ags.records import Aggregation, AgsInputs
from controllers.ags.requests import Turns
from controllers.ags.supervisor import Ags
from controllers.plugins import OwnPolicy
from controllers.protocol.messages import Request
from simulators.base import Inputs, Simulator, single
from simulators.models.communication import Links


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
        self._ags, self._links, self._on_request = Ags(aggregation, policy), links, on_request
        self._turns: Turns[None] | None = None

    def advance(self, step: int, inputs: Inputs) -> None:
        *links, own = self.entities
        try:
            if self._turns is None:
                self._links.begin(step)
                self._turns = self._ags.act(
                    step, AgsInputs(*(single(inputs, own, name) for name in self.reads))
                )
                sent = next(self._turns)
            else:
                sent = self._turns.send(self._links.up([single(inputs, link, "reply") for link in links]))
            while not any(arrived := self._links.down(sent)):
                sent = self._turns.send(self._links.up([None] * len(links)))
        except StopIteration:
            self._turns, ags = None, self._ags
            self.outputs[own].update(
                tap=ags.tap, ags_record=ags.record, traffic=self._links.traffic, cuts=ags.cuts_kw, over=step
            )
            return
        self._on_request(step, next(filter(None, arrived)).message)
        self.outputs[own].update(dict.fromkeys(self.writes))
        for link, request in zip(links, arrived, strict=True):
            if request is not None:
                self.outputs[link]["request"] = request
