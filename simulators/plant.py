"""The plant simulator: the true units, their charge, and the actual load and sun."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.signals import SetPoints, UnitState
from scenarios.arrays import Complexes, Floats
from scenarios.microgrid import Microgrid
from scenarios.profile import Profile, power_kva
from simulators.base import Inputs, Simulator, single


@dataclass(frozen=True)
class Reading:
    """One step at one site, with an entry for each unit or member."""

    power_kva: Complexes
    available_kw: Floats  # of the loads and renewables, before any cap


def initial_state(microgrid: Microgrid) -> UnitState:
    return UnitState(microgrid.initial_kwh, np.zeros(len(microgrid.batteries)))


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


class PlantSimulator(Simulator):
    """An entity for each microgrid, then one for all the members outside them."""

    reads = ("set_points",)
    writes = ("measured", "state", "injections", "reading")

    def prepare(
        self, microgrids: Sequence[Microgrid], sites: Sequence[Sequence[Profile]], levels: Sequence[Floats]
    ) -> None:
        self._microgrids, self._sites, self._levels = microgrids, sites, levels
        self._states = [initial_state(microgrid) for microgrid in microgrids]

    def advance(self, step: int, inputs: Inputs) -> None:
        for k, entity in enumerate(self.entities):
            outputs, levels = self.outputs[entity], self._levels[k][:, [step]]
            power = injections = available = power_kva(self._sites[k], levels, step)[:, 0]
            if k < len(self._microgrids):
                set_points = single(inputs, entity, "set_points")
                power, self._states[k] = apply(self._microgrids[k], self._states[k], set_points, available)
                outputs["state"], injections = self._states[k], power.sum(keepdims=True)
            outputs.update(
                measured=levels[:, 0], injections=injections, reading=Reading(power, available.real)
            )
