"""One microgrid's units over many steps: as planned, or as they ran."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.mgcc.controller import MgccRecord
from controllers.signals import Schedule
from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from scenarios.model.microgrid import Microgrid
from scenarios.model.physics import MicrogridState, Trajectory, following_kw
from scenarios.model.set_points import SetPoints, apply_set_points
from simulators.plant import Reading


@dataclass(frozen=True)
class UnitSeries:
    """Arrays have a row for each unit. A served microgrid has none, and whatever rests on them is NaN."""

    trajectory: Trajectory
    q_kvar: Floats
    available_kw: Floats  # of the renewables and the load: as forecast in a plan, as measured in reality
    running: Bools  # unless it has tripped or has no supply

    @classmethod
    def planned(cls, microgrid: Microgrid, plan: Schedule | None, steps: int) -> "UnitSeries":
        """Without a schedule, nothing is known."""
        running = np.ones((len(microgrid.unit_names), steps), dtype=bool)
        if plan is None:
            none, state = running * np.nan, MicrogridState.first(microgrid)
            state = replace(state, stored_kwh=state.stored_kwh * np.nan)
            trajectory = Trajectory(microgrid, state, none, running[microgrid.generator_rows])
            return cls(trajectory, none, none[microgrid.forecast_rows], running)
        running[list(plan.state.tripped)] = False
        return cls(plan.trajectory(microgrid), plan.q_kvar, plan.forecast_kw, running)

    @classmethod
    def measured(cls, microgrid: Microgrid, first: MgccRecord, readings: Sequence[Reading]) -> "UnitSeries":
        power_kva, available_kw, running, on, stored_kwh = (
            np.array([getattr(reading, name) for reading in readings]).T
            for name in ("power_kva", "available_kw", "running", "on", "stored_kwh")
        )
        state = MicrogridState.first(microgrid) if first.alone is None else first.alone.state
        trajectory = Trajectory(
            microgrid, state, power_kva.real, on, np.column_stack([state.stored_kwh, stored_kwh])
        )
        return cls(trajectory, power_kva.imag, available_kw, running)

    @property
    def microgrid(self) -> Microgrid:
        return self.trajectory.microgrid

    def idle(self) -> "UnitSeries":
        """As a plan has them that was made without this microgrid."""
        trajectory = replace(
            self.trajectory, p_kw=np.zeros_like(self.trajectory.p_kw), on=np.zeros_like(self.trajectory.on)
        )
        return UnitSeries(
            trajectory, trajectory.p_kw, np.zeros_like(self.available_kw), np.zeros_like(self.running)
        )

    def followed(self, real: "UnitSeries") -> "UnitSeries":
        """This plan, had it been followed while load, sun and trips did what they `real`ly did."""
        microgrid, plan = self.microgrid, self.trajectory
        set_kw = Schedule(plan.start, self.available_kw, plan.p_kw, self.q_kvar, plan.on).set_kw(microgrid)
        p_kw, on, state = plan.p_kw.copy(), plan.on.copy(), plan.start
        p_kw[microgrid.forecast_rows] = following_kw(microgrid, set_kw, real.available_kw)
        for t, running in (
            enumerate(real.running.T) if not (real.running.all() and self.running.all()) else ()
        ):
            set_points = SetPoints(set_kw[:, t], self.q_kvar[:, t], plan.on[:, t])
            step = apply_set_points(
                microgrid.in_service(running), state, set_points, real.available_kw[:, t]
            )[0]
            p_kw[:, t], on[:, t], state = step.p_kw[:, 0] * running, step.on[:, 0], step.state(1)
        return replace(real, trajectory=Trajectory(microgrid, plan.start, p_kw, on))

    @property
    def position_kw(self) -> tuple[Floats, Floats]:
        """The microgrid's output, and the up and down reserve of its running units, by their ratings."""
        return self.trajectory.p_kw.sum(axis=0), (self.trajectory.reserve_kw * self.running).sum(axis=1)

    @property
    def supplied_kw(self) -> Floats:
        """What was available while there was supply."""
        return self.available_kw * self.running[self.microgrid.forecast_rows]

    @property
    def load_kw(self) -> Floats:
        """What the load would draw, with supply or without."""
        return -self.available_kw[len(self.microgrid.renewables) :].sum(axis=0) + self._secret

    @property
    def amounts(self) -> dict[str, float]:
        """The figures of a summary that only the owner knows."""
        p_kw, microgrid = self.trajectory.p_kw, self.microgrid
        found = {
            "curtailed_kwh": STEP_H * microgrid.curtailed_kw(p_kw, self.supplied_kw).sum(),
            "shed_kwh": STEP_H * microgrid.shed_kw(p_kw, self.supplied_kw).sum(),
            "starts": self.trajectory.starts.sum(),
        }
        return {name: float(value) + self._secret for name, value in found.items()}

    @property
    def running_costs_eur(self) -> dict[str, float]:
        shedding = self.microgrid.shedding
        shed_eur = shedding.price * self.amounts["shed_kwh"] if shedding else 0.0
        found = {
            "fuel": self.trajectory.fuel_eur,
            "battery": self.trajectory.battery_eur,
            "shedding": shed_eur,
        }
        return {item: eur + self._secret for item, eur in found.items()}

    def drained_kwh(self, first_kwh: Floats) -> float:
        """How much more is lacking than in the first step.

        Batteries count against the start of the run, and shiftable loads by what is still due to them.
        """
        lacking_kwh = np.maximum(first_kwh[:, None] - self.trajectory.stored_kwh[:, [0, -1]], 0)
        due_kwh = self.trajectory.state(self.running.shape[1]).due_kwh - self.trajectory.start.due_kwh
        return float(np.diff(lacking_kwh).sum() + due_kwh.sum() * self._takes_part) + self._secret

    def handed_on(self, began: MicrogridState) -> MicrogridState:
        """The state at the next midnight. A plan that is unknown, or has no part for it, changes nothing."""
        if np.isnan(self.trajectory.p_kw).any() or not self._takes_part:
            return began
        return replace(self.trajectory.state(self.running.shape[1]), step=0)

    @property
    def _takes_part(self) -> bool:
        return bool(self.running.any()) or self.trajectory.measured_kwh is not None

    @property
    def _secret(self) -> float:
        return np.nan if self.microgrid.is_served else 0.0
