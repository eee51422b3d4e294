"""Phase 2 in a re-plan keeps the headroom that costs nothing. Beyond the paper.

The paper's objective pulls the tap to neutral, and reactive power to the least losses, as far as the limits
allow. On a forecast that looks better, it would so give up the room that the plan in force has, and the next
forecast error would break the limit.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from controllers.ags.phase2_margins import PlannedStep
from controllers.network.model import CHECK_POINTS, NetworkModel
from controllers.opf.tap_search import StepPlan
from controllers.solvers.lockstep import Search
from scenarios.arrays import Complexes, Floats

_SHARE_GAIN = 0.01  # of the margins: less is not worth a move


def plan_near_tap(
    plan_at: Callable[[int], Search[PlannedStep]],
    may_spare_power: Callable[[StepPlan, int], Search[bool]],
    taps: Sequence[int],
    tap: int,
    reported_kw: Floats,
    dead_band_kw: float,
) -> Search[PlannedStep]:
    """A step keeps its tap, unless a move mends a limit, keeps more of a margin, or spares active power.

    It then moves a position at a time among the `taps`, for as long as that goes on helping.
    """
    best = yield from plan_at(tap)
    for direction in 1, -1:
        goes_on = best.plan.tap == tap and _could_gain(best, reported_kw, dead_band_kw)
        trial_tap = tap + direction
        while goes_on and trial_tap in taps:
            is_about_power = best.plan.feasible and best.share >= 1
            if is_about_power and not (yield from may_spare_power(best.plan, trial_tap)):
                break
            trial = yield from plan_at(trial_tap)
            gains = _is_better(trial, best, reported_kw, dead_band_kw)
            if gains:
                best = trial
            has_no_power_flow = bool(np.isinf(best.plan.excess))
            goes_on = has_no_power_flow or (gains and _could_gain(trial, reported_kw, dead_band_kw))
            trial_tap += direction
    return best


def with_last_reactive_power(
    planned: dict[int, PlannedStep], model: NetworkModel, last_kvar: Floats, outside_kva: Complexes
) -> dict[int, PlannedStep]:
    """A step that new reactive power would put on a limit keeps the last one, if that is within all limits.

    `last_kvar` must be within the reported ranges. A step with margins has its headroom already.
    """
    steps = [t for t, step in planned.items() if step.plan.feasible and not step.margin.any()]
    if not steps:
        return planned
    plans = [planned[t].plan for t in steps]
    taps = np.array([plan.tap for plan in plans])
    p_kw = np.array([plan.p_kw for plan in plans]).T
    new_kvar = np.array([plan.q_kvar for plan in plans]).T
    new = model.excess(np.vstack([p_kw + 1j * new_kvar, outside_kva[:, steps]]), taps)
    last = model.excess(np.vstack([p_kw + 1j * last_kvar[:, steps], outside_kva[:, steps]]), taps)
    gives_up_room = ((new > -CHECK_POINTS) & (last < new - CHECK_POINTS)).any(axis=0)
    kept = dict(planned)
    for k in np.flatnonzero(gives_up_room & (last.max(axis=0) <= 1e-6)).tolist():
        t = steps[k]
        plan = replace(plans[k], q_kvar=last_kvar[:, t], excess=float(last[:, k].max()))
        kept[t] = replace(planned[t], plan=plan)
    return kept


def _moved_kw(step: PlannedStep, reported_kw: Floats) -> float:
    return float(np.abs(step.plan.p_kw - reported_kw).sum() + np.sum(step.outside_cut_kw))


def _could_gain(step: PlannedStep, reported_kw: Floats, dead_band_kw: float) -> bool:
    return not step.plan.feasible or step.share < 1 or _moved_kw(step, reported_kw) >= dead_band_kw


def _is_better(trial: PlannedStep, best: PlannedStep, reported_kw: Floats, dead_band_kw: float) -> bool:
    """By the order of the priorities: the limits and minimum reserves, the margins, and active power."""
    if trial.plan.feasible != best.plan.feasible:
        return trial.plan.feasible
    excess_gain = max(best.plan.excess, 0) - max(trial.plan.excess, 0)
    if not best.plan.feasible and not abs(excess_gain) <= CHECK_POINTS:
        return excess_gain > 0
    if abs(trial.share - best.share) > _SHARE_GAIN:
        return trial.share > best.share
    return _moved_kw(best, reported_kw) - _moved_kw(trial, reported_kw) >= dead_band_kw
