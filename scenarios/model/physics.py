"""How a microgrid's units get from one step to the next. The planner's schedules and the plant share it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.clock import STEP_H
from scenarios.model.microgrid import Microgrid

_LONG = 10_000  # steps: longer than any minimum time
STOP_TOLERANCE_KW = 1e-3


@dataclass(frozen=True)
class MicrogridState:
    """What a microgrid's units carry into a step."""

    step: int
    stored_kwh: Floats
    last_kw: Floats  # of each steered unit in the step before; NaN as a run begins
    held: Ints  # for how many steps each generator has been on or, if negative, off
    due_kwh: Floats  # what each shiftable load has yet to take in a window that has begun
    tripped: tuple[int, ...] = ()  # the rows of the units that were out of service in the step before
    measured_kw: tuple[float, ...] = ()  # of every unit in that step
    called_kw: tuple[float, ...] = ()  # the part of `last_kw` that answered a call for reserve

    @property
    def uncalled(self) -> "MicrogridState":
        """With the powers that there would have been without a call. The energy that it took stays gone."""
        return replace(self, last_kw=self.last_kw - self.called_kw, called_kw=()) if self.called_kw else self

    @classmethod
    def first(cls, microgrid: Microgrid) -> "MicrogridState":
        on = np.array([g.on_off is None or g.on_off.initially_on for g in microgrid.generators], dtype=bool)
        last_kw = np.full(microgrid.steered_rows.stop, np.nan)
        last_kw[np.flatnonzero(~on)] = 0
        due_kwh = np.zeros(len(microgrid.shiftable_loads))
        return cls(0, microgrid.initial_kwh, last_kw, np.where(on, _LONG, -_LONG), due_kwh)


@dataclass(frozen=True)
class Trajectory:
    """The units under given powers, from a state on. States have a column more than there are steps."""

    microgrid: Microgrid
    start: MicrogridState
    p_kw: Floats
    on: Bools  # each generator
    measured_kwh: Floats | None = None  # the charge, where it need not follow from the powers

    @cached_property
    def stored_kwh(self) -> Floats:
        """e[t+1] = kept e[t] - tau (p / discharge_efficiency, or p charge_efficiency if p is below 0)."""
        if self.measured_kwh is not None:
            return self.measured_kwh
        stored_kwh, rows = (
            np.zeros((len(self.microgrid.batteries), self._steps + 1)),
            self.microgrid.battery_rows,
        )
        for k, (battery, p_kw) in enumerate(zip(self.microgrid.batteries, self.p_kw[rows], strict=True)):
            kept = battery.kept ** np.arange(self._steps + 1)
            drawn_kw = p_kw * np.where(p_kw > 0, 1 / battery.discharge_efficiency, battery.charge_efficiency)
            stored_kwh[k, 1:] = -STEP_H * np.cumsum(drawn_kw / kept[1:])
            stored_kwh[k] = kept * (self.start.stored_kwh[k] + stored_kwh[k])
        return stored_kwh

    @cached_property
    def last_kw(self) -> Floats:
        return np.column_stack([self.start.last_kw, self.p_kw[self.microgrid.steered_rows]])

    @cached_property
    def held(self) -> Ints:
        on, count = np.column_stack([self.start.held > 0, self.on]), np.arange(self._steps + 1)
        changed = np.column_stack([np.zeros(len(on), dtype=bool), on[:, 1:] != on[:, :-1]])
        since = np.maximum.accumulate(np.where(changed, count, 1 - np.abs(self.start.held)[:, None]), axis=1)
        return np.where(on, 1, -1) * np.minimum(count - since + 1, _LONG)

    @cached_property
    def _shifted(self) -> tuple[Floats, Floats, Floats]:
        """What is due into each step, what may be taken in it, and what is lost as a window closes."""
        microgrid, first = self.microgrid, self.start.step
        due, allowed, lost = np.zeros((3, len(microgrid.shiftable_loads), self._steps + 1))
        for k, (windows, p_kw) in enumerate(
            zip(microgrid.windows, self.p_kw[microgrid.shiftable_rows], strict=True)
        ):
            granted = {part.steps.start: part.energy_kwh for part in windows.parts}
            closing = {part.steps[-1] for part in windows.parts if part.closes}
            due[k, 0] = self.start.due_kwh[k]
            for t, kw in enumerate(p_kw):
                allowed[k, t] = due[k, t] + granted.get(first + t, 0.0)
                left_kwh, closes = np.maximum(allowed[k, t] + STEP_H * kw, 0), first + t in closing
                lost[k, t], due[k, t + 1] = left_kwh * closes, left_kwh * (not closes)
        return due, allowed[:, :-1], lost[:, :-1]

    @property
    def unserved_kwh(self) -> Floats:
        """What each shiftable load still lacked in the last step of a window."""
        return self._shifted[2]

    def state(self, steps: int) -> MicrogridState:
        """After so many steps."""
        return MicrogridState(
            self.start.step + steps,
            self.stored_kwh[:, steps],
            self.last_kw[:, steps],
            self.held[:, steps].astype(int),
            self._shifted[0][:, steps],
            self.start.tripped,
        )

    @cached_property
    def range_kw(self) -> tuple[Floats, Floats]:
        """The least and the most power of each steered unit, given the state at each step's start."""
        microgrid, first = self.microgrid, self.start.step
        low, high = np.zeros((2, microgrid.steered_rows.stop, self._steps))
        for row, g in enumerate(microgrid.generators):
            low[row], high[row] = g.p_min_kw, g.p_max_kw
            if g.ramp_kw < np.inf:
                last_kw = self.last_kw[row, :-1]
                high[row] = np.clip(np.fmin(last_kw + g.ramp_kw, np.inf), g.p_min_kw, g.p_max_kw)
                low[row] = np.clip(np.fmax(last_kw - g.ramp_kw, 0), g.p_min_kw, g.p_max_kw)
        low[: len(self.on)] *= self.on
        high[: len(self.on)] *= self.on
        for row, (b, (left, room)) in enumerate(
            zip(microgrid.batteries, self._energies, strict=True), len(self.on)
        ):
            low[row], high[row] = (
                -np.clip(room / STEP_H, 0, b.p_max_kw),
                np.clip(left / STEP_H, 0, b.p_max_kw),
            )
        for k, (load, windows) in enumerate(zip(microgrid.shiftable_loads, microgrid.windows, strict=True)):
            is_open = windows.is_open[first : first + self._steps]
            low[microgrid.shiftable_rows.start + k] = (
                -np.minimum(self._shifted[1][k] / STEP_H, load.p_max_kw) * is_open
            )
        return low, high

    @cached_property
    def reserve_kw(self) -> Floats:
        """Each unit's up and down reserve. A battery's must last; all renewable output is down reserve."""
        microgrid, (low, high), p_kw = self.microgrid, self.range_kw, self.p_kw
        margins, rows = np.zeros((2, *p_kw.shape)), slice(0, microgrid.battery_rows.stop)
        margins[0, rows], margins[1, rows] = (high - p_kw[: len(high)])[rows], (p_kw[: len(low)] - low)[rows]
        if microgrid.reserve_h > STEP_H:
            for row, (left, room) in enumerate(self._energies, len(self.on)):
                lasting = (
                    np.array([left - STEP_H * p_kw[row], room + STEP_H * p_kw[row]]) / microgrid.reserve_h
                )
                margins[:, row] = np.minimum(margins[:, row], lasting)
        margins[1, microgrid.renewable_rows] = p_kw[microgrid.renewable_rows]
        return np.maximum(margins, 0)

    @property
    def starts(self) -> Bools:
        """Of the generators that can be switched."""
        switchable = np.array([g.on_off is not None for g in self.microgrid.generators], dtype=bool)
        return (self.held[:, 1:] == 1) & switchable[:, None]

    @property
    def fuel_eur(self) -> float:
        """a (tau p)^2 + b tau p + c in each step in which a generator is on, and its starts."""
        eur, kwh = 0.0, STEP_H * self.p_kw
        for row, g in enumerate(self.microgrid.generators):
            eur += np.polyval([g.cost.a, g.cost.b, g.cost.c], kwh[row])[self.on[row]].sum()
            eur += g.on_off.start_cost * self.starts[row].sum() if g.on_off else 0.0
        return float(eur)

    @property
    def battery_eur(self) -> float:
        """ramp_cost (tau (p[t] - p[t-1]))^2 + wear_cost tau |p| in each step."""
        eur = 0.0
        for b, kwh in zip(
            self.microgrid.batteries, STEP_H * self.last_kw[self.microgrid.battery_rows], strict=True
        ):
            eur += b.ramp_cost * np.nansum(np.diff(kwh) ** 2) + b.wear_cost * np.abs(kwh[1:]).sum()
        return float(eur)

    @property
    def _steps(self) -> int:
        return self.p_kw.shape[1]

    @cached_property
    def _energies(self) -> list[tuple[Floats, Floats]]:
        """What each battery could give and take in each step, at its terminals."""
        return [
            (
                (b.kept * kwh - b.min_kwh) * b.discharge_efficiency,
                (b.max_kwh - b.kept * kwh) / b.charge_efficiency,
            )
            for b, kwh in zip(self.microgrid.batteries, self.stored_kwh[:, :-1], strict=True)
        ]


def achievable(microgrid: Microgrid, state: MicrogridState, wanted: Bools) -> Bools:
    """Which generators are on: as `wanted`, or as soon after as minimum times and ramping down allow."""
    on = np.ones_like(wanted)
    for row, g in enumerate(microgrid.generators):
        if row in microgrid.out_of_service:
            on[row] = False
        elif g.on_off is not None:
            held, lowest_kw = int(state.held[row]), float(np.nan_to_num(state.last_kw[row]))
            for t, wish in enumerate(wanted[row]):
                if held > 0:
                    ready = held >= g.on_off.min_up_steps and lowest_kw <= g.edge_kw + STOP_TOLERANCE_KW
                else:
                    ready = -held >= g.on_off.min_down_steps
                on[row, t] = now = wish if ready else held > 0
                held = (held if now == (held > 0) else 0) + (1 if now else -1)
                lowest_kw = max(lowest_kw - g.ramp_kw, 0)
    return on


def following_kw(microgrid: Microgrid, set_kw: Floats, available_kw: Floats) -> Floats:
    """The renewables under their caps, and the load less what is to be shed."""
    sun = len(microgrid.renewables)
    shed_kw = np.clip(set_kw[microgrid.load_rows], 0, microgrid.sheddable_kw(available_kw))
    return np.concatenate(
        [np.clip(set_kw[microgrid.renewable_rows], 0, available_kw[:sun]), available_kw[sun:] + shed_kw]
    )
