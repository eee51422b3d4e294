"""A microgrid's generators and batteries as variables, rules and costs of a convex program."""

from collections.abc import Sequence

import numpy as np

from controllers.affine import Affine
from controllers.program import Cost, Program
from controllers.signals import Handover
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.microgrid import Microgrid


class UnitModel:
    """Costs count in `price_scale` times a kW for a step, so that they are near the size of the powers."""

    def __init__(
        self,
        microgrid: Microgrid,
        steps: int,
        price_scale: float,
        stored_kwh: Floats,
        last_battery_kw: Sequence[float] | Floats | None,
        handover: Handover,
    ) -> None:
        self.steps, self.program = steps, Program()
        self.unit_kw: list[Affine] = []
        self.end_error_kwh: list[Affine] = []
        program, per_eur = self.program, 1 / (STEP_H * price_scale)
        output = up = down = Affine.of(np.zeros(steps))

        for generator in microgrid.generators:
            p = program.variable(steps, generator.p_min_kw, generator.p_max_kw)
            program.costs += [Cost(STEP_H * p, per_eur * generator.cost.b, per_eur * generator.cost.a)]
            output, up, down = output + p, up + generator.p_max_kw - p, down + p - generator.p_min_kw
            self.unit_kw.append(p)

        for k, battery in enumerate(microgrid.batteries):
            start_kwh = float(np.clip(stored_kwh[k], battery.min_kwh, battery.max_kwh))
            after_kwh = start_kwh + STEP_H * program.variable(steps)
            p = (after_kwh.delayed(start_kwh) - after_kwh) * (1 / STEP_H)
            can_raise, can_lower = program.variable(steps, 0), program.variable(steps, 0)
            program.rules += [
                p + can_raise <= battery.p_max_kw,
                can_raise <= (after_kwh - battery.min_kwh) * (1 / STEP_H),
                can_lower - p <= battery.p_max_kw,
                can_lower <= (battery.max_kwh - after_kwh) * (1 / STEP_H),
            ]
            ramps = [(p - p.delayed(0))[1:]]
            ramps += [] if last_battery_kw is None else [p[:1] - last_battery_kw[k]]
            ramps += [] if handover.next_battery_kw is None else [handover.next_battery_kw[k] - p[-1:]]
            program.costs += [Cost(STEP_H * ramp, square=per_eur * battery.ramp_cost) for ramp in ramps]
            output, up, down = output + p, up + can_raise, down + can_lower
            self.unit_kw.append(p)
            self.end_error_kwh.append(
                after_kwh[-1:] - np.clip(handover.stored_kwh[k], battery.min_kwh, battery.max_kwh)
            )

        self.output_kw, self.up_kw, self.down_kw = output, up, down

    def solution_kw(self, x: Floats) -> Floats:
        """The power of each generator and battery."""
        return np.array([p.at(x) for p in self.unit_kw]).reshape(-1, self.steps)
