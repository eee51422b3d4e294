"""Many independent second-order cone programs with the same variables, such as one for each step.

Their matrices are assembled together, which takes far less time than one by one. Clarabel then solves each
alone, so that a program's answer, and its accuracy, do not depend on the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import clarabel
import numpy as np
from scipy import sparse

from scenarios.arrays import Bools, Floats, Ints

Matrix: TypeAlias = Floats | sparse.csr_array  # it may leave out its last columns, where they are zero
_STATUS = clarabel.SolverStatus
_SOLVED = _STATUS.Solved, _STATUS.AlmostSolved
_INFEASIBLE = _STATUS.PrimalInfeasible, _STATUS.AlmostPrimalInfeasible
FAR = 1e4  # times a variable's scale: a bound further off than this only spoils the solver's accuracy


class Cone(IntEnum):
    ZERO = 0
    NONNEGATIVE = 1
    SECOND_ORDER = 2  # three rows at a time: the first is at least the length of the other two


@dataclass(frozen=True, kw_only=True)
class Rows:
    """b - a x lies in the cone, where x is the variables of the row's own program."""

    program: Ints
    a: Matrix
    b: Floats
    cone: Cone = Cone.NONNEGATIVE
    penalty: Floats | float = np.inf  # a finite one is the price at which a row's b may be raised


@dataclass(frozen=True, kw_only=True)
class Solution:
    """Where a program is not solved, it has whatever the solver stopped at."""

    is_solved: Bools
    x: Floats  # by program and variable
    cost: Floats  # of each program, with its penalties
    duals: list[Floats]  # for each of the `Rows`: by how much the cost falls as b rises


@dataclass(frozen=True, kw_only=True)
class ConePrograms:
    """Minimise gradient . x + x' hessian x / 2 over low <= x <= high, subject to the rows.

    Arrays are by program and variable. The solver sees each variable over its `scale`, and each cost over its
    `cost_scale`. A variable whose bounds are equal is left out.
    """

    hessian: Matrix  # each program's symmetric matrix, one below the other
    gradient: Floats
    low: Floats
    high: Floats
    rows: Sequence[Rows]
    scale: Floats
    cost_scale: Floats
    attempts: Sequence[clarabel.DefaultSettings]  # to try in turn, until the solver comes to an answer

    def solve(self, which: Bools) -> Solution:
        """Only these programs. The others count as not solved."""
        assembly = _Assembly(self, which)
        is_solved = which.copy()
        cost = np.zeros(len(which))
        primal: list[float] = []
        dual: list[float] = []
        for program, data in assembly.programs():
            for options in self.attempts:
                result = clarabel.DefaultSolver(*data, options).solve()
                if result.status in _SOLVED or result.status in _INFEASIBLE:
                    break
            is_solved[program] = result.status in _SOLVED
            cost[program] = result.obj_val
            primal += result.x
            dual += result.z
        return Solution(
            is_solved=is_solved,
            x=assembly.variables(np.array(primal)),
            cost=cost * self.cost_scale + assembly.fixed_cost,
            duals=assembly.duals(np.array(dual)),
        )


def stacked_entries(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> sparse.csr_array:
    """Each program's matrix of this shape, one below the other. `values` is by program and entry."""
    programs = len(values)
    all_rows = rows + shape[0] * np.arange(programs)[:, None]
    places = all_rows.ravel(), np.tile(columns, programs)
    return sparse.csr_array((values.ravel(), places), (programs * shape[0], shape[1]))


class _Entries(NamedTuple):
    row: Ints
    column: Ints
    value: Floats

    @classmethod
    def of(cls, matrix: Matrix) -> "_Entries":
        if isinstance(matrix, np.ndarray):
            row, column = np.nonzero(matrix)
            return cls(row, column, matrix[row, column])
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return cls(row, matrix.indices, matrix.data)

    @classmethod
    def joined(cls, parts: Sequence["_Entries"]) -> "_Entries":
        rows, columns, values = zip(*parts, strict=True)
        return cls(np.concatenate(rows), np.concatenate(columns), np.concatenate(values))

    def where(self, kept: Bools) -> "_Entries":
        return _Entries(self.row[kept], self.column[kept], self.value[kept])


class _Csc(NamedTuple):
    """What Clarabel reads of a sparse matrix. Making scipy's would take as long as a small solve."""

    data: list[float]
    indices: list[int]
    indptr: list[int]
    shape: tuple[int, int]
    has_canonical_format: bool = True


class _BlockDiagonal:
    """A matrix with a block for each program. The arrays of starts end with the total."""

    def __init__(self, entries: _Entries, row_starts: Ints, column_starts: Ints) -> None:
        order = np.argsort(entries.column * np.int64(row_starts[-1]) + entries.row)
        self._rows = entries.row[order]
        self._values = entries.value[order]
        self._pointers = np.searchsorted(entries.column[order], np.arange(column_starts[-1] + 1))
        self._row_starts = row_starts.tolist()
        self._column_starts = column_starts.tolist()

    def block(self, program: int) -> _Csc:
        top, bottom = self._row_starts[program : program + 2]
        left, right = self._column_starts[program : program + 2]
        pointers = self._pointers[left : right + 1]
        first, last = int(pointers[0]), int(pointers[-1])
        return _Csc(
            data=self._values[first:last].tolist(),
            indices=(self._rows[first:last] - top).tolist(),
            indptr=(pointers - first).tolist(),
            shape=(bottom - top, right - left),
        )


class _Assembly:
    """The programs in Clarabel's terms: minimise q . y + y' P y / 2 with b - A y in a list of cones.

    A program's y has its free variables, each over its scale, and then a slack for each row with a penalty.
    """

    def __init__(self, programs: ConePrograms, which: Bools) -> None:
        self._programs = programs
        self._which = which
        self._is_free = (programs.high > programs.low) & which[:, None]
        self._fixed = np.where(programs.high > programs.low, 0.0, programs.low)

        parts = programs.rows
        self._ends = np.cumsum([0, *(len(part.b) for part in parts)])
        self._program = _joined([part.program for part in parts], int)
        penalty = _joined([np.broadcast_to(part.penalty, len(part.b)) for part in parts], float)
        self._soft_rows = np.flatnonzero(np.isfinite(penalty) & which[self._program])
        self._number_columns()
        self._objective(penalty[self._soft_rows])
        self._constraints()

    def programs(self) -> Iterator[tuple[int, tuple[_Csc, list[float], _Csc, list[float], list[object]]]]:
        """Each one's number and data, unless it is empty: Clarabel cannot take that."""
        second_order = clarabel.SecondOrderConeT(3)
        rows, columns = self._row_starts.tolist(), self._column_starts.tolist()
        for k in np.flatnonzero(self._which).tolist():
            if rows[k] == rows[k + 1] and columns[k] == columns[k + 1]:
                continue
            equations, inequalities, in_cones = self._rows_by_cone[k]
            cones: list[object] = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(inequalities)]
            cones += [second_order] * (in_cones // 3)
            q = self._q[columns[k] : columns[k + 1]].tolist()
            b = self._b[rows[k] : rows[k + 1]].tolist()
            yield k, (self._p.block(k), q, self._a.block(k), b, cones)

    def variables(self, y: Floats) -> Floats:
        x = self._fixed.copy()
        x[self._is_free] = y[self._column[self._is_free]] * self._programs.scale[self._is_free]
        return x

    def duals(self, z: Floats) -> list[Floats]:
        duals = np.zeros(len(self._program))
        rows = np.flatnonzero(self._which[self._program])
        duals[rows] = z[self._place[rows]] * self._programs.cost_scale[self._program[rows]]
        return [duals[first:last] for first, last in pairwise(self._ends)]

    def _number_columns(self) -> None:
        free_program, _ = np.nonzero(self._is_free)
        owner = np.concatenate([free_program, self._program[self._soft_rows]])
        column = _ranks(owner)
        self._column = np.zeros(self._is_free.shape, dtype=int)
        self._column[self._is_free] = column[: len(free_program)]
        self._slack_column = column[len(free_program) :]
        self._column_starts = _starts(np.bincount(owner, minlength=len(self._which)))

    def _objective(self, penalties: Floats) -> None:
        programs = self._programs
        shape = programs.gradient.shape
        hessian = _Entries.of(programs.hessian)
        program = hessian.row // shape[1]
        one, other = hessian.row, program * shape[1] + hessian.column  # places among all variables
        pull = np.bincount(one, hessian.value * self._fixed.ravel()[other], self._fixed.size).reshape(shape)
        self.fixed_cost: Floats = ((programs.gradient + pull / 2) * self._fixed).sum(axis=1)

        gradient = (programs.gradient + pull) * programs.scale / programs.cost_scale[:, None]
        self._q = np.zeros(self._column_starts[-1])
        self._q[self._column[self._is_free]] = gradient[self._is_free]
        self._q[self._slack_column] = penalties / programs.cost_scale[self._program[self._soft_rows]]

        is_free, scale, column = self._is_free.ravel(), programs.scale.ravel(), self._column.ravel()
        value = hessian.value * scale[one] * scale[other] / programs.cost_scale[program]
        upper = _Entries(column[one], column[other], value).where(
            is_free[one] & is_free[other] & (one <= other)
        )
        self._p = _BlockDiagonal(upper, self._column_starts, self._column_starts)

    def _constraints(self) -> None:
        """The given rows, then the bounds of the variables, and then slack >= 0."""
        given, given_b = self._given_rows()
        bound_program, bounds, bound_b = self._bounds()
        slacks = np.arange(len(self._soft_rows))
        minus_one = -np.ones(len(slacks))
        entries = _Entries.joined(
            [
                given,
                _Entries(self._soft_rows, self._slack_column, minus_one),
                bounds._replace(row=len(given_b) + bounds.row),
                _Entries(len(given_b) + len(bound_b) + slacks, self._slack_column, minus_one),
            ]
        )
        b = np.concatenate([given_b, bound_b, np.zeros(len(slacks))])
        program = np.concatenate([self._program, bound_program, self._program[self._soft_rows]])
        cone = np.full(len(b), Cone.NONNEGATIVE.value)
        cone[: len(given_b)] = np.repeat([part.cone for part in self._programs.rows], np.diff(self._ends))

        # Rows are sorted by program and cone. Those of the programs that are not solved come last.
        count = len(self._which)
        group = np.where(self._which[program], len(Cone) * program + cone, len(Cone) * count)
        self._place = _ranks(group)
        by_cone = np.bincount(group, minlength=len(Cone) * count + 1)[:-1].reshape(count, len(Cone))
        self._rows_by_cone = by_cone.tolist()
        self._row_starts = _starts(by_cone.sum(axis=1))
        self._b = np.zeros(len(b))
        self._b[self._place] = b
        placed = entries._replace(row=self._place[entries.row])
        self._a = _BlockDiagonal(placed, self._row_starts, self._column_starts)

    def _given_rows(self) -> tuple[_Entries, Floats]:
        """A, in the solver's columns, and b less what the fixed variables take of it."""
        parts = [_Entries.of(np.zeros((0, 0)))]
        for part, first in zip(self._programs.rows, self._ends, strict=False):
            entries = _Entries.of(part.a)
            parts.append(entries._replace(row=first + entries.row))
        row, variable, value = _Entries.joined(parts)
        at = self._program[row], variable
        b = _joined([part.b for part in self._programs.rows], float)
        b -= np.bincount(row, value * self._fixed[at], len(b))
        scaled = _Entries(row, self._column[at], value * self._programs.scale[at])
        return scaled.where(self._is_free[at]), b

    def _bounds(self) -> tuple[Ints, _Entries, Floats]:
        """-y <= -low and y <= high, where they are finite: each row's program, A and b."""
        programs = self._programs
        ends = np.array([-programs.low, programs.high]) / programs.scale
        side, program, variable = at = np.nonzero(self._is_free & np.isfinite(ends))
        entries = _Entries(np.arange(len(side)), self._column[program, variable], 2.0 * side - 1)
        return program, entries, np.minimum(ends[at], FAR)


def _joined(arrays: Sequence[np.ndarray], kind: type) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype=kind), *arrays])


def _ranks(groups: Ints) -> Ints:
    """Each entry's place once they are sorted by group, in their own order within one."""
    ranks = np.empty(len(groups), dtype=int)
    ranks[np.argsort(groups, kind="stable")] = np.arange(len(groups))
    return ranks


def _starts(counts: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)])
