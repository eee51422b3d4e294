"""The tap's schedule over a horizon, where moves cost money or are limited. Beyond the paper."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class TapBudget:
    """A move is one position."""

    position: int  # before the first step
    move_eur: float
    moves: int | None  # that are left, up to and including the one to `end`
    end: int | None  # where the plan beyond the horizon takes over
    price: Floats  # in EUR, of a kWh that is lost or moved, in each step


def cheapest_schedule(cost_eur: Floats, taps: Ints, budget: TapBudget) -> Ints:
    """Each step's tap k_t, by dynamic programming. `cost_eur` has a row for each of the `taps`.

    minimise    sum of cost[k_t, t]  +  move_eur * moves
    subject to  moves <= budget.moves,  where moves = sum of |k_t - k_(t-1)|  +  |end - last k|
    """
    return _TapProgram(cost_eur, taps, budget).solve()


class _TapProgram:
    """The state is the tap, as an index into `taps`, and the number of moves left."""

    def __init__(self, cost_eur: Floats, taps: Ints, budget: TapBudget) -> None:
        self._cost_eur = cost_eur
        self._taps = taps
        self._budget = budget
        self._steps = cost_eur.shape[1]
        self._distance = np.abs(taps[:, None] - taps)  # by the tap before and the tap chosen

        # Moves are counted only if the limit can bind. Otherwise the state always has 0 left, and spends 0.
        most_moves = self._steps * self._distance.max(initial=0) + np.abs(taps - budget.position).max()
        self._is_limited = False
        self._first_left = 0
        self._spent = np.zeros_like(self._distance)
        if budget.moves is not None and budget.moves < most_moves:
            self._is_limited = True
            self._first_left = max(budget.moves, 0)
            self._spent = self._distance
        self._left = np.arange(self._first_left + 1)

    def solve(self) -> Ints:
        # cost_after[t][k, n] is the least cost of all that follows step t, from tap k with n moves left.
        cost_after = [self._terminal_cost()]
        for t in reversed(range(1, self._steps)):
            cost_after.insert(0, self._choices(t, cost_after[0]).min(axis=1))

        tap = int(np.abs(self._taps - self._budget.position).argmin())
        left = self._first_left
        schedule = []
        for t in range(self._steps):
            chosen = int(self._choices(t, cost_after[t])[tap, :, left].argmin())
            left -= self._spent[tap, chosen]
            tap = chosen
            schedule.append(tap)
        return self._taps[schedule]

    def _choices(self, t: int, cost_after: Floats) -> Floats:
        """The least cost from step t on, in EUR, by the tap before, the tap chosen, and the moves left."""
        left_after, is_allowed = self._move_limit()
        chosen = np.arange(len(self._taps))[:, None]
        total = self._stage_cost(t)[..., None] + cost_after[chosen, left_after]
        return np.where(is_allowed, total, np.inf)

    def _stage_cost(self, t: int) -> Floats:
        """move_eur |k_t - k_(t-1)| + cost[k_t, t], in EUR, by the tap before and the tap chosen."""
        return self._budget.move_eur * self._distance + self._cost_eur[:, t]

    def _move_limit(self) -> tuple[Ints, Bools]:
        """left after = left - |k_t - k_(t-1)| >= 0. Returns the moves left after, and where this holds."""
        left_after = self._left - self._spent[..., None]
        return np.maximum(left_after, 0), left_after >= 0

    def _terminal_cost(self) -> Floats:
        """move_eur |end - last k|, in EUR, by the last tap and the moves left.

        Reaching `end` is a soft constraint: with too few moves left, a penalty outweighs all step costs.
        """
        to_end = np.zeros((len(self._taps), 1), dtype=int)
        if self._budget.end is not None:
            to_end = np.abs(self._taps - self._budget.end)[:, None]
        is_unreachable = self._is_limited & (to_end > self._left)
        penalty_eur = 10 * np.abs(self._cost_eur).max() * self._steps
        return np.asarray(self._budget.move_eur * to_end + is_unreachable * penalty_eur)
