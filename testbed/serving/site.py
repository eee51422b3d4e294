"""A served microgrid as a mosaik simulator: its forecast, MGCC and plant behind the documented messages."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from controllers.mgcc.controller import MgccRecord
from controllers.mgcc.meters import Meters
from controllers.protocol import codec
from controllers.protocol.codec import MalformedError
from scenarios.clock import STEP_H
from scenarios.model.devices.unit import UnitPrices
from scenarios.model.droop import Droop
from scenarios.model.events import EventSchedule
from scenarios.model.market import Market
from scenarios.scenario import Portfolio
from scenarios.spec.control import Control
from simulators.components.port_values import StepData
from simulators.mgcc_host import DayInputs, StepInputs, Turn
from simulators.plant import Plant, Reading
from simulators.remote.mgcc_client import Meter, RunSettings
from simulators.remote.mgcc_server import MgccServer, vetted
from testbed.accounting.unit_series import UnitSeries
from testbed.world.day_exchange import DayExchange
from testbed.world.mgcc_hosts import local_mgcc
from testbed.world.midnight import DayStart, next_day
from testbed.world.resources import Resources


class RefusedError(Exception):
    """The AGS asks for a run that this file does not describe."""


@dataclass(kw_only=True)
class OwnDay:
    """What the owner keeps of a day."""

    portfolio: Portfolio
    market: Market
    event_schedule: EventSchedule
    simulated: bool
    has_plugin: bool
    components: DayExchange
    mgcc_records: list[MgccRecord] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)

    @property
    def is_whole(self) -> bool:
        return len(self.readings) == (self.portfolio.clock.steps if self.simulated else 1)

    @property
    def stages(self) -> dict[str, UnitSeries]:
        [microgrid] = self.portfolio.microgrids
        first = self.mgcc_records[0]
        steps = self.portfolio.clock.steps
        stages = {}
        for name in "phase1", "phase3":
            if "phase3" in first.adopted or self.has_plugin:
                stages[name] = UnitSeries.planned(microgrid, first.adopted.get(name), steps)
            else:  # the plan was made without it
                stages[name] = UnitSeries.planned(microgrid, first.alone, steps).idle()
        if self.simulated:
            stages["actual"] = UnitSeries.measured(microgrid, first, self.readings)
        return stages


class OwnersSite(MgccServer):
    """A step takes any number of requests and trials. It ends when `supplied` comes without `trial`."""

    reads = ("market", "request", "supplied", "trial", "droop")
    writes = ("reply", "meter")
    _plant: Plant
    _day_start: DayStart
    _step_inputs: StepInputs

    def __init__(self, portfolio: Portfolio, stack: ExitStack, on_begin: Callable[[], None]) -> None:
        super().__init__()
        self._portfolio = portfolio
        self._stack = stack
        self._on_begin = on_begin
        self._spans = list(portfolio.clock.days.values())
        self._time = 0
        self._within_step = False
        self._is_tried = False  # whether the step under way has had a trial
        self._meters: Meters | None = None  # of that trial, until the MGCC has them
        self.settings: RunSettings | None = None
        self.days: list[OwnDay] = []

    @property
    def is_done(self) -> bool:
        return len(self.days) == len(self._spans) and self.days[-1].is_whole

    @property
    def doubts(self) -> list[str]:
        return self._resources.doubts

    def prepare(self, name: str, params: dict[str, Any]) -> None:
        settings = codec.decode(RunSettings, params.get("terms"))
        spec = self._portfolio.spec
        [microgrid] = spec.microgrids
        own = {"name": microgrid.name, "bus": microgrid.bus, **spec.time.model_dump(mode="json")}
        for key, value in own.items():
            asked = getattr(settings, key)
            if asked != value:
                raise RefusedError(f"its file has the {key} {value!r}, and the scenario {asked!r:.60}")
        if settings.look_ahead_steps is not None and settings.look_ahead_steps < 1:
            raise MalformedError("look_ahead_steps must be 1 or more")
        self._co2_price = params.get("co2_price", 0.0)
        if type(self._co2_price) not in (int, float) or not 0 <= self._co2_price < 1e9:
            raise MalformedError("co2_price must be a number from 0 up")
        self._has_demand = self._portfolio.microgrids[0].has_demand
        self._resources = Resources(
            self._portfolio,
            seed=settings.seed,
            simulated=settings.lived,
            timeout_s=Control().timeout_s,
            stack=self._stack,
        )
        self._mgcc = local_mgcc(microgrid, self._resources)
        self.settings = settings

    def advance(self, time: int, values: dict[str, Any]) -> dict[str, Any]:
        if self.settings is None or self.is_done or time != self._time:
            raise MalformedError(f"the time {time!r:.20} is out of turn")
        supplied = values["supplied"]
        for name in "supplied", "trial":
            if not isinstance(values[name], bool | None):
                raise MalformedError(f"{name} must be true or false")
        droop = _checked_droop(values["droop"])
        step_inputs = None
        if not self._within_step:
            step_inputs = self._step_inputs = self._begin_step(self.settings, values["market"])
            self._is_tried = False
            self._meters = None
        request = vetted(values["request"], self._step_inputs)
        meters = None
        if request is not None:
            meters, self._meters = self._meters, None
        turn = Turn(step_inputs=step_inputs, request=request, decides=supplied is not None, meters=meters)
        answer = self._mgcc.take(turn)
        self._within_step = supplied is None or bool(values["trial"])
        outputs = {"reply": None if answer.reply is None else codec.seal(answer.reply)}
        decision = answer.decision
        if decision is None or decision.set_points is None:
            return outputs
        given = self._step_inputs.step, decision.set_points, np.array([supplied]), droop
        if values["trial"]:
            reading = self._plant.try_step(*given)
            if not self._is_tried:
                self._is_tried = True
                self._meters = Meters(
                    available_kw=reading.available_kw, running=reading.running, conditions=reading.conditions
                )
        else:
            step = self._step_inputs.step
            components = self.days[-1].components
            components.on_set_points(step, lambda _: self._plant.try_step(*given))
            reading = self._plant.simulate_step(*given)
            components.on_readings(step, [reading], StepData())
            self.days[-1].mgcc_records.append(decision.mgcc_record)
            self.days[-1].readings.append(reading)
            self._time = self._time + 1 if self.settings.lived else self._spans[len(self.days) - 1].stop
        return outputs | {"meter": codec.encode(Meter.of(reading.at_bus))}

    def _begin_step(self, settings: RunSettings, market: object) -> StepInputs:
        day_inputs = None
        if not self.days or self.days[-1].is_whole:
            day_inputs = self._begin_day(settings, market)
        readings = self.days[-1].readings
        self.days[-1].components.on_planned(len(readings), None)
        measured = readings[-1].levels if readings else np.zeros(0)
        forecast, uncertainty = self._forecasts.issue(len(readings), measured)
        return StepInputs(
            step=len(readings),
            state=self._plant.state,
            forecast=forecast,
            conditions=self._forecasts.conditions(len(readings), readings[-1].conditions if readings else ()),
            uncertainty=uncertainty,
            day_inputs=day_inputs,
        )

    def _begin_day(self, settings: RunSettings, market_data: object) -> DayInputs:
        at = self._spans[len(self.days)]
        market = _checked_market(market_data, steps=at.stop - at.start)
        if self.days:
            yesterday = self.days[-1]
            *_, last_stage = yesterday.stages.values()
            called_kw = np.array([reading.at_bus.called_kva.real for reading in yesterday.readings])
            self._day_start = next_day(self._day_start, last_stage, called_kw)
        else:
            self._on_begin()
            self._day_start = DayStart.first(self._portfolio.microgrids[0])
        priced = self._day_start.microgrid.at_prices(
            UnitPrices(buy_price=market.buy_price, co2_price=self._co2_price)
        )
        today = self._portfolio.day(at, [replace(priced, reserve_h=market.reserve_h)])
        [microgrid] = today.microgrids
        self._plant = self._resources.plant(today, at, microgrid, self._day_start.state)
        self._forecasts = self._resources.forecasts(
            today, at, microgrid.name, perfect=settings.perfect, look_ahead=settings.look_ahead_steps
        )
        day = OwnDay(
            portfolio=today,
            market=market,
            event_schedule=self._resources.event_schedule.during(at),
            simulated=settings.lived,
            has_plugin=self._portfolio.spec.microgrids[0].mgcc is not None,
            components=DayExchange(self._resources.exchange, at.start, [microgrid.name]),
        )
        self.days.append(day)
        return DayInputs(microgrid=microgrid, clock=today.clock, market=market)


def _checked_droop(data: object) -> Droop | None:
    if data is None:
        return None
    droop = codec.decode(Droop, data)
    if not -1 <= (droop.q_pu or 0) <= 1 or not 0 <= (droop.p_pu or 0) <= 1:
        raise MalformedError("the droop's q_pu must be from -1 to 1, and its p_pu from 0 to 1")
    return droop


def _checked_market(data: object, steps: int) -> Market:
    market = codec.decode(Market, data)
    if not STEP_H <= market.reserve_h <= 24:
        raise MalformedError(f"the market's reserve_h must be from {STEP_H} to 24")
    shapes = {
        "buy_price": [steps],
        "sell_price": [steps],
        "reserve_price": [2, steps],
        "min_reserve_kw": [2, steps],
    }
    for name, shape in shapes.items():
        values = getattr(market, name)
        if list(values.shape) != shape or not np.isfinite(values).all():
            raise MalformedError(f"the market's {name} must have finite values in the shape {shape}")
    return market
