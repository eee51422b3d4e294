"""One microgrid's MGCC from step to step: the built-in one, with any plug-in in front of it."""

from dataclasses import dataclass
from typing import Protocol

from controllers.mgcc.controller import Mgcc, MgccRecord
from controllers.plugins import MgccView, OwnMgcc
from controllers.protocol.messages import Envelope, Reply, Request
from controllers.signals import Dispatch, Uncertainty
from scenarios.arrays import Complexes
from scenarios.clock import Clock
from scenarios.model.market import Market
from scenarios.model.microgrid import Microgrid
from scenarios.model.physics import MicrogridState
from scenarios.model.set_points import SetPoints
from scenarios.spec.microgrid import Battery, Generator, ShiftableLoad


@dataclass(frozen=True)
class DayInputs:
    """What an MGCC starts a day with."""

    microgrid: Microgrid
    clock: Clock
    market: Market
    dispatch: Dispatch | None = None  # from the central solve


@dataclass(frozen=True)
class StepInputs:
    """What it starts a step with."""

    step: int
    state: MicrogridState
    forecast: Complexes
    uncertainty: Uncertainty | None
    day_inputs: DayInputs | None


@dataclass(frozen=True)
class Decision:
    """What it ends a step with. A served MGCC keeps both to itself."""

    set_points: SetPoints | None
    mgcc_record: MgccRecord


@dataclass(frozen=True)
class Turn:
    step_inputs: StepInputs | None  # in a step's first
    request: Envelope[Request] | None
    last: bool


@dataclass(frozen=True)
class Answer:
    reply: Envelope[Reply] | None
    decision: Decision | None  # in a step's last turn


class MgccHost(Protocol):
    """An MGCC, wherever it runs. All are posted their turn before any is waited for."""

    def post(self, turn: Turn) -> None: ...

    def collect(self) -> Answer: ...


class LocalMgcc:
    """The station of an MGCC in this process."""

    def __init__(self, plugin: OwnMgcc | None = None) -> None:
        self._plugin = plugin
        self._reply: Envelope[Reply] | None = None

    def post(self, turn: Turn) -> None:
        self._turn = turn

    def collect(self) -> Answer:
        return self.take(self._turn)

    def take(self, turn: Turn) -> Answer:
        if turn.step_inputs is not None:
            self._begin(turn.step_inputs)
        # A request that comes again, or after a later one, is answered but not acted on.
        if turn.request is not None and (self._reply is None or turn.request.serial > self._reply.serial):
            self._reply = Envelope(turn.request.serial, self._answer(turn.request.message))
        return Answer(self._reply if turn.request else None, self._decide() if turn.last else None)

    def _begin(self, step_inputs: StepInputs) -> None:
        self._step_inputs = step_inputs
        if (day_inputs := step_inputs.day_inputs) is not None:
            self._day_inputs, self._mgcc, self._reply = day_inputs, Mgcc(day_inputs.microgrid), None
        self._mgcc.observe(step_inputs.step, step_inputs.state, step_inputs.forecast, step_inputs.uncertainty)
        if day_inputs is not None:
            self._mgcc.plan_alone(day_inputs.market)
            if day_inputs.dispatch is not None:
                self._mgcc.take_dispatch(day_inputs.dispatch)

    def _answer(self, request: Request) -> Reply:
        if self._plugin is None:
            return self._mgcc.answer(request)
        return self._plugin.answer(self._view(), request, self._mgcc.answer)

    def _decide(self) -> Decision:
        set_points = self._mgcc.set_points()
        if self._plugin is not None:
            set_points = self._plugin.set_points(self._view(), self._day_inputs.microgrid, set_points)
        return Decision(set_points, self._mgcc.record)

    def _view(self) -> MgccView:
        microgrid, step_inputs, state = self._day_inputs.microgrid, self._step_inputs, self._step_inputs.state
        names = microgrid.unit_names
        kinds: dict[str, tuple[Generator | Battery | ShiftableLoad, ...]] = {
            "generator": microgrid.generators,
            "battery": microgrid.batteries,
            "shiftable_load": microgrid.shiftable_loads,
        }
        units = {
            u.name: {"kind": kind, **u.model_dump(exclude={"fmu"})} for kind in kinds for u in kinds[kind]
        }
        units |= {plant.name: {"kind": "renewable", **vars(plant)} for plant in microgrid.renewables}
        charges = zip(microgrid.batteries, state.stored_kwh.tolist(), strict=True)
        return MgccView(
            name=microgrid.name,
            step=step_inputs.step,
            time=self._day_inputs.clock.times[step_inputs.step],
            units=units,
            forecast_kw=dict(
                zip(names[microgrid.forecast_rows], step_inputs.forecast.real.copy(), strict=True)
            ),
            soc_percent={battery.name: 100 * kwh / battery.capacity_kwh for battery, kwh in charges},
            measured_kw=dict(zip(names, state.measured_kw, strict=False)),
            tripped=[names[row] for row in state.tripped],
        )
