"""The plant simulator: the true units, their charge, and the actual load and sun."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats
from scenarios.model.events import EventSchedule
from scenarios.model.microgrid import Microgrid
from scenarios.model.physics import MicrogridState, Trajectory
from scenarios.model.profile import Profile, power_kva
from scenarios.model.reserve import outside_reach_kw, reach_kva
from scenarios.model.set_points import SetPoints, apply_set_points, moved
from simulators.base import Inputs, Simulator, single
from simulators.models.fmu import Drive

Levels = Callable[[int], Floats]  # the actual level of each of a site's profiles, in a step


@dataclass(frozen=True)
class AtBus:
    """One step of a microgrid, or of each member outside them. Reserves are those before any call."""

    power_kva: Complexes
    called_kva: Complexes  # the part of it that answers a call
    reach_kva: Complexes  # the change if all up, or down, reserve were called
    reserve_kw: Floats  # up and down, of all together


@dataclass(frozen=True)
class Reading:
    """One step at one site. Of a served microgrid there is only what its bus shows."""

    at_bus: AtBus
    levels: Floats = field(default_factory=lambda: np.zeros(0))  # of its profiles
    power_kva: Complexes = field(default_factory=lambda: np.zeros(0, complex))  # of each unit or member
    available_kw: Floats = field(
        default_factory=lambda: np.zeros(0)
    )  # of the loads and renewables, before any cap
    running: Bools = field(
        default_factory=lambda: np.zeros(0, bool)
    )  # each unit or member, unless it has tripped or has no supply
    on: Bools = field(default_factory=lambda: np.zeros(0, bool))  # each generator
    stored_kwh: Floats = field(default_factory=lambda: np.zeros(0))  # at the end of the step


class Site(Protocol):
    state: MicrogridState

    def simulate_step(self, step: int, set_points: Any, supplied: Bools) -> Reading: ...


NO_UNITS = MicrogridState.first(Microgrid("", ""))


class Plant:
    """A microgrid on one day. Without supply it stands still: it does not run as an island."""

    def __init__(
        self,
        microgrid: Microgrid,
        profiles: Sequence[Profile],
        levels: Levels,
        event_schedule: EventSchedule,
        drives: Mapping[int, Drive],
        state: MicrogridState,
    ) -> None:
        self._microgrid, self._profiles, self._levels = microgrid, profiles, levels
        self._event_schedule, self._drives = event_schedule, drives
        self.state = replace(state, tripped=self._tripped(-1))

    def simulate_step(self, step: int, set_points: SetPoints, supplied: Bools) -> Reading:
        whole, levels, tripped, call = (
            self._microgrid,
            self._levels(step),
            self._tripped(step),
            set_points.call,
        )
        available_kw = power_kva(self._profiles, levels[:, None], step)[:, 0].real
        running = np.full(len(set_points.p_kw), supplied[0])
        running[list(tripped)] = False
        units, supplied_kw = whole.in_service(running), available_kw * supplied[0]
        # A call is measured against the way that the units would have gone since it began.
        start = self.state if call is None else self.state.uncalled
        trajectory, q_kvar = apply_set_points(units, start, set_points, supplied_kw)
        unit_kva = uncalled_kva = (trajectory.p_kw[:, 0] + 1j * q_kvar) * running
        on = trajectory.on
        if call is not None:
            called, q_kvar = apply_set_points(
                units, self.state, moved(set_points, trajectory, call), supplied_kw
            )
            unit_kva, on = (called.p_kw[:, 0] + 1j * q_kvar) * running, called.on
        real = {row: drive.follow(complex(unit_kva[row])) for row, drive in self._drives.items()}
        for row, response in real.items():
            unit_kva[row] = response.power_kva * running[row]
        if real:
            most_kw = {row: response.most_kw for row, response in real.items()}
            trajectory = Trajectory(units.capped(most_kw), start, uncalled_kva.real[:, None], trajectory.on)
        reach = reach_kva(trajectory, uncalled_kva.imag.sum(keepdims=True)).T
        power = unit_kva.sum(keepdims=True)
        at_bus = AtBus(power, power - uncalled_kva.sum(), reach, trajectory.reserve_kw.sum(axis=(1, 2)))
        after = Trajectory(whole, self.state, unit_kva.real[:, None], on).state(1)
        for k, battery in enumerate(whole.batteries):
            if (row := whole.battery_rows.start + k) in real:
                after.stored_kwh[k] = real[row].soc_percent * battery.capacity_kwh / 100
        measured_kw, called_kw = unit_kva.real.tolist(), (unit_kva - uncalled_kva).real[whole.steered_rows]
        self.state = replace(
            after, tripped=tripped, measured_kw=tuple(measured_kw), called_kw=tuple(called_kw.tolist())
        )
        return Reading(at_bus, levels, unit_kva, available_kw, running, on[:, 0], after.stored_kwh)

    def _tripped(self, step: int) -> tuple[int, ...]:
        own = {e.unit for e in self._event_schedule.at(step, "trip") if e.microgrid == self._microgrid.name}
        return tuple(row for row, name in enumerate(self._microgrid.unit_names) if name in own) if own else ()


class Outside:
    """The members outside the microgrids. Only a call for down reserve cuts the plants among them."""

    state = NO_UNITS

    def __init__(self, profiles: Sequence[Profile], levels: Levels) -> None:
        self._profiles, self._levels = profiles, levels
        self._is_plant = np.array([profile.is_plant for profile in profiles], dtype=bool)

    def simulate_step(self, step: int, cuts_kw: Floats, supplied: Bools) -> Reading:
        levels = self._levels(step)
        available_kva = power_kva(self._profiles, levels[:, None], step)[:, 0]
        kva = available_kva * supplied
        reach_kw = outside_reach_kw(kva.real[:, None], self._is_plant)[..., 0]
        called_kva = np.maximum(-cuts_kw, reach_kw[:, 1]) + 0j
        reserve_kw = np.array([0, kva.real[self._is_plant].sum()])
        at_bus = AtBus(kva + called_kva, called_kva, reach_kw + 0j, reserve_kw)
        return Reading(at_bus, levels, at_bus.power_kva, available_kva.real, supplied)


class PlantSimulator(Simulator):
    """An entity for each microgrid, then one for all the members outside them."""

    reads = ("set_points",)
    writes = ("measured", "state", "at_bus", "reading")

    def prepare(self, sites: Sequence[Site], supplied: Callable[[int], Bools]) -> None:
        """`supplied` has an entry for each member."""
        self._sites, self._supplied = sites, supplied

    def advance(self, step: int, inputs: Inputs) -> None:
        supplied = np.split(self._supplied(step), range(1, len(self._sites)))
        for entity, site, own in zip(self.entities, self._sites, supplied, strict=True):
            reading = site.simulate_step(step, single(inputs, entity, "set_points"), own)
            self.outputs[entity].update(
                measured=reading.levels, state=site.state, at_bus=reading.at_bus, reading=reading
            )
