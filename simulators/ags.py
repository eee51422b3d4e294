"""The AGS in mosaik."""

from collections.abc import Callable, Generator
from dataclasses import fields

from controllers.aggregation import Aggregation, News
from controllers.ags import Ags
from controllers.messages import Reply, Request
from simulators.base import Inputs, Simulator, single


class AgsSimulator(Simulator):
    """An entity for each link to an MGCC, then one for the AGS itself.

    Each request and its replies are one turn of a same-time loop with the MGCC simulator.
    """

    reads = tuple(field.name for field in fields(News))
    writes = ("tap", "minutes")
    receives = ("reply",)
    sends = ("request",)

    def prepare(self, aggregation: Aggregation, on_request: Callable[[int, Request], None]) -> None:
        self._ags, self._on_request = Ags(aggregation), on_request
        self._dialogue: Generator[list[Request], list[Reply], None] | None = None

    def advance(self, step: int, inputs: Inputs) -> None:
        *links, own = self.entities
        if self._dialogue is None:
            self._dialogue = self._ags.act(step, News(*(single(inputs, own, name) for name in self.reads)))
            requests = next(self._dialogue, None)
        else:
            try:
                requests = self._dialogue.send([single(inputs, link, "reply") for link in links])
            except StopIteration:
                requests = None
        if requests is None:
            self._dialogue = None
            self.outputs[own].update(tap=self._ags.tap(step), minutes=self._ags.minutes)
            return
        self._on_request(step, requests[0])
        self.outputs[own].update(tap=None, minutes=None)
        for link, request in zip(links, requests, strict=True):
            self.outputs[link]["request"] = request
