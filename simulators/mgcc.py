"""The MGCCs in mosaik."""

from collections.abc import Sequence

from controllers.mgcc.meters import Meters
from scenarios.clock import Clock
from scenarios.model.microgrid import Microgrid
from simulators.base import Inputs, Simulator, single
from simulators.mgcc_host import DayInputs, MgccHost, StepInputs, Turn


class MgccSimulator(Simulator):
    """An entity for each MGCC, since mosaik's overhead grows with simulators and hardly with entities.

    The AGS sends `over` when it has no more to ask in a step. Only then are there set-points, or for a
    `trial` of real-time control. The first trial is answered with what each microgrid's `meters` show.
    """

    reads = ("market", "forecast", "conditions", "uncertainty", "state", "dispatch")
    writes = ("set_points", "mgcc_record")
    receives = ("request", "trial", "meters", "over")
    sends = ("reply",)

    def prepare(self, microgrids: Sequence[Microgrid], hosts: Sequence[MgccHost], clock: Clock) -> None:
        self._microgrids = microgrids
        self._hosts = hosts
        self._clock = clock
        self._step = -1
        self._meters: dict[str, Meters] = {}  # that have not been handed on yet, by entity

    def advance(self, step: int, inputs: Inputs) -> None:
        is_first = step != self._step
        is_last = single(inputs, self.entities[0], "over") == step
        is_trial = single(inputs, self.entities[0], "trial") is not None
        self._step = step
        if is_first:
            self._meters.clear()
        busy = []
        for entity, microgrid, host in zip(self.entities, self._microgrids, self._hosts, strict=True):
            step_inputs = self._step_inputs(step, inputs, entity, microgrid) if is_first else None
            request = None if is_last else single(inputs, entity, "request")
            if (meters := single(inputs, entity, "meters")) is not None:
                self._meters[entity] = meters
            if is_first or is_last or is_trial or request is not None:
                meters = None if request is None else self._meters.pop(entity, None)
                host.post(
                    Turn(step_inputs=step_inputs, request=request, decides=is_last or is_trial, meters=meters)
                )
                busy.append((self.outputs[entity], host))
        for outputs, host in busy:
            answer = host.collect()
            if answer.reply is not None:
                outputs["reply"] = answer.reply
            if answer.decision is None:
                outputs.update(set_points=None, mgcc_record=None)
            else:
                outputs.update(set_points=answer.decision.set_points, mgcc_record=answer.decision.mgcc_record)

    def _step_inputs(self, step: int, inputs: Inputs, entity: str, microgrid: Microgrid) -> StepInputs:
        day_inputs = None
        if step == 0:
            day_inputs = DayInputs(
                microgrid=microgrid,
                clock=self._clock,
                market=single(inputs, entity, "market"),
                dispatch=single(inputs, entity, "dispatch"),
            )
        return StepInputs(
            step=step,
            state=single(inputs, entity, "state"),
            forecast=single(inputs, entity, "forecast"),
            conditions=single(inputs, entity, "conditions"),
            uncertainty=single(inputs, entity, "uncertainty"),
            day_inputs=day_inputs,
        )
