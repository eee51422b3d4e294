"""The plant and the grid within the loop of real-time control: what set-points would lead to.

A trial changes no state. Only when the loop has ended do the plant and the grid simulate the step.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.mgcc.meters import Meters
from controllers.signals import GridReading
from controllers.steady_state import Measurement, Trial
from scenarios.arrays import Complexes
from simulators.base import Inputs, Simulator, single
from simulators.feeder import Feeder
from simulators.grid import Grids, TapChanger
from simulators.models.power_flow import Flow
from simulators.plant import Site, by_site


@dataclass(frozen=True, kw_only=True)
class Uncontrolled:
    """A step's first trial, which has the set-points as they stood before real-time control acted."""

    tap: int
    member_kva: Complexes
    flow: Flow


class TrialSimulator(Simulator):
    """An entity for each microgrid, then one for the network and the members outside the microgrids.

    What it `writes` is of the last trial, and so holds for the step.
    """

    reads = ("set_points", "measured")
    writes = ("droop", "orders", "tap", "corrected", "uncontrolled")
    receives = ("trial",)
    sends = ("meters", "measurement")

    def prepare(self, sites: Sequence[Site], feeder: Feeder, grids: Grids, tap_changer: TapChanger) -> None:
        self._sites = sites
        self._feeder = feeder
        self._grids = grids
        self._tap_changer = tap_changer
        self._step = -1

    def advance(self, step: int, inputs: Inputs) -> None:
        *microgrids, own = self.entities
        trial: Trial | None = single(inputs, own, "trial")
        if trial is None:
            for entity in self.entities:
                self.outputs[entity].update(dict.fromkeys(self.writes))
            return
        set_points = [*(single(inputs, entity, "set_points") for entity in microgrids), trial.orders]
        droops = [*(trial.droops or [None] * len(microgrids)), None]
        supplied = by_site(self._feeder.supplied(step), len(self._sites))
        readings = [
            site.try_step(step, set_points[k], supplied[k], droops[k]) for k, site in enumerate(self._sites)
        ]
        member_kva = np.concatenate([reading.at_bus.power_kva for reading in readings])
        baseline_kva = member_kva - np.concatenate([reading.at_bus.called_kva for reading in readings])

        last: GridReading = single(inputs, own, "measured")
        tap = self._tap_changer.position(step, last.tap, last.tap_moves, trial.tap)
        flow = self._grids.actual(step).solve(member_kva, tap)
        if step != self._step:
            self._step = step
            self._first_baseline_kva = baseline_kva
            self._uncontrolled = Uncontrolled(tap=tap, member_kva=member_kva, flow=flow)
            for entity, reading in zip(microgrids, readings, strict=False):
                self.outputs[entity]["meters"] = Meters(
                    available_kw=reading.available_kw, running=reading.running, conditions=reading.conditions
                )
        for entity, droop in zip(self.entities, droops, strict=True):
            self.outputs[entity]["droop"] = droop
        measurement = Measurement(
            reading=self._grids.reading(flow, tap, last.tap_moves + abs(tap - last.tap)),
            currents=flow.currents,
            network=self._feeder.state(step, tap),
            last_tap=last.tap,
            moves_left=self._tap_changer.moves_left(last.tap_moves),
        )
        self.outputs[own].update(
            measurement=measurement,
            orders=trial.orders,
            tap=tap,
            corrected=baseline_kva - self._first_baseline_kva,
            uncontrolled=self._uncontrolled,
        )
