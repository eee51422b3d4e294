"""`control.reserve_confidence`: selling a quantile of the reserve that will be there. Beyond the paper."""

import numpy as np

from controllers.ags.chance_constraints import ChanceConstraints
from controllers.ags.horizon import Horizon
from controllers.signals import GridPlan
from scenarios.arrays import Bools, Floats
from scenarios.model.outside_members import outside_reserve_kw
from scenarios.spec.policies import Policy


def sold_reserve_kw(plan: GridPlan, is_plant: Bools, errors: ChanceConstraints, policy: Policy) -> Floats:
    """By member, direction and step. What is held back comes off each member's reserve in proportion.

    `errors` has the risk that the reserve is not there. Units spend reserve on the errors that they make up
    for: none without re-plans, their own microgrid's in a re-plan, and everyone's if that negotiates.
    """
    held_kw = np.concatenate([plan.held_kw, outside_reserve_kw(plan.outside_kva.real, is_plant)])
    is_covered = np.repeat([policy.replans, policy.renegotiates], [len(plan.held_kw), len(is_plant)])
    unsold_share = errors.reserve_loss_kw(is_covered) / np.maximum(held_kw.sum(axis=0), 1e-9)
    return held_kw * np.maximum(1 - unsold_share, 0)


def reserve_to_hold_kw(sold_kw: Floats, horizon: Horizon, errors: ChanceConstraints) -> Floats:
    """What a re-plan that negotiates aims for, up and down. It would trade away all that was not sold.

    So it keeps what can be lost before the next re-plan, while the units follow their set-points.
    """
    nobody = np.zeros(errors.members, dtype=bool)
    is_carried_out = np.arange(sold_kw.shape[1]) < horizon.control_steps
    return sold_kw + errors.reserve_loss_kw(nobody) * is_carried_out * (sold_kw > 0)
