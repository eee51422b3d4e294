"""The plant simulator: the true units, their charge, and the actual load and sun."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controllers.signals import SetPoints, UnitState
from scenarios.arrays import Bools, Complexes, Floats
from scenarios.incidents import Incidents
from scenarios.microgrid import Microgrid
from scenarios.profile import Profile, power_kva
from simulators.base import Inputs, Simulator, single
from simulators.fmu import Drive

Levels = Callable[[int], Floats]  # the actual level of each of a site's profiles, in a step


@dataclass(frozen=True)
class Reading:
    """One step at one site. Of a served microgrid there are only the first two."""

    injections_kva: Complexes  # of the microgrid, or of each member outside
    reserve_kw: Floats  # up and down
    levels: Floats  # of its profiles
    power_kva: Complexes  # of each unit or member
    available_kw: Floats  # of the loads and renewables, before any cap
    running: Bools  # each unit or member, unless it has tripped or has no supply
    stored_kwh: Floats  # at the end of the step


class Site(Protocol):
    state: UnitState

    def live(self, step: int, set_points: SetPoints, supplied: Bools) -> Reading: ...


def apply(
    microgrid: Microgrid, state: UnitState, set_points: SetPoints, available_kva: Complexes
) -> tuple[Complexes, UnitState]:
    """Each unit's power in one step, as near to its set-point as physics allows, and the state after it."""
    low, high = microgrid.power_range_kw(state.stored_kwh[:, None])
    dispatched = np.clip(set_points.p_kw[: len(low)], low[:, 0], high[:, 0])
    p_kw, sun = np.concatenate([dispatched, available_kva.real]), microgrid.renewable_rows
    p_kw[sun] = np.clip(set_points.p_kw[sun], 0, p_kw[sun])
    capability = microgrid.q_capability_kvar(p_kw[:, None])[:, 0]
    q_kvar = np.clip(set_points.q_kvar, -capability, capability)
    q_kvar[microgrid.forecast_rows] += available_kva.imag
    stored_kwh = microgrid.stored_kwh(state.stored_kwh, p_kw[:, None])[:, -1]
    return p_kw + 1j * q_kvar, UnitState(stored_kwh, p_kw[microgrid.battery_rows])


class Plant:
    """A microgrid on one day. Without supply it stands still: it does not run as an island."""

    def __init__(
        self,
        microgrid: Microgrid,
        profiles: Sequence[Profile],
        levels: Levels,
        incidents: Incidents,
        drives: Mapping[int, Drive],
        stored_kwh: Floats,
    ) -> None:
        self._microgrid, self._profiles, self._levels = microgrid, profiles, levels
        self._incidents, self._drives = incidents, drives
        self.state = UnitState(stored_kwh, np.zeros(len(stored_kwh)), self._tripped(-1))

    def live(self, step: int, set_points: SetPoints, supplied: Bools) -> Reading:
        whole, levels, tripped = self._microgrid, self._levels(step), self._tripped(step)
        available_kva = power_kva(self._profiles, levels[:, None], step)[:, 0]
        running = np.full(len(set_points.p_kw), supplied[0])
        running[list(tripped)] = False
        units = whole.in_service(running)
        unit_kva, after = apply(units, self.state, set_points, available_kva)
        stored_kwh, most_kw = after.stored_kwh, {}
        for row, drive in self._drives.items():
            real = drive.follow(complex(unit_kva[row]))
            unit_kva[row], most_kw[row] = real.power_kva, real.most_kw
            if (k := row - whole.battery_rows.start) >= 0:
                stored_kwh[k] = real.soc_percent * whole.batteries[k].capacity_kwh / 100
        unit_kva = unit_kva * running
        p_kw = unit_kva.real
        reserve_kw = units.capped(most_kw).reserves_kw(p_kw[:, None], self.state.stored_kwh[:, None])
        self.state = UnitState(stored_kwh, p_kw[whole.battery_rows], tripped, tuple(p_kw.tolist()))
        at_bus = unit_kva.sum(keepdims=True)
        return Reading(
            at_bus, np.ravel(reserve_kw), levels, unit_kva, available_kva.real, running, stored_kwh
        )

    def _tripped(self, step: int) -> tuple[int, ...]:
        own = {e.unit for e in self._incidents.at(step, "trip") if e.microgrid == self._microgrid.name}
        return tuple(row for row, name in enumerate(self._microgrid.unit_names) if name in own) if own else ()


class Outside:
    """The members outside the microgrids, which nobody steers."""

    state = UnitState(np.zeros(0), np.zeros(0))

    def __init__(self, profiles: Sequence[Profile], levels: Levels) -> None:
        self._profiles, self._levels = profiles, levels
        self._is_plant = np.array([profile.is_plant for profile in profiles], dtype=bool)

    def live(self, step: int, set_points: SetPoints | None, supplied: Bools) -> Reading:
        levels = self._levels(step)
        available_kva = power_kva(self._profiles, levels[:, None], step)[:, 0]
        kva = available_kva * supplied
        reserve_kw = np.array([0, kva.real[self._is_plant].sum()])
        return Reading(kva, reserve_kw, levels, kva, available_kva.real, supplied, np.zeros(0))


class PlantSimulator(Simulator):
    """An entity for each microgrid, then one for all the members outside them."""

    reads = ("set_points",)
    writes = ("measured", "state", "injections", "reading")

    def prepare(self, sites: Sequence[Site], supplied: Callable[[int], Bools]) -> None:
        """`supplied` has an entry for each member."""
        self._sites, self._supplied = sites, supplied

    def advance(self, step: int, inputs: Inputs) -> None:
        supplied = np.split(self._supplied(step), range(1, len(self._sites)))
        for entity, site, own in zip(self.entities, self._sites, supplied, strict=True):
            reading = site.live(step, single(inputs, entity, "set_points"), own)
            self.outputs[entity].update(
                measured=reading.levels, state=site.state, injections=reading.injections_kva, reading=reading
            )
