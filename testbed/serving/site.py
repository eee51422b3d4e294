"""A served microgrid as a mosaik simulator: its forecast, MGCC and plant behind the documented messages."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from controllers.mgcc.controller import Journal
from controllers.protocol import codec
from controllers.protocol.codec import MalformedError
from scenarios.clock import STEP_H
from scenarios.model.events import Incidents
from scenarios.model.market import Market
from scenarios.model.physics import UnitState
from scenarios.scenario import Estate
from scenarios.spec.scenario import Control
from simulators.mgcc_host import Briefing, Morning, Turn
from simulators.plant import Plant, Reading
from simulators.remote.mgcc_client import Meter, Terms
from simulators.remote.mgcc_server import Hosted, vetted
from testbed.accounting.unit_series import Units
from testbed.world.mgcc_hosts import own_desk
from testbed.world.resources import Equipment


class RefusedError(Exception):
    """The AGS asks for a run that this file does not describe."""


@dataclass
class OwnDay:
    """What the owner keeps of a day."""

    estate: Estate
    market: Market
    incidents: Incidents
    lived: bool
    has_plugin: bool
    journals: list[Journal] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)

    @property
    def is_whole(self) -> bool:
        return len(self.readings) == (self.estate.clock.steps if self.lived else 1)

    @property
    def stages(self) -> dict[str, Units]:
        [microgrid], first, steps = self.estate.microgrids, self.journals[0], self.estate.clock.steps
        found = {
            name: Units.planned(microgrid, first.adopted.get(name), steps) for name in ("phase1", "phase3")
        }
        if "phase3" not in first.adopted and not self.has_plugin:  # the plan was made without it
            found = dict.fromkeys(found, Units.planned(microgrid, first.alone, steps).idle())
        return found | ({"actual": Units.measured(microgrid, first, self.readings)} if self.lived else {})


class OwnersSite(Hosted):
    """A step takes any number of requests, and ends when it is told whether there was supply."""

    reads, writes = ("market", "request", "supplied"), ("reply", "meter")
    _plant: Plant
    _midnight: UnitState

    def __init__(self, estate: Estate, stack: ExitStack, on_begin: Callable[[], None]) -> None:
        super().__init__()
        self._estate, self._stack, self._on_begin = estate, stack, on_begin
        self._spans, self._time, self._open = list(estate.clock.days.values()), 0, False
        self.terms: Terms | None = None
        self.days: list[OwnDay] = []

    @property
    def is_done(self) -> bool:
        return len(self.days) == len(self._spans) and self.days[-1].is_whole

    @property
    def doubts(self) -> list[str]:
        return self._equipment.doubts

    def prepare(self, name: str, params: dict[str, Any]) -> None:
        terms, spec = codec.decode(Terms, params.get("terms")), self._estate.spec
        [microgrid], time = spec.microgrids, spec.time
        own = {"name": microgrid.name, "bus": microgrid.bus, **time.model_dump(mode="json")}
        for key, value in own.items():
            if vars(terms)[key] != value:
                raise RefusedError(
                    f"its file has the {key} {value!r}, and the scenario {vars(terms)[key]!r:.60}"
                )
        if terms.look_ahead_steps is not None and terms.look_ahead_steps < 1:
            raise MalformedError("look_ahead_steps must be 1 or more")
        self._equipment = Equipment(self._estate, terms.seed, terms.lived, Control().timeout_s, self._stack)
        self.terms, self._desk = terms, own_desk(microgrid, self._equipment)

    def advance(self, time: int, values: dict[str, Any]) -> dict[str, Any]:
        if self.terms is None or self.is_done or time != self._time:
            raise MalformedError(f"the time {time!r:.20} is out of turn")
        if not isinstance(supplied := values["supplied"], bool | None):
            raise MalformedError("supplied must be true or false")
        briefing = None if self._open else self._brief(self.terms, values["market"])
        self._briefing: Briefing = briefing or self._briefing
        answer = self._desk.take(
            Turn(briefing, vetted(values["request"], self._briefing), supplied is not None)
        )
        outputs, self._open = {"reply": answer.reply and codec.seal(answer.reply)}, supplied is None
        if answer.decision is not None and answer.decision.set_points is not None:
            reading = self._plant.live(self._briefing.step, answer.decision.set_points, np.array([supplied]))
            self.days[-1].journals.append(answer.decision.journal)
            self.days[-1].readings.append(reading)
            self._time = self._time + 1 if self.terms.lived else self._spans[len(self.days) - 1].stop
            outputs["meter"] = codec.encode(Meter.of(reading.at_bus))
        return outputs

    def _brief(self, terms: Terms, market: object) -> Briefing:
        morning = self._wake(terms, market) if not self.days or self.days[-1].is_whole else None
        readings = self.days[-1].readings
        outlook = self._forecasts.issue(len(readings), readings[-1].levels if readings else np.zeros(0))
        return Briefing(len(readings), self._plant.state, *outlook, morning)

    def _wake(self, terms: Terms, given: object) -> Morning:
        at, market = self._spans[len(self.days)], codec.decode(Market, given)
        if not STEP_H <= market.reserve_h <= 24:
            raise MalformedError(f"the market's reserve_h must be from {STEP_H} to 24")
        for name, values in ((name, v) for name, v in vars(market).items() if isinstance(v, np.ndarray)):
            shape = (*[2] * ("reserve" in name), at.stop - at.start)
            if values.shape != shape or not np.isfinite(values).all():
                raise MalformedError(
                    f"the market's {name} must have finite values in the shape {list(shape)}"
                )
        [microgrid] = self._estate.microgrids
        if self.days:
            *_, last = self.days[-1].stages.values()
            self._midnight = last.handed_on(self._midnight)
            called_kw = np.array([reading.at_bus.called_kva.real for reading in self.days[-1].readings])
            microgrid = last.microgrid.next_day(self._midnight.stored_kwh, called_kw)
        else:
            self._on_begin()
            self._midnight = UnitState.first(microgrid)
        today, equipment = (
            self._estate.day(at, [replace(microgrid, reserve_h=market.reserve_h)]),
            self._equipment,
        )
        [microgrid] = today.microgrids
        self._plant = equipment.plant(today, at, microgrid, self._midnight)
        self._forecasts = equipment.forecasts(
            today, at, microgrid.name, terms.perfect, terms.look_ahead_steps
        )
        self.days.append(
            OwnDay(
                today,
                market,
                equipment.incidents.during(at),
                terms.lived,
                self._estate.spec.microgrids[0].mgcc is not None,
            )
        )
        return Morning(microgrid, today.clock, market)
