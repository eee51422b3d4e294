"""A battery in its microgrid's program. e[t] is the energy that it holds at the start of step t, in kWh."""

import numpy as np

from controllers.mgcc.devices.block import NOISE, Block, BlockInputs
from scenarios.arrays import Bools, Floats, Ints
from scenarios.clock import STEP_H
from scenarios.model.devices.battery import BatteryUnit

_RESTORING_H = 8  # at full power: the most that a day's plan changes the stored energy by


class BatteryBlock(Block):
    def __init__(self, unit: BatteryUnit, inputs: BlockInputs) -> None:
        super().__init__(inputs)
        self._unit = unit
        self._spec = spec = unit.spec
        self._start_kwh = float(np.clip(inputs.state["stored_kwh"], spec.min_kwh, spec.max_kwh))
        # An ideal battery needs no separate variables for charging and discharging.
        self._is_ideal = not spec.p_max_kw or (spec.is_lossless and not spec.wear_cost)

        self.energy_balance()
        if not self._is_ideal:
            self.conversion_losses()
            self.wear_cost()
            if not spec.is_lossless:
                self.one_direction_at_a_time()
        self.reserve_limits()
        if not self._is_ideal:
            self.minimum_charge()
        self.ramp_cost()
        self.terminal_charge()

    def energy_balance(self) -> None:
        """e[t+1] = retention e[t] - tau drawn[t], in kWh. Paper: (3), where p is what is drawn.

        The energies are the variables, and the power follows from them.
        """
        retention = self._spec.retention if self._spec.p_max_kw else 1.0  # else nothing could make up for it
        self._after_kwh = self._start_kwh + STEP_H * self.program.variable(self.inputs.steps)
        self._retained_kwh = self._after_kwh.delayed(self._start_kwh) * retention
        self._drawn_kw = (self._retained_kwh - self._after_kwh) * (1 / STEP_H)
        self.p_kw = self._drawn_kw

    def conversion_losses(self) -> None:
        """In kW. Beyond the paper.

        p = discharge - charge,  both at least 0
        drawn = discharge / discharge_efficiency - charge charge_efficiency
        """
        spec = self._spec
        self._discharge_kw = self.program.variable(self.inputs.direction >= 0, 0)
        self._charge_kw = self.program.variable(self.inputs.direction <= 0, 0)
        given_kw = self._discharge_kw * (1 / spec.discharge_efficiency)
        self.program.require(self._drawn_kw.equals(given_kw - self._charge_kw * spec.charge_efficiency))
        self.p_kw = self._discharge_kw - self._charge_kw

    def wear_cost(self) -> None:
        """wear_cost tau (discharge + charge), in EUR. Beyond the paper."""
        throughput_kwh = STEP_H * (self._discharge_kw + self._charge_kw)
        self.program.add_cost(throughput_kwh, linear=self.inputs.per_eur * self._spec.wear_cost)

    def one_direction_at_a_time(self) -> None:
        """discharge <= p_max d and charge <= p_max (1 - d), in kW, for a binary d. Beyond the paper."""
        is_open = self.inputs.direction == 0
        self.discharging = self.program.share(is_open)
        self.program.require(
            (self._spec.p_max_kw * self.discharging - self._discharge_kw)[is_open] >= 0,
            (self._spec.p_max_kw * (1 - self.discharging) - self._charge_kw)[is_open] >= 0,
        )

    def reserve_limits(self) -> None:
        """Reserve is limited by the rating, and by the energy to keep it up for its duration, in kW.

            0 <= up   <= p_max - p      up   <= (left - tau p) / duration
            0 <= down <= p_max + p      down <= (room + tau p) / duration

        `left` and `room` are the kWh that the battery could give and take at its terminals. Paper: (9) to
        (12), with a duration of one step. As reserve is not negative, these imply the power limits (2) and,
        for an ideal battery, the bounds on the SoC in (4).
        """
        spec = self._spec
        if self._is_ideal:
            left_after_kwh = self._after_kwh - spec.min_kwh
            room_after_kwh = spec.max_kwh - self._after_kwh
        else:
            left_kwh = (self._retained_kwh - spec.min_kwh) * spec.discharge_efficiency
            room_kwh = (spec.max_kwh - self._retained_kwh) * (1 / spec.charge_efficiency)
            left_after_kwh = left_kwh - STEP_H * self.p_kw
            room_after_kwh = room_kwh + STEP_H * self.p_kw
        per_h = 1 / self.inputs.reserve_h
        self.up_kw = self.program.variable(self.inputs.steps, 0)
        self.down_kw = self.program.variable(self.inputs.steps, 0)
        self.program.require(
            self.p_kw + self.up_kw <= spec.p_max_kw,
            self.up_kw <= left_after_kwh * per_h,
            self.down_kw - self.p_kw <= spec.p_max_kw,
            self.down_kw <= room_after_kwh * per_h,
        )

    def minimum_charge(self) -> None:
        """e[t+1] >= e_min, in kWh, which the reserve limits do not imply with losses. Paper: (4)."""
        self.program.require(self._after_kwh >= self._spec.min_kwh)

    def ramp_cost(self) -> None:
        """ramp_cost (tau (p[t] - p[t-1]))^2, in EUR. Paper: the term beta of (15).

        It also counts from the power before the first step, and to that after the last, where they are known.
        """
        inputs = self.inputs
        ramps_kw = [(self.p_kw - self.p_kw.delayed(0))[1:]]
        if not np.isnan(inputs.last_kw):
            ramps_kw.append(self.p_kw[:1] - inputs.last_kw)
        if inputs.next_kw is not None:
            ramps_kw.append(inputs.next_kw - self.p_kw[-1:])
        for ramp_kw in ramps_kw:
            self.program.add_cost(STEP_H * ramp_kw, square=inputs.per_eur * self._spec.ramp_cost)

    def terminal_charge(self) -> None:
        """e[end] = the target, in kWh. Paper: (4), where the target is the energy at the day's start."""
        spec = self._spec
        target_kwh = np.clip(self.inputs.terminal_state["stored_kwh"], spec.min_kwh, spec.max_kwh)
        if self.inputs.first_step == 0:  # the constraint is hard a day ahead, so it must be easy to meet
            reach_kwh = _RESTORING_H * spec.p_max_kw * spec.charge_efficiency
            target_kwh = np.clip(target_kwh, self._start_kwh - reach_kwh, self._start_kwh + reach_kwh)
        self.terminal_errors_kwh.append(self._after_kwh[-1:] - target_kwh)

    def charges_and_discharges(self, x: Floats) -> Bools:
        """Then more leaves the store than the net power accounts for."""
        if self.discharging is None:
            return super().charges_and_discharges(x)
        return self._drawn_kw.at(x) - self._unit.drawn_kw(self.p_kw.at(x)) > NOISE * self.inputs.base_kw

    def direction(self, x: Floats) -> Ints:
        if self.discharging is None:
            return super().direction(x)
        return np.where(self._drawn_kw.at(x) > NOISE * self.inputs.base_kw, 1, -1)
