"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from scenarios.arrays import Floats


class Anderson:
    """Anderson acceleration (type II), which takes back any extrapolation that raised the residual."""

    _MEMORY = 10

    def __init__(self) -> None:
        self._history: list[tuple[Floats, Floats]] = []

    def retreat(self, residual: Floats) -> Floats | None:
        """The plain step to go back to, if this residual is that of a failed extrapolation."""
        if len(self._history) < 2 or np.linalg.norm(residual) <= np.linalg.norm(self._history[-1][1]):
            return None
        plain, self._history = self._history[-1][0], []
        return plain

    def extrapolate(self, plain: Floats, residual: Floats) -> Floats:
        self._history = [*self._history[-self._MEMORY :], (plain, residual.ravel())]
        if len(self._history) < 2:
            return plain
        steps, changes = (np.diff(column, axis=0) for column in zip(*self._history, strict=True))
        gram = changes @ changes.T
        ridge = 1e-8 * (np.trace(gram) + np.sum(residual**2)) + np.finfo(float).tiny
        weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), changes @ residual.ravel())
        return plain - np.tensordot(weights, steps, axes=1)
