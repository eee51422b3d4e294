"""Whole tap positions under nodal pricing: the AGS's step is solved at each position in question."""

from dataclasses import replace

import numpy as np

from controllers.network.model import NetworkModel
from controllers.opf.nodal import NodalProblem, NodalSolution, solve_nodal
from controllers.opf.tap_schedule import TapBudget, cheapest_schedule
from scenarios.arrays import Bools, Floats, Ints
from scenarios.clock import STEP_H

_WORTH_A_MOVE = 2e-3  # of the worth of a typical microgrid's reserve range at a typical price
_TIE = 1e-7  # likewise, for each position away from neutral


def whole_range(model: NetworkModel, steps: int) -> tuple[Floats, Floats]:
    return np.full(steps, float(min(model.taps))), np.full(steps, float(max(model.taps)))


def choose(
    problem: NodalProblem, solution: NodalSolution, planned: Ints | None, budget: TapBudget | None
) -> Ints:
    """Each step's tap. A re-plan leaves the `planned` tap only where that gains more than a trifle.

    The `solution` of a re-plan is at the planned taps.
    """
    taps = problem.network.model.taps
    if len(taps) == 1:
        return np.full(len(solution.tap), taps[0])
    worth = problem.price_scale * problem.typical_kw
    free = solve_nodal(
        replace(problem, tap_range=whole_range(problem.network.model, len(solution.tap))), solution.watched
    )
    candidates = _in_question(problem.network.model, free.tap, planned, budget)
    is_open = np.ones(len(solution.tap), dtype=bool)
    if planned is not None and budget is None:
        # No whole position gains more than the best tap between positions does.
        is_open = solution.cost - free.cost > _WORTH_A_MOVE * worth
        candidates = np.where(is_open, candidates, candidates[-1])
    cost = np.array([_cost_at(problem, solution, row, is_open) for row in candidates])
    cost += _TIE * worth * np.abs(candidates - problem.network.model.neutral_tap)
    if planned is not None:
        cost += _WORTH_A_MOVE * worth * (candidates != planned)
    if budget is not None:
        return cheapest_schedule(STEP_H * (cost - cost.min(axis=0)), candidates[:, 0], budget)
    return np.take_along_axis(candidates, cost.argmin(axis=0)[None], axis=0)[0]


def _in_question(model: NetworkModel, best: Floats, planned: Ints | None, budget: TapBudget | None) -> Ints:
    """Rows of taps to try: those on either side of the `best` tap between positions, and the planned ones.

    Where moves count, every row has one position for all steps.
    """
    lowest, highest = min(model.taps), max(model.taps)
    rows = [np.floor(best + 1e-3), np.ceil(best - 1e-3)]
    if planned is not None:
        rows.append(planned)
    candidates = np.clip(rows, lowest, highest).astype(int)
    if budget is None:
        return candidates
    ends = [budget.position] if budget.end is None else [budget.position, budget.end]
    spanned = np.clip([*candidates.ravel(), *ends], lowest, highest)
    return np.arange(spanned.min(), spanned.max() + 1)[:, None].repeat(len(best), axis=1)


def _cost_at(problem: NodalProblem, solution: NodalSolution, taps: Ints, steps: Bools) -> Floats:
    """Of these steps at these taps. The others keep the cost that they have."""
    steps = steps & (np.abs(taps - solution.tap) > 1e-9)
    if not steps.any():
        return solution.cost
    there = solve_nodal(replace(problem, tap_range=(1.0 * taps, 1.0 * taps)), solution.watched, steps)
    return np.where(steps, there.cost, solution.cost)
