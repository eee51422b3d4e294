"""Phase 2 for one step at one tap, by sequential quadratic programming (SQP) with a filter line search.

Every iterate is a solved power flow, so this is the exact AC problem (41). These are searches in the sense of
`controllers.solvers.lockstep`, which runs those of all steps together.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from controllers.opf.problem import LEAST_RANGE, Candidate, Opf
from controllers.opf.sqp_subproblem import Move, best_move
from controllers.solvers.lockstep import Search
from scenarios.arrays import Floats

_MAX_ITERATIONS = 40
_LINE_SEARCH_TRIES = 8
_RESTARTED = 6  # microgrids, at most
_AFFECTED = 0.05  # of the most affected microgrid: one that is affected less gets no restart
_FEASIBLE = 1e-4  # points
PROGRESS = 1e-4  # of the objective: a move that promises less ends the search
_LAST_MOVE = 1e-3  # likewise, but it is made first. Newton's method then leaves about the square of that


def solve(opf: Opf, guess: Floats) -> Search[Candidate | None]:
    """The optimum, or else the least violation. None if no start tried has a power flow."""
    start = yield from _start(opf, guess)
    if start is None:
        return None
    best = yield from _descend(opf, start, elastic=False)
    if best.feasible:
        return best
    best = yield from _descend(opf, min(start, best, key=opf.elastic_cost), elastic=True)
    if best.feasible:
        return (yield from _descend(opf, best, elastic=False))
    return best


def explore(opf: Opf, best: Candidate) -> Search[Candidate]:
    """Look for a better local optimum than one that needs dp, or burns power to do without.

    Reactive power sent to and fro behind a congested line turns active power into losses, and so spares
    some dp. Each choice of who gives and who takes is an optimum of its own. This restarts with the
    reactive power of each of the most affected microgrids at either end of its range.
    """
    problem = opf.problem
    count = len(problem.p_kw)
    affectedness = np.abs(best.x[:count] - problem.p_kw) * (problem.high - problem.low)[count:]
    most_affected = np.argsort(-affectedness)[:_RESTARTED]
    q_rows = [count + k for k in most_affected if affectedness[k] > _AFFECTED * affectedness.max()]
    if len(q_rows) < 2:
        return best
    for row in q_rows:
        for end, other_end in (problem.low, problem.high), (problem.high, problem.low):
            if abs(best.x[row] - end[row]) <= LEAST_RANGE * problem.base_kw:
                continue
            guess = best.x.copy()
            guess[q_rows] = (other_end[q_rows] + best.x[q_rows]) / 2
            guess[row] = end[row]
            start = yield from opf.evaluate(guess)
            if start is None:
                continue
            found = yield from _descend(opf, start, elastic=False)
            if found.feasible and found.objective < (1 - 10 * PROGRESS) * best.objective:
                best = found
    return best


def _start(opf: Opf, guess: Floats) -> Search[Candidate | None]:
    """The first with a power flow of: the guess, no output, and the output that cancels the others'."""
    problem = opf.problem
    start = yield from opf.evaluate(guess.clip(problem.low, problem.high))
    if start is not None:
        return start
    each_kva = -problem.outside_kva.sum() / len(problem.p_kw)
    cancelling = np.repeat([each_kva.real, each_kva.imag], len(problem.p_kw))
    for x in 0 * guess, cancelling:
        start = yield from opf.evaluate(x.clip(problem.low, problem.high))
        if start is not None:
            break
    return start


def _descend(opf: Opf, current: Candidate, elastic: bool) -> Search[Candidate]:
    visited = [current]
    multipliers: Floats = np.zeros(len(opf.model.bound))
    for _ in range(_MAX_ITERATIONS):
        move = yield from best_move(opf, current, multipliers, elastic)
        if move is None:
            break
        multipliers = move.multipliers
        if not elastic and current.violation < _FEASIBLE and move.promised <= PROGRESS * current.objective:
            return _optimum(current, move)

        trial = yield from _line_search(opf, current, move.dx, visited, elastic)
        if trial is None:
            break
        if not elastic and trial.violation < _FEASIBLE and move.promised <= _LAST_MOVE * trial.objective:
            return _optimum(trial, move)
        last, current = current, trial
        visited.append(trial)
        if elastic and opf.elastic_cost(trial) > (1 - PROGRESS) * opf.elastic_cost(last):
            break
    if elastic:
        return current
    feasible = [candidate for candidate in visited if candidate.feasible]
    return min(feasible, key=lambda candidate: candidate.objective, default=current)


def _line_search(
    opf: Opf, current: Candidate, dx: Floats, visited: Iterable[Candidate], elastic: bool
) -> Search[Candidate | None]:
    """Halve the move until it beats each visited candidate in either cost or violation."""

    def score(candidate: Candidate) -> tuple[float, float]:
        if elastic:
            return opf.elastic_cost(candidate), 0.0
        return candidate.objective, candidate.violation

    scores = [score(candidate) for candidate in visited]
    for halvings in range(_LINE_SEARCH_TRIES):
        trial = yield from opf.evaluate(current.x + dx / 2**halvings)
        if trial is None:
            continue
        cost, violation = score(trial)
        if all(cost < its_cost or violation < its_violation for its_cost, its_violation in scores):
            return trial
    return None


def _optimum(candidate: Candidate, last_move: Move) -> Candidate:
    return replace(candidate, burns_power=last_move.is_concave, multipliers=last_move.multipliers)
