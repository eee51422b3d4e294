"""Phase 2 for many steps at once, as if the network had no limits.

What is left of the problem is to cut losses with the tap and reactive power, by Newton's method. In most
steps that answer keeps the limits, and so is the answer to the whole problem.
"""

import numpy as np

from controllers.network.model import NetworkModel
from controllers.opf.node_groups import NodeGroups
from controllers.opf.phase2_objective import Phase2Objective
from controllers.opf.sqp import PROGRESS
from controllers.opf.tap_search import StepPlan
from controllers.solvers.box_qp import convex, solve_boxes
from scenarios.arrays import Complexes, Floats, Ints
from scenarios.spec.control import Phase2Settings

_MAX_ITERATIONS = 40
_LEAST_COST = 1e-9  # kW^2
_LEAST_SPAN_KVAR = 1e-9
_NO_DP = 1e-6  # of the base power


def plan_unconstrained(
    model: NetworkModel,
    settings: Phase2Settings,
    member_kva: Complexes,
    low_kvar: Floats,
    high_kvar: Floats,
    base_kw: float,
    given_taps: Ints | None = None,
) -> list[StepPlan]:
    """A plan for each column of `member_kva`, which has the microgrids first. Only `feasible` ones count.

    Each step chooses its tap, unless they are given.
    """
    count, steps = low_kvar.shape
    objective = Phase2Objective.of(settings, model.neutral_tap)
    neutral = min(model.taps, key=lambda tap: abs(tap - model.neutral_tap))
    member_kva = member_kva.copy()
    taps = np.full(steps, neutral) if given_taps is None else given_taps
    total = _minimise_at_taps(model, objective, member_kva, taps, low_kvar, high_kvar)
    directions = (1, -1) if given_taps is None else ()
    for direction in directions:
        # As in `plan_step`, the search walks downhill, and skips a tap whose own term exceeds the best total.
        at = np.flatnonzero(np.isfinite(total) & (taps == neutral))  # the steps that are still walking
        while True:
            next_taps = taps[at] + direction
            may_pay = np.isin(next_taps, model.taps) & (objective.tap_term(next_taps) < total[at])
            at = at[may_pay]
            if not len(at):
                break
            next_taps = next_taps[may_pay]
            trial_kva = member_kva[:, at]
            there = _minimise_at_taps(
                model, objective, trial_kva, next_taps, low_kvar[:, at], high_kvar[:, at]
            )
            better = there < total[at]
            at = at[better]
            member_kva[:, at] = trial_kva[:, better]
            taps[at] = next_taps[better]
            total[at] = there[better]

    point = model.operate_all(member_kva, taps)
    excess = point.excess.max(axis=0)
    # Losses alone would move p by less than their sum over the weight, which is nothing unless that is small.
    needs_no_dp = point.loss_kw.sum(axis=0) < _NO_DP * base_kw * objective.dp_weight
    holds = np.isfinite(total) & (excess <= 0) & needs_no_dp
    return [
        StepPlan(
            tap=int(taps[t]), p_kw=kva.real, q_kvar=kva.imag, feasible=bool(holds[t]), excess=float(excess[t])
        )
        for t, kva in enumerate(member_kva[:count].T)
    ]


def _minimise_at_taps(
    model: NetworkModel,
    objective: Phase2Objective,
    member_kva: Complexes,
    taps: Ints,
    low_kvar: Floats,
    high_kvar: Floats,
) -> Floats:
    """Moves the microgrids' q in `member_kva`. Returns each step's objective: infinite where that fails."""
    count = len(low_kvar)
    groups = NodeGroups.of(model, count)
    by_group = model.with_members(np.concatenate([groups.first, np.arange(count, len(member_kva))]))
    p_kw, q_kvar, least_kvar, most_kvar = (
        groups.total(each.T).T
        for each in (member_kva[:count].real, member_kva[:count].imag, low_kvar, high_kvar)
    )
    group_kva = np.vstack([p_kw + 1j * q_kvar, member_kva[count:]])
    loss_terms = [
        _newton(by_group, objective, group_kva[:, at], taps[at], least_kvar[:, at], most_kvar[:, at])
        for at in model.batches(len(taps), variables=len(groups.first))
    ]
    above_least_kvar = group_kva[: len(groups.first)].imag - least_kvar
    member_kva[:count].imag = low_kvar + groups.shared(above_least_kvar.T, (high_kvar - low_kvar).T).T
    return objective.total(np.concatenate(loss_terms), taps)


def _newton(
    model: NetworkModel,
    objective: Phase2Objective,
    member_kva: Complexes,
    taps: Ints,
    low_kvar: Floats,
    high_kvar: Floats,
) -> Floats:
    """The same for one batch of steps. Returns the loss term alone."""
    count = len(low_kvar)
    q_kvar = member_kva[:count].imag  # a view, so that writing to it moves `member_kva`
    least_cost = np.full(len(taps), np.inf)
    point = model.operate_all(member_kva, taps)
    solved = np.isfinite(point.voltage[0])
    at = np.flatnonzero(solved)  # the steps that are still iterating
    point = point.at(solved)
    for _ in range(_MAX_ITERATIONS):
        if not len(at):
            break
        # Each q is scaled by its range, and each step's cost to 1.
        cost = objective.loss_term_by_step(point.loss_kw)
        unit = np.maximum(cost, _LEAST_COST)[:, None]
        span = (high_kvar - low_kvar)[:, at].T
        gradient, hessian = model.expand_losses(point, count)
        gradient = gradient * span / unit
        hessian = hessian * (span / unit)[:, None] * span[..., None]
        lowest = (low_kvar - q_kvar)[:, at].T / np.maximum(span, _LEAST_SPAN_KVAR)
        move = solve_boxes(convex(hessian), gradient, lowest)

        first_order = np.abs((gradient * move).sum(axis=1))
        second_order = np.abs(move[:, None] @ hessian @ move[..., None]).ravel() / 2
        promised = first_order + second_order
        converged = promised <= PROGRESS
        least_cost[at[converged]] = cost[converged]
        going = promised > PROGRESS
        at = at[going]
        if not len(at):
            break

        move_kvar = (move * span)[going].T
        q_kvar[:, at] = np.clip(q_kvar[:, at] + move_kvar, low_kvar[:, at], high_kvar[:, at])
        point = model.operate_all(member_kva[:, at], taps[at])
        # A step in which Newton's move does not pay is left to the solver that searches along it.
        better = objective.loss_term_by_step(point.loss_kw) < cost[going]
        at = at[better]
        point = point.at(better)
    return least_cost
