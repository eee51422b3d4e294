"""A microgrid's schedule as the AGS gets to see it: totals at its bus."""

import numpy as np

from controllers.messages import Q_CHORD, Report
from controllers.signals import Schedule
from scenarios.microgrid import Microgrid


def report_on(microgrid: Microgrid, plan: Schedule) -> Report:
    p_kw, sun_kw = plan.p_kw.sum(axis=0), plan.p_kw[microgrid.renewable_rows].sum(axis=0)
    stored_kwh = microgrid.stored_kwh(plan.state.stored_kwh, plan.p_kw)[:, :-1]
    up_kw, down_kw = microgrid.reserves_kw(plan.p_kw, stored_kwh)
    low, high = microgrid.output_limits_kw or (-np.inf, np.inf)
    withheld_kw = microgrid.curtailed_kw(plan.p_kw, plan.forecast_kva.real)

    dispatched_kw = plan.p_kw[: microgrid.battery_rows.stop]
    full, empty = (
        np.array([[getattr(b, end)] for b in microgrid.batteries]) for end in ("max_kwh", "min_kwh")
    )
    least_kw = microgrid.power_range_kw(empty.reshape(-1, 1))[0]
    most_kw = microgrid.power_range_kw(full.reshape(-1, 1))[1]

    lowered_kw, rows = plan.p_kw.copy(), microgrid.generator_rows
    lowered_kw[rows] -= Q_CHORD * (plan.p_kw[rows] - least_kw[rows])
    drop_kw = (plan.p_kw - lowered_kw).sum(axis=0)
    load_kvar = plan.forecast_kva.imag.sum(axis=0)
    capability_kvar, lowered_kvar = (
        microgrid.q_capability_kvar(p).sum(axis=0) for p in (plan.p_kw, lowered_kw)
    )

    return Report(
        p_kw=p_kw,
        up_kw=up_kw,
        down_kw=down_kw,
        q_kvar=plan.q_kvar.sum(axis=0),
        p_low_kw=np.clip(low, p_kw - down_kw, p_kw),
        p_high_kw=np.clip(high, p_kw, p_kw + up_kw),
        q_low_kvar=load_kvar - capability_kvar,
        q_high_kvar=load_kvar + capability_kvar,
        p_least_kw=np.clip(low, p_kw - sun_kw - np.maximum(dispatched_kw - least_kw, 0).sum(axis=0), p_kw),
        p_most_kw=np.clip(high, p_kw, p_kw + np.maximum(most_kw - dispatched_kw, 0).sum(axis=0)),
        q_per_kw=(lowered_kvar - capability_kvar) / np.maximum(drop_kw, 0.01) * (drop_kw > 0.01),
        withheld_kw=np.clip(withheld_kw, 0, high - np.minimum(p_kw, high)),
    )
