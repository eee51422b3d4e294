"""The tap's course over a horizon, where moves cost money or are rationed."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats, Ints


@dataclass(frozen=True)
class TapBudget:
    """A move is one position."""

    position: int  # before the first step
    move_eur: float
    moves: int | None  # that are left, up to and including the one to `end`
    end: int | None  # where the plan beyond the horizon takes over
    price: Floats  # of a kWh that is lost or moved, in each step


def cheapest_course(cost_eur: Floats, taps: Ints, budget: TapBudget) -> Ints:
    """By dynamic programming over the tap and the moves used. `cost_eur` has a row for each of the `taps`."""
    steps, apart = cost_eur.shape[1], np.abs(taps[:, None] - taps)
    rationed = (
        budget.moves is not None
        and budget.moves < steps * apart.max(initial=0) + np.abs(taps - budget.position).max()
    )
    levels, used = (max(budget.moves or 0, 0) + 1, apart) if rationed else (1, 0 * apart)
    # ahead[t][k, n] is the least cost from step t on, coming from tap k with n moves left.
    last = np.abs(taps - budget.end) if budget.end is not None else 0 * taps
    unreachable = last[:, None] * rationed > np.arange(levels)
    ahead = [budget.move_eur * last[:, None] + unreachable * 10 * np.abs(cost_eur).max() * steps]

    def options(t: int, following: Floats) -> Floats:
        """By the tap before, the tap chosen, and the moves left."""
        left = np.arange(levels) - used[..., None]
        total = (budget.move_eur * apart + cost_eur[:, t])[..., None] + following[
            np.arange(len(taps))[:, None], np.maximum(left, 0)
        ]
        return np.where(left >= 0, total, np.inf)

    for t in reversed(range(1, steps)):
        ahead.insert(0, options(t, ahead[0]).min(axis=1))
    course, here, left = [], int(np.abs(taps - budget.position).argmin()), levels - 1
    for t in range(steps):
        there = int(options(t, ahead[t])[here, :, left].argmin())
        here, left = there, left - used[here, there]
        course.append(here)
    return taps[course]
