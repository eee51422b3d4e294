"""The MGCCs in mosaik."""

from collections.abc import Sequence

from scenarios.clock import Clock
from scenarios.model.microgrid import Microgrid
from simulators.base import Inputs, Simulator, single
from simulators.mgcc_host import DayInputs, MgccHost, StepInputs, Turn


class MgccSimulator(Simulator):
    """An entity for each MGCC: mosaik's cost a round grows with its simulators, hardly with entities.

    The AGS sends `over` when it has no more to ask in a step. Only then are there set-points.
    """

    reads = ("market", "forecast", "uncertainty", "state", "dispatch")
    writes = ("set_points", "mgcc_record")
    receives = ("request", "over")
    sends = ("reply",)

    def prepare(self, microgrids: Sequence[Microgrid], hosts: Sequence[MgccHost], clock: Clock) -> None:
        self._microgrids, self._hosts, self._clock, self._step = microgrids, hosts, clock, -1

    def advance(self, step: int, inputs: Inputs) -> None:
        last, busy = single(inputs, self.entities[0], "over") == step, []
        for entity, microgrid, host in zip(self.entities, self._microgrids, self._hosts, strict=True):
            step_inputs = self._step_inputs(step, inputs, entity, microgrid) if step != self._step else None
            request = None if last else single(inputs, entity, "request")
            if step_inputs or request or last:
                host.post(Turn(step_inputs, request, last))
                busy.append((self.outputs[entity], host))
        for outputs, host in busy:
            answer = host.collect()
            if answer.reply is not None:
                outputs["reply"] = answer.reply
            outputs.update(vars(answer.decision) if answer.decision else dict.fromkeys(self.writes))
        self._step = step

    def _step_inputs(self, step: int, inputs: Inputs, entity: str, microgrid: Microgrid) -> StepInputs:
        market, forecast, uncertainty, state, dispatch = (single(inputs, entity, name) for name in self.reads)
        day_inputs = DayInputs(microgrid, self._clock, market, dispatch) if step == 0 else None
        return StepInputs(step, state, forecast, uncertainty, day_inputs)
