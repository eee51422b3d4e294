"""A microgrid beyond the end of a plan: the output to expect, and the pace that its own limit allows."""

from dataclasses import replace

import numpy as np

from controllers.mgcc.model import PlanningInputs
from controllers.protocol.messages import LATER_STEPS, Prospect, later_steps
from scenarios.arrays import Floats
from scenarios.clock import STEP_H


def prospect_of(inputs: PlanningInputs, day_ahead_kw: Floats) -> Prospect:
    """`day_ahead_kw` is the whole day's forecast of the renewables and the load.

    Generators and batteries cover what they can of the demand that is not deferred, and export nothing.
    """
    end = inputs.state.step + inputs.steps
    anyway_kw = day_ahead_kw.sum(axis=0)[later_steps(end, day_ahead_kw.shape[1])]
    deferred_kw = np.zeros(LATER_STEPS)
    for unit, state in zip(inputs.microgrid.units, inputs.state.units, strict=True):
        own_kw, own_deferred_kw = unit.later_kw(state, end, LATER_STEPS)
        anyway_kw, deferred_kw = anyway_kw + own_kw, deferred_kw + own_deferred_kw
    lasting_kw = sum(unit.lasting_kw(STEP_H * LATER_STEPS) for unit in inputs.microgrid.units)
    most_kw = anyway_kw + np.clip(-anyway_kw, 0, lasting_kw)
    return Prospect(p_kw=most_kw + deferred_kw, p_most_kw=most_kw)


def paced(inputs: PlanningInputs, day_ahead_kw: Floats, network_pace: Floats | None) -> PlanningInputs:
    """With the lower of the network's pace, if it has one, and that of the low output limit."""
    microgrid = inputs.microgrid
    pace = inputs.pace if network_pace is None else network_pace
    if microgrid.has_demand and microgrid.output_limits_kw is not None:
        prospect = prospect_of(inputs, day_ahead_kw)
        even_kw = prospect.p_most_kw - prospect.p_kw
        room_kw = np.maximum(prospect.p_most_kw - microgrid.output_limits_kw[0], 0)
        pace = np.minimum(
            pace, np.divide(room_kw, even_kw, out=np.full(LATER_STEPS, np.inf), where=even_kw > 0)
        )
    return replace(inputs, pace=pace)
