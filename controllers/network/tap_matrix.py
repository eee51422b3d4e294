"""A sparse matrix of which a few entries move with a transformer's tap."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from scenarios.arrays import Complexes, Floats, Ints
from scenarios.model.circuit import Circuit

TapValues = Callable[[Ints | Floats], Complexes]  # from each step's tap to values by entry and step


@dataclass(frozen=True)
class TapMatrix:
    """fixed + rows diag(values(tap)) columns. Without `values`, nothing moves."""

    fixed: sparse.csr_array
    rows: sparse.csr_array  # by row and entry
    columns: sparse.csr_array  # by entry and column
    values: TapValues | None

    @classmethod
    def of_ends(cls, circuit: Circuit) -> "TapMatrix":
        """Its `end_admittance`. A spline gives the values between positions, which nodal pricing needs."""
        fixed, changes = circuit.end_admittance, circuit.tap_changes
        ends, nodes = fixed.shape
        if changes is None:
            return cls(fixed, sparse.csr_array((ends, 0)), sparse.csr_array((0, nodes)), None)
        return cls(
            fixed=fixed,
            rows=gathering(changes.ends, ends),
            columns=gathering(changes.nodes, nodes).T.tocsr(),
            values=CubicSpline(circuit.taps.positions, changes.values.T, axis=1),
        )

    def times(self, array: Complexes, taps: Ints | Floats) -> Complexes:
        """Applied along the first axis of an array whose second has the steps, each with its tap."""
        product = times(self.fixed, array)
        if self.values is None:
            return product
        values = self.values(taps).reshape(-1, len(taps), *[1] * (array.ndim - 2))
        return product + times(self.rows, values * times(self.columns, array))

    def combined(self, weights: sparse.csr_array) -> "TapMatrix":
        """weights @ self."""
        return replace(
            self, fixed=sparse.csr_array(weights @ self.fixed), rows=sparse.csr_array(weights @ self.rows)
        )

    def above(self, lower: sparse.csr_array) -> "TapMatrix":
        """With further rows, which do not move."""
        rows = sparse.vstack(
            [self.rows, sparse.csr_array((lower.shape[0], self.rows.shape[1]))], format="csr"
        )
        return replace(self, fixed=sparse.vstack([self.fixed, lower], format="csr"), rows=rows)

    def hermitian_part(self) -> "TapMatrix":
        fixed, values = sparse.csr_array((self.fixed + self.fixed.conj().T) / 2), self.values
        if values is None:
            return replace(self, fixed=fixed)
        return TapMatrix(
            fixed=fixed,
            rows=sparse.hstack([self.rows, self.columns.T], format="csr"),
            columns=sparse.vstack([self.columns, self.rows.T], format="csr"),
            values=lambda taps: np.vstack([values(taps), np.conj(values(taps))]) / 2,
        )

    def transposed(self) -> "TapMatrix":
        return TapMatrix(self.fixed.T.tocsr(), self.columns.T.tocsr(), self.rows.T.tocsr(), self.values)


def gathering(places: Ints, count: int) -> sparse.csr_array:
    """The matrix that adds up entries by their place."""
    return sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), (count, len(places)))


def times(matrix: sparse.csr_array, array: Complexes) -> Complexes:
    """A matrix applied along the first of several axes."""
    return np.asarray(matrix @ array.reshape(len(array), -1)).reshape(-1, *array.shape[1:])
