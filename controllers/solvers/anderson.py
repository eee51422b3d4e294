"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from scenarios.arrays import Floats

_MEMORY = 10  # earlier iterates
_RIDGE = 1e-8  # relative regularisation of the least-squares problem


class Anderson:
    """Anderson acceleration (type II), with a safeguard that takes back an extrapolation that did harm.

    A plain iterate is where the iteration would go without acceleration.
    """

    def __init__(self) -> None:
        self._iterates: list[Floats] = []
        self._residuals: list[Floats] = []

    def fallback(self, residual: Floats) -> Floats | None:
        """If the last extrapolation raised the residual, restart and return the last plain iterate."""
        if len(self._iterates) < 2 or np.linalg.norm(residual) <= np.linalg.norm(self._residuals[-1]):
            return None
        plain = self._iterates[-1]
        self._iterates = []
        self._residuals = []
        return plain

    def extrapolate(self, plain: Floats, residual: Floats) -> Floats:
        """The mix of this and earlier plain iterates whose residuals, mixed alike, are least."""
        self._iterates = [*self._iterates[-_MEMORY:], plain]
        self._residuals = [*self._residuals[-_MEMORY:], residual.ravel()]
        if len(self._iterates) < 2:
            return plain
        iterate_changes = np.diff(self._iterates, axis=0)
        residual_changes = np.diff(self._residuals, axis=0)
        gram = residual_changes @ residual_changes.T
        ridge = _RIDGE * (np.trace(gram) + np.sum(residual**2)) + np.finfo(float).tiny
        weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), residual_changes @ residual.ravel())
        return plain - np.tensordot(weights, iterate_changes, axes=1)
