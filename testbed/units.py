"""One microgrid's units over many steps: as planned, or as they ran."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.mgcc import Journal
from controllers.signals import Schedule, SetPoints, UnitState
from scenarios.arrays import Bools, Complexes, Floats
from scenarios.microgrid import Microgrid
from simulators.plant import Reading, apply


@dataclass(frozen=True)
class Units:
    """Arrays have a row for each unit. A served microgrid has none, and whatever rests on them is NaN."""

    microgrid: Microgrid
    power_kva: Complexes
    available_kw: Floats  # of the renewables and the load: as forecast in a plan, as measured in reality
    stored_kwh: Floats  # at the start of each step, and at the end of the last
    running: Bools

    @classmethod
    def planned(cls, microgrid: Microgrid, plan: Schedule | None, steps: int) -> "Units":
        """Without a schedule, nothing is known."""
        running = np.ones((len(microgrid.unit_names), steps), dtype=bool)
        if plan is None:
            none, stored_kwh = running * np.nan, np.full((len(microgrid.batteries), steps + 1), np.nan)
            return cls(microgrid, none + 1j * none, none[microgrid.forecast_rows], stored_kwh, running)
        running[list(plan.state.tripped)] = False
        stored_kwh = microgrid.stored_kwh(plan.state.stored_kwh, plan.p_kw)
        return cls(microgrid, plan.p_kw + 1j * plan.q_kvar, plan.forecast_kva.real, stored_kwh, running)

    @classmethod
    def measured(cls, microgrid: Microgrid, first: Journal, readings: Sequence[Reading]) -> "Units":
        power_kva, available_kw, running, stored_kwh = (
            np.array([getattr(reading, name) for reading in readings]).T
            for name in ("power_kva", "available_kw", "running", "stored_kwh")
        )
        start_kwh = np.zeros(0) if first.alone is None else first.alone.state.stored_kwh
        return cls(microgrid, power_kva, available_kw, np.column_stack([start_kwh, stored_kwh]), running)

    def idle(self) -> "Units":
        """As a plan has them that was made without this microgrid."""
        stored_kwh = np.broadcast_to(self.stored_kwh[:, :1], self.stored_kwh.shape)
        none = np.zeros_like(self.power_kva), np.zeros_like(self.available_kw)
        return Units(self.microgrid, *none, stored_kwh, np.zeros_like(self.running))

    def followed(self, real: "Units") -> "Units":
        """This plan, had it been followed while load, sun and trips did what they `real`ly did."""
        microgrid, power_kva = self.microgrid, self.power_kva.copy()
        power_kva[microgrid.forecast_rows] = real.available_kw
        mixed = replace(real, power_kva=power_kva, stored_kwh=self.stored_kwh)
        if real.running.all() and self.running.all():
            return mixed
        state = UnitState(self.stored_kwh[:, 0], np.zeros(0))
        for t, running in enumerate(real.running.T):
            set_points = SetPoints(power_kva[:, t].real, np.zeros(len(running)))
            kva, state = apply(microgrid.in_service(running), state, set_points, real.available_kw[:, t] + 0j)
            power_kva[:, t] = kva * running
        return replace(mixed, stored_kwh=microgrid.stored_kwh(self.stored_kwh[:, 0], power_kva.real))

    @property
    def position_kw(self) -> tuple[Floats, Floats]:
        """The microgrid's output, and the up and down reserve of its running units, by their ratings."""
        p_kw = self.power_kva.real
        reserve_kw = self.microgrid.reserves_kw(p_kw, self.stored_kwh[:, :-1], self.running)
        return p_kw.sum(axis=0), np.array(reserve_kw)

    @property
    def curtailed_kw(self) -> Floats:
        available_kw = self.available_kw * self.running[self.microgrid.forecast_rows]
        return self.microgrid.curtailed_kw(self.power_kva.real, available_kw) + self._secret

    @property
    def load_kw(self) -> Floats:
        """What the load would draw, with supply or without."""
        return -self.available_kw[len(self.microgrid.renewables) :].sum(axis=0) + self._secret

    @property
    def fuel_eur(self) -> float:
        return self.microgrid.fuel_cost_eur(self.power_kva.real, self.running) + self._secret

    @property
    def battery_eur(self) -> float:
        return self.microgrid.battery_cost_eur(self.power_kva.real) + self._secret

    def drained_kwh(self, first_kwh: Floats) -> float:
        """How much more the batteries lack, against the start of the run, than in their first step."""
        lacking_kwh = np.maximum(first_kwh[:, None] - self.stored_kwh[:, [0, -1]], 0)
        return float(np.diff(lacking_kwh).sum()) + self._secret

    def handed_on(self, began_kwh: Floats) -> tuple[Microgrid, Floats]:
        """The microgrid and its charge for the next day. An unknown plan ends where it began."""
        stored_kwh = np.where(np.isnan(self.stored_kwh[:, -1]), began_kwh, self.stored_kwh[:, -1])
        last_kw = np.nan_to_num(self.power_kva.real[self.microgrid.battery_rows, -1])
        return self.microgrid.after(stored_kwh, last_kw), stored_kwh

    @property
    def _secret(self) -> float:
        return np.nan if self.microgrid.is_served else 0.0
