"""What the loads and plants outside the microgrids offer as reserve."""

import numpy as np

from scenarios.arrays import Bools, Floats


def outside_reach_kw(p_kw: Floats, is_plant: Bools) -> Floats:
    """The change in power if all reserve is activated, by member, direction and step.

    They have no up reserve, but the plants among them can be turned down.
    """
    return np.stack([0 * p_kw, -np.maximum(p_kw, 0) * is_plant[:, None]], axis=1)


def outside_reserve_kw(p_kw: Floats, is_plant: Bools) -> Floats:
    """The reserve that they hold, by member, direction and step. A plant's whole output is down reserve."""
    return np.stack([np.zeros_like(p_kw), p_kw * is_plant[:, None]], axis=1)


def outside_offer_kw(p_kw: Floats, is_plant: Bools) -> Floats:
    """Their total output, up reserve and down reserve in each step. Paper: their terms of (17c), (17d)."""
    return np.array([p_kw.sum(axis=0), np.zeros(p_kw.shape[1]), p_kw[is_plant].sum(axis=0)])
