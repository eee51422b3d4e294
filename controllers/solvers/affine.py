"""Vectors that are affine in a program's variables, with the arithmetic that the MGCC's models need."""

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
        return cls(
            np.zeros((0, len(values)), dtype=int), np.zeros((0, len(values))), np.asarray(values, float)
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Operand") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.columns, self.weights, self.constant + other)
        columns, weights = (
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.weights, other.weights]),
        )
        return Affine(columns, weights, self.constant + other.constant)

    def __mul__(self, factor: Floats | float) -> "Affine":
        return Affine(self.columns, self.weights * factor, self.constant * factor)

    __radd__, __rmul__ = __add__, __mul__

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

    def delayed(self, first: float) -> "Affine":
        """Each entry's predecessor. That of the first is given."""
        before = np.arange(-1, len(self) - 1)
        weights, constant = self.weights[:, before], self.constant[before]
        weights[:, 0], constant[0] = 0, first
        return Affine(self.columns[:, before], weights, constant)

    def summed(self, count: int) -> "Affine":
        """Each entry with those before it, up to so many in all."""
        total = earlier = self
        for _ in range(min(count, len(self)) - 1):
            total = total + (earlier := earlier.delayed(0))
        return total

    def total(self) -> "Affine":
        return Affine(
            self.columns.reshape(-1, 1), self.weights.reshape(-1, 1), self.constant.sum(keepdims=True)
        )

    def moved(self, offset: int) -> "Affine":
        """The same in a program that has so many other variables first."""
        return Affine(self.columns + offset, self.weights, self.constant)

    def at(self, x: Floats) -> Floats:
        return self.constant + (self.weights * x[self.columns]).sum(axis=0)


Operand = Affine | Floats | float


@dataclass(frozen=True)
class Constraint:
    """Every entry of `room` is at least zero, or equal to it."""

    room: Affine
    is_equation: bool = False
