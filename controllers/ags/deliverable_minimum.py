"""Whether a plan's minimum reserves are deliverable, and what that would take. Beyond the paper."""

from dataclasses import dataclass

import numpy as np

from controllers.network.deliverable_reserve import deliver
from controllers.network.model import NetworkModel
from controllers.priorities import TOLERANCE
from controllers.signals import GridPlan
from scenarios.arrays import Complexes, Floats

_TINY_KW = 1e-9  # in place of a divisor of 0


@dataclass(frozen=True)
class DeliveryCheck:
    """Powers in kW have the rows up and down, and a column for each step."""

    deliverable_kw: Floats  # at the grid connection
    lacking_kw: Floats  # how much more the members must deliver for the minimum, losses included
    blocked_kw: Floats  # reserve that the members hold, and that the network's limits keep back
    activation_kva: Complexes  # the changes that would deliver the minimum, by member, direction and step


def check_delivery(model: NetworkModel, plan: GridPlan, minimum_kw: Floats, base_kw: float) -> DeliveryCheck:
    overshoot_kw = 2 * TOLERANCE * base_kw  # aimed for above the minimum
    deliverable_kw = np.zeros(minimum_kw.shape)
    lacking_kw = np.zeros(minimum_kw.shape)
    blocked_kw = np.zeros(minimum_kw.shape)
    activation_kva = np.zeros(plan.reach_kva.shape, dtype=complex)
    for way, sign in enumerate((1, -1)):
        reach_kva = plan.reach_kva[:, way] * (minimum_kw[way] > 0)
        most = deliver(model, plan.member_kva, plan.tap, reach_kva)
        deliverable_kw[way] = np.nan_to_num(sign * most.change_kw)
        blocked_kva = reach_kva - most.moves_kva
        blocked_kw[way] = sign * blocked_kva.real.sum(axis=0)

        divisor_kw = np.maximum(deliverable_kw[way], _TINY_KW)
        loss_factor = np.clip(sign * most.moves_kva.real.sum(axis=0) / divisor_kw, 1, 2)
        short_kw = minimum_kw[way] - deliverable_kw[way]
        lacking_kw[way] = (short_kw > TOLERANCE * base_kw) * (loss_factor * short_kw + overshoot_kw)

        share_of_deliverable = np.minimum((minimum_kw[way] + overshoot_kw) / divisor_kw, 1)
        share_of_blocked = np.minimum(lacking_kw[way] / np.maximum(blocked_kw[way], _TINY_KW), 1)
        activation_kva[:, way] = share_of_deliverable * most.moves_kva + blocked_kva * share_of_blocked
    return DeliveryCheck(
        deliverable_kw=deliverable_kw,
        lacking_kw=lacking_kw,
        blocked_kw=blocked_kw,
        activation_kva=activation_kva,
    )
