"""One microgrid's units over many steps: as planned, or as they ran."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.mgcc.controller import MgccRecord
from controllers.mgcc.schedule import Schedule, Timetable
from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from scenarios.model.devices.unit import StateSeries, UnitState
from scenarios.model.microgrid import Microgrid
from scenarios.model.set_points import apply_set_points, curtail_and_shed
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
        series = _state_series([start.units, *(reading.states for reading in readings)])
        if readings[-1].conditions:
            microgrid = microgrid.under(readings[-1].conditions)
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
            trajectory=replace(
                self.trajectory,
                p_kw=nothing,
                on=np.zeros_like(self.trajectory.on),
                parts_kw=(),
                is_absent=True,
            ),
            q_kvar=nothing,
            available_kw=np.zeros_like(self.available_kw),
            running=np.zeros_like(self.running),
        )

    @property
    def is_idle(self) -> bool:
        return self.trajectory.measured is None and not self.running.any()

    def followed(self, real: "UnitSeries") -> "UnitSeries":
        """This plan, had it been followed under the load, renewables, conditions and trips of `real`."""
        microgrid, plan = self.microgrid, self.trajectory
        schedule = Schedule(
            state=plan.start,
            forecast_kw=self.available_kw,
            p_kw=plan.p_kw,
            q_kvar=self.q_kvar,
            on=plan.on,
            parts_kw=tuple(plan.parts_kw),
            conditions=microgrid.conditions,
        )
        p_kw, on = plan.p_kw.copy(), plan.on.copy()
        if real.running.all() and self.running.all() and not microgrid.has_demand:  # its units do as planned
            set_kw = schedule.set_kw(microgrid)
            p_kw[microgrid.forecast_rows] = curtail_and_shed(microgrid, set_kw, real.available_kw)
            return replace(real, trajectory=replace(plan, p_kw=p_kw, on=on))
        timetable = Timetable(schedule, microgrid)
        states = [plan.start]
        for t, running in enumerate(real.running.T):
            in_service = real.microgrid.in_service(running)
            step, _ = apply_set_points(in_service, states[-1], timetable.at(t), real.available_kw[:, t])
            p_kw[:, t] = step.p_kw[:, 0] * running
            on[:, t] = step.on[:, 0] & running[microgrid.dispatchable_rows]
            states.append(step.state_after(1))
        # The powers alone do not say how a unit's parts shared them.
        series = _state_series([state.units for state in states]) if microgrid.has_demand else None
        return replace(
            real, trajectory=replace(plan, microgrid=real.microgrid, p_kw=p_kw, on=on, measured=series)
        )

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
            **self.trajectory.amounts,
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


def _state_series(by_step: Sequence[Sequence[UnitState]]) -> list[StateSeries]:
    """For each unit. A value is NaN while its state does not have it yet."""
    return [
        {name: np.array([state.get(name, np.nan) for state in states]) for name in states[-1]}
        for states in zip(*by_step, strict=True)
    ]
