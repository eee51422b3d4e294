"""Many small, dense quadratic programs with only bounds, solved side by side. The first axis counts them."""

from contextlib import suppress

import numpy as np

from scenarios.arrays import Floats

_LEAST_CURVATURE = 1e-7  # among equally good moves, this picks the shortest
_MAX_ITERATIONS = 40
_GAP = 1e-11  # the duality gap at which the iteration ends
_TO_BOUNDARY = 0.995  # the most of the way to a bound that one iteration goes


def convex(hessian: Floats) -> Floats:
    """A positive definite matrix near this one. The problem must be scaled to about 1."""
    least = _LEAST_CURVATURE * np.eye(hessian.shape[-1])
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(hessian + least / 2)
        return hessian + least
    curvatures, axes = np.linalg.eigh(hessian)
    raised = (axes * np.maximum(curvatures, _LEAST_CURVATURE)[..., None, :]) @ axes.mT
    raised *= np.abs(raised) > 1e-4 * _LEAST_CURVATURE  # rounding must not fill in what was sparse
    # Each matrix gets what it would get alone.
    return np.where(curvatures[..., :1, None] > -_LEAST_CURVATURE / 2, hessian + least, raised)


def solve_boxes(hessian: Floats, gradient: Floats, low: Floats) -> Floats:
    """Minimise gradient . d + d' hessian d / 2 over low <= d <= low + 1, for a convex `hessian`.

    This is a primal-dual interior-point method. A sparse solver would take the programs one by one, and
    gain nothing from their being dense.
    """

    def slope_at(move: Floats) -> Floats:
        return gradient + (hessian @ move[..., None])[..., 0]

    # Slacks and duals have the axes bound (lower, upper), program and variable.
    slack = np.full((2, *low.shape), 0.5)
    slope = slope_at(low + slack[0])
    dual = np.maximum([slope, -slope], 0) + 0.1 * np.abs(slope).max(axis=1, keepdims=True) + 1e-6
    sign = np.array([1, -1])[:, None, None]
    diagonal = np.arange(low.shape[1])
    step_length = np.full((len(low), 1), 0.5)
    for _ in range(_MAX_ITERATIONS):
        gap = (slack * dual).sum(axis=0).mean(axis=1, keepdims=True) / 2
        if gap.max() < _GAP:
            break
        centring = np.maximum((1 - step_length) ** 2, 0.01)
        barrier = np.maximum(centring * gap, _GAP / 10) / slack

        system = hessian.copy()
        system[:, diagonal, diagonal] += (dual / slack).sum(axis=0)
        right_side = barrier[0] - barrier[1] - slope_at(low + slack[0])
        d_slack = sign * np.linalg.solve(system, right_side[..., None])[..., 0]
        d_dual = barrier - dual - dual / slack * d_slack

        steepest_fall = np.maximum(-d_slack / slack, -d_dual / dual).max(axis=(0, 2))[:, None]
        step_length = _TO_BOUNDARY / np.maximum(steepest_fall, _TO_BOUNDARY)
        slack = slack + step_length * d_slack
        dual = dual + step_length * d_dual
    return low + slack[0]
