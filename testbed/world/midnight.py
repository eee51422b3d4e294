"""What a microgrid carries from one day into the next."""

from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.model.devices.kinds import UnitConditions
from scenarios.model.microgrid import Microgrid
from scenarios.model.trajectory import MicrogridState
from testbed.accounting.unit_series import UnitSeries

_ACTIVATED = 1e-5  # of the base power: less is no activation


@dataclass(frozen=True, kw_only=True)
class DayStart:
    microgrid: Microgrid  # with the states that the day should end in
    state: MicrogridState

    @classmethod
    def first(cls, microgrid: Microgrid) -> "DayStart":
        return cls(microgrid=microgrid, state=MicrogridState.first(microgrid))


def next_day(start: DayStart, day: UnitSeries, activated_kw: Floats) -> DayStart:
    """Where a day leaves the microgrid, given how its units ran or, without a simulation, were planned.

    A plan that is unknown, or was made without it, leaves its state as it was. The next day aims to end with
    the energies that it begins with. After a day with activated reserve, that day's aim stands, so that the
    batteries win back what they gave.
    """
    trajectory = day.trajectory
    state = start.state
    carried: UnitConditions = ()
    if not (day.is_idle or np.isnan(trajectory.p_kw).any()):
        deferred_eur = trajectory.deferred_eur(trajectory.steps)
        state = replace(trajectory.state_after(trajectory.steps), step=0, deferred_eur=deferred_eur)
        if trajectory.measured is None:  # the state is that of the forecast cars, and not of the real ones
            planned_on = trajectory.microgrid.conditions
            carried = tuple(None if each is None else each.next_day(trajectory.steps) for each in planned_on)
    microgrid = replace(start.microgrid, carried=carried)
    if not (np.abs(activated_kw) > _ACTIVATED * microgrid.base_kw).any():
        microgrid = microgrid.aiming_for(state.units)
    return DayStart(microgrid=microgrid, state=state)
