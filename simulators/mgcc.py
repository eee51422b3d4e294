"""The MGCCs in mosaik."""

from collections.abc import Sequence

from controllers.mgcc import Mgcc
from scenarios.microgrid import Microgrid
from simulators.base import Inputs, Simulator, single


class MgccSimulator(Simulator):
    """An entity for each MGCC: mosaik's cost a round grows with its simulators, hardly with entities."""

    reads = ("market", "forecast", "uncertainty", "state", "dispatch")
    writes = ("set_points", "journal")
    receives = ("request",)
    sends = ("reply",)

    def prepare(self, microgrids: Sequence[Microgrid]) -> None:
        self._mgccs, self._step = [Mgcc(microgrid) for microgrid in microgrids], -1

    def advance(self, step: int, inputs: Inputs) -> None:
        for entity, mgcc in zip(self.entities, self._mgccs, strict=True):
            if step != self._step:
                mgcc.observe(step, *(single(inputs, entity, n) for n in ("state", "forecast", "uncertainty")))
                if step == 0:
                    mgcc.plan_alone(single(inputs, entity, "market"))
                    if (dispatch := single(inputs, entity, "dispatch")) is not None:
                        mgcc.take_dispatch(dispatch)
            if (request := single(inputs, entity, "request")) is not None:
                self.outputs[entity]["reply"] = mgcc.answer(request)
            self.outputs[entity].update(set_points=mgcc.set_points(), journal=mgcc.journal)
        self._step = step
