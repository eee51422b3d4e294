"""What every unit's block is given, and what the rest of the program reads from it.

In the blocks' equations, p is a unit's power in kW, t is the step, and tau is the step's length in hours.
"""

from dataclasses import dataclass

import numpy as np

from controllers.solvers.affine import Affine
from controllers.solvers.program import Program
from scenarios.arrays import Bools, Floats, Ints
from scenarios.model.devices.unit import Parts, UnitState

NOISE = 1e-7  # of the base power: a smaller power is a solver's rounding
SLACK = 1e-9  # likewise: keeps a constraint that can only just hold from being infeasible by rounding


@dataclass(frozen=True, kw_only=True)
class BlockInputs:
    """One unit's part of the planning problem."""

    program: Program
    first_step: int  # of the day
    steps: int
    state: UnitState
    last_kw: float  # in the step before the first; NaN as a run begins
    terminal_state: UnitState  # to end in
    next_kw: float | None  # in the step after the last; None at the end of the day
    on: Bools | None  # its unit commitment in each step, or None while that is open
    direction: Ints  # in each step: 1 if it may only discharge, -1 if only charge, 0 if that is open
    shortfall_kwh: Floats | float | None  # by which its demand is relaxed, or None while that is open
    plans_reserve: bool  # if not, nothing in the program reads its reserves, so it may leave them out
    pace: Floats  # in the steps after the last: the most power for deferred demand, over its even power
    reserve_h: float  # how long reserve must last
    base_kw: float  # of its microgrid
    per_eur: float  # one EUR in the program's unit of cost


class Block:
    """A kind's constructor sets `p_kw` and any reserves, and adds its constraints and costs in turn."""

    p_kw: Affine

    def __init__(self, inputs: BlockInputs) -> None:
        self.inputs = inputs
        self.program = inputs.program
        self.up_kw = self.down_kw = Affine.of(np.zeros(inputs.steps))
        self.on = Affine.of(np.ones(inputs.steps))
        # Binary decisions, relaxed to the range from 0 to 1.
        self.status: Affine | None = None  # `on`, while the unit commitment is open
        self.discharging: Affine | None = None
        # The problem that holds the block decides whether these are hard or soft constraints.
        self.terminal_errors_kwh: list[Affine] = []  # should be zero
        self.terminal_overshoots_kw: list[Affine] = []  # should not be above zero
        self.unpaced_kwh = Affine.of(np.zeros(0))  # left for later, beyond what the pace allows
        self.shortfall_kwh = Affine.of(np.zeros(0))
        self.shortfall_weight: Floats | float = 0.0

    def shortfall(self, most_kwh: Floats, weight: Floats | float) -> Affine:
        """By how much each part of its demand is relaxed. The least weighted sum is sought."""
        self.shortfall_weight = weight
        if self.inputs.shortfall_kwh is None:
            self.shortfall_kwh = self.program.part_of(most_kwh)
        else:
            self.shortfall_kwh = Affine.of(np.minimum(self.inputs.shortfall_kwh, most_kwh))
        return self.shortfall_kwh

    def parts_kw(self, x: Floats) -> Parts:
        """How a solution shares the power among the unit's parts, if it has any."""
        return {}

    def charges_and_discharges(self, x: Floats) -> Bools:
        """The steps in which a solution does both at once, which only the relaxed problem can."""
        return np.zeros(self.inputs.steps, dtype=bool)

    def direction(self, x: Floats) -> Ints:
        """1 where a solution discharges and -1 where it charges. It is 0 if there is nothing to decide."""
        return np.zeros(self.inputs.steps, dtype=int)
