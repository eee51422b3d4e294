"""A served microgrid as a mosaik simulator: its forecast, MGCC and plant behind the documented messages."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from controllers.mgcc.controller import MgccRecord
from controllers.protocol import codec
from controllers.protocol.codec import MalformedError
from scenarios.clock import STEP_H
from scenarios.model.events import EventSchedule
from scenarios.model.market import Market
from scenarios.model.physics import MicrogridState
from scenarios.scenario import Portfolio
from scenarios.spec.control import Control
from simulators.mgcc_host import DayInputs, StepInputs, Turn
from simulators.plant import Plant, Reading
from simulators.remote.mgcc_client import Meter, RunSettings
from simulators.remote.mgcc_server import MgccServer, vetted
from testbed.accounting.unit_series import UnitSeries
from testbed.world.mgcc_hosts import local_mgcc
from testbed.world.resources import Resources


class RefusedError(Exception):
    """The AGS asks for a run that this file does not describe."""


@dataclass
class OwnDay:
    """What the owner keeps of a day."""

    portfolio: Portfolio
    market: Market
    event_schedule: EventSchedule
    simulated: bool
    has_plugin: bool
    mgcc_records: list[MgccRecord] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)

    @property
    def is_whole(self) -> bool:
        return len(self.readings) == (self.portfolio.clock.steps if self.simulated else 1)

    @property
    def stages(self) -> dict[str, UnitSeries]:
        [microgrid], first, steps = (
            self.portfolio.microgrids,
            self.mgcc_records[0],
            self.portfolio.clock.steps,
        )
        found = {
            name: UnitSeries.planned(microgrid, first.adopted.get(name), steps)
            for name in ("phase1", "phase3")
        }
        if "phase3" not in first.adopted and not self.has_plugin:  # the plan was made without it
            found = dict.fromkeys(found, UnitSeries.planned(microgrid, first.alone, steps).idle())
        return found | (
            {"actual": UnitSeries.measured(microgrid, first, self.readings)} if self.simulated else {}
        )


class OwnersSite(MgccServer):
    """A step takes any number of requests, and ends when it is told whether there was supply."""

    reads, writes = ("market", "request", "supplied"), ("reply", "meter")
    _plant: Plant
    _midnight: MicrogridState

    def __init__(self, portfolio: Portfolio, stack: ExitStack, on_begin: Callable[[], None]) -> None:
        super().__init__()
        self._portfolio, self._stack, self._on_begin = portfolio, stack, on_begin
        self._spans, self._time, self._open = list(portfolio.clock.days.values()), 0, False
        self.settings: RunSettings | None = None
        self.days: list[OwnDay] = []

    @property
    def is_done(self) -> bool:
        return len(self.days) == len(self._spans) and self.days[-1].is_whole

    @property
    def doubts(self) -> list[str]:
        return self._resources.doubts

    def prepare(self, name: str, params: dict[str, Any]) -> None:
        settings, spec = codec.decode(RunSettings, params.get("terms")), self._portfolio.spec
        [microgrid], time = spec.microgrids, spec.time
        own = {"name": microgrid.name, "bus": microgrid.bus, **time.model_dump(mode="json")}
        for key, value in own.items():
            if vars(settings)[key] != value:
                raise RefusedError(
                    f"its file has the {key} {value!r}, and the scenario {vars(settings)[key]!r:.60}"
                )
        if settings.look_ahead_steps is not None and settings.look_ahead_steps < 1:
            raise MalformedError("look_ahead_steps must be 1 or more")
        self._resources = Resources(
            self._portfolio, settings.seed, settings.lived, Control().timeout_s, self._stack
        )
        self.settings, self._mgcc = settings, local_mgcc(microgrid, self._resources)

    def advance(self, time: int, values: dict[str, Any]) -> dict[str, Any]:
        if self.settings is None or self.is_done or time != self._time:
            raise MalformedError(f"the time {time!r:.20} is out of turn")
        if not isinstance(supplied := values["supplied"], bool | None):
            raise MalformedError("supplied must be true or false")
        step_inputs = None if self._open else self._brief(self.settings, values["market"])
        self._step_inputs: StepInputs = step_inputs or self._step_inputs
        answer = self._mgcc.take(
            Turn(step_inputs, vetted(values["request"], self._step_inputs), supplied is not None)
        )
        outputs, self._open = {"reply": answer.reply and codec.seal(answer.reply)}, supplied is None
        if answer.decision is not None and answer.decision.set_points is not None:
            reading = self._plant.simulate_step(
                self._step_inputs.step, answer.decision.set_points, np.array([supplied])
            )
            self.days[-1].mgcc_records.append(answer.decision.mgcc_record)
            self.days[-1].readings.append(reading)
            self._time = self._time + 1 if self.settings.lived else self._spans[len(self.days) - 1].stop
            outputs["meter"] = codec.encode(Meter.of(reading.at_bus))
        return outputs

    def _brief(self, settings: RunSettings, market: object) -> StepInputs:
        day_inputs = self._wake(settings, market) if not self.days or self.days[-1].is_whole else None
        readings = self.days[-1].readings
        outlook = self._forecasts.issue(len(readings), readings[-1].levels if readings else np.zeros(0))
        return StepInputs(len(readings), self._plant.state, *outlook, day_inputs)

    def _wake(self, settings: RunSettings, given: object) -> DayInputs:
        at, market = self._spans[len(self.days)], codec.decode(Market, given)
        if not STEP_H <= market.reserve_h <= 24:
            raise MalformedError(f"the market's reserve_h must be from {STEP_H} to 24")
        for name, values in ((name, v) for name, v in vars(market).items() if isinstance(v, np.ndarray)):
            shape = (*[2] * ("reserve" in name), at.stop - at.start)
            if values.shape != shape or not np.isfinite(values).all():
                raise MalformedError(
                    f"the market's {name} must have finite values in the shape {list(shape)}"
                )
        [microgrid] = self._portfolio.microgrids
        if self.days:
            *_, last = self.days[-1].stages.values()
            self._midnight = last.handed_on(self._midnight)
            called_kw = np.array([reading.at_bus.called_kva.real for reading in self.days[-1].readings])
            microgrid = last.microgrid.next_day(self._midnight.stored_kwh, called_kw)
        else:
            self._on_begin()
            self._midnight = MicrogridState.first(microgrid)
        today, resources = (
            self._portfolio.day(at, [replace(microgrid, reserve_h=market.reserve_h)]),
            self._resources,
        )
        [microgrid] = today.microgrids
        self._plant = resources.plant(today, at, microgrid, self._midnight)
        self._forecasts = resources.forecasts(
            today, at, microgrid.name, settings.perfect, settings.look_ahead_steps
        )
        self.days.append(
            OwnDay(
                today,
                market,
                resources.event_schedule.during(at),
                settings.lived,
                self._portfolio.spec.microgrids[0].mgcc is not None,
            )
        )
        return DayInputs(microgrid, today.clock, market)
