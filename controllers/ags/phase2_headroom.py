"""Phase 2 in a re-plan keeps the headroom that costs nothing. Beyond the paper.

The paper's objective pulls the tap to neutral, and reactive power to the least losses, as far as the limits
allow. On a forecast that looks better, it would so give up the room that the plan in force has, and the next
forecast error would break the limit.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from controllers.ags.phase2_margins import PlannedStep
from controllers.network.model import CHECK_POINTS, NetworkModel
from scenarios.arrays import Bools, Complexes, Floats, Ints

PlanAtTaps: TypeAlias = Callable[[Ints, Bools], dict[int, PlannedStep]]  # these steps, each at its tap
_SHARE_GAIN = 0.01  # of the margins: less is not worth a move


def plan_near_taps(
    plan_at: PlanAtTaps,
    model: NetworkModel,
    taps: Ints,
    steps: Bools,
    reported_kw: Floats,
    dead_band_kw: float,
) -> dict[int, PlannedStep]:
    """Each step keeps its tap, unless a move mends a limit, keeps more of a margin, or spares active power.

    It then moves a position at a time, for as long as that goes on helping.
    """
    taps = np.clip(taps, min(model.taps), max(model.taps))
    planned = plan_at(taps, steps)
    for direction in 1, -1:
        walking = [t for t, step in planned.items() if step.plan.tap == taps[t]]
        walking = [t for t in walking if _could_gain(planned[t], reported_kw[:, t], dead_band_kw)]
        trial_taps = taps.copy()
        while walking:
            trial_taps += direction
            is_tried = np.isin(np.arange(len(taps)), walking) & np.isin(trial_taps, model.taps)
            walking = []
            for t, trial in plan_at(trial_taps, is_tried).items():
                gains = _is_better(trial, planned[t], reported_kw[:, t], dead_band_kw)
                if gains:
                    planned[t] = trial
                has_no_power_flow = np.isinf(planned[t].plan.excess)
                if has_no_power_flow or (gains and _could_gain(trial, reported_kw[:, t], dead_band_kw)):
                    walking.append(t)
    return planned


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
