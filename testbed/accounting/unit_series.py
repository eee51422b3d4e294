"""One microgrid's units over many steps: as planned, or as they ran."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.mgcc.controller import MgccRecord
from controllers.mgcc.schedule import Schedule
from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from scenarios.model.devices.unit import UnitState
from scenarios.model.microgrid import Microgrid
from scenarios.model.set_points import SetPoints, apply_set_points, curtail_and_shed
from scenarios.model.trajectory import MicrogridState, Trajectory
from simulators.plant import Reading


@dataclass(frozen=True, kw_only=True)
class UnitSeries:
    """Arrays have a row for each unit. A served microgrid has none, and whatever rests on them is NaN."""

    trajectory: Trajectory
    q_kvar: Floats
    available_kw: Floats  # of the renewables and the load: as forecast in a plan, as measured in reality
    running: Bools  # unless it has tripped or has no supply

    @classmethod
    def planned(cls, microgrid: Microgrid, plan: Schedule | None, steps: int) -> "UnitSeries":
        """Without a schedule, nothing is known."""
        if plan is None:
            return cls._unknown(microgrid, steps)
        running = np.ones((len(microgrid.unit_names), steps), dtype=bool)
        running[list(plan.state.tripped)] = False
        trajectory = plan.trajectory(microgrid)
        return cls(trajectory=trajectory, q_kvar=plan.q_kvar, available_kw=plan.forecast_kw, running=running)

    @classmethod
    def _unknown(cls, microgrid: Microgrid, steps: int) -> "UnitSeries":
        unknown = np.full((len(microgrid.unit_names), steps), np.nan)
        running = np.ones(unknown.shape, dtype=bool)
        states = tuple(dict.fromkeys(state, np.nan) for state in microgrid.initial_states)
        trajectory = Trajectory(
            microgrid=microgrid,
            start=replace(MicrogridState.first(microgrid), units=states),
            p_kw=unknown,
            on=running[microgrid.dispatchable_rows],
        )
        available_kw = unknown[microgrid.forecast_rows]
        return cls(trajectory=trajectory, q_kvar=unknown, available_kw=available_kw, running=running)

    @classmethod
    def measured(cls, microgrid: Microgrid, first: MgccRecord, readings: Sequence[Reading]) -> "UnitSeries":
        """`first` is the MGCC's record of the day's first step."""
        start = MicrogridState.first(microgrid) if first.alone is None else first.alone.state
        series = []
        for row, first_state in enumerate(start.units):
            states = [first_state, *(reading.states[row] for reading in readings)]
            series.append({name: np.array([state[name] for state in states]) for name in first_state})
        power_kva = np.array([reading.power_kva for reading in readings]).T
        on = np.array([reading.on for reading in readings]).T
        return cls(
            trajectory=Trajectory(
                microgrid=microgrid, start=start, p_kw=power_kva.real, on=on, measured=series
            ),
            q_kvar=power_kva.imag,
            available_kw=np.array([reading.available_kw for reading in readings]).T,
            running=np.array([reading.running for reading in readings]).T,
        )

    @property
    def microgrid(self) -> Microgrid:
        return self.trajectory.microgrid

    def idle(self) -> "UnitSeries":
        """The units as a plan has them that was made without this microgrid."""
        nothing = np.zeros_like(self.trajectory.p_kw)
        return UnitSeries(
            trajectory=replace(self.trajectory, p_kw=nothing, on=np.zeros_like(self.trajectory.on)),
            q_kvar=nothing,
            available_kw=np.zeros_like(self.available_kw),
            running=np.zeros_like(self.running),
        )

    @property
    def is_idle(self) -> bool:
        return self.trajectory.measured is None and not self.running.any()

    def followed(self, real: "UnitSeries") -> "UnitSeries":
        """This plan, had it been followed while load, renewables and trips did what they did in `real`."""
        microgrid, plan = self.microgrid, self.trajectory
        schedule = Schedule(
            state=plan.start, forecast_kw=self.available_kw, p_kw=plan.p_kw, q_kvar=self.q_kvar, on=plan.on
        )
        set_kw = schedule.set_kw(microgrid)
        p_kw, on = plan.p_kw.copy(), plan.on.copy()
        if real.running.all() and self.running.all():  # the dispatchable units do as planned
            p_kw[microgrid.forecast_rows] = curtail_and_shed(microgrid, set_kw, real.available_kw)
        else:
            state = plan.start
            for t, running in enumerate(real.running.T):
                set_points = SetPoints(p_kw=set_kw[:, t], q_kvar=self.q_kvar[:, t], on=plan.on[:, t])
                in_service = microgrid.in_service(running)
                step, _ = apply_set_points(in_service, state, set_points, real.available_kw[:, t])
                p_kw[:, t] = step.p_kw[:, 0] * running
                on[:, t] = step.on[:, 0] & running[microgrid.dispatchable_rows]
                state = step.state_after(1)
        return replace(real, trajectory=replace(plan, p_kw=p_kw, on=on))

    @property
    def position_kw(self) -> tuple[Floats, Floats]:
        """The microgrid's output, and the up and down reserve of its running units, by their ratings."""
        return self.trajectory.p_kw.sum(axis=0), (self.trajectory.reserve_kw * self.running).sum(axis=1)

    @property
    def supplied_kw(self) -> Floats:
        """What was available while there was supply."""
        return self.available_kw * self.running[self.microgrid.forecast_rows]

    @property
    def demand_kw(self) -> Floats:
        """What the load would draw, with supply or without."""
        demand_kw = -self.microgrid.load_kw(self.available_kw).sum(axis=0)
        return np.full_like(demand_kw, np.nan) if self.microgrid.is_served else demand_kw

    @property
    def amounts(self) -> dict[str, float]:
        """The figures of a summary that only the owner knows."""
        p_kw = self.trajectory.p_kw
        amounts = {
            "curtailed_kwh": float(STEP_H * self.microgrid.curtailed_kw(p_kw, self.supplied_kw).sum()),
            "shed_kwh": float(STEP_H * self.microgrid.shed_kw(p_kw, self.supplied_kw).sum()),
            "starts": self.trajectory.starts,
        }
        return self._unless_served(amounts)

    @property
    def running_costs_eur(self) -> dict[str, float]:
        return self._unless_served(self.trajectory.running_costs_eur(self.supplied_kw))

    def drained_kwh(self, first_states: Sequence[UnitState]) -> float:
        """How much more energy the units lack at the end than at the start, given their first of the run."""
        if self.microgrid.is_served:
            return np.nan
        pairs = zip(self.trajectory.operations, first_states, strict=True)
        return float(sum(operation.unit.drained_kwh(operation, first) for operation, first in pairs))

    def _unless_served(self, figures: dict[str, float]) -> dict[str, float]:
        return dict.fromkeys(figures, np.nan) if self.microgrid.is_served else figures
