"""A microgrid's plan for its units. It never leaves the MGCC, except for the recorder."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.model.microgrid import Microgrid
from scenarios.model.trajectory import MicrogridState, Trajectory


@dataclass(frozen=True, kw_only=True)
class Dispatch:
    """Every row's active power, and which dispatchable units are on."""

    p_kw: Floats
    on: Bools


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """A microgrid's powers from a state on, and the forecast that they were planned on."""

    state: MicrogridState
    forecast_kw: Floats
    p_kw: Floats
    q_kvar: Floats
    on: Bools

    @property
    def start(self) -> int:
        return self.state.step

    @property
    def steps(self) -> int:
        return self.p_kw.shape[1]

    def trajectory(self, microgrid: Microgrid) -> Trajectory:
        return Trajectory(microgrid=microgrid, start=self.state, p_kw=self.p_kw, on=self.on)

    def set_kw(self, microgrid: Microgrid) -> Floats:
        """The active set-points of every step. A renewable has a cap only where it is curtailed."""
        set_kw = self.p_kw.copy()
        renewable_kw = self.p_kw[microgrid.renewable_rows]
        curtailed = renewable_kw < microgrid.renewable_kw(self.forecast_kw)
        set_kw[microgrid.renewable_rows] = np.where(curtailed, renewable_kw, np.inf)
        set_kw[microgrid.load_rows] = microgrid.shed_kw(self.p_kw, self.forecast_kw)
        return set_kw

    def cost_eur(self, microgrid: Microgrid) -> float:
        return sum(self.trajectory(microgrid).running_costs_eur(self.forecast_kw).values())
