"""Charging points for electric vehicles, one for each session. The paper has none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, ClassVar, Literal, Self

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H, STEP_S
from scenarios.model.devices.arrivals import Arrivals
from scenarios.model.devices.surroundings import UnitData
from scenarios.model.devices.unit import Operation, StateSeries, Unit, UnitPrices, UnitState
from scenarios.model.sessions import SERVED_KWH, DaySessions
from scenarios.spec.flexible_demand import Charger, ChargerKeys

_ROUNDING_KW = 1e-5


@dataclass(frozen=True, kw_only=True)
class ChargerUnit(Unit):
    """Its state is the kWh that each session has been given. Its parts are the sessions.

    Its power is negative. In its methods, `drawn` is a car's power and is positive. Arrays have a row for
    each session.
    """

    kind: Literal["charger"] = "charger"
    spec: ChargerKeys
    conditions: DaySessions | None = None
    buy_price: tuple[float, ...] = ()  # of the day

    key = "chargers"
    label = "charger"
    plural = "chargers"
    ratings: ClassVar[Mapping[str, str]] = {"p_max_kw": "kW a point"}
    resource = "storage"
    has_demand = True
    can_be_component = False  # one power would not say what each car got
    table = "sessions"

    @classmethod
    def of(cls, keys: Charger) -> Self:
        return cls(spec=ChargerKeys(**{key: getattr(keys, key) for key in ChargerKeys.model_fields}))

    @classmethod
    def describe(cls, units: Sequence[Mapping[str, Any]]) -> str:
        ratings = sorted({unit["p_max_kw"] for unit in units})
        return f"{' or '.join(f'{kw:g}' for kw in ratings)} kW a point"

    def surroundings(self, data: UnitData) -> Arrivals:
        return Arrivals(
            sessions=data.values["sessions"],
            forecast=data.values.get("forecast_sessions"),
            clock=data.clock,
            p_max_kw=self.spec.p_max_kw,
        )

    def at_prices(self, prices: UnitPrices) -> Self:
        return replace(self, buy_price=tuple(prices.buy_price.tolist()))

    @property
    def sessions(self) -> DaySessions:
        assert self.conditions is not None
        return self.conditions

    def limit_kw(self, first_step: int, steps: int) -> Floats:
        """The most that each session can draw: p_max, times the share of the step in which it is there."""
        return self.spec.p_max_kw * self.sessions.connected(first_step, steps)

    def reach_kwh(self, first_step: int, steps: int) -> Floats:
        """The most that each can still be given, from the start of each step on, and after the last."""
        return self.spec.p_max_kw * self.sessions.hours_left(first_step, steps)

    def given_kwh(self, state: UnitState) -> Floats:
        given_kwh = np.array([state.get(name, np.nan) for name in self.sessions.names])
        return self._or_assumed(given_kwh[:, None])[:, 0]

    def _or_assumed(self, given_kwh: Floats) -> Floats:
        """With what the state does not know filled in.

        A car that was there before the simulation began is taken to have charged evenly since it came or,
        under immediate charging, at full power.
        """
        is_unknown = np.isnan(given_kwh)
        if not is_unknown.any():
            return given_kwh
        sessions = self.sessions
        earlier_steps = np.maximum(-sessions.arrival, 0)
        assumed_kwh = sessions.energy_kwh
        if self.spec.control == "smart":
            assumed_kwh = (
                assumed_kwh * earlier_steps / np.maximum(sessions.departure - sessions.arrival, 1e-9)
            )
        assumed_kwh = np.minimum(assumed_kwh, self.spec.p_max_kw * sessions.cars * STEP_H * earlier_steps)
        return np.where(is_unknown, assumed_kwh[:, None], given_kwh)

    def advance(self, operation: Operation) -> StateSeries:
        """given[t+1] = given[t] + tau drawn[t], in kWh, for each session."""
        start_kwh = self.given_kwh(operation.start)
        change_kwh = STEP_H * np.cumsum(self._drawn_kw(operation, start_kwh), axis=1)
        given_kwh = np.column_stack([start_kwh, start_kwh[:, None] + change_kwh])
        return dict(zip(self.sessions.names, given_kwh, strict=True))

    def _drawn_kw(self, operation: Operation, start_kwh: Floats) -> Floats:
        """The unit's power, shared among the cars. A whole schedule has its own shares."""
        sessions, steps = self.sessions, operation.steps
        wanted_kw = np.zeros((len(sessions), steps))
        for row, name in enumerate(sessions.names):
            wanted_kw[row] -= operation.parts_kw.get(name, 0.0)
        if np.isnan(operation.p_kw).any():
            return wanted_kw + np.nan
        if steps > 1 and np.abs(wanted_kw.sum(axis=0) + operation.p_kw).max() < _ROUNDING_KW:
            return wanted_kw
        limit_kw = self.limit_kw(operation.first_step, steps)
        later_kwh = self.reach_kwh(operation.first_step, steps)[:, 1:]
        due_kwh = sessions.energy_kwh - start_kwh
        for t, p_kw in enumerate(operation.p_kw):
            least_kw, most_kw = self._bounds_kw(due_kwh, limit_kw[:, t], later_kwh[:, t])
            laxity = (later_kwh[:, t] - due_kwh) / sessions.cars
            wanted_kw[:, t] = _shared_kw(-p_kw, wanted_kw[:, t], least_kw, most_kw, laxity)
            due_kwh = due_kwh - STEP_H * wanted_kw[:, t]
        return wanted_kw

    def _bounds_kw(self, due_kwh: Floats, limit_kw: Floats, later_kwh: Floats) -> tuple[Floats, Floats]:
        """What each car must draw if it is still to be served, and what it can draw."""
        most_kw = np.clip(due_kwh / STEP_H, 0, limit_kw)
        if self.spec.control == "immediate":
            return most_kw, most_kw
        return np.clip((due_kwh - later_kwh) / STEP_H, 0, most_kw), most_kw

    def _due_kwh(self, operation: Operation) -> Floats:
        """What each session still lacks at the start of each step, and after the last."""
        sessions = self.sessions
        unknown = np.full(operation.steps + 1, np.nan)
        if np.isnan(operation.p_kw).any():
            return np.tile(unknown, (len(sessions), 1))
        given_kwh = np.reshape(
            [operation.states.get(name, unknown) for name in sessions.names], (-1, len(unknown))
        )
        return sessions.energy_kwh[:, None] - self._or_assumed(given_kwh)

    def _step_bounds_kw(self, operation: Operation) -> tuple[Floats, Floats]:
        """Those of all cars together, in each step."""
        first, steps = operation.first_step, operation.steps
        due_kwh: Floats
        if steps == 1:  # no power has a part in it
            due_kwh = (self.sessions.energy_kwh - self.given_kwh(operation.start))[:, None]
        else:
            due_kwh = self._due_kwh(operation)[:, :-1]
        bounds_kw = self._bounds_kw(due_kwh, self.limit_kw(first, steps), self.reach_kwh(first, steps)[:, 1:])
        least_kw, most_kw = np.sum(bounds_kw, axis=1)
        return least_kw, most_kw

    def state_error(self, planned: UnitState, measured: UnitState) -> float:
        return float(np.abs(self.given_kwh(planned) - self.given_kwh(measured)).max(initial=0))

    def range_kw(self, operation: Operation) -> tuple[Floats, Floats]:
        """A car takes no more than it lacks. Nobody can hold back immediate charging."""
        _, most_kw = self._step_bounds_kw(operation)
        return -most_kw, -most_kw if self.spec.control == "immediate" else np.zeros(operation.steps)

    def needed_kw(self, operation: Operation) -> Floats:
        """drawn >= (due - what full power can give in later steps) / tau, for each car."""
        least_kw, _ = self._step_bounds_kw(operation)
        return -least_kw

    def extremes_kw(self, operation: Operation) -> tuple[Floats, Floats | float]:
        if self.spec.control == "immediate":
            return operation.p_kw, operation.p_kw
        due_kwh = np.maximum(self.sessions.energy_kwh - self.given_kwh(operation.start), 0)
        limit_kw = self.limit_kw(operation.first_step, operation.steps)
        return -np.minimum(limit_kw, due_kwh[:, None] / STEP_H).sum(axis=0), 0.0

    def reserve_kw(self, operation: Operation, duration_h: float) -> tuple[Floats, Floats]:
        """The sum over the cars, in kW. `due` and `reach` are those after the step.

        up   = min(drawn, (reach - due) / duration)
        down = min(limit - drawn, due / duration)
        """
        if self.spec.control == "immediate":
            return super().reserve_kw(operation, duration_h)
        first, steps = operation.first_step, operation.steps
        due_kwh = self._due_kwh(operation)
        drawn_kw = -np.diff(due_kwh) / STEP_H
        up_kw = np.minimum(drawn_kw, (self.reach_kwh(first, steps) - due_kwh)[:, 1:] / duration_h)
        down_kw = np.minimum(self.limit_kw(first, steps) - drawn_kw, due_kwh[:, 1:] / duration_h)
        up_kw, down_kw = (np.maximum([up_kw, down_kw], 0) * self.stays(first, steps, duration_h)).sum(axis=1)
        return up_kw, down_kw

    def stays(self, first_step: int, steps: int, duration_h: float) -> Bools:
        """Whether each session is still there when reserve from the start of each step has lasted so long."""
        ends = np.arange(first_step, first_step + steps) + duration_h / STEP_H
        return self.sessions.departure[:, None] >= ends

    @property
    def kvar_per_kw(self) -> float:
        return self.spec.kvar_per_kw

    @property
    def rating_kw(self) -> tuple[float, float]:
        return -self.span_kw, 0.0

    @property
    def span_kw(self) -> float:
        """That of the most cars that are there at once."""
        sessions = self.sessions
        starts = np.floor(sessions.arrival)[:, None]
        cars = ((np.floor(sessions.arrival) <= starts) & (sessions.departure > starts)) @ sessions.cars
        return self.spec.p_max_kw * float(cars.max(initial=1))

    def missing_kwh(self, operation: Operation) -> Floats:
        """What each session lacks as it leaves, if it does so in these steps."""
        last_step = self.sessions.last_step - operation.first_step
        leaves = (last_step >= 0) & (last_step < operation.steps)
        due_kwh = self._due_kwh(operation)[:, -1]
        return np.where(due_kwh < SERVED_KWH, 0, due_kwh) * leaves

    def shortfalls(self, operation: Operation) -> dict[tuple[str, str], Floats]:
        step = np.clip(self.sessions.last_step - operation.first_step, 0, operation.steps - 1)
        missing_kwh = np.bincount(step, self.missing_kwh(operation), operation.steps)
        return {("charging_missing", "kWh"): missing_kwh.astype(float)}

    def amounts(self, operation: Operation) -> dict[str, float]:
        missing_kwh = self.missing_kwh(operation)
        due_kwh = np.maximum(self._due_kwh(operation), 0)
        staying_kwh = [
            due_kwh[:, t] @ self.sessions.are_there(operation.first_step + t) for t in (0, operation.steps)
        ]
        return {
            "charging_missing_kwh": float(missing_kwh.sum()),
            "sessions_short": float(np.sign(missing_kwh) @ self.sessions.cars),
            "deferred_kwh": float(staying_kwh[1] - staying_kwh[0]),
        }

    def costs_eur(self, operation: Operation) -> dict[str, float]:
        return {"charging_missing": self.spec.missing_price * float(self.missing_kwh(operation).sum())}

    def even_kw(self, state: UnitState, end: int) -> Floats:
        """For each car that is there at `end`: the even power from then on that gives it all it lacks."""
        sessions = self.sessions
        due_kwh = np.maximum(sessions.energy_kwh - self.given_kwh(state), 0) * sessions.are_there(end)
        hours = sessions.hours_left(end, 0)[:, 0]
        return np.minimum(due_kwh / np.maximum(hours, 1e-9), self.spec.p_max_kw)

    def later_kw(self, state: UnitState, end: int, steps: int) -> tuple[Floats | float, Floats | float]:
        even_kw = -self.even_kw(state, end) @ self.sessions.connected(end, steps)
        return (0.0, even_kw) if self.spec.control == "smart" else (even_kw, 0.0)

    def cheapest_later(
        self, end: int, due_kwh: Floats, most_kw: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The buy prices from this step on, rising, and the kWh that each session would best take at each.

        Tomorrow's prices are taken to be today's. `most_kw` bounds each car's power in the first steps.
        """
        steps = int(self.sessions.last_step[due_kwh > 0].max(initial=end)) + 1 - end
        price = np.take(self.buy_price, np.arange(end, end + steps), mode="wrap")
        order = np.argsort(price, kind="stable")
        power_kw = np.full((len(due_kwh), steps), self.spec.p_max_kw)
        if most_kw is not None:
            bounded_kw = power_kw[:, : most_kw.shape[1]]
            bounded_kw[:] = np.fmin(bounded_kw, most_kw[:, :steps])
        room_kwh = STEP_H * (power_kw * self.sessions.connected(end, steps))[:, order]
        cheaper_kwh = room_kwh.cumsum(axis=1) - room_kwh
        return price[order], np.clip(due_kwh[:, None] - cheaper_kwh, 0, room_kwh)

    def deferred_eur(self, state: UnitState, step: int) -> float:
        """What the cars that are there still lack, in the cheapest steps of their stay or as missing."""
        sessions = self.sessions
        due_kwh = np.maximum(sessions.energy_kwh - self.given_kwh(state), 0) * sessions.are_there(step)
        price, later_kwh = self.cheapest_later(step, due_kwh)
        missing_kwh = due_kwh.sum() - later_kwh.sum()
        return float(later_kwh.sum(axis=0) @ price + self.spec.missing_price * missing_kwh)

    def columns(self, operation: Operation) -> dict[str, Floats]:
        connected = self.sessions.connected(operation.first_step, operation.steps)
        due_kwh = np.maximum(self._due_kwh(operation)[:, :-1], 0) * (connected > 0)
        return {"cars": connected.sum(axis=0), "due_kwh": due_kwh.sum(axis=0)}

    def records(self, operation: Operation, midnight: datetime, is_last: bool) -> list[dict[str, Any]]:
        """A session belongs to the day on which it leaves. One that outlasts the run lacks nothing yet."""
        sessions = self.sessions
        has_left = sessions.last_step < operation.steps
        missing_kwh = np.where(has_left, self.missing_kwh(operation), np.nan)
        given_kwh = sessions.energy_kwh - self._due_kwh(operation)[:, -1]
        return [
            {
                "arrival": midnight + timedelta(seconds=round(STEP_S * sessions.arrival[row])),
                "departure": midnight + timedelta(seconds=round(STEP_S * sessions.departure[row])),
                "energy_kwh": sessions.energy_kwh[row],
                "given_kwh": given_kwh[row],
                "missing_kwh": missing_kwh[row],
            }
            for row in np.flatnonzero(has_left | is_last)
        ]

    def view(self, state: UnitState, step: int) -> dict[str, Any]:
        sessions = self.sessions
        is_ahead = sessions.last_step >= step
        return {
            "arrival_h": STEP_H * (sessions.arrival - step)[is_ahead],
            "departure_h": STEP_H * (sessions.departure - step)[is_ahead],
            "cars": sessions.cars[is_ahead],
            "due_kwh": (sessions.energy_kwh - self.given_kwh(state))[is_ahead],
        }


def _shared_kw(
    total_kw: float, wanted_kw: Floats, least_kw: Floats, most_kw: Floats, laxity: Floats
) -> Floats:
    """Each car's power: as wanted, within its bounds, and then changed until they add up to the total.

    More goes first to the car with the least time to spare, and less is first taken from that with the most.
    A total below what they must draw is shared in proportion to that.
    """
    if total_kw < least_kw.sum():
        return least_kw * max(total_kw, 0) / max(least_kw.sum(), 1e-12)
    drawn_kw = np.clip(wanted_kw, least_kw, most_kw)
    change_kw = total_kw - drawn_kw.sum()
    order = np.argsort(np.sign(change_kw) * laxity, kind="stable")
    room_kw = (most_kw - drawn_kw if change_kw > 0 else drawn_kw - least_kw)[order]
    drawn_kw[order] += np.sign(change_kw) * np.clip(abs(change_kw) - (room_kw.cumsum() - room_kw), 0, room_kw)
    return drawn_kw
