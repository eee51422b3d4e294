"""One microgrid's MGCC from step to step: the built-in one, with any plug-in in front of it."""

from dataclasses import asdict, dataclass
from typing import Protocol

from controllers.mgcc.controller import Mgcc, MgccRecord
from controllers.mgcc.meters import Meters
from controllers.mgcc.plugin import MgccView, OwnMgcc
from controllers.mgcc.schedule import Dispatch
from controllers.protocol.messages import OPTIONAL_REQUESTS, Envelope, Reply, Request
from controllers.signals import Uncertainty
from scenarios.arrays import Complexes
from scenarios.clock import Clock
from scenarios.model.devices.kinds import UnitConditions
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
    conditions: UnitConditions  # as forecast
    uncertainty: Uncertainty | None
    day_inputs: DayInputs | None  # in a day's first step


@dataclass(frozen=True)
class Decision:
    """What an MGCC ends a step with. A served MGCC keeps both to itself."""

    set_points: SetPoints | None
    mgcc_record: MgccRecord


@dataclass(frozen=True)
class Turn:
    """One exchange with an MGCC. A step has as many as the AGS has requests and trials, and a last one."""

    step_inputs: StepInputs | None  # in a step's first turn
    request: Envelope[Request] | None
    decides: bool  # whether the set-points are wanted: in the last turn, and for a trial
    meters: Meters | None = None  # with the first request after a trial


@dataclass(frozen=True)
class Answer:
    reply: Envelope[Reply] | None
    decision: Decision | None  # in a turn that decides


class MgccHost(Protocol):
    """An MGCC, wherever it runs. All are posted their turn before any is waited for."""

    accepts: tuple[str, ...]  # the optional requests that it has announced

    def post(self, turn: Turn) -> None: ...

    def collect(self) -> Answer: ...


class LocalMgcc:
    """The host of an MGCC in this process."""

    def __init__(self, plugin: OwnMgcc | None = None) -> None:
        self.accepts: tuple[str, ...] = OPTIONAL_REQUESTS if plugin is None else plugin.accepts
        self._plugin = plugin
        self._decided: SetPoints | None = None  # in this step, before any correction
        self._has_meters = False
        self._reply: Envelope[Reply] | None = None

    def post(self, turn: Turn) -> None:
        self._turn = turn

    def collect(self) -> Answer:
        return self.take(self._turn)

    def take(self, turn: Turn) -> Answer:
        if turn.step_inputs is not None:
            self._begin(turn.step_inputs)
        if turn.meters is not None:
            self._mgcc.read_meters(turn.meters, self._set_points())
            self._has_meters = True
        # A request that comes again, or after a later one, is answered but not acted on.
        if turn.request is not None and (self._reply is None or turn.request.serial > self._reply.serial):
            self._reply = Envelope(turn.request.serial, self._answer(turn.request.message))
        return Answer(
            reply=None if turn.request is None else self._reply,
            decision=Decision(self._set_points(), self._mgcc.record) if turn.decides else None,
        )

    def _begin(self, step_inputs: StepInputs) -> None:
        self._step_inputs = step_inputs
        self._decided = None
        self._has_meters = False
        day_inputs = step_inputs.day_inputs
        if day_inputs is not None:
            self._day_inputs = day_inputs
            self._mgcc = Mgcc(day_inputs.microgrid)
            self._reply = None
        self._mgcc.observe(
            step_inputs.step,
            step_inputs.state,
            step_inputs.forecast,
            step_inputs.conditions,
            step_inputs.uncertainty,
        )
        if day_inputs is not None:
            self._mgcc.plan_alone(day_inputs.market)
            if day_inputs.dispatch is not None:
                self._mgcc.take_dispatch(day_inputs.dispatch)

    def _answer(self, request: Request) -> Reply:
        if self._plugin is None:
            return self._mgcc.answer(request)
        return self._plugin.answer(self._view(), request, self._mgcc.answer)

    def _set_points(self) -> SetPoints:
        """A plug-in sets them once a step. Real-time control corrects what it has set."""
        if self._plugin is None or self._has_meters:
            return self._mgcc.set_points()
        if self._decided is None:
            planned = self._mgcc.set_points()
            self._decided = self._plugin.set_points(self._view(), self._day_inputs.microgrid, planned)
        return self._decided

    def _view(self) -> MgccView:
        inputs = self._step_inputs
        microgrid = self._day_inputs.microgrid.under(inputs.conditions)
        names = microgrid.unit_names
        units = {}
        soc_percent = {}
        demand = {}
        for unit, state in zip(microgrid.units, inputs.state.units, strict=True):
            units[unit.name] = {"kind": unit.kind, **unit.spec.model_dump(exclude={"fmu"})}
            if unit.soc_percent(state) is not None:
                soc_percent[unit.name] = unit.soc_percent(state)
            if unit.has_demand:
                demand[unit.name] = unit.view(state, inputs.step)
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
            demand=demand,
        )
