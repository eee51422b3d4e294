"""What the loads and plants outside the microgrids offer as reserve, and what the plants can be told."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats


@dataclass(frozen=True, kw_only=True)
class PlantOrders:
    """For one step, with an entry for each member outside the microgrids. Each acts after the one before."""

    most_kw: Floats  # the plan's curtailment; infinite where there is none
    corrected_kw: Floats  # cut by real-time control
    activated_kw: Floats  # cut as activated down reserve

    @classmethod
    def none(cls, count: int) -> "PlantOrders":
        return cls(most_kw=np.full(count, np.inf), corrected_kw=np.zeros(count), activated_kw=np.zeros(count))


def plant_output_kw(p_kw: Floats, is_plant: Bools) -> Floats:
    """What can be turned down, by member and any step. A plant that draws power has nothing."""
    return (np.maximum(p_kw, 0).T * is_plant).T


def outside_reserve_kw(p_kw: Floats, is_plant: Bools) -> Floats:
    """The reserve that they hold, by member, direction and step. A plant's whole output is down reserve."""
    return np.stack([np.zeros_like(p_kw), plant_output_kw(p_kw, is_plant)], axis=1)


def outside_reach_kw(p_kw: Floats, is_plant: Bools) -> Floats:
    """The change in power if all that reserve is activated."""
    return -outside_reserve_kw(p_kw, is_plant)


def outside_offer_kw(p_kw: Floats, is_plant: Bools) -> Floats:
    """Their total output, up reserve and down reserve in each step. Paper: their terms of (17c), (17d)."""
    return np.vstack([p_kw.sum(axis=0), outside_reserve_kw(p_kw, is_plant).sum(axis=0)])
