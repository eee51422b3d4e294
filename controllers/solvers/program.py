"""A convex quadratic program, handed straight to Clarabel.

An MGCC solves hundreds of small programs a day, each over the steps that are left. cvxpy takes longer to
fill in such a program's data than Clarabel takes to solve it, and longer still to compile one of a new size.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import clarabel
import numpy as np
from scipy.sparse import csc_array

from controllers.errors import SolverError
from controllers.solvers.affine import Affine, Constraint
from scenarios.arrays import Bools, Floats, Ints

NO_SCHEDULE = "Clarabel found no schedule, though one exists"
# Settings to try in turn. The first is a third faster than the defaults, and nearly always enough.
_ATTEMPTS: tuple[dict[str, bool], ...] = (
    {"iterative_refinement_enable": False},
    {},
    {"equilibrate_enable": False},
)
_STATUS = clarabel.SolverStatus
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Cost:
    """The sum over the entries of linear * amount + square * amount^2."""

    amount: Affine
    linear: Floats | float = 0.0
    square: Floats | float | None = None


@dataclass(frozen=True)
class ConstraintMatrix:
    """bounds - matrix @ x is zero in the first `equations` rows, and at least zero in the rest."""

    matrix: csc_array
    bounds: Floats
    equations: int


class Program:
    """Variables, rules and costs. Once it is solved, only the `more` costs may change."""

    def __init__(self) -> None:
        self.size = 0
        self.rules: list[Constraint] = []
        self.costs: list[Cost] = []
        self._solver: clarabel.DefaultSolver | None = None
        self._pattern: _Pattern | None = None

    def variable(self, where: int | Bools, low: float | None = None, high: float | None = None) -> Affine:
        """A vector of this length or, given a mask, one that is zero outside it."""
        free = np.ones(where, dtype=bool) if isinstance(where, int) else where
        if not free.any():
            return Affine.of(np.zeros(len(free)))
        columns = self.size + np.maximum(np.cumsum(free) - 1, 0)
        self.size = int(columns[-1]) + 1
        vector = Affine(columns[None], 1.0 * free[None], np.zeros(len(free)))
        self.rules += [vector[free] >= low] if low is not None else []
        self.rules += [vector[free] <= high] if high is not None else []
        return vector

    def part_of(self, whole: Floats) -> Affine:
        """From none to all of each amount. As a share, so that small amounts are well scaled."""
        return whole * self.variable(whole > _ROUNDING, 0, 1)

    def take_in(self, other: "Program") -> int:
        """Add its variables, rules and costs. Returns where its variables begin."""
        offset, self.size = self.size, self.size + other.size
        self.rules += [replace(rule, room=rule.room.moved(offset)) for rule in other.rules]
        self.costs += [replace(cost, amount=cost.amount.moved(offset)) for cost in other.costs]
        return offset

    @cached_property
    def constraints(self) -> ConstraintMatrix | None:
        """None if a rule that has no variable in it is broken."""
        rules = sorted(self.rules, key=lambda rule: not rule.is_equation)
        rows, columns, first = [np.zeros(0, int)], [np.zeros(0, int)], 0
        weights: list[Floats] = [np.zeros(0)]
        for room in (rule.room for rule in rules):
            rows.append(np.tile(np.arange(first, first := first + len(room)), len(room.columns)))
            columns.append(room.columns.ravel())
            weights.append(room.weights.ravel())
        row, column, weight = map(np.concatenate, (rows, columns, weights))
        bounds, used = np.concatenate([[], *(rule.room.constant for rule in rules)]), weight != 0
        is_equation = np.arange(first) < sum(len(rule.room) for rule in rules if rule.is_equation)
        live = np.bincount(row[used], minlength=first) > 0
        if (np.where(is_equation, np.abs(bounds), -bounds)[~live] > _ROUNDING).any():
            return None
        pattern = _Pattern((np.cumsum(live) - 1)[row[used]], column[used], (int(live.sum()), self.size))
        return ConstraintMatrix(pattern.matrix(-weight[used]), bounds[live], int(is_equation[live].sum()))

    def solve(self, more: Sequence[Cost] = ()) -> Floats | None:
        """The variables, or None if the rules cannot hold."""
        if (constraints := self.constraints) is None or not self.size:
            return None if constraints is None else np.zeros(0)
        (rows, columns, values), q = self._entries(more)
        if self._pattern is None or not self._pattern.takes(rows, columns):
            self._pattern, self._solver = _Pattern(rows, columns, (self.size, self.size)), None
        if self._solver is not None:
            self._solver.update(P=self._pattern.data(values).tolist(), q=q.tolist())
            if (result := self._solver.solve()).status == _STATUS.Solved:
                return np.array(result.x)
        others = len(constraints.bounds) - constraints.equations
        cones = [clarabel.ZeroConeT(constraints.equations), clarabel.NonnegativeConeT(others)]
        for options in _ATTEMPTS:
            problem = self._pattern.matrix(values), q, constraints.matrix, constraints.bounds, cones
            self._solver = clarabel.DefaultSolver(*problem, settings(**options))
            if (result := self._solver.solve()).status == _STATUS.Solved:
                break
        if result.status in (_STATUS.Solved, _STATUS.AlmostSolved):
            return np.array(result.x)
        if result.status in (_STATUS.PrimalInfeasible, _STATUS.AlmostPrimalInfeasible):
            return None
        raise SolverError(f"Clarabel stopped with: {result.status}")

    @cached_property
    def _own_entries(self) -> "tuple[list[tuple[Ints, Ints, Floats]], Floats]":
        return self._gathered(self.costs)

    def _entries(self, more: Sequence[Cost]) -> tuple[tuple[Ints, Ints, Floats], Floats]:
        (own, own_q), (added, added_q) = self._own_entries, self._gathered(more)
        none = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
        rows, columns, values = map(np.concatenate, zip(none, *own, *added, strict=True))
        return (rows, columns, values), own_q + added_q

    def _gathered(self, costs: Sequence[Cost]) -> tuple[list[tuple[Ints, Ints, Floats]], Floats]:
        entries: list[tuple[Ints, Ints, Floats]] = []
        q = np.zeros(self.size)
        for cost in costs:
            columns, weights, slope = cost.amount.columns, cost.amount.weights, cost.linear
            if cost.square is not None:
                slope = slope + 2 * cost.square * cost.amount.constant
                products = weights[:, None] * weights
                one, other, entry = np.nonzero((columns[:, None] <= columns) & (products != 0))
                values = (2 * cost.square * products)[one, other, entry]
                entries.append((columns[one, entry], columns[other, entry], values))
            q += np.bincount(columns.ravel(), (slope * weights).ravel(), self.size)
        return entries, q


def settings(**options: object) -> clarabel.DefaultSettings:
    """For one thread, and with nothing removed from a problem, so that its data can be replaced."""
    chosen = clarabel.DefaultSettings()
    options = {
        "verbose": False,
        "direct_solve_method": "qdldl",
        "presolve_enable": False,
        "max_threads": 1,
    } | options
    for name, value in options.items():
        setattr(chosen, name, value)
    return chosen


class _Pattern:
    """Where a list of entries goes in a compressed matrix. Entries in one place are added up."""

    def __init__(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> None:
        self._given = rows, columns
        places, self._slot = np.unique(columns * shape[0] + rows, return_inverse=True)
        self._rows, self._shape = places % max(shape[0], 1), shape
        self._starts = np.searchsorted(places, shape[0] * np.arange(shape[1] + 1))

    def takes(self, rows: Ints, columns: Ints) -> bool:
        return np.array_equal(rows, self._given[0]) and np.array_equal(columns, self._given[1])

    def data(self, values: Floats) -> Floats:
        return np.bincount(self._slot, values, len(self._rows)).astype(float)

    def matrix(self, values: Floats) -> csc_array:
        return csc_array((self.data(values), self._rows, self._starts), shape=self._shape)
