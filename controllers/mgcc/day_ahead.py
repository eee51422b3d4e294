"""Phase 1 in the MGCC: a microgrid's offer for the whole day, as a program."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from itertools import count
from typing import Protocol, Self, TypeVar

import numpy as np

from controllers.mgcc.model import BinaryDecisions, PlanningInputs, UnitModel
from controllers.protocol.messages import Refusal, Terms, Tiers
from controllers.signals import TerminalCondition
from controllers.solvers.affine import Affine
from controllers.solvers.miqp import solve_miqp
from controllers.solvers.program import Cost, Program
from scenarios.arrays import Floats

SCIP_NODES, SCIP_S = 100, 20.0  # for a microgrid's own choices
_PIECEMEAL = 2  # times that batteries are given a direction only where they burn energy


class Model(Protocol):
    units: UnitModel

    def rebuilt(self, decisions: BinaryDecisions) -> Self: ...


Some = TypeVar("Some", bound=Model)


def solve_firmly(model: Some, more: Callable[[Some], Sequence[Cost]]) -> tuple[Some, Floats | None]:
    """A solution in which no battery charges and discharges at once, and the model that it is of."""
    for attempt in count():
        if (
            (x := model.units.program.solve(more(model))) is None
            or not (burning := model.units.burning(x)).any()
            or attempt > _PIECEMEAL
        ):
            break
        model = model.rebuilt(model.units.directed(x, burning | (attempt == _PIECEMEAL)))
    return model, x


def terms_costs(
    offer_kw: Sequence[Affine], price: Floats, anchor_kw: Floats, stiffness: Floats
) -> list[Cost]:
    """ADMM's part of an MGCC's objective. The terms have a row for each product."""
    rows = zip(offer_kw, price, anchor_kw, stiffness, strict=True)
    return [Cost(kw - anchor, -paid, pull / 2) for kw, paid, anchor, pull in rows]


def add_trade(program: Program, offer_kw: Sequence[Affine], tiers: Tiers) -> None:
    """What the offer is worth, as a cost."""
    dearer = np.diff(tiers.prices, axis=0, prepend=tiers.low[None]) / tiers.price_scale
    for row, kw in enumerate(offer_kw):
        for level_kw, extra in zip(tiers.levels_kw[:, row], dearer[:, row], strict=True):
            if (extra > 0).any():
                short_kw = program.variable(extra > 0, 0)
                program.rules += [(short_kw + kw - level_kw)[extra > 0] >= 0]
                program.costs += [Cost(short_kw, extra)]
        program.costs += [Cost(kw - tiers.levels_kw[0, row], -tiers.low[row] / tiers.price_scale)]


class DayAheadModel:
    """With `tiers` it has a value of its own. Without, it is built once for all rounds' terms."""

    def __init__(
        self,
        inputs: PlanningInputs,
        price_scale: float,
        decisions: BinaryDecisions | None = None,
        tiers: Tiers | None = None,
    ) -> None:
        self.inputs, self.price_scale, self._tiers = inputs, price_scale, tiers
        self._build(decisions or BinaryDecisions.open(inputs))

    def rebuilt(self, decisions: BinaryDecisions) -> Self:
        (other := copy(self))._build(decisions)
        return other

    def _build(self, decisions: BinaryDecisions) -> None:
        microgrid = self.inputs.microgrid
        self.units = units = UnitModel(
            self.inputs, self.price_scale, TerminalCondition.at_midnight(microgrid), decisions
        )
        self.program, self.offer_kw = units.program, units.offer_kw
        self.program.rules += [error.equals(0) for unit in units.units for error in unit.end_errors_kwh]
        if microgrid.output_limits_kw is not None:
            low, high = self._limits_kw()
            self.program.rules += [self.offer_kw[0] >= low - 1e-9, self.offer_kw[0] <= high + 1e-9]
        if self._tiers is not None:
            add_trade(self.program, self.offer_kw, self._tiers)

    def costs(self, terms: Terms) -> list[Cost]:
        scale = self.price_scale
        return terms_costs(self.offer_kw, terms.price / scale, terms.anchor_kw, terms.stiffness / scale)

    def refusal(self) -> Refusal | None:
        """The worst step of the schedule that comes nearest to the output limits, if it misses them."""
        if (microgrid := self.inputs.microgrid).output_limits_kw is None:
            return None
        unlimited = replace(self.inputs, microgrid=replace(microgrid, output_limits_kw=None))
        free, (low, high) = DayAheadModel(unlimited, 1.0), self._limits_kw()
        program, output = free.program, free.offer_kw[0]
        excess, worst = program.variable(len(output), 0), program.variable(1)
        program.rules += [
            output >= low - excess,
            output <= high + excess,
            excess <= worst[np.zeros(len(output), int)],
        ]
        program.costs = [Cost(excess, 1.0), Cost(worst, 1.0)]
        binary = [*free.units.switches, *free.units.directions]
        if (x := solve_miqp(program, binary, SCIP_S, SCIP_NODES).x if binary else program.solve()) is None:
            return None
        step = int(np.abs(excess_kw := microgrid.excess_kw(output.at(x))).argmax())
        return Refusal(step, float(excess_kw[step])) if abs(excess_kw[step]) > 1e-6 else None

    def _limits_kw(self) -> tuple[float, float]:
        """A limit written as 1e9, to mean none, would ruin the solver's scaling."""
        microgrid = self.inputs.microgrid
        assert microgrid.output_limits_kw is not None
        far_kw = 2 * (microgrid.span_kw + np.abs(self.inputs.forecast_kw).sum(axis=0).max()) + 1
        return max(microgrid.output_limits_kw[0], -far_kw), min(microgrid.output_limits_kw[1], far_kw)
