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
_MANY_TERMS = 12


@dataclass(frozen=True, kw_only=True)
class Cost:
    """The sum over the entries of linear * amount + square * amount^2."""

    amount: Affine
    linear: Floats | float = 0.0
    square: Floats | float | None = None


@dataclass(frozen=True, kw_only=True)
class _ConstraintMatrix:
    """bounds - matrix @ x is zero in the first `equations` rows, and at least zero in the rest."""

    matrix: csc_array
    bounds: Floats
    equations: int


@dataclass(frozen=True, kw_only=True)
class _Objective:
    """x' P x / 2 + q' x. P is a list of entries of its upper triangle, in which a place may recur."""

    rows: Ints
    columns: Ints
    values: Floats
    q: Floats

    def __add__(self, other: "_Objective") -> "_Objective":
        return _Objective(
            rows=np.concatenate([self.rows, other.rows]),
            columns=np.concatenate([self.columns, other.columns]),
            values=np.concatenate([self.values, other.values]),
            q=self.q + other.q,
        )


class Program:
    """Variables, constraints and costs. Once it is solved, only the `more_costs` of `solve` may change.

    The solver sees variables, constraints and costs over `unit`. So a program that is a hundred times as
    large, with a unit to match, is the same to it.
    """

    def __init__(self, unit: float = 1.0) -> None:
        self._unit = unit
        self.size = 0  # the number of variables
        self.constraints: list[Constraint] = []
        self.costs: list[Cost] = []
        self._solver: clarabel.DefaultSolver | None = None
        self._pattern: _Pattern | None = None

    def variable(self, where: int | Bools, low: float | None = None, high: float | None = None) -> Affine:
        """A vector of this length or, given a mask, one that is zero outside it."""
        vector = self._new(where) * self._unit
        if low is not None:
            self.require(vector[vector.has_variables] >= low)
        if high is not None:
            self.require(vector[vector.has_variables] <= high)
        return vector

    def share(self, where: int | Bools, high: float | None = 1.0) -> Affine:
        """Likewise, but from 0 up and of no unit. Only such a variable can be held to 0 or 1."""
        vector = self._new(where)
        in_units = vector[vector.has_variables] * self._unit
        self.require(in_units >= 0)
        if high is not None:
            self.require(in_units <= high * self._unit)
        return vector

    def _new(self, where: int | Bools) -> Affine:
        free = np.ones(where, dtype=bool) if isinstance(where, int) else where
        if not free.any():
            return Affine.of(np.zeros(len(free)))
        columns = self.size + np.maximum(np.cumsum(free) - 1, 0)
        self.size = int(columns[-1]) + 1
        return Affine(columns[None], 1.0 * free[None], np.zeros(len(free)))

    def part_of(self, whole: Floats) -> Affine:
        """From none to all of each amount. The variable is a share, so that small amounts are well scaled."""
        return whole * self.share(whole > _ROUNDING * self._unit)

    def compact(self, vector: Affine) -> Affine:
        """The same vector, as variables of its own if it is a long sum, whose square would be dense."""
        if len(vector.columns) <= _MANY_TERMS:
            return vector
        is_variable = vector.has_variables
        compact = self.variable(is_variable) + vector.constant
        self.require((compact - vector)[is_variable].equals(0))
        return compact

    def require(self, *constraints: Constraint) -> None:
        self.constraints += constraints

    def add_cost(
        self, amount: Affine, *, linear: Floats | float = 0.0, square: Floats | float | None = None
    ) -> None:
        self.costs.append(Cost(amount=amount, linear=linear, square=square))

    def take_in(self, other: "Program") -> int:
        """Add another program's variables, constraints and costs. Returns where its variables begin."""
        offset = self.size
        self.size += other.size
        for constraint in other.constraints:
            self.require(replace(constraint, expression=constraint.expression.shifted(offset)))
        self.costs += [replace(cost, amount=cost.amount.shifted(offset)) for cost in other.costs]
        return offset

    def solve(self, more_costs: Sequence[Cost] = ()) -> Floats | None:
        """The variables, or None if the constraints cannot hold."""
        constraints = self._constraint_matrix
        if constraints is None:
            return None
        if not self.size:
            return np.zeros(0)
        objective = self._own_objective + self._objective(more_costs)
        if self._pattern is None or not self._pattern.takes(objective.rows, objective.columns):
            self._pattern = _Pattern(objective.rows, objective.columns, (self.size, self.size))
            self._solver = None
        if self._solver is not None:
            self._solver.update(P=self._pattern.data(objective.values).tolist(), q=objective.q.tolist())
            result = self._solver.solve()
            if result.status == _STATUS.Solved:
                return np.array(result.x)

        inequalities = len(constraints.bounds) - constraints.equations
        cones = [clarabel.ZeroConeT(constraints.equations), clarabel.NonnegativeConeT(inequalities)]
        hessian = self._pattern.matrix(objective.values)
        for options in _ATTEMPTS:
            self._solver = clarabel.DefaultSolver(
                hessian, objective.q, constraints.matrix, constraints.bounds, cones, settings(**options)
            )
            result = self._solver.solve()
            if result.status == _STATUS.Solved:
                break
        if result.status in (_STATUS.Solved, _STATUS.AlmostSolved):
            return np.array(result.x)
        if result.status in (_STATUS.PrimalInfeasible, _STATUS.AlmostPrimalInfeasible):
            return None
        raise SolverError(f"Clarabel stopped with: {result.status}")

    @cached_property
    def _constraint_matrix(self) -> _ConstraintMatrix | None:
        """Rows with no variable in them are left out. None if one of those is broken."""
        equations = [each.expression for each in self.constraints if each.is_equation]
        expressions = equations + [each.expression for each in self.constraints if not each.is_equation]
        rows, columns = [np.zeros(0, int)], [np.zeros(0, int)]
        weights: list[Floats] = [np.zeros(0)]
        count = 0
        for expression in expressions:
            rows.append(np.tile(np.arange(count, count + len(expression)), len(expression.columns)))
            columns.append(expression.columns.ravel())
            weights.append(expression.weights.ravel())
            count += len(expression)
        row, column, weight = map(np.concatenate, (rows, columns, weights))
        weight = weight / self._unit
        bounds = np.concatenate([[], *(expression.constant for expression in expressions)]) / self._unit
        is_equation = np.arange(count) < sum(map(len, equations))

        used = weight != 0
        has_variables = np.bincount(row[used], minlength=count) > 0
        violation = np.where(is_equation, np.abs(bounds), -bounds)
        if (violation[~has_variables] > _ROUNDING).any():
            return None
        new_row = np.cumsum(has_variables) - 1
        pattern = _Pattern(new_row[row[used]], column[used], (int(has_variables.sum()), self.size))
        return _ConstraintMatrix(
            matrix=pattern.matrix(-weight[used]),
            bounds=bounds[has_variables],
            equations=int(is_equation[has_variables].sum()),
        )

    @cached_property
    def _own_objective(self) -> _Objective:
        return self._objective(self.costs)

    def _objective(self, costs: Sequence[Cost]) -> _Objective:
        rows, columns = [np.zeros(0, int)], [np.zeros(0, int)]
        values: list[Floats] = [np.zeros(0)]
        q = np.zeros(self.size)
        for cost in costs:
            amount = cost.amount
            slope = cost.linear
            if cost.square is not None:
                slope = slope + 2 * cost.square * amount.constant
                # Each pair of an entry's terms gives one entry of P.
                products = amount.weights[:, None] * amount.weights
                is_upper = amount.columns[:, None] <= amount.columns
                one, other, entry = np.nonzero(is_upper & (products != 0))
                rows.append(amount.columns[one, entry])
                columns.append(amount.columns[other, entry])
                values.append((2 * cost.square * products)[one, other, entry])
            q += np.bincount(amount.columns.ravel(), (slope * amount.weights).ravel(), self.size)
        return _Objective(
            rows=np.concatenate(rows),
            columns=np.concatenate(columns),
            values=np.concatenate(values) / self._unit,
            q=q / self._unit,
        )


def settings(**options: object) -> clarabel.DefaultSettings:
    """For one thread, and with nothing removed from a problem, so that its data can be replaced."""
    chosen = clarabel.DefaultSettings()
    defaults = {"verbose": False, "direct_solve_method": "qdldl", "presolve_enable": False, "max_threads": 1}
    for name, value in (defaults | options).items():
        setattr(chosen, name, value)
    return chosen


class _Pattern:
    """Where a list of entries goes in a compressed matrix. Entries in one place are added up."""

    def __init__(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> None:
        self._given = rows, columns
        places, self._slot = np.unique(columns * shape[0] + rows, return_inverse=True)
        self._rows = places % max(shape[0], 1)
        self._shape = shape
        self._starts = np.searchsorted(places, shape[0] * np.arange(shape[1] + 1))

    def takes(self, rows: Ints, columns: Ints) -> bool:
        return np.array_equal(rows, self._given[0]) and np.array_equal(columns, self._given[1])

    def data(self, values: Floats) -> Floats:
        return np.bincount(self._slot, values, len(self._rows)).astype(float)

    def matrix(self, values: Floats) -> csc_array:
        return csc_array((self.data(values), self._rows, self._starts), shape=self._shape)
