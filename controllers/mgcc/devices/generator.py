"""A generator in its microgrid's program. u is 1 while it is on, and 0 while it is off."""

import numpy as np

from controllers.mgcc.devices.block import SLACK, Block, BlockInputs
from controllers.solvers.affine import Affine
from scenarios.clock import STEP_H
from scenarios.model.devices.generator import GeneratorUnit
from scenarios.spec.microgrid import OnOff


class GeneratorBlock(Block):
    def __init__(self, unit: GeneratorUnit, inputs: BlockInputs) -> None:
        super().__init__(inputs)
        self._spec = spec = unit.spec
        self._co2_cost = unit.co2_cost
        self._steps_on = int(inputs.state["steps_on"])
        self._was_on = self._steps_on > 0
        self._may_run = np.full(inputs.steps, unit.in_service) if inputs.on is None else inputs.on

        if inputs.on is None and spec.on_off is not None and unit.in_service:
            self.power_limits_with_commitment()
            starts = self.minimum_up_and_down_times(spec.on_off)
            self.fuel_cost_with_commitment(spec.on_off, starts)
        else:
            self.power_limits()
            self.fuel_cost()
        if unit.co2_cost:
            self.emission_cost()
        self.reserve_limits()
        if spec.ramp_kw < spec.p_max_kw:
            self.ramp_limits()
            self.terminal_ramp()

    def power_limits(self) -> None:
        """p_min <= p <= p_max in the steps in which it is known to be on, in kW. Paper: (1)."""
        self.on = Affine.of(1.0 * self._may_run)
        self.p_kw = self.program.variable(self._may_run, self._spec.p_min_kw, self._spec.p_max_kw)

    def fuel_cost(self) -> None:
        """a (tau p)^2 + b tau p + c u, and the starts, in EUR. Paper: the term alpha of (15).

        With u known, the last two are constant. They are kept where the generator can stop, so that programs
        with different unit commitments can be compared.
        """
        cost, per_eur = self._spec.cost, self.inputs.per_eur
        self.program.add_cost(STEP_H * self.p_kw, linear=per_eur * cost.b, square=per_eur * cost.a)
        if self._spec.on_off is not None:
            starts = np.maximum(np.diff(self.on.constant, prepend=self._was_on), 0)
            constant_eur = cost.c * self.on.constant + self._spec.on_off.start_cost * starts
            self.program.add_cost(Affine.of(constant_eur), linear=per_eur)

    def power_limits_with_commitment(self) -> None:
        """p_min u <= p <= p_max u, in kW. Paper: (1), in which generators are always on."""
        self.on = self.status = self.program.share(self._may_run)
        self.p_kw = self.program.variable(self._may_run)
        self.program.require(
            self.p_kw >= self._spec.p_min_kw * self.on,
            self.p_kw <= self._spec.p_max_kw * self.on,
        )

    def minimum_up_and_down_times(self, on_off: OnOff) -> Affine:
        """Returns the starts. Beyond the paper.

        start[t] - stop[t] = u[t] - u[t-1]
        sum of start over the last min_up steps <= u[t]
        sum of stop over the last min_down steps <= 1 - u[t]
        u keeps its first value for what is left of a minimum time that has begun
        """
        starts = self.program.share(self.inputs.steps, high=None)
        stops = starts - self.on + self.on.delayed(self._was_on)
        self.program.require(
            stops >= 0,
            starts.moving_sum(on_off.min_up_steps) <= self.on,
            stops.moving_sum(on_off.min_down_steps) <= 1 - self.on,
        )
        minimum_steps = on_off.min_up_steps if self._was_on else on_off.min_down_steps
        steps_left = minimum_steps - abs(self._steps_on)
        if steps_left > 0:
            self.program.require(self.on[:steps_left].equals(float(self._was_on)))
        return starts

    def fuel_cost_with_commitment(self, on_off: OnOff, starts: Affine) -> None:
        """a (tau p - m u)^2 + (b + 2 a m) (tau p - m u) + (c + b m + a m^2) u + start_cost start, in EUR.

        For u of 0 or 1 that equals `fuel_cost`. It is written about m, the energy a step at which a kWh is
        cheapest, so that a u in between costs nearly what running for that share of the step does.
        That makes the relaxation tight.
        """
        spec, per_eur = self._spec, self.inputs.per_eur
        a, b, c = spec.cost.a, spec.cost.b, spec.cost.c
        cheapest_kwh = np.sqrt(max(c, 0) / a) if a else 0
        m = float(np.clip(cheapest_kwh, STEP_H * spec.p_min_kw, STEP_H * spec.p_max_kw))
        beyond_kwh = STEP_H * self.p_kw - m * self.on
        self.program.add_cost(beyond_kwh, linear=per_eur * (b + 2 * a * m), square=per_eur * a)
        self.program.add_cost(self.on, linear=per_eur * (c + b * m + a * m**2))
        self.program.add_cost(starts, linear=per_eur * on_off.start_cost)

    def emission_cost(self) -> None:
        """The price of CO2, times the generator's factor, times tau p, in EUR. Beyond the paper."""
        self.program.add_cost(STEP_H * self.p_kw, linear=self.inputs.per_eur * self._co2_cost)

    def reserve_limits(self) -> None:
        """up = p_max u - p and down = p - p_min u, in kW. Paper: (7) and (8)."""
        self.up_kw = self._spec.p_max_kw * self.on - self.p_kw
        self.down_kw = self.p_kw - self._spec.p_min_kw * self.on

    def ramp_limits(self) -> None:
        """The power, with its reserve, is within one ramp of the step before, in kW. Beyond the paper.

            p[t] + up[t]   <= p[t-1] + ramp u[t-1] + edge (u[t] - u[t-1])
            p[t] - down[t] >= p[t-1] - ramp u[t]   + edge (u[t] - u[t-1])

        `edge` is the most power in the first step after a start, and in the last before a stop.
        """
        spec = self._spec
        last_kw = self._last_kw()
        known = slice(1 if np.isnan(last_kw) else 0, None)  # the steps whose predecessor is known
        previous_kw = self.p_kw.delayed(np.nan_to_num(last_kw))
        previous_on = self.on.delayed(self._was_on)
        edge_kw = spec.edge_kw * (self.on - previous_on)
        slack_kw = SLACK * self.inputs.base_kw
        up_kw = self.program.variable(self._may_run, 0)
        down_kw = self.program.variable(self._may_run, 0)
        self.program.require(
            up_kw <= self.up_kw,
            down_kw <= self.down_kw,
            (previous_kw + spec.ramp_kw * previous_on + edge_kw - self.p_kw - up_kw)[known] >= -slack_kw,
            (self.p_kw - down_kw - previous_kw + spec.ramp_kw * self.on - edge_kw)[known] >= 0,
        )
        self.up_kw, self.down_kw = up_kw, down_kw

    def terminal_ramp(self) -> None:
        """next - ramp <= p[last] <= max(next + ramp, edge), in kW. A terminal condition, beyond the paper.

        `next` is the day-ahead plan's power in the step after a look-ahead.
        """
        spec, next_kw = self._spec, self.inputs.next_kw
        if next_kw is not None and self._may_run[-1]:
            self.terminal_overshoots_kw.append(self.p_kw[-1:] - max(next_kw + spec.ramp_kw, spec.edge_kw))
            self.terminal_overshoots_kw.append(next_kw - spec.ramp_kw - self.p_kw[-1:])

    def _last_kw(self) -> float:
        """The power that the first ramp starts from."""
        if not self._was_on:
            return 0.0
        spec = self._spec
        last_kw = np.clip(self.inputs.last_kw, spec.p_min_kw, spec.p_max_kw)
        if not self._may_run.all():  # it may be a rounding above the power from which it can stop in time
            stops_from_kw = spec.edge_kw + spec.ramp_kw * self._may_run.argmin()
            last_kw = np.minimum(last_kw, stops_from_kw - SLACK * self.inputs.base_kw / 10)
        return float(last_kw)
