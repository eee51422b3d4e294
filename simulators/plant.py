"""The plant simulator: the true units and their states, and the actual load and renewable output."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats
from scenarios.model.devices.kinds import UnitConditions
from scenarios.model.devices.unit import UnitState
from scenarios.model.droop import Droop
from scenarios.model.events import EventSchedule
from scenarios.model.microgrid import Microgrid
from scenarios.model.outside_members import PlantOrders, outside_reach_kw, plant_output_kw
from scenarios.model.profile import Profile, power_kva
from scenarios.model.reserve import reach_kva
from scenarios.model.set_points import SetPoints, run_set_points
from scenarios.model.trajectory import MicrogridState, Trajectory
from simulators.base import Inputs, Simulator, single
from simulators.components.real_units import Response

Levels = Callable[[int], Floats]  # the actual level of each of a site's profiles, in a step


@dataclass(frozen=True)
class AtBus:
    """One step of a microgrid, or of each member outside them. Reserves are those before any activation."""

    power_kva: Complexes
    called_kva: Complexes  # the part of it that is activated reserve
    reach_kva: Complexes  # the change if all up, or down, reserve were activated
    reserve_kw: Floats  # up and down, of all together


@dataclass(frozen=True)
class Reading:
    """One step at one site. Of a served microgrid there is only what its bus shows."""

    at_bus: AtBus
    # Of the loads and renewables: each profile's level, and the power before any curtailment or shedding.
    levels: Floats = field(default_factory=lambda: np.zeros(0))
    available_kw: Floats = field(default_factory=lambda: np.zeros(0))
    # Of each of a microgrid's rows, or each member. One is running unless it has tripped or has no supply.
    power_kva: Complexes = field(default_factory=lambda: np.zeros(0, complex))
    running: Bools = field(default_factory=lambda: np.zeros(0, bool))
    # Of each dispatchable unit. The states are those at the end of the step.
    on: Bools = field(default_factory=lambda: np.zeros(0, bool))
    states: tuple[UnitState, ...] = ()
    conditions: UnitConditions = ()  # as far as they have been seen by then


# It is called before the units take a step, and can ask what each site's simple models would make of it.
OnSetPoints = Callable[[int, Callable[[int], Reading]], None]


class Site(Protocol):
    state: MicrogridState

    def simulate_step(self, step: int, set_points: Any, supplied: Bools, droop: Droop | None) -> Reading: ...

    def try_step(self, step: int, set_points: Any, supplied: Bools, droop: Droop | None) -> Reading:
        """What the step would be. It changes nothing, so real-time control may try it again and again."""


NO_UNITS = MicrogridState(step=0, units=(), last_kw=np.zeros(0))


@dataclass(frozen=True)
class _Trial:
    set_points: SetPoints
    inputs: tuple[int, bytes, Droop | None, bytes]  # the step, the supply, the droop and the levels
    outcome: tuple[Reading, MicrogridState]


class Plant:
    """A microgrid on one day. Without supply it stands still: it does not run as an island."""

    def __init__(
        self,
        *,
        microgrid: Microgrid,
        profiles: Sequence[Profile],
        levels: Levels,
        event_schedule: EventSchedule,
        responses: Callable[[], Mapping[int, Response]],
        state: MicrogridState,
    ) -> None:
        """The microgrid's units are under their actual conditions.

        `responses` gives, by row, what the components that stand for units made of the last set-points.
        """
        self._microgrid = microgrid
        self._profiles = profiles
        self._levels = levels
        self._event_schedule = event_schedule
        self._responses = responses
        self.state = replace(state, tripped=self._tripped(-1))
        self._last_trial: _Trial | None = None

    def simulate_step(
        self, step: int, set_points: SetPoints, supplied: Bools, droop: Droop | None
    ) -> Reading:
        if responses := self._responses():
            reading, self.state = self._run(step, set_points, supplied, droop, responses)
        else:
            reading, self.state = self._tried(step, set_points, supplied, droop)
        return reading

    def try_step(self, step: int, set_points: SetPoints, supplied: Bools, droop: Droop | None) -> Reading:
        """A component cannot repeat a step, so the unit's simple model stands in for it."""
        reading, _ = self._tried(step, set_points, supplied, droop)
        return reading

    def _tried(
        self, step: int, set_points: SetPoints, supplied: Bools, droop: Droop | None
    ) -> tuple[Reading, MicrogridState]:
        """The step under the simple models. It is not run again while nothing that it reads has changed."""
        inputs = step, supplied.tobytes(), droop, self._levels(step).tobytes()
        last = self._last_trial
        if last is None or last.set_points is not set_points or last.inputs != inputs:
            outcome = self._run(step, set_points, supplied, droop, {})
            last = self._last_trial = _Trial(set_points, inputs, outcome)
        return last.outcome

    def _run(
        self,
        step: int,
        set_points: SetPoints,
        supplied: Bools,
        droop: Droop | None,
        responses: Mapping[int, Response],
    ) -> tuple[Reading, MicrogridState]:
        """The step, and the state that it leaves."""
        levels = self._levels(step)
        available_kw = power_kva(self._profiles, levels[:, None], step)[:, 0].real
        supplied_kw = available_kw * supplied[0]
        tripped = self._tripped(step)
        running = np.full(len(set_points.p_kw), supplied[0])
        running[list(tripped)] = False
        whole = self._seen_by(step)
        microgrid = whole.in_service(running)

        without_activation, operation = run_set_points(microgrid, self.state, set_points, supplied_kw, droop)
        baseline = without_activation.trajectory
        baseline_kva = without_activation.power_kva * running
        unit_kva = operation.power_kva * running
        on = operation.trajectory.on

        for row, response in responses.items():
            unit_kva[row] = _real_kva(microgrid, row, response, unit_kva[row]) * running[row]
            if row >= len(microgrid.units):  # what a real plant gives was available
                plant = row - len(microgrid.units)
                available_kw[plant] = max(available_kw[plant], unit_kva[row].real)
        if set_points.activation_kva is None:
            baseline_kva = unit_kva
        if responses:
            most_kw = {
                row: max(each.p_max_kw, 0) for row, each in responses.items() if each.p_max_kw is not None
            }
            capped = microgrid.capped(most_kw)
            baseline = replace(baseline, microgrid=capped, p_kw=baseline_kva.real[:, None])

        output_kva = unit_kva.sum(keepdims=True)
        at_bus = AtBus(
            power_kva=output_kva,
            called_kva=output_kva - baseline_kva.sum(),
            reach_kva=reach_kva(baseline, baseline_kva.imag.sum(keepdims=True)).T,
            reserve_kw=baseline.reserve_kw.sum(axis=(1, 2)),
        )
        activated_kw = (unit_kva - baseline_kva).real[microgrid.dispatchable_rows]
        state = replace(
            _next_state(
                replace(operation.trajectory, microgrid=whole, p_kw=unit_kva.real[:, None]), responses
            ),
            tripped=tripped,
            measured_kw=tuple(unit_kva.real.tolist()),
            activated_kw=tuple(activated_kw.tolist()),
        )
        reading = Reading(
            at_bus=at_bus,
            levels=levels,
            available_kw=available_kw,
            power_kva=unit_kva,
            running=running,
            on=on[:, 0],
            states=state.units,
            conditions=whole.conditions,
        )
        return reading, state

    def _seen_by(self, step: int) -> Microgrid:
        """With nothing of the later steps' conditions, so that no state or meter can give them away."""
        actual = self._microgrid.conditions
        return self._microgrid.under(tuple(None if each is None else each.seen_by(step) for each in actual))

    def _tripped(self, step: int) -> tuple[int, ...]:
        trips = self._event_schedule.at(step, "trip")
        names = {event.unit for event in trips if event.microgrid == self._microgrid.name}
        return tuple(row for row, unit in enumerate(self._microgrid.units) if unit.name in names)


def _next_state(step: Trajectory, responses: Mapping[int, Response]) -> MicrogridState:
    """It follows from the powers, except for a state of charge that a component reports."""
    after = step.state_after(1)
    states = list(after.units)
    for row, response in responses.items():
        if response.soc_percent is not None:
            states[row] = step.microgrid.units[row].with_soc(states[row], response.soc_percent)
    return replace(after, units=tuple(states))


def _real_kva(microgrid: Microgrid, row: int, response: Response, set_kva: complex) -> complex:
    p_kw = set_kva.real if response.p_kw is None else response.p_kw
    if response.q_kvar is not None:
        return complex(p_kw, response.q_kvar)
    kvar_per_kw = microgrid.units[row].kvar_per_kw if row < len(microgrid.units) else 0.0
    return complex(p_kw, set_kva.imag + kvar_per_kw * (p_kw - set_kva.real))


class Outside:
    """The members outside the microgrids. The plants among them are cut only by the AGS's orders."""

    state = NO_UNITS

    def __init__(self, profiles: Sequence[Profile], levels: Levels) -> None:
        self._profiles = profiles
        self._levels = levels
        self._is_plant = np.array([profile.is_plant for profile in profiles], dtype=bool)

    def simulate_step(self, step: int, orders: PlantOrders, supplied: Bools, droop: Droop | None) -> Reading:
        levels = self._levels(step)
        available_kva = power_kva(self._profiles, levels[:, None], step)[:, 0]
        output_kw = plant_output_kw(available_kva.real, self._is_plant)
        kept_kw = np.maximum(np.minimum(output_kw, orders.most_kw) - orders.corrected_kw, 0)
        baseline_kva = (available_kva - (output_kw - kept_kw)) * supplied
        reach_kw = outside_reach_kw(baseline_kva.real[:, None], self._is_plant)[..., 0]
        called_kva = np.maximum(-orders.activated_kw, reach_kw[:, 1]) + 0j
        at_bus = AtBus(
            power_kva=baseline_kva + called_kva,
            called_kva=called_kva,
            reach_kva=reach_kw + 0j,
            reserve_kw=-reach_kw.sum(axis=0),
        )
        return Reading(
            at_bus=at_bus,
            levels=levels,
            available_kw=available_kva.real,
            power_kva=at_bus.power_kva,
            running=supplied,
        )

    try_step = simulate_step  # they have no state


def by_site(members: Bools, sites: int) -> list[Bools]:
    """An entry for each microgrid, then all the rest."""
    return np.split(members, range(1, sites))


class PlantSimulator(Simulator):
    """An entity for each microgrid, then one for all the members outside them."""

    reads = ("set_points", "droop")
    writes = ("measured", "seen", "state", "at_bus", "reading")

    def prepare(
        self, sites: Sequence[Site], supplied: Callable[[int], Bools], on_set_points: OnSetPoints
    ) -> None:
        """`supplied` has an entry for each member."""
        self._sites = sites
        self._supplied = supplied
        self._on_set_points = on_set_points

    def advance(self, step: int, inputs: Inputs) -> None:
        given = [
            (step, single(inputs, entity, "set_points"), supplied, single(inputs, entity, "droop"))
            for entity, supplied in zip(
                self.entities, by_site(self._supplied(step), len(self._sites)), strict=True
            )
        ]
        self._on_set_points(step, lambda number: self._sites[number].try_step(*given[number]))
        for entity, site, arguments in zip(self.entities, self._sites, given, strict=True):
            reading = site.simulate_step(*arguments)
            self.outputs[entity].update(
                measured=reading.levels,
                seen=reading.conditions,
                state=site.state,
                at_bus=reading.at_bus,
                reading=reading,
            )
