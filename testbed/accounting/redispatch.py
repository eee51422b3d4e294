"""Redispatch: the moves from their commitments that members are paid for, and that are no imbalance."""

from collections.abc import Sequence

import numpy as np

from controllers.ags.records import AgsRecord
from scenarios.arrays import Floats


def replanned_kw(records: Sequence[AgsRecord]) -> Floats:
    """What the re-plans moved, by member and step. Each re-plan replaces the one before.

    - Beyond a re-plan's look-ahead, the commitment is in force.
    - A microgrid that took no part in a re-plan keeps the plan that it had.
    - A re-plan that negotiates trades every member's change. Any other moves only what it orders, and merely
      takes note of the members' own errors.
    """
    commitment = records[0].plans["phase3"]
    committed_kw = commitment.member_kva.real
    moved_kw = np.zeros_like(committed_kw)
    for record in records:
        plan = record.plans.get("replan")
        if plan is None:
            continue
        at = slice(plan.start, plan.start + len(plan.tap))
        new_kw = np.zeros_like(moved_kw)
        if record.ordered_kw is None:
            new_kw[:, at] = plan.member_kva.real - committed_kw[:, at]
        else:
            new_kw[:, at] = np.vstack(
                [record.ordered_kw, commitment.outside_cut_kw[:, at] - plan.outside_cut_kw]
            )
        new_kw[record.absent] = moved_kw[record.absent]
        moved_kw[:, plan.start :] = new_kw[:, plan.start :]
    return moved_kw
