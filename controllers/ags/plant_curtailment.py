"""`network.curtail_plants`: plants outside the microgrids are cut as the last resort. Beyond the paper."""

from dataclasses import replace

import numpy as np

from controllers.ags.horizon import Horizon
from controllers.ags.phase2_margins import PlannedStep
from controllers.network.model import CHECK_POINTS, NetworkModel
from controllers.opf.problem import StepProblem
from controllers.opf.tap_search import DEAD_BAND, StepPlan, plan_step
from controllers.protocol.messages import Report
from controllers.solvers.lockstep import Search
from scenarios.model.outside_members import plant_output_kw
from scenarios.spec.control import Phase2Settings


def curtail_plants(
    model: NetworkModel, settings: Phase2Settings, horizon: Horizon, t: int, report: Report, step: PlannedStep
) -> Search[PlannedStep]:
    """The step with its plants cut, if the microgrids cannot mend it. `report` is that of this step.

    The microgrids' active power stays where it came nearest to the limits. The plants join Phase 2's problem
    (41), so the cuts have the least sum of squares. The tap and reactive power are chosen again with them.
    """
    plan = step.plan
    outside_kva = horizon.outside_kva[:, t]
    is_cut = plant_output_kw(outside_kva.real, horizon.outside_is_plant) > 0
    if not horizon.curtails_plants or plan.excess <= CHECK_POINTS or not is_cut.any():
        return step

    count = len(plan.p_kw)
    plant_kw, plant_kvar = outside_kva[is_cut].real, outside_kva[is_cut].imag
    low_kvar = np.minimum(report.q_low_kvar, plan.q_kvar)  # a last resort may count on more than was reported
    high_kvar = np.maximum(report.q_high_kvar, plan.q_kvar)
    problem = StepProblem(
        p_kw=np.concatenate([plan.p_kw, plant_kw]),
        low=np.concatenate([plan.p_kw, 0 * plant_kw, low_kvar, plant_kvar]),
        high=np.concatenate([plan.p_kw, plant_kw, high_kvar, plant_kvar]),
        total_dp_kw=(-np.inf, np.inf),
        outside_kva=outside_kva[~is_cut],
        base_kw=horizon.base_kw,
    )
    order = np.concatenate([np.arange(count), count + np.argsort(~is_cut, kind="stable")])
    local = settings.model_copy(update={"solver": "sqp"})
    q_kvar = np.concatenate([plan.q_kvar, plant_kvar])
    found = yield from plan_step(model.with_members(order), problem, local, plan.tap, q_kvar, explore=False)
    if not found.excess < plan.excess - CHECK_POINTS / 2:
        return step

    asked_kw = plant_kw - found.p_kw[count:]
    cut_kw = np.zeros(len(outside_kva))
    cut_kw[is_cut] = asked_kw * (asked_kw > DEAD_BAND * asked_kw.max())
    mended = StepPlan(
        tap=found.tap,
        p_kw=plan.p_kw,
        q_kvar=found.q_kvar[:count],
        feasible=found.feasible,
        excess=found.excess,
    )
    return replace(step, plan=mended, outside_cut_kw=cut_kw)
