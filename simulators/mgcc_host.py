"""One microgrid's MGCC from step to step: the built-in one, with any plug-in in front of it."""

from dataclasses import dataclass
from typing import Protocol

from controllers.mgcc.controller import Journal, Mgcc
from controllers.plugins import MgccView, OwnMgcc
from controllers.protocol.messages import Envelope, Reply, Request
from controllers.signals import Dispatch, SetPoints, Uncertainty
from scenarios.arrays import Complexes
from scenarios.clock import Clock
from scenarios.model.market import Market
from scenarios.model.microgrid import Microgrid
from scenarios.model.physics import UnitState
from scenarios.spec.microgrid import Battery, Generator, ShiftableLoad


@dataclass(frozen=True)
class Morning:
    """What an MGCC starts a day with."""

    microgrid: Microgrid
    clock: Clock
    market: Market
    dispatch: Dispatch | None = None  # from the central solve


@dataclass(frozen=True)
class Briefing:
    """What it starts a step with."""

    step: int
    state: UnitState
    forecast: Complexes
    uncertainty: Uncertainty | None
    morning: Morning | None


@dataclass(frozen=True)
class Decision:
    """What it ends a step with. A served MGCC keeps both to itself."""

    set_points: SetPoints | None
    journal: Journal


@dataclass(frozen=True)
class Turn:
    briefing: Briefing | None  # in a step's first
    request: Envelope[Request] | None
    last: bool


@dataclass(frozen=True)
class Answer:
    reply: Envelope[Reply] | None
    decision: Decision | None  # in a step's last turn


class Station(Protocol):
    """An MGCC, wherever it runs. All are posted their turn before any is waited for."""

    def post(self, turn: Turn) -> None: ...

    def collect(self) -> Answer: ...


class Desk:
    """The station of an MGCC in this process."""

    def __init__(self, plugin: OwnMgcc | None = None) -> None:
        self._plugin = plugin
        self._reply: Envelope[Reply] | None = None

    def post(self, turn: Turn) -> None:
        self._turn = turn

    def collect(self) -> Answer:
        return self.take(self._turn)

    def take(self, turn: Turn) -> Answer:
        if turn.briefing is not None:
            self._begin(turn.briefing)
        # A request that comes again, or after a later one, is answered but not acted on.
        if turn.request is not None and (self._reply is None or turn.request.serial > self._reply.serial):
            self._reply = Envelope(turn.request.serial, self._answer(turn.request.message))
        return Answer(self._reply if turn.request else None, self._decide() if turn.last else None)

    def _begin(self, briefing: Briefing) -> None:
        self._briefing = briefing
        if (morning := briefing.morning) is not None:
            self._morning, self._mgcc, self._reply = morning, Mgcc(morning.microgrid), None
        self._mgcc.observe(briefing.step, briefing.state, briefing.forecast, briefing.uncertainty)
        if morning is not None:
            self._mgcc.plan_alone(morning.market)
            if morning.dispatch is not None:
                self._mgcc.take_dispatch(morning.dispatch)

    def _answer(self, request: Request) -> Reply:
        if self._plugin is None:
            return self._mgcc.answer(request)
        return self._plugin.answer(self._view(), request, self._mgcc.answer)

    def _decide(self) -> Decision:
        set_points = self._mgcc.set_points()
        if self._plugin is not None:
            set_points = self._plugin.set_points(self._view(), self._morning.microgrid, set_points)
        return Decision(set_points, self._mgcc.journal)

    def _view(self) -> MgccView:
        microgrid, briefing, state = self._morning.microgrid, self._briefing, self._briefing.state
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
            step=briefing.step,
            time=self._morning.clock.times[briefing.step],
            units=units,
            forecast_kw=dict(zip(names[microgrid.forecast_rows], briefing.forecast.real.copy(), strict=True)),
            soc_percent={battery.name: 100 * kwh / battery.capacity_kwh for battery, kwh in charges},
            measured_kw=dict(zip(names, state.measured_kw, strict=False)),
            tripped=[names[row] for row in state.tripped],
        )
