"""Many small, dense quadratic programs with only bounds, solved side by side. The first axis counts them."""

from contextlib import suppress

import numpy as np

from scenarios.arrays import Floats

_LEAST_CURVATURE = 1e-7  # among equally good moves, this picks the shortest
_MAX_ITERATIONS, _GAP = 40, 1e-11


def convex(hessian: Floats) -> Floats:
    """A near matrix that curves upward in every direction. The problem must be scaled to about 1."""
    with suppress(np.linalg.LinAlgError):
        least = _LEAST_CURVATURE * np.eye(hessian.shape[-1])
        np.linalg.cholesky(hessian + least / 2)
        return hessian + least
    curvatures, axes = np.linalg.eigh(hessian)
    raised = (axes * np.maximum(curvatures, _LEAST_CURVATURE)[..., None, :]) @ axes.mT
    return raised * (np.abs(raised) > 1e-4 * _LEAST_CURVATURE)  # rounding must not fill in what was sparse


def solve_boxes(hessian: Floats, gradient: Floats, low: Floats) -> Floats:
    """Minimise gradient . d + d' hessian d / 2 over low <= d <= low + 1, for a convex `hessian`.

    This is a primal-dual interior-point method. A sparse solver would take the programs one by one, and
    gain nothing from their being dense.
    """
    room = np.full((2, *low.shape), 0.5)  # to the lower and to the upper bound
    slope = gradient + (hessian @ (low + room[0])[..., None])[..., 0]
    price = np.maximum([slope, -slope], 0) + 0.1 * np.abs(slope).max(axis=1, keepdims=True) + 1e-6
    own, taken, sign = np.arange(low.shape[1]), np.full((len(low), 1), 0.5), np.array([1, -1])[:, None, None]
    for _ in range(_MAX_ITERATIONS):
        if (gap := (room * price).sum(axis=0).mean(axis=1, keepdims=True) / 2).max() < _GAP:
            break
        aim = np.maximum(np.maximum((1 - taken) ** 2, 0.01) * gap, _GAP / 10) / room
        system = hessian.copy()
        system[:, own, own] += (price / room).sum(axis=0)
        slope = gradient + (hessian @ (low + room[0])[..., None])[..., 0]
        d_room = sign * np.linalg.solve(system, (aim[0] - aim[1] - slope)[..., None])[..., 0]
        d_price = aim - price - price / room * d_room
        fall = np.maximum(-d_room / room, -d_price / price).max(axis=(0, 2))[:, None]
        taken = 0.995 / np.maximum(fall, 0.995)
        room, price = room + taken * d_room, price + taken * d_price
    return low + room[0]
