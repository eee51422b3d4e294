"""A microgrid as the AGS sees it: one P-Q source at its bus, and how far that could move. Paper: III-A."""

import numpy as np

from controllers.mgcc.schedule import Schedule
from controllers.protocol.messages import Q_CHORD, Report
from scenarios.arrays import Bools, Floats
from scenarios.model.microgrid import Microgrid
from scenarios.model.reserve import reach_kva
from scenarios.model.trajectory import Trajectory

_LEAST_DROP = 1e-5  # of the base power: a chord over less than this has no meaningful slope


def report_on(microgrid: Microgrid, plan: Schedule) -> Report:
    trajectory = plan.trajectory(microgrid)
    output_kw = plan.p_kw.sum(axis=0)
    q_kvar = plan.q_kvar.sum(axis=0)
    up_kw, down_kw = trajectory.reserve_kw.sum(axis=1)
    rise_kva, fall_kva = reach_kva(trajectory, q_kvar)
    low_kw, high_kw = microgrid.output_range_kw
    least_kw, most_kw = _extremes_kw(trajectory, plan.forecast_kw)
    deepest_fall_kw = np.maximum(plan.p_kw - least_kw, 0).sum(axis=0)
    highest_rise_kw = np.maximum(most_kw - plan.p_kw, 0).sum(axis=0)
    load_kvar = microgrid.load_kvar(plan.p_kw).sum(axis=0)
    capability_kvar = microgrid.q_capability_kvar(plan.p_kw, plan.on).sum(axis=0)
    curtailed_kw = microgrid.curtailed_kw(plan.p_kw, plan.forecast_kw)
    return Report(
        p_kw=output_kw,
        up_kw=up_kw,
        down_kw=down_kw,
        q_kvar=q_kvar,
        p_low_kw=output_kw + fall_kva.real,
        p_high_kw=output_kw + rise_kva.real,
        q_low_kvar=load_kvar - capability_kvar,
        q_high_kvar=load_kvar + capability_kvar,
        p_least_kw=np.clip(low_kw, output_kw - deepest_fall_kw, output_kw),
        p_most_kw=np.clip(high_kw, output_kw, output_kw + highest_rise_kw),
        q_per_kw=_q_per_kw(microgrid, plan, least_kw, capability_kvar),
        withheld_kw=np.clip(curtailed_kw, 0, high_kw - np.minimum(output_kw, high_kw)),
        rise_kvar=rise_kva.imag,
    )


def share_reactive_power(microgrid: Microgrid, p_kw: Floats, on: Bools, q_kvar: Floats) -> Floats:
    """Phase 3(a): each row's part of a reactive output, in proportion to its capability. Paper: (42c)."""
    load_kvar = microgrid.load_kvar(p_kw)
    capability_kvar = microgrid.q_capability_kvar(p_kw, on)
    share = (q_kvar - load_kvar.sum(axis=0)) / np.maximum(capability_kvar.sum(axis=0), 1e-9)
    return load_kvar + capability_kvar * np.clip(share, -1, 1)


def _extremes_kw(trajectory: Trajectory, forecast_kw: Floats) -> tuple[Floats, Floats]:
    """Each row's least and most power if the other steps were planned anew, and load were shed."""
    microgrid = trajectory.microgrid
    least_kw, most_kw = trajectory.p_kw.copy(), trajectory.p_kw.copy()
    for row, operation in enumerate(trajectory.operations):
        least_kw[row], most_kw[row] = operation.unit.extremes_kw(operation)
    least_kw[microgrid.renewable_rows] = 0
    most_kw[microgrid.load_rows] = microgrid.load_kw(forecast_kw) + microgrid.sheddable_kw(forecast_kw)
    return least_kw, most_kw


def _q_per_kw(microgrid: Microgrid, plan: Schedule, least_kw: Floats, capability_kvar: Floats) -> Floats:
    """The reactive capability that is gained for each kW of less output, along a chord of the P-Q curve."""
    lowered_kw = plan.p_kw.copy()
    for row, unit in enumerate(microgrid.units):
        if unit.q_depends_on_p:
            lowered_kw[row] -= Q_CHORD * (plan.p_kw[row] - least_kw[row])
    drop_kw = (plan.p_kw - lowered_kw).sum(axis=0)
    gained_kvar = microgrid.q_capability_kvar(lowered_kw, plan.on).sum(axis=0) - capability_kvar
    least_drop_kw = _LEAST_DROP * microgrid.base_kw
    return gained_kvar / np.maximum(drop_kw, least_drop_kw) * (drop_kw > least_drop_kw)
