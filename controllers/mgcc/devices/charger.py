"""A charger in its microgrid's program. The paper has none.

Its vectors have an entry for each step in which a session is connected, session after session. `due` is the
kWh that the session lacks after that step, and `reach` the most that it can still be given then.
"""

import numpy as np

from controllers.mgcc.devices.block import NOISE, Block, BlockInputs
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.model.devices.charger import ChargerUnit
from scenarios.model.devices.unit import Parts


class ChargerBlock(Block):
    def __init__(self, unit: ChargerUnit, inputs: BlockInputs) -> None:
        super().__init__(inputs)
        self._unit = unit
        limit_kw = unit.limit_kw(inputs.first_step, inputs.steps)
        reach_kwh = unit.reach_kwh(inputs.first_step, inputs.steps)
        self._session, self._step = np.nonzero(limit_kw)
        self._limit_kw = limit_kw[self._session, self._step]
        self._first_reach_kwh = reach_kwh[:, 0]
        self._reach_kwh = reach_kwh[self._session, self._step + 1]

        self.energy_demand()
        self.energy_balance()
        self.reserve_limits()
        self.deferred_energy_cost()

    def energy_demand(self) -> None:
        """wanted = what a session lacks, as far as p_max can give it, less any shortfall, in kWh."""
        unit = self._unit
        lacking_kwh = unit.sessions.energy_kwh - unit.given_kwh(self.inputs.state)
        asked_kwh = np.clip(lacking_kwh, 0, self._first_reach_kwh)
        is_smart = unit.spec.control == "smart"
        self._wanted_kwh = asked_kwh - self.shortfall(most_kwh=asked_kwh * is_smart, weight=1.0)
        # A car that needs nothing, or full power until it leaves, has nothing to decide.
        least_kwh = NOISE * self.inputs.base_kw
        known_kwh = self._wanted_kwh.constant
        has_choice = (known_kwh > least_kwh) & (known_kwh < self._first_reach_kwh - least_kwh)
        self._is_flexible = ((has_choice | self._wanted_kwh.has_variables) & is_smart)[self._session]

    def energy_balance(self) -> None:
        """due[t] = due[t-1] - tau drawn[t] from `wanted` on, due = 0 as it leaves, and p = -sum of drawn.

        A car that has nothing to decide draws full power until it is served.
        """
        session = self._session
        given_kwh = self._first_reach_kwh[session] - self._reach_kwh
        at_full_power_kwh = np.maximum(self._wanted_kwh.constant[session] - given_kwh, 0)
        self._is_open = self._is_flexible & (self._reach_kwh > 0)
        self._due_kwh = STEP_H * self.program.variable(self._is_open) + at_full_power_kwh * ~self._is_flexible
        is_first = np.diff(session, prepend=-1) != 0
        before_kwh = self._due_kwh.delayed(0) * ~is_first + self._wanted_kwh[session] * is_first
        self._drawn_kw = (before_kwh - self._due_kwh) * (1 / STEP_H)
        self.p_kw = self.program.compact(-self._drawn_kw.sums(self._step, self.inputs.steps))

    def reserve_limits(self) -> None:
        """For each car that stays as long as reserve must last, in kW:

            0 <= up   <= drawn              up   <= (reach - due) / duration
            0 <= down <= limit - drawn      down <= due / duration

        As reserve is not negative, these imply 0 <= drawn <= limit.
        """
        inputs, program = self.inputs, self.program
        stays = self._unit.stays(inputs.first_step, inputs.steps, inputs.reserve_h)[self._session, self._step]
        has_reserve = self._is_open & stays & inputs.plans_reserve
        up_kw = program.variable(has_reserve, 0)
        down_kw = program.variable(has_reserve, 0)
        program.require(
            (self._drawn_kw - up_kw)[self._is_flexible] >= 0,
            (self._limit_kw - self._drawn_kw - down_kw)[self._is_flexible] >= 0,
            ((self._reach_kwh - self._due_kwh) * (1 / inputs.reserve_h) - up_kw)[has_reserve] >= 0,
            (self._due_kwh * (1 / inputs.reserve_h) - down_kw)[has_reserve] >= 0,
        )
        self.up_kw = program.compact(up_kw.sums(self._step, inputs.steps))
        self.down_kw = program.compact(down_kw.sums(self._step, inputs.steps))

    def deferred_energy_cost(self) -> None:
        """due after the last step = the sum of `later` + unpaced, in kWh. `later` costs its step's buy price.

        `later` is what a car would take in each of the cheapest steps of the rest of its stay, at no more
        than the pace times its even power. What that leaves no room for is `unpaced`, and has a penalty.
        """
        inputs, unit = self.inputs, self._unit
        end = inputs.first_step + inputs.steps
        is_last = self._is_open & (self._step == inputs.steps - 1)
        staying = self._session[is_last]
        most_kwh = np.zeros(len(self._first_reach_kwh))
        most_kwh[staying] = np.minimum(self._wanted_kwh.constant[staying], self._reach_kwh[is_last])
        paced_kw = np.outer(np.maximum(unit.even_kw(inputs.state, end), 1e-12), inputs.pace)
        price, room_kwh = unit.cheapest_later(end, most_kwh, paced_kw)
        car, tier = np.nonzero(room_kwh[staying])
        later_kwh = self.program.part_of(room_kwh[staying[car], tier])
        unpaced_kwh = self.program.part_of((most_kwh - room_kwh.sum(axis=1))[staying])
        self.program.require((later_kwh.sums(car, len(staying)) + unpaced_kwh).equals(self._due_kwh[is_last]))
        self.program.add_cost(later_kwh, linear=inputs.per_eur * price[tier])
        self.unpaced_kwh = unpaced_kwh

    def parts_kw(self, x: Floats) -> Parts:
        names = self._unit.sessions.names
        p_kw = np.zeros((len(names), self.inputs.steps))
        p_kw[self._session, self._step] = -self._drawn_kw.at(x)
        return {names[row]: p_kw[row] for row in np.unique(self._session)}
