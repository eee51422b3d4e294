"""`network.curtail_plants`: plants outside the microgrids are cut as the last resort. Beyond the paper."""

from dataclasses import replace

import numpy as np

from controllers.ags.horizon import Horizon
from controllers.network.model import CHECK_POINTS, NetworkModel
from controllers.opf.sqp import StepProblem
from controllers.opf.tap_search import DEAD_BAND, StepPlan, plan_step
from scenarios.arrays import Floats
from scenarios.model.outside_members import plant_output_kw
from scenarios.spec.control import Phase2Settings


def curtail_plants(
    model: NetworkModel, settings: Phase2Settings, horizon: Horizon, t: int, plan: StepPlan
) -> tuple[StepPlan, Floats]:
    """The plan of a step that the microgrids cannot mend, and the cut of each member outside them in kW.

    The microgrids and the tap stay where they came nearest to the limits. The plants then take their place
    in Phase 2's problem (41), so the cuts have the least sum of squares.
    """
    outside_kva = horizon.outside_kva[:, t]
    output_kw = plant_output_kw(outside_kva.real, horizon.outside_is_plant)
    cut_kw = np.zeros(len(outside_kva))
    if plan.excess <= CHECK_POINTS or not output_kw.any():
        return plan, cut_kw

    member_kva = np.concatenate([plan.p_kw + 1j * plan.q_kvar, outside_kva])
    plants = len(plan.p_kw) + np.flatnonzero(output_kw)
    others = np.setdiff1d(np.arange(len(member_kva)), plants)
    p_kw, q_kvar = member_kva[plants].real, member_kva[plants].imag
    problem = StepProblem(
        p_kw=p_kw,
        low=np.concatenate([0 * p_kw, q_kvar]),
        high=np.concatenate([p_kw, q_kvar]),
        total_dp_kw=(-np.inf, np.inf),
        outside_kva=member_kva[others],
        base_kw=horizon.base_kw,
    )
    plants_first = model.at_tap(plan.tap).with_members(np.concatenate([plants, others]))
    local = settings.model_copy(update={"solver": "sqp"})
    found = plan_step(plants_first, problem, local, plan.tap, q_kvar, explore=False)
    if not found.excess < plan.excess - CHECK_POINTS / 2:
        return plan, cut_kw
    asked_kw = p_kw - found.p_kw
    cut_kw[output_kw > 0] = asked_kw * (asked_kw > DEAD_BAND * asked_kw.max())
    return replace(plan, feasible=found.feasible, excess=found.excess), cut_kw
