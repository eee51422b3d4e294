"""The network beyond the end of a plan: how fast the cars that stay can be charged then. Beyond the paper.

Without it, a plan would leave more for the night than the network can carry.
"""

from collections.abc import Sequence

import numpy as np

from controllers.network.model import NetworkModel
from controllers.protocol.messages import LATER_STEPS, Dialogue, Pace, Prospect
from scenarios.arrays import Complexes, Floats, Ints

_FREE = 30.0  # a network that carries so many times the even pace sets no bound
_HALVINGS = 9  # of the search, which so ends within 0.06 of the even pace
_COUNTED_ON = 0.9  # of what the network can carry. The rest is for forecast errors


def agree_pace(
    model: NetworkModel, asked: Sequence[bool], outside_kva: Complexes, taps: Ints
) -> Dialogue[Floats]:
    """Ask these microgrids for their prospects, and tell them the pace if there is a bound."""
    replies = yield [Pace(None) if is_asked else None for is_asked in asked]
    factor = later_pace(
        model, [each if isinstance(each, Prospect) else None for each in replies], outside_kva, taps
    )
    if np.isfinite(factor).any():
        yield [Pace(factor) if is_asked else None for is_asked in asked]
    return factor


def later_pace(
    model: NetworkModel, prospects: Sequence[Prospect | None], outside_kva: Complexes, taps: Ints
) -> Floats:
    """For each later step, the largest common factor on the even pace that breaks no limit, or none further.

    A microgrid without a prospect counts as idle.
    """
    idle_kw, even_kw = np.zeros((2, len(prospects), LATER_STEPS))
    for k, prospect in enumerate(prospects):
        if prospect is not None:
            idle_kw[k], even_kw[k] = prospect.p_most_kw, prospect.p_most_kw - prospect.p_kw
    factor = np.full(LATER_STEPS, np.inf)
    steps = np.flatnonzero(even_kw.max(axis=0) > 0)
    if not len(steps):
        return factor

    def excess(tried: Floats) -> Floats:
        microgrid_kw = idle_kw[:, steps] - tried * even_kw[:, steps]
        return model.excess(np.vstack([microgrid_kw, outside_kva[:, steps]]), taps[steps])

    low, high = np.zeros(len(steps)), np.full(len(steps), _FREE)
    allowed = np.maximum(excess(low), 0)
    is_free = (excess(high) <= allowed).all(axis=0)
    if is_free.all():
        return factor
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        holds = (excess(middle) <= allowed).all(axis=0)
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    factor[steps] = np.where(is_free, np.inf, _COUNTED_ON * low)
    return factor
