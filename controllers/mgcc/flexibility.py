"""A microgrid's schedule as the AGS gets to see it: totals at its bus."""

import numpy as np

from controllers.protocol.messages import Q_CHORD, Report
from controllers.signals import Schedule
from scenarios.arrays import Bools, Floats
from scenarios.model.microgrid import Microgrid
from scenarios.model.reserve import reach_kva


def report_on(microgrid: Microgrid, plan: Schedule) -> Report:
    trajectory, p_kw = plan.trajectory(microgrid), plan.p_kw.sum(axis=0)
    up_kw, down_kw = trajectory.reserve_kw.sum(axis=1)
    rise_kva, fall_kva = reach_kva(trajectory, plan.q_kvar.sum(axis=0))
    low, high = microgrid.output_limits_kw or (-np.inf, np.inf)
    withheld_kw = microgrid.curtailed_kw(plan.p_kw, plan.forecast_kw)
    least_kw, most_kw = _ends_kw(microgrid, plan)

    lowered_kw, rows = plan.p_kw.copy(), microgrid.generator_rows
    lowered_kw[rows] -= Q_CHORD * (plan.p_kw[rows] - least_kw[rows])
    drop_kw = (plan.p_kw - lowered_kw).sum(axis=0)
    load_kvar = microgrid.load_kvar(plan.p_kw).sum(axis=0)
    capability_kvar, lowered_kvar = (
        microgrid.q_capability_kvar(p, plan.on).sum(axis=0) for p in (plan.p_kw, lowered_kw)
    )

    return Report(
        p_kw=p_kw,
        up_kw=up_kw,
        down_kw=down_kw,
        q_kvar=plan.q_kvar.sum(axis=0),
        p_low_kw=p_kw + fall_kva.real,
        p_high_kw=p_kw + rise_kva.real,
        q_low_kvar=load_kvar - capability_kvar,
        q_high_kvar=load_kvar + capability_kvar,
        p_least_kw=np.clip(low, p_kw - np.maximum(plan.p_kw - least_kw, 0).sum(axis=0), p_kw),
        p_most_kw=np.clip(high, p_kw, p_kw + np.maximum(most_kw - plan.p_kw, 0).sum(axis=0)),
        q_per_kw=(lowered_kvar - capability_kvar) / np.maximum(drop_kw, 0.01) * (drop_kw > 0.01),
        withheld_kw=np.clip(withheld_kw, 0, high - np.minimum(p_kw, high)),
        rise_kvar=rise_kva.imag,
    )


def shared_kvar(microgrid: Microgrid, p_kw: Floats, on: Bools, q_kvar: Floats) -> Floats:
    """Each unit's part of a reactive output, in proportion to its capability."""
    loads_kvar, capability = microgrid.load_kvar(p_kw), microgrid.q_capability_kvar(p_kw, on)
    share = (q_kvar - loads_kvar.sum(axis=0)) / np.maximum(capability.sum(axis=0), 1e-9)
    return loads_kvar + capability * np.clip(share, -1, 1)


def _ends_kw(microgrid: Microgrid, plan: Schedule) -> tuple[Floats, Floats]:
    """Each unit's least and most power if the other steps were planned anew, and load were shed."""
    least, most, first = plan.p_kw.copy(), plan.p_kw.copy(), plan.start
    for row, g in enumerate(microgrid.generators):
        least[row], most[row] = g.p_min_kw * plan.on[row], g.p_max_kw * plan.on[row]
    for row, b in enumerate(microgrid.batteries, microgrid.battery_rows.start):
        least[row], most[row] = -b.stroke_kw, b.stroke_kw
    for k, (load, windows) in enumerate(zip(microgrid.shiftable_loads, microgrid.windows, strict=True)):
        row = microgrid.shiftable_rows.start + k
        least[row], most[row] = -load.p_max_kw * windows.is_open[first : first + plan.steps], 0
    least[microgrid.renewable_rows] = 0
    most[microgrid.load_rows] = plan.forecast_kw[len(microgrid.renewables) :] + microgrid.sheddable_kw(
        plan.forecast_kw
    )
    return least, most
