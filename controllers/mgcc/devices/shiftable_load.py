"""A shiftable load in its microgrid's program. It offers no reserve. The paper has no such load."""

import numpy as np

from controllers.mgcc.devices.block import SLACK, Block, BlockInputs
from scenarios.clock import STEP_H
from scenarios.model.devices.shiftable_load import ShiftableUnit


class ShiftableBlock(Block):
    def __init__(self, unit: ShiftableUnit, inputs: BlockInputs) -> None:
        super().__init__(inputs)
        self._unit = unit
        self.power_limits()
        self.energy_demand()

    def power_limits(self) -> None:
        """-p_max <= p <= 0 within a window, and p = 0 outside, in kW."""
        is_open = self._unit.is_open(self.inputs.first_step, self.inputs.steps)
        self.p_kw = self.program.variable(is_open, -self._unit.spec.p_max_kw, 0)

    def energy_demand(self) -> None:
        """In each window, in kWh:

            -tau sum p <= due
            -tau sum p  = due, less what is left for after the last step, as far as p_max allows

        The second is a terminal condition.
        """
        first = self.inputs.first_step
        end = first + self.inputs.steps
        due_kwh = self.inputs.state["due_kwh"]
        for window in self._unit.windows:
            inside = range(max(window.steps.start, first), min(window.steps.stop, end))
            if not inside:
                continue
            if window.steps.start >= first:
                due_kwh += window.energy_kwh
            wanted_kwh = due_kwh
            if window.steps.stop > end:
                wanted_kwh -= self.inputs.terminal_state["due_kwh"]
            most_kwh = STEP_H * self._unit.spec.p_max_kw * len(inside)
            taken_kwh = -STEP_H * self.p_kw[inside.start - first : inside.stop - first].total()
            self.program.require(taken_kwh <= due_kwh + SLACK * self.inputs.base_kw)
            self.terminal_errors_kwh.append(taken_kwh - np.clip(wanted_kwh, 0, most_kwh))
            due_kwh = 0.0
