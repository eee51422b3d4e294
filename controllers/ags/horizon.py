"""The steps that the AGS plans, with what it knows of them."""

from dataclasses import dataclass

import numpy as np

from controllers.events import Event, reserve_events
from controllers.priorities import ROUNDING, TOLERANCE
from controllers.protocol.messages import Report
from controllers.signals import GridPlan
from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.model.outside_members import outside_reach_kw


@dataclass(frozen=True)
class Horizon:
    """From `start` to the end of the day, or of the look-ahead. Arrays have a column for each step."""

    start: int
    outside_kva: Complexes  # the forecast of each member outside the microgrids
    outside_is_plant: Bools
    outside_offer_kw: Floats  # the other members' output, up reserve and down reserve
    min_reserve_kw: Floats
    control_steps: int  # before the next re-plan by the timetable
    soft_limits: bool  # whether a limit or minimum that cannot hold is recorded, instead of being an error
    curtails_plants: bool  # whether those outside the microgrids may be cut for a limit
    has_demand: bool  # whether any microgrid serves a need, such as comfort or charging
    base_kw: float  # of all tolerances. A day ahead it is NaN until Phase 1 has shown it

    @property
    def tolerance_kw(self) -> float:
        return TOLERANCE * self.base_kw

    @property
    def steps(self) -> slice:
        return slice(self.start, self.start + self.min_reserve_kw.shape[1])

    @property
    def needed_reserve_kw(self) -> Floats:
        """The up and down reserve that the microgrids must hold."""
        return self.min_reserve_kw - self.outside_offer_kw[1:]

    def plan(
        self, tap: Ints, p_kw: Floats, q_kvar: Floats, reports: Report, outside_cut_kw: Floats
    ) -> GridPlan:
        """A plan with these outputs. Moving up from the reported output trades up reserve for down."""
        dp_kw = p_kw - reports.p_kw
        held_kw = np.stack([reports.up_kw - dp_kw, reports.down_kw + dp_kw], axis=1)
        reach_up_kva = reports.p_high_kw - p_kw + 1j * reports.rise_kvar
        reach_down_kw = reports.p_low_kw - p_kw
        microgrid_reach_kva = np.stack([reach_up_kva, reach_down_kw], axis=1)
        outside_kva = self.outside_kva - outside_cut_kw
        reserve_kw = held_kw.sum(axis=0) + self.outside_offer_kw[1:]
        reserve_kw[1] -= outside_cut_kw.sum(axis=0)
        others_reach_kw = outside_reach_kw(outside_kva.real, self.outside_is_plant)
        return GridPlan(
            start=self.start,
            tap=tap.copy(),
            microgrid_kva=p_kw + 1j * q_kvar,
            outside_kva=outside_kva,
            outside_cut_kw=outside_cut_kw.copy(),
            held_kw=held_kw,
            reach_kva=np.concatenate([microgrid_reach_kva, others_reach_kw]),
            reserve_kw=reserve_kw,
        )

    def shortfalls(self, plan: GridPlan) -> list[Event]:
        return reserve_events(self.start, self.min_reserve_kw, plan.reserve_kw, self.base_kw)

    def differs(self, *pairs: tuple[Floats | Complexes, Floats | Complexes]) -> Bools:
        """The steps in which any pair of powers differs by more than a solver's rounding."""
        return np.vstack([np.abs(one - other) for one, other in pairs]).max(axis=0) > ROUNDING * self.base_kw


def held_reserve_kw(reports: Report) -> Floats:
    """The microgrids' total up and down reserve."""
    return np.array([reports.up_kw.sum(axis=0), reports.down_kw.sum(axis=0)])
