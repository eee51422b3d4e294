"""Vectors that are affine in a program's variables. Comparing two of them gives a constraint."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Affine:
    """Entry i is constant[i] + sum over k of weights[k, i] * x[columns[k, i]]."""

    columns: Ints
    weights: Floats
    constant: Floats
    __array_ufunc__ = None  # so that `array * affine` comes here

    @classmethod
    def of(cls, values: Floats) -> "Affine":
        """A constant vector."""
        no_terms = (0, len(values))
        return cls(np.zeros(no_terms, dtype=int), np.zeros(no_terms), np.asarray(values, float))

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Operand") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.columns, self.weights, self.constant + other)
        columns = np.concatenate([self.columns, other.columns])
        weights = np.concatenate([self.weights, other.weights])
        return Affine(columns, weights, self.constant + other.constant)

    def __mul__(self, factor: Floats | float) -> "Affine":
        return Affine(self.columns, self.weights * factor, self.constant * factor)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: "Operand") -> "Affine":
        return self + -other

    def __rsub__(self, other: Floats | float) -> "Affine":
        return -self + other

    def __ge__(self, other: "Operand") -> "Constraint":
        return Constraint(self - other)

    def __le__(self, other: "Operand") -> "Constraint":
        return Constraint(other - self)

    def equals(self, other: "Operand") -> "Constraint":
        return Constraint(self - other, is_equation=True)

    def __getitem__(self, entries: slice | Bools | Ints) -> "Affine":
        return Affine(self.columns[:, entries], self.weights[:, entries], self.constant[entries])

    @property
    def has_variables(self) -> Bools:
        """The entries that are not constant."""
        return np.asarray(self.weights.any(axis=0))

    def delayed(self, first: float) -> "Affine":
        """Each entry's predecessor. That of the first is given."""
        before = np.arange(-1, len(self) - 1)
        weights = self.weights[:, before]
        weights[:, :1] = 0
        constant = self.constant[before]
        constant[:1] = first
        return Affine(self.columns[:, before], weights, constant)

    def moving_sum(self, count: int) -> "Affine":
        """Each entry plus those before it, up to `count` in all."""
        total = earlier = self
        for _ in range(min(count, len(self)) - 1):
            earlier = earlier.delayed(0)
            total = total + earlier
        return total

    def total(self) -> "Affine":
        """The sum of all entries, as a vector of one."""
        constant = self.constant.sum(keepdims=True)
        return Affine(self.columns.reshape(-1, 1), self.weights.reshape(-1, 1), constant)

    def sums(self, groups: Ints, count: int) -> "Affine":
        """The sum of the entries in each of so many groups. `groups` has the number of each entry's."""
        term, entry = np.nonzero(self.weights)
        order = np.argsort(groups[entry], kind="stable")
        term, entry = term[order], entry[order]
        group = groups[entry]
        place = np.arange(len(group)) - np.searchsorted(group, group)  # among its group's terms
        shape = (place.max(initial=-1) + 1, count)
        columns, weights = np.zeros(shape, dtype=int), np.zeros(shape)
        columns[place, group] = self.columns[term, entry]
        weights[place, group] = self.weights[term, entry]
        return Affine(columns, weights, np.bincount(groups, self.constant, count).astype(float))

    def shifted(self, offset: int) -> "Affine":
        """The same in a program that has `offset` other variables first."""
        return Affine(self.columns + offset, self.weights, self.constant)

    def at(self, x: Floats) -> Floats:
        """Its value in a solution."""
        return self.constant + (self.weights * x[self.columns]).sum(axis=0)


Operand = Affine | Floats | float


@dataclass(frozen=True)
class Constraint:
    """Every entry of the expression is at least zero or, in an equation, equal to it."""

    expression: Affine
    is_equation: bool = False
