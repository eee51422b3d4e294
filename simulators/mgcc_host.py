"""One microgrid's MGCC from step to step: the built-in one, with any plug-in in front of it."""

from dataclasses import asdict, dataclass
from typing import Protocol

from controllers.mgcc.controller import Mgcc, MgccRecord
from controllers.mgcc.plugin import MgccView, OwnMgcc
from controllers.mgcc.schedule import Dispatch
from controllers.protocol.messages import Envelope, Reply, Request
from controllers.signals import Uncertainty
from scenarios.arrays import Complexes
from scenarios.clock import Clock
from scenarios.model.market import Market
from scenarios.model.microgrid import Microgrid
from scenarios.model.set_points import SetPoints
from scenarios.model.trajectory import MicrogridState


@dataclass(frozen=True)
class DayInputs:
    """What an MGCC starts a day with."""

    microgrid: Microgrid
    clock: Clock
    market: Market
    dispatch: Dispatch | None = None  # from the central solve


@dataclass(frozen=True)
class StepInputs:
    """What an MGCC starts a step with."""

    step: int
    state: MicrogridState
    forecast: Complexes
    uncertainty: Uncertainty | None
    day_inputs: DayInputs | None  # in a day's first step


@dataclass(frozen=True)
class Decision:
    """What an MGCC ends a step with. A served MGCC keeps both to itself."""

    set_points: SetPoints | None
    mgcc_record: MgccRecord


@dataclass(frozen=True)
class Turn:
    """One exchange with an MGCC. A step has as many as the AGS has requests, and a last one."""

    step_inputs: StepInputs | None  # in a step's first turn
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
    """The host of an MGCC in this process."""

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
        return Answer(
            reply=None if turn.request is None else self._reply,
            decision=self._decide() if turn.last else None,
        )

    def _begin(self, step_inputs: StepInputs) -> None:
        self._step_inputs = step_inputs
        day_inputs = step_inputs.day_inputs
        if day_inputs is not None:
            self._day_inputs = day_inputs
            self._mgcc = Mgcc(day_inputs.microgrid)
            self._reply = None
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
        return Decision(set_points=set_points, mgcc_record=self._mgcc.record)

    def _view(self) -> MgccView:
        microgrid = self._day_inputs.microgrid
        inputs = self._step_inputs
        names = microgrid.unit_names
        units = {}
        soc_percent = {}
        for unit, state in zip(microgrid.units, inputs.state.units, strict=True):
            units[unit.name] = {"kind": unit.kind, **unit.spec.model_dump(exclude={"fmu"})}
            if unit.soc_percent(state) is not None:
                soc_percent[unit.name] = unit.soc_percent(state)
        for plant in microgrid.renewables:
            units[plant.name] = {"kind": "renewable", **asdict(plant)}
        return MgccView(
            name=microgrid.name,
            step=inputs.step,
            time=self._day_inputs.clock.times[inputs.step],
            units=units,
            forecast_kw=dict(zip(names[microgrid.forecast_rows], inputs.forecast.real.copy(), strict=True)),
            soc_percent=soc_percent,
            measured_kw=dict(zip(names, inputs.state.measured_kw, strict=False)),
            tripped=[names[row] for row in inputs.state.tripped],
        )
