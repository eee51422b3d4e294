"""The MGCCs in mosaik."""

from collections.abc import Sequence

from scenarios.clock import Clock
from scenarios.model.microgrid import Microgrid
from simulators.base import Inputs, Simulator, single
from simulators.mgcc_host import Briefing, Morning, Station, Turn


class MgccSimulator(Simulator):
    """An entity for each MGCC: mosaik's cost a round grows with its simulators, hardly with entities.

    The AGS sends `over` when it has no more to ask in a step. Only then are there set-points.
    """

    reads = ("market", "forecast", "uncertainty", "state", "dispatch")
    writes = ("set_points", "journal")
    receives = ("request", "over")
    sends = ("reply",)

    def prepare(self, microgrids: Sequence[Microgrid], stations: Sequence[Station], clock: Clock) -> None:
        self._microgrids, self._stations, self._clock, self._step = microgrids, stations, clock, -1

    def advance(self, step: int, inputs: Inputs) -> None:
        last, busy = single(inputs, self.entities[0], "over") == step, []
        for entity, microgrid, station in zip(self.entities, self._microgrids, self._stations, strict=True):
            briefing = self._briefing(step, inputs, entity, microgrid) if step != self._step else None
            request = None if last else single(inputs, entity, "request")
            if briefing or request or last:
                station.post(Turn(briefing, request, last))
                busy.append((self.outputs[entity], station))
        for outputs, station in busy:
            answer = station.collect()
            if answer.reply is not None:
                outputs["reply"] = answer.reply
            outputs.update(vars(answer.decision) if answer.decision else dict.fromkeys(self.writes))
        self._step = step

    def _briefing(self, step: int, inputs: Inputs, entity: str, microgrid: Microgrid) -> Briefing:
        market, forecast, uncertainty, state, dispatch = (single(inputs, entity, name) for name in self.reads)
        morning = Morning(microgrid, self._clock, market, dispatch) if step == 0 else None
        return Briefing(step, state, forecast, uncertainty, morning)
