"""One generator, battery or shiftable load in a microgrid's program, as `scenarios/physics.py` has it."""

from dataclasses import dataclass

import numpy as np

from controllers.signals import TerminalCondition
from controllers.solvers.affine import Affine
from controllers.solvers.program import Cost, Program
from scenarios.arrays import Bools, Floats, Ints
from scenarios.clock import STEP_H
from scenarios.model.microgrid import Microgrid
from scenarios.model.physics import MicrogridState
from scenarios.spec.microgrid import Generator, OnOff

_RESTORING_H = 8  # at full power: the most that a day's plan changes a battery's charge by


@dataclass(frozen=True)
class Setting:
    program: Program
    microgrid: Microgrid
    state: MicrogridState
    terminal: TerminalCondition
    steps: int
    per_eur: float


class Device:
    p: Affine
    up: Affine
    down: Affine

    def __init__(self) -> None:
        self.end_errors_kwh: list[Affine] = []  # should be zero
        self.overshoots_kw: list[Affine] = []  # should not be above zero


class GeneratorModel(Device):
    def __init__(self, setting: Setting, row: int, on: Bools | None) -> None:
        super().__init__()
        program, g, per_eur = setting.program, setting.microgrid.generators[row], setting.per_eur
        in_service = row not in setting.microgrid.out_of_service
        self.is_open = on is None and g.on_off is not None and in_service
        may_run = np.full(setting.steps, in_service) if on is None else on
        if self.is_open and g.on_off is not None:
            self.on, self.p = program.variable(may_run, 0, 1), program.variable(may_run)
            program.rules += [self.p >= g.p_min_kw * self.on, self.p <= g.p_max_kw * self.on]
            self._switch(setting, g, g.on_off, int(setting.state.held[row]))
        else:
            self.on, self.p = Affine.of(1.0 * may_run), program.variable(may_run, g.p_min_kw, g.p_max_kw)
            program.costs += [Cost(STEP_H * self.p, per_eur * g.cost.b, per_eur * g.cost.a)]
            program.costs += [] if g.on_off is None else [self._running_cost(setting, g, g.on_off, row)]
        self.up, self.down = g.p_max_kw * self.on - self.p, self.p - g.p_min_kw * self.on
        if g.ramp_kw < g.p_max_kw:
            self._ramp(setting, g, row, may_run)

    def _running_cost(self, setting: Setting, g: Generator, rules: OnOff, row: int) -> Cost:
        """A constant, so that programs with different choices can be compared."""
        starts = np.maximum(np.diff(self.on.constant, prepend=setting.state.held[row] > 0), 0)
        return Cost(Affine.of(g.cost.c * self.on.constant + rules.start_cost * starts), setting.per_eur)

    def _switch(self, setting: Setting, g: Generator, rules: OnOff, held: int) -> None:
        """It is on if it started within its minimum time, and off if it stopped within the other."""
        program, on, per_eur = setting.program, self.on, setting.per_eur
        starts = program.variable(setting.steps, 0)
        stops = starts - on + on.delayed(held > 0)
        program.rules += [
            stops >= 0,
            starts.summed(rules.min_up_steps) <= on,
            stops.summed(rules.min_down_steps) <= 1 - on,
        ]
        if (owed := (rules.min_up_steps if held > 0 else rules.min_down_steps) - abs(held)) > 0:
            program.rules += [on[:owed].equals(float(held > 0))]
        # Written about the energy m at which it runs cheapest, the cost is the same whether on or off,
        # and for a generator that is partly on it is nearer to running for a part of the step.
        a, b, c = g.cost.a, g.cost.b, g.cost.c
        m = float(np.clip(np.sqrt(max(c, 0) / a) if a else 0, STEP_H * g.p_min_kw, STEP_H * g.p_max_kw))
        program.costs += [
            Cost(STEP_H * self.p - m * on, per_eur * (b + 2 * a * m), per_eur * a),
            Cost(on, per_eur * (c + b * m + a * m**2)),
            Cost(starts, per_eur * rules.start_cost),
        ]

    def _ramp(self, setting: Setting, g: Generator, row: int, may_run: Bools) -> None:
        """Reserve is only what the ramp from the step before allows."""
        program, was_on = setting.program, bool(setting.state.held[row] > 0)
        last_kw = float(np.clip(setting.state.last_kw[row], g.p_min_kw, g.p_max_kw)) if was_on else 0.0
        if not may_run.all():  # it may be a rounding above the power from which it can stop in time
            last_kw = float(np.minimum(last_kw, g.edge_kw + g.ramp_kw * may_run.argmin() - 1e-7)) * was_on
        known = slice(int(np.isnan(last_kw)), None)
        before, on_before = self.p.delayed(np.nan_to_num(last_kw)), self.on.delayed(was_on)
        up, down, edge = (
            program.variable(may_run, 0),
            program.variable(may_run, 0),
            g.edge_kw * (self.on - on_before),
        )
        program.rules += [
            up <= self.up,
            down <= self.down,
            (before + g.ramp_kw * on_before + edge - self.p - up)[known] >= -1e-6,
            (self.p - down - before + g.ramp_kw * self.on - edge)[known] >= 0,
        ]
        self.up, self.down = up, down
        if (next_kw := setting.terminal.next_kw) is not None and may_run[-1]:
            self.overshoots_kw += [self.p[-1:] - max(next_kw[row] + g.ramp_kw, g.edge_kw)]
            self.overshoots_kw += [next_kw[row] - g.ramp_kw - self.p[-1:]]


class BatteryModel(Device):
    def __init__(self, setting: Setting, k: int, direction: Ints) -> None:
        super().__init__()
        program, steps, microgrid = setting.program, setting.steps, setting.microgrid
        self._battery = b = microgrid.batteries[k]
        start_kwh = float(np.clip(setting.state.stored_kwh[k], b.min_kwh, b.max_kwh))
        after_kwh = start_kwh + STEP_H * program.variable(steps)
        kept_kwh = after_kwh.delayed(start_kwh) * (b.kept if b.p_max_kw else 1.0)
        self.p = self.drawn_kw = (kept_kwh - after_kwh) * (1 / STEP_H)
        self.discharges: Affine | None = None
        if b.p_max_kw and (b.wear_cost or not b.is_lossless):
            self._two_ways(setting, direction)
        self.up, self.down = program.variable(steps, 0), program.variable(steps, 0)
        p, per_h = self.p, 1 / microgrid.reserve_h
        plain = self.p is self.drawn_kw  # then the energy after a step is what there is to give, in one term
        left_kwh = (
            after_kwh - b.min_kwh if plain else (kept_kwh - b.min_kwh) * b.discharge_efficiency - STEP_H * p
        )
        room_kwh = (
            b.max_kwh - after_kwh
            if plain
            else (b.max_kwh - kept_kwh) * (1 / b.charge_efficiency) + STEP_H * p
        )
        program.rules += [
            p + self.up <= b.p_max_kw,
            self.up <= left_kwh * per_h,
            self.down - p <= b.p_max_kw,
            self.down <= room_kwh * per_h,
        ]
        program.rules += [] if plain else [after_kwh >= b.min_kwh]
        row, next_kw = microgrid.battery_rows.start + k, setting.terminal.next_kw
        ramps = [(p - p.delayed(0))[1:]]
        ramps += [] if np.isnan(last_kw := setting.state.last_kw[row]) else [p[:1] - last_kw]
        ramps += [] if next_kw is None else [next_kw[row] - p[-1:]]
        program.costs += [Cost(STEP_H * ramp, square=setting.per_eur * b.ramp_cost) for ramp in ramps]
        end_kwh = np.clip(setting.terminal.stored_kwh[k], b.min_kwh, b.max_kwh)
        if setting.state.step == 0:  # it cannot give way then, so it must be within easy reach
            reach_kwh = _RESTORING_H * b.p_max_kw * b.charge_efficiency
            end_kwh = np.clip(end_kwh, start_kwh - reach_kwh, start_kwh + reach_kwh)
        self.end_errors_kwh += [after_kwh[-1:] - end_kwh]

    def _two_ways(self, setting: Setting, direction: Ints) -> None:
        program, b = setting.program, self._battery
        out, into = program.variable(direction >= 0, 0), program.variable(direction <= 0, 0)
        program.rules += [
            self.drawn_kw.equals(out * (1 / b.discharge_efficiency) - into * b.charge_efficiency)
        ]
        program.costs += [Cost(STEP_H * (out + into), setting.per_eur * b.wear_cost)]
        self.p = out - into
        if not b.is_lossless:
            self.discharges = program.variable(free := direction == 0, 0, 1)
            program.rules += [
                (b.p_max_kw * self.discharges - out)[free] >= 0,
                (b.p_max_kw * (1 - self.discharges) - into)[free] >= 0,
            ]

    def burnt_kw(self, x: Floats) -> Floats:
        """What leaves its charge beyond what its net power accounts for."""
        b, p_kw = self._battery, self.p.at(x)
        needed_kw = p_kw * np.where(p_kw > 0, 1 / b.discharge_efficiency, b.charge_efficiency)
        return (self.drawn_kw.at(x) - needed_kw) * (self.discharges is not None)


class ShiftableModel(Device):
    def __init__(self, setting: Setting, k: int) -> None:
        super().__init__()
        program, load, windows = (
            setting.program,
            setting.microgrid.shiftable_loads[k],
            setting.microgrid.windows[k],
        )
        first, end, due_kwh = setting.state.step, setting.state.step + setting.steps, setting.state.due_kwh[k]
        self.p = program.variable(windows.is_open[first:end], -load.p_max_kw, 0)
        self.up = self.down = Affine.of(np.zeros(setting.steps))
        for part in windows.parts:
            if inside := range(max(part.steps.start, first), min(part.steps.stop, end)):
                due_kwh += part.energy_kwh * (part.steps.start >= first)
                taken_kwh = -STEP_H * self.p[inside.start - first : inside.stop - first].total()
                wanted_kwh = due_kwh - setting.terminal.due_kwh[k] * (part.steps.stop > end)
                program.rules += [taken_kwh <= due_kwh + 1e-6]
                self.end_errors_kwh += [
                    taken_kwh - np.clip(wanted_kwh, 0, STEP_H * load.p_max_kw * len(inside))
                ]
                due_kwh = 0.0
