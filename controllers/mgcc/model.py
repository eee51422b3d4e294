"""A microgrid as a convex program: its units' blocks, its renewables and its load. Paper: (16b), (16c).

What is not convex is left to `Decisions`. Until they are made, a generator may be partly on, and a
battery may charge for a part of a step and discharge for the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from controllers import priorities
from controllers.mgcc.devices.block import Block, BlockInputs
from controllers.mgcc.devices.kinds import BLOCKS
from controllers.mgcc.schedule import Dispatch, Schedule
from controllers.protocol.messages import LATER_STEPS
from controllers.solvers.affine import Affine
from controllers.solvers.program import Program
from scenarios.arrays import Bools, Floats, Ints
from scenarios.clock import STEP_H
from scenarios.model.devices.unit import UnitState
from scenarios.model.microgrid import Microgrid
from scenarios.model.trajectory import MicrogridState, achievable_status

_CURTAILMENT_TIE_BREAK = 1e-4  # too small to outweigh a real price: worthless power is not curtailed
INTEGER_TOLERANCE = 1e-6
_SOLVER_UNIT = 0.1  # of the base power. Clarabel is most accurate, and fastest, with variables near 1
SLIGHTLY_ON = 1e-3  # rounds a relaxed unit commitment up


@dataclass(frozen=True, kw_only=True)
class PlanningInputs:
    """What a microgrid plans from. Its units are under their forecast conditions."""

    microgrid: Microgrid
    state: MicrogridState
    forecast_kw: Floats  # of its renewables and its load
    reserve_is_traded: bool = True  # whether the day's market pays for any, or sets a minimum
    pace: Floats = field(default_factory=lambda: np.full(LATER_STEPS, np.inf))  # as in the request `Pace`

    @property
    def steps(self) -> int:
        return self.forecast_kw.shape[1]

    @property
    def renewable_kw(self) -> Floats:
        """The forecast output of all renewables together."""
        return self.microgrid.renewable_kw(self.forecast_kw).sum(axis=0)

    def achievable_status(self, wanted: Bools) -> Bools:
        return achievable_status(self.microgrid, self.state, wanted)

    def schedule(self, dispatch: Dispatch) -> Schedule:
        """With no reactive power yet but that of the loads."""
        return Schedule(
            state=self.state,
            forecast_kw=self.forecast_kw,
            p_kw=dispatch.p_kw,
            q_kvar=self.microgrid.load_kvar(dispatch.p_kw),
            on=dispatch.on,
            parts_kw=dispatch.parts_kw,
            conditions=self.microgrid.conditions,
        )


@dataclass(frozen=True, kw_only=True)
class TerminalCondition:
    """Where a plan must leave each dispatchable unit, for the commitment to take over or the day to end."""

    states: tuple[UnitState, ...]
    next_kw: Floats | None  # in the step after the plan; None at the end of the day

    @classmethod
    def at_midnight(cls, microgrid: Microgrid) -> "TerminalCondition":
        return cls(states=microgrid.initial_states, next_kw=None)


@dataclass(frozen=True, kw_only=True)
class Decisions:
    """What is settled before the program is built. Arrays have a column for each step.

    `on` and `direction` have a row for each dispatchable unit.
    """

    on: Bools | None  # the unit commitment; None leaves it open
    direction: Ints  # 1 if a battery may only discharge, -1 if only charge, 0 if that is open
    may_curtail: Bools  # the steps in which curtailable plants go by the price
    may_shed: Bools  # likewise for the load. In the other steps, only a limit is worth shedding for
    plans_reserve: bool  # otherwise its reserve is whatever the powers leave
    # Of the units whose demand is relaxed, by row. None leaves that open.
    shortfalls_kwh: Mapping[int, Floats] | None = field(default_factory=dict)

    @classmethod
    def open(cls, inputs: PlanningInputs) -> "Decisions":
        always = np.ones(inputs.steps, dtype=bool)
        direction = np.zeros((len(inputs.microgrid.units), inputs.steps), dtype=int)
        # Reserve triples the variables of chargers and heat pumps, so with those it is left out if it can be.
        plans_reserve = inputs.reserve_is_traded or not inputs.microgrid.has_demand
        return cls(
            on=None, direction=direction, may_curtail=always, may_shed=always, plans_reserve=plans_reserve
        )


class MicrogridModel:
    """`offer_kw` is its output and, if it plans reserve, its up reserve and its down reserve.

    The unit of cost is `price_scale` times a kW for a step, so that costs are near the size of the powers.
    """

    def __init__(
        self,
        inputs: PlanningInputs,
        price_scale: float,
        terminal: TerminalCondition,
        decisions: Decisions,
    ) -> None:
        self.program = Program(unit=_SOLVER_UNIT * inputs.microgrid.base_kw)
        self.decisions = decisions
        self._inputs = inputs
        self._price_scale = price_scale
        self._curtailable = np.flatnonzero([plant.curtailable for plant in inputs.microgrid.renewables])

        self.blocks = self.unit_blocks(terminal)
        self.curtailed_kw = self.renewable_curtailment()
        self._shed_kw = self.load_shedding()
        self.offer_kw = [self.power_balance()]
        if decisions.plans_reserve:
            self.offer_kw += self.total_reserves()

    def unit_blocks(self, terminal: TerminalCondition) -> list[Block]:
        """Each unit adds its own constraints and costs. Paper: (1) to (4), (7) to (12), and (15)."""
        microgrid, state = self._inputs.microgrid, self._inputs.state
        shortfalls_kwh = self.decisions.shortfalls_kwh
        blocks = []
        for row, unit in enumerate(microgrid.units):
            block_inputs = BlockInputs(
                program=self.program,
                first_step=state.step,
                steps=self._inputs.steps,
                state=state.units[row],
                last_kw=state.last_kw[row],
                terminal_state=terminal.states[row],
                next_kw=None if terminal.next_kw is None else terminal.next_kw[row],
                on=None if self.decisions.on is None else self.decisions.on[row],
                direction=self.decisions.direction[row],
                shortfall_kwh=None if shortfalls_kwh is None else shortfalls_kwh.get(row, 0.0),
                plans_reserve=self.decisions.plans_reserve,
                pace=self._inputs.pace,
                reserve_h=microgrid.reserve_h,
                base_kw=microgrid.base_kw,
                per_eur=1 / (STEP_H * self._price_scale),
            )
            blocks.append(BLOCKS[unit.kind](unit, block_inputs))
        return blocks

    def renewable_curtailment(self) -> Affine:
        """0 <= curtailed <= the curtailable plants' forecast where `may_curtail`, in kW. Beyond the paper."""
        curtailable_kw = self._inputs.forecast_kw[self._curtailable].sum(axis=0)
        curtailed_kw = self.program.part_of(curtailable_kw * self.decisions.may_curtail)
        if len(self._curtailable):
            self.program.add_cost(curtailed_kw, linear=_CURTAILMENT_TIE_BREAK)
        return curtailed_kw

    def load_shedding(self) -> Affine:
        """0 <= shed <= max_percent of the load's forecast, in kW, at the shedding price. Beyond the paper.

        A penalty comes on top in the steps that are not `may_shed`.
        """
        microgrid = self._inputs.microgrid
        shed_kw = self.program.part_of(microgrid.sheddable_kw(self._inputs.forecast_kw))
        if microgrid.shedding is not None:
            penalty = np.where(self.decisions.may_shed, 0.0, priorities.CURTAILMENT)
            self.program.add_cost(shed_kw, linear=microgrid.shedding.price / self._price_scale + penalty)
        return shed_kw

    def power_balance(self) -> Affine:
        """output = sum of the units' p + renewables + load - curtailed + shed, in kW. Paper: (5)."""
        units_kw = self._total([block.p_kw for block in self.blocks])
        return units_kw + self._inputs.forecast_kw.sum(axis=0) - self.curtailed_kw + self._shed_kw

    def total_reserves(self) -> tuple[Affine, Affine]:
        """The units' reserves, with all renewable output as down reserve, in kW. Paper: (13) and (14)."""
        up_kw = self._total([block.up_kw for block in self.blocks])
        down_kw = self._total([block.down_kw for block in self.blocks])
        return up_kw, down_kw + self._inputs.renewable_kw - self.curtailed_kw

    def penalise_unpaced(self, penalty: float) -> None:
        """A soft constraint on what is left for after the last step. The penalty is as in `priorities`."""
        for block in self.blocks:
            self.program.add_cost(block.unpaced_kwh, linear=penalty / STEP_H)

    def _total(self, vectors: list[Affine]) -> Affine:
        return self.program.compact(sum(vectors, Affine.of(np.zeros(self._inputs.steps))))

    # The binary decisions, and what a solution `x` makes of them

    @property
    def status_variables(self) -> list[Affine]:
        return [block.status for block in self.blocks if block.status is not None]

    @property
    def direction_variables(self) -> list[Affine]:
        return [block.discharging for block in self.blocks if block.discharging is not None]

    def on(self, x: Floats, above: float = 0.5) -> Bools:
        return self._by_unit([block.on.at(x) > above for block in self.blocks], bool)

    def charges_and_discharges(self, x: Floats) -> Bools:
        return self._by_unit([block.charges_and_discharges(x) for block in self.blocks], bool)

    def is_realisable(self, x: Floats, tolerance: float = INTEGER_TOLERANCE) -> bool:
        """Whether every generator is either on or off, and no battery charges and discharges at once."""
        for status in self.status_variables:
            on = status.at(x)
            if np.abs(on - on.round()).max() >= tolerance:
                return False
        return not self.charges_and_discharges(x).any()

    def with_directions(self, x: Floats, where: Bools | bool) -> Decisions:
        """The decisions, with each open direction in `where` fixed to the way that the SoC moves."""
        direction = self.decisions.direction
        taken = self._by_unit([block.direction(x) for block in self.blocks], int)
        return replace(self.decisions, direction=np.where(where & (direction == 0), taken, direction))

    def _by_unit(self, rows: list[np.ndarray], kind: type) -> np.ndarray:
        return np.array(rows, dtype=kind).reshape(len(rows), self._inputs.steps)

    def dispatch(self, x: Floats, cut_kw: Floats | None = None) -> Dispatch:
        """`cut_kw` is curtailed on top, from all plants in proportion."""
        microgrid = self._inputs.microgrid
        # A cap set by rounding would hold back real output.
        least_kw = priorities.ROUNDING * microgrid.base_kw
        on = self.on(x)
        p_kw = np.vstack([*(block.p_kw.at(x) for block in self.blocks), self._inputs.forecast_kw])
        p_kw[microgrid.dispatchable_rows] *= on
        plants = np.arange(microgrid.renewable_rows.start, microgrid.renewable_rows.stop)
        _curtail(p_kw, plants[self._curtailable], self.curtailed_kw.at(x), least_kw)
        if cut_kw is not None:
            _curtail(p_kw, plants, cut_kw, least_kw)
        shed_kw = self._shed_kw.at(x)
        p_kw[microgrid.load_rows] += shed_kw * (shed_kw > least_kw)
        return Dispatch(p_kw=p_kw, on=on, parts_kw=tuple(block.parts_kw(x) for block in self.blocks))

    def offered_kw(self, offer_kw: list[Affine], x: Floats, dispatch: Dispatch) -> list[Floats]:
        """The output and the two reserves of a solution, whether or not it has planned those."""
        offered_kw = [product.at(x) for product in offer_kw]
        if not self.decisions.plans_reserve:
            trajectory = self._inputs.schedule(dispatch).trajectory(self._inputs.microgrid)
            offered_kw += list(trajectory.reserve_kw.sum(axis=1))
        return offered_kw


def _curtail(p_kw: Floats, rows: Ints, cut_kw: Floats, least_kw: float) -> None:
    """Take `cut_kw` from these rows of `p_kw`, in proportion to their power."""
    steps = cut_kw > least_kw
    if steps.any():
        total_kw = p_kw[rows][:, steps].sum(axis=0)
        p_kw[np.ix_(rows, steps)] *= np.maximum(1 - cut_kw[steps] / np.maximum(total_kw, 1e-9), 0)
