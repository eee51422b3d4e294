"""A heat pump in its microgrid's program. T[t] is the indoor temperature after step t. The paper has none."""

from collections.abc import Callable

import numpy as np

from controllers.mgcc.devices.block import NOISE, Block, BlockInputs
from controllers.solvers.affine import Affine
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.model.devices.heat_pump import HeatPumpUnit

_TERMINAL_WEIGHT = 0.01  # of a kWh that the building lacks at the end, which is no discomfort


class HeatPumpBlock(Block):
    def __init__(self, unit: HeatPumpUnit, inputs: BlockInputs) -> None:
        super().__init__(inputs)
        self._spec = spec = unit.spec
        self._start_c = inputs.state["indoor_c"]
        self._retention = unit.retention
        self._drift_k, self._gain = unit.drift_and_gain(inputs.first_step, inputs.steps)
        self._kwh_per_k = STEP_H / self._gain

        if spec.control == "thermostat" or not spec.p_max_kw:
            self._indoor_c = Affine.of(self._holding_c(np.full(inputs.steps, spec.middle_c)))
            self.heat_balance()
        else:
            self.comfort_band()
            self.heat_balance()
            self.reserve_limits()
            self.terminal_temperature()

    def comfort_band(self) -> None:
        """low - shortfall <= T <= high, widened where the heat pump is too small or the weather too warm.

        `coolest` and `warmest` are the two ends of what keeps that band from the first step to the last.
        """
        steps = self.inputs.steps
        low_c, high_c = (np.full(steps, end_c) for end_c in self._spec.comfort_c)
        low_c = np.minimum(low_c, self._holding_c(high_c))
        unheated_c = self._holding_c(np.full(steps, -np.inf))
        whole_day_kwh = STEP_H * self._spec.p_max_kw * steps
        most_kwh = np.append(np.maximum(low_c - unheated_c, 0) * self._kwh_per_k, whole_day_kwh)
        shortfall_kwh = self.shortfall(
            most_kwh=most_kwh, weight=np.append(np.full(steps, STEP_H), _TERMINAL_WEIGHT)
        )
        self._terminal_shortfall_kwh = shortfall_kwh[-1:]
        self._low_c = low_c - shortfall_kwh[:-1] * (1 / self._kwh_per_k)

        self._coolest_c = self._holding_c(self._ahead_of(self._low_c.constant, self._spec.p_max_kw, max))
        self._high_c = np.maximum(high_c, self._coolest_c)
        self._warmest_c = self._holding_c(self._ahead_of(self._high_c, 0.0, min))
        room_kwh = (self._warmest_c - self._coolest_c) * self._kwh_per_k
        self._is_open = (room_kwh > NOISE * self.inputs.base_kw) | self._low_c.has_variables
        self._indoor_c = self._coolest_c + self._gain * self.program.variable(self._is_open)

    def heat_balance(self) -> None:
        """T[t] = retention T[t-1] + drift[t] - gain[t] p[t]. The temperatures are the variables."""
        unheated_c = self._retention * self._indoor_c.delayed(self._start_c) + self._drift_k
        self.p_kw = (unheated_c - self._indoor_c) * (1 / self._gain)

    def reserve_limits(self) -> None:
        """Reserve is limited by the rating, and by the heat that the comfort band can give or take, in kW.

            0 <= up   <= -p             up   <= (T - low) tau / gain / duration
            0 <= down <= p_max + p      down <= (high - T) tau / gain / duration

        As reserve is not negative, these imply the power limits and the comfort band.
        """
        kw_per_k = self._kwh_per_k / self.inputs.reserve_h
        self.up_kw = self.program.variable(self._is_open & self.inputs.plans_reserve, 0)
        self.down_kw = self.program.variable(self._is_open & self.inputs.plans_reserve, 0)
        has_choice = self.p_kw.has_variables
        self.program.require(
            (self.p_kw + self.up_kw)[has_choice] <= 0,
            (self.down_kw - self.p_kw)[has_choice] <= self._spec.p_max_kw,
            (kw_per_k * (self._indoor_c - self._low_c) - self.up_kw)[self._is_open] >= 0,
            (kw_per_k * (self._high_c - self._indoor_c) - self.down_kw)[self._is_open] >= 0,
        )

    def terminal_temperature(self) -> None:
        """T[last] = the middle of the band at midnight, or the commitment's T after a look-ahead.

        It holds as far as the band and the rating allow, and is stated in the kWh that the difference takes.
        """
        inputs = self.inputs
        target_c = self._spec.middle_c if inputs.next_kw is None else inputs.terminal_state["indoor_c"]
        target_c = float(np.clip(target_c, self._coolest_c[-1], self._warmest_c[-1]))
        relaxed_c = target_c - self._terminal_shortfall_kwh * (1 / self._kwh_per_k[-1])
        if not relaxed_c.has_variables.any():
            relaxed_c = Affine.of(np.maximum(relaxed_c.constant, self._coolest_c[-1]))
        if self._is_open[-1]:
            self.terminal_errors_kwh.append((self._indoor_c[-1:] - relaxed_c) * self._kwh_per_k[-1])

    def _holding_c(self, set_c: Floats) -> Floats:
        """The temperatures under a thermostat with these settings."""
        after_c = []
        indoor_c = self._start_c
        most_k = self._spec.p_max_kw * self._gain
        for wanted_c, drift_k, rise_k in zip(
            set_c.tolist(), self._drift_k.tolist(), most_k.tolist(), strict=True
        ):
            unheated_c = self._retention * indoor_c + drift_k
            indoor_c = min(max(wanted_c, unheated_c), unheated_c + rise_k)
            after_c.append(indoor_c)
        return np.array(after_c)

    def _ahead_of(self, bound_c: Floats, drawn_kw: float, tighter: Callable[[float, float], float]) -> Floats:
        """A bound on the temperature, tightened so that this power can still keep it in all later steps."""
        bounds_c = bound_c.tolist()
        added_k = (self._drift_k + drawn_kw * self._gain).tolist()
        for t in reversed(range(1, len(bounds_c))):
            bounds_c[t - 1] = tighter(
                bounds_c[t - 1], (bounds_c[t] - added_k[t]) / max(self._retention, 1e-9)
            )
        return np.array(bounds_c)
