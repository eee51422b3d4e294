"""A microgrid's units as variables, rules and costs of a convex program.

What is not convex is left to `BinaryDecisions`. Until they are made, a generator may be partly on,
and a battery may charge for a part of a step and discharge for the rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from controllers import priorities
from controllers.mgcc.devices import BatteryModel, GeneratorModel, Setting, ShiftableModel
from controllers.signals import Dispatch, TerminalCondition
from controllers.solvers.affine import Affine
from controllers.solvers.program import Cost, Program
from scenarios.arrays import Bools, Floats, Ints
from scenarios.clock import STEP_H
from scenarios.model.microgrid import Microgrid
from scenarios.model.physics import MicrogridState

_KEEP_SUN = 1e-4  # too small to outweigh a real price: where power is worth nothing, it is not spilt
_BURNT_KW, _WHOLE = 1e-4, 1e-6  # what is below these is a solver's rounding
NOTHING_KW = 1e-3  # a cap set by rounding would hold back real sun


@dataclass(frozen=True)
class PlanningInputs:
    """What a microgrid plans from. The forecast is of its renewables and its load."""

    microgrid: Microgrid
    state: MicrogridState
    forecast_kw: Floats

    @property
    def steps(self) -> int:
        return self.forecast_kw.shape[1]


@dataclass(frozen=True)
class BinaryDecisions:
    on: Bools | None  # each generator; None leaves that open
    direction: Ints  # each battery: 1 if it may only discharge, -1 if only charge, 0 if that is open
    may_spill: Bools  # the steps in which curtailable plants go by the price
    may_shed: Bools  # likewise for the load. In the others, only a limit is worth it

    @classmethod
    def open(cls, inputs: PlanningInputs) -> "BinaryDecisions":
        always = np.ones(inputs.steps, dtype=bool)
        return cls(None, np.zeros((len(inputs.microgrid.batteries), inputs.steps), int), always, always)


class UnitModel:
    """Costs count in `price_scale` times a kW for a step, so that they are near the size of the powers."""

    def __init__(
        self,
        inputs: PlanningInputs,
        price_scale: float,
        terminal: TerminalCondition,
        decisions: BinaryDecisions,
    ) -> None:
        self.program, self.decisions, self._inputs = Program(), decisions, inputs
        microgrid, forecast_kw, program = inputs.microgrid, inputs.forecast_kw, self.program
        setting = Setting(
            program, microgrid, inputs.state, terminal, inputs.steps, 1 / (STEP_H * price_scale)
        )
        self._generators = [
            GeneratorModel(setting, k, None if decisions.on is None else decisions.on[k])
            for k in range(len(microgrid.generators))
        ]
        self._batteries = [BatteryModel(setting, k, way) for k, way in enumerate(decisions.direction)]
        shiftables = [ShiftableModel(setting, k) for k in range(len(microgrid.shiftable_loads))]
        self.units = units = [*self._generators, *self._batteries, *shiftables]

        self._curtailable = np.flatnonzero([plant.curtailable for plant in microgrid.renewables])
        spillable_kw = forecast_kw[self._curtailable].sum(axis=0) * decisions.may_spill
        self.spilt_kw, self._shed_kw = map(
            program.part_of, (spillable_kw, microgrid.sheddable_kw(forecast_kw))
        )
        if len(self._curtailable):
            program.costs += [Cost(self.spilt_kw, _KEEP_SUN)]
        if microgrid.shedding is not None:
            price = microgrid.shedding.price / price_scale + priorities.CURTAILMENT * ~decisions.may_shed
            program.costs += [Cost(self._shed_kw, price)]

        none, sun_kw = (
            Affine.of(np.zeros(inputs.steps)),
            forecast_kw[: len(microgrid.renewables)].sum(axis=0),
        )
        output, up, down = (sum((getattr(u, name) for u in units), none) for name in ("p", "up", "down"))
        self.offer_kw = [
            output + forecast_kw.sum(axis=0) - self.spilt_kw + self._shed_kw,
            up,
            down + sun_kw - self.spilt_kw,
        ]

    @property
    def switches(self) -> list[Affine]:
        """Whether each generator is on, where that is open."""
        return [each.on for each in self._generators if each.is_open]

    @property
    def directions(self) -> list[Affine]:
        """Whether each battery that has losses discharges."""
        return [each.discharges for each in self._batteries if each.discharges is not None]

    def on(self, x: Floats, above: float = 0.5) -> Bools:
        return np.reshape([each.on.at(x) > above for each in self._generators], (-1, self._inputs.steps)) > 0

    def is_whole(self, x: Floats) -> bool:
        """Whether every generator is either on or off."""
        return all(np.abs((on := each.at(x)) - on.round()).max() < _WHOLE for each in self.switches)

    def burning(self, x: Floats) -> Bools:
        """Where each battery charges and discharges at once."""
        return (
            np.reshape([each.burnt_kw(x) for each in self._batteries], self.decisions.direction.shape)
            > _BURNT_KW
        )

    def directed(self, x: Floats, where: Bools | bool) -> BinaryDecisions:
        """There, each battery keeps to the way that its charge moves."""
        direction = self.decisions.direction
        drawn_kw = np.reshape([each.drawn_kw.at(x) for each in self._batteries], direction.shape)
        lossy = np.array([each.discharges is not None for each in self._batteries], dtype=bool)[:, None]
        chosen = np.where(drawn_kw > _BURNT_KW, 1, -1)
        return replace(
            self.decisions, direction=np.where(where & lossy & (direction == 0), chosen, direction)
        )

    def dispatch(self, x: Floats, cut_kw: Floats | None = None) -> Dispatch:
        """`cut_kw` is curtailed on top, from all plants in proportion."""
        microgrid, forecast_kw = self._inputs.microgrid, self._inputs.forecast_kw
        p_kw, on = np.vstack([*(unit.p.at(x) for unit in self.units), forecast_kw]), self.on(x)
        p_kw[microgrid.generator_rows] *= on
        plants = np.arange(microgrid.renewable_rows.start, microgrid.renewable_rows.stop)
        for rows, kw in (plants[self._curtailable], self.spilt_kw.at(x)), (plants, cut_kw):
            if kw is not None and (cut := kw > NOTHING_KW).any():
                p_kw[np.ix_(rows, cut)] *= np.maximum(
                    1 - kw[cut] / np.maximum(p_kw[rows][:, cut].sum(axis=0), 1e-9), 0
                )
        shed_kw = self._shed_kw.at(x)
        p_kw[microgrid.load_rows] += shed_kw * (shed_kw > NOTHING_KW)
        return Dispatch(p_kw, on)
