"""Phase 2's problem for one step, and what a choice of the microgrids' p and q comes to. Paper: (41).

A vector x holds each microgrid's p in kW, then each one's q in kvar. A power flow gives everything else.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.network.model import NetworkModel, OperatingPoint
from controllers.opf.phase2_objective import Phase2Objective
from controllers.solvers.lockstep import Search, batched
from scenarios.arrays import Complexes, Floats

_NEARLY_FEASIBLE = 1e-3  # points
_RESERVE_POINT = 1e-3  # of the base power: missing reserve that counts as a point
LEAST_RANGE = 1e-6  # of the base power
LEAST_OBJECTIVE = 1e-15  # of its square


@dataclass(frozen=True)
class StepProblem:
    """The microgrids' side of one step. `controllers.ags.phase2_bounds` has the equations."""

    p_kw: Floats  # as reported; dp counts from here
    low: Floats  # of x
    high: Floats
    total_dp_kw: tuple[float, float]  # the least and most sum of dp that keeps the minimum reserves
    outside_kva: Complexes
    base_kw: float
    trade_off: tuple[Floats, Floats] | None = None  # further constraints: matrix @ x <= bounds
    firm_reserve: bool = False  # whether the minimum reserves outrank the limits, as they do margins


@dataclass(frozen=True)
class Candidate:
    """An x with its solved power flow."""

    x: Floats
    point: OperatingPoint
    objective: float  # without the tap term
    excess: float  # summed over the network's limits, in points
    reserve_gap_kw: float  # by which the minimum reserves are missed
    violation: float  # both together, in points
    burns_power: bool = False  # whether losses relieve a limit here so much that the problem is not convex
    multipliers: Floats | None = None  # of each limit, if this is an optimum

    @property
    def feasible(self) -> bool:
        return self.violation < _NEARLY_FEASIBLE


@dataclass(frozen=True, kw_only=True)
class Opf:
    """A step's optimal power flow (OPF) at one tap.

    Where the limits and the minimum reserves cannot all hold, an elastic mode makes them soft constraints.
    """

    model: NetworkModel
    problem: StepProblem
    tap: int
    objective: Phase2Objective

    @cached_property
    def batch_key(self) -> Hashable:
        """OPFs are worked on together if they differ only in their steps' data, their margins and taps."""
        return self.model.flow, self.objective, len(self.problem.p_kw)

    @cached_property
    def span_kw(self) -> float:
        """The microgrids' whole range of active power."""
        problem = self.problem
        ranges_kw = (problem.high - problem.low)[: len(problem.p_kw)]
        return max(float(ranges_kw.sum()), LEAST_RANGE * problem.base_kw)

    @cached_property
    def reserve_weight(self) -> float:
        """In elastic mode the network comes first: the whole range is worth 0.01 points as reserve."""
        if self.problem.firm_reserve:
            return float(10 * self.model.bound.max() / self.span_kw)
        return 1e-2 / self.span_kw

    @cached_property
    def elastic_weight(self) -> float:
        """As dp it is worth a tenth of that. So are the losses, however little the microgrids can move."""
        all_power_kw = np.abs(self.problem.outside_kva).sum() + np.abs(self.problem.p_kw).sum()
        return float(1e-3 / max(self.objective.dp_weight * self.span_kw**2, all_power_kw**2))

    def elastic_cost(self, candidate: Candidate) -> float:
        """What is minimised where the limits cannot all hold, in points."""
        reserve = self.reserve_weight * candidate.reserve_gap_kw
        return candidate.excess + reserve + self.elastic_weight * candidate.objective

    def evaluate(self, x: Floats) -> Search[Candidate | None]:
        """None if the power flow has no solution."""
        return batched(_evaluate_all, (self, x), self.batch_key)


def _evaluate_all(trials: list[tuple[Opf, Floats]]) -> list[Candidate | None]:
    opfs = [opf for opf, _ in trials]
    problems = [opf.problem for opf in opfs]
    p_kw, q_kvar = np.vsplit(np.array([x for _, x in trials]).T, 2)
    outside_kva = np.array([problem.outside_kva for problem in problems]).T
    points = opfs[0].model.operate_all(
        np.vstack([p_kw + 1j * q_kvar, outside_kva]),
        np.array([opf.tap for opf in opfs]),
        bound=np.array([opf.model.bound for opf in opfs]).T,
    )
    dp_kw = p_kw - np.array([problem.p_kw for problem in problems]).T
    total_dp_kw = dp_kw.sum(axis=0)
    least_kw, most_kw = np.array([problem.total_dp_kw for problem in problems]).T
    gap_kw = np.maximum(np.maximum(least_kw - total_dp_kw, total_dp_kw - most_kw), 0)
    excess = np.maximum(points.excess, 0).sum(axis=0)
    violation = excess + gap_kw / (_RESERVE_POINT * np.array([problem.base_kw for problem in problems]))
    objective = opfs[0].objective.without_tap(points.loss_kw, dp_kw)

    candidates: list[Candidate | None] = [None] * len(trials)
    for k in np.flatnonzero(np.isfinite(points.voltage[0])).tolist():
        _, x = trials[k]
        candidates[k] = Candidate(
            x=x,
            point=points.at(k),
            objective=objective.item(k),
            excess=excess.item(k),
            reserve_gap_kw=gap_kw.item(k),
            violation=violation.item(k),
        )
    return candidates
