"""Cone programs within the network's limits, each of whose phasors is linear in the program's variables.

Phase 2, nodal pricing, feedback control and the deliverable reserve all solve these. Few limits bind, so a
program starts with those that are `watched`, and others join it only as they break. Arrays have the steps
first, and phasors are in the points of `NetworkModel`.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from controllers.network.model import NetworkModel
from controllers.solvers.cone_programs import Cone, ConePrograms, Rows
from scenarios.arrays import Bools, Complexes, Floats, Ints

_ADDED = 4  # limits of a step at a time, the most broken first


class Slopes(Protocol):
    """How the phasors move with a program's first variables."""

    def times(self, x: Floats) -> Complexes:
        """The moves for each step's x, by step and limit."""

    def of(self, step: Ints, limit: Ints) -> Complexes:
        """A row for each of these limits, each in its step."""


@dataclass(frozen=True)
class DenseSlopes:
    values: Complexes  # by step, limit and variable

    def times(self, x: Floats) -> Complexes:
        return (self.values @ x[:, : self.values.shape[2], None])[..., 0]

    def of(self, step: Ints, limit: Ints) -> Complexes:
        return self.values[step, limit]


@dataclass(frozen=True, kw_only=True)
class LinearLimits:
    """With phasor = idle + slopes . x, and a sign of 1 for an upper limit and -1 for a lower one:

    sign (Re(phasor) - bound) <= 0       a voltage, whose phasor is turned to be real       Paper: (39)
    |phasor| - bound <= 0                a current: a second-order cone                     Paper: (40)
    """

    model: NetworkModel
    idle: Complexes | Floats
    slopes: Slopes
    bound: Floats
    penalty: Floats | float = np.inf  # for each point beyond a limit. A finite one makes it a soft constraint

    def excess(self, x: Floats) -> Floats:
        phasor = self.idle + self.slopes.times(x)
        size = np.where(self.model.is_current, np.abs(phasor), phasor.real)
        return np.asarray(self.model.sign * (size - self.bound))

    def rows(self, step: Ints, limit: Ints) -> tuple[Rows, Rows]:
        """Of the voltages among these limits, and of the currents."""
        slopes = self.slopes.of(step, limit)
        idle, bound = self.idle[step, limit], self.bound[step, limit]
        penalty = np.broadcast_to(self.penalty, self.bound.shape)[step, limit]

        at = ~self.model.is_current[limit]
        sign = self.model.sign[limit[at]]
        voltages = Rows(
            program=step[at],
            a=sign[:, None] * slopes[at].real,
            b=sign * (bound[at] - idle[at].real),
            penalty=penalty[at],
        )

        at = ~at
        a = np.zeros((at.sum(), 3, slopes.shape[1]))
        a[:, 1], a[:, 2] = -slopes[at].real, -slopes[at].imag
        penalties = np.full((at.sum(), 3), np.inf)
        penalties[:, 0] = penalty[at]
        currents = Rows(
            program=step[at].repeat(3),
            a=a.reshape(3 * len(a), slopes.shape[1]),
            b=np.column_stack([bound[at], idle[at].real, idle[at].imag]).ravel(),
            cone=Cone.SECOND_ORDER,
            penalty=penalties.ravel(),
        )
        return voltages, currents


@dataclass(frozen=True, kw_only=True)
class LimitedSolution:
    is_solved: Bools
    x: Floats
    cost: Floats
    duals: list[Floats]  # of the programs' own rows
    excess: Floats  # of each limit, as the programs see it
    shadow_prices: Complexes  # the cost rises by Re(shadow price * a move of the idle phasor)
    watched: Bools


def solve_within_limits(
    programs: ConePrograms,
    limits: LinearLimits,
    watched: Bools,
    *,
    tolerance: float,
    steps: Bools | None = None,
    only_for_limits: slice = slice(0),
) -> LimitedSolution:
    """A limit joins once it is broken by more than `tolerance` points. With `steps`, only those are solved.

    The variables `only_for_limits` stay at their lower bound in a step in which no limit is watched.
    """
    is_solved = np.zeros(len(watched), dtype=bool)
    x = np.zeros_like(programs.gradient)
    cost = np.zeros(len(watched))
    duals: list[Floats] = [np.zeros(len(rows.b)) for rows in programs.rows]
    shadow_prices = np.zeros(watched.shape, dtype=complex)
    going = np.ones(len(watched), dtype=bool) if steps is None else steps
    while True:
        step, limit = np.nonzero(watched & going[:, None])
        high = programs.high.copy()
        unwatched = ~watched.any(axis=1), only_for_limits
        high[unwatched] = programs.low[unwatched]
        solution = replace(programs, high=high, rows=[*programs.rows, *limits.rows(step, limit)]).solve(going)
        is_solved[going] = solution.is_solved[going]
        x[going] = np.nan_to_num(solution.x[going])
        cost[going] = solution.cost[going]
        *own_duals, voltage_duals, current_duals = solution.duals
        for rows, kept, found in zip(programs.rows, duals, own_duals, strict=True):
            np.copyto(kept, found, where=going[rows.program])
        at = limits.model.is_current[limit]
        _, along, across = current_duals.reshape(-1, 3).T
        shadow_prices[step[at], limit[at]] = -along + 1j * across
        shadow_prices[step[~at], limit[~at]] = limits.model.sign[limit[~at]] * voltage_duals

        excess = limits.excess(x)
        added = most_broken(np.where(watched, 0, excess), tolerance) & (going & is_solved)[:, None]
        going = np.asarray(added.any(axis=1))
        if not going.any():
            return LimitedSolution(
                is_solved=is_solved,
                x=x,
                cost=cost,
                duals=duals,
                excess=excess,
                shadow_prices=shadow_prices,
                watched=watched,
            )
        watched = watched | added


def most_broken(excess: Floats, tolerance: float) -> Bools:
    """In each step, the few limits with the most excess, as far as that is above the tolerance."""
    is_broken = excess > tolerance
    if not is_broken.any():
        return is_broken
    least_added = np.sort(excess, axis=1)[:, [-min(_ADDED, excess.shape[1])]]
    return is_broken & (excess >= least_added)
