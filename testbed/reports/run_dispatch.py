"""The stacked dispatch: which kinds of unit produce and consume, in the aggregation and in each microgrid."""

import numpy as np

from scenarios.arrays import Floats
from testbed.charts import styles
from testbed.charts.model import Area, Line, Plate, Plot, View
from testbed.reports import unit_kinds
from testbed.reports.run_data import RunData
from testbed.reports.words import STAGES

_WHOLE = "The whole aggregation"
_SERVED = "Units known to their owner alone"


def dispatch(run: RunData) -> Plate:
    stage = run.last_stage
    unit_kw = run.rows("units", stage, "p_kw")
    member_kw = run.rows("injections", stage, "p_kw")
    export_kw = run.grid(stage, "p_kw")

    def plot(areas: list[Area], net: str, net_kw: Floats) -> list[Plot]:
        title = f"{STAGES[stage]}: power by kind of unit"
        lines = [Line(net, net_kw, styles.NET)]
        return [Plot(title, "kW", run.timeline, lines=lines, areas=areas, include=(0,))]

    count = len(run.microgrids)
    served = [row for row, name in enumerate(run.microgrids) if not len(run.unit_rows[name])]
    kinds = np.concatenate([run.unit_kinds, run.member_kinds[count:]])
    areas = _by_kind(kinds, np.vstack([unit_kw, member_kw[count:]]))
    if served:
        areas.append(_area(_SERVED, member_kw[served], styles.UNKNOWN_UNITS))
    areas.append(_area("Network losses", (export_kw - member_kw.sum(axis=0))[None], styles.LOSSES))
    views = [View(plot(areas, "Export to the main grid", export_kw), _WHOLE)]
    for row, (name, own) in enumerate(run.unit_rows.items()):
        areas = _by_kind(run.unit_kinds[own], unit_kw[own])
        if not areas:
            areas = [_area(_SERVED, member_kw[[row]], styles.UNKNOWN_UNITS)]
        views.append(View(plot(areas, "Its output", member_kw[row]), name, {"microgrid": name}))
    caption = (
        "Production is stacked above zero and consumption below, so a battery is below zero while it "
        "charges. The black line is their sum."
    )
    return Plate(
        name="dispatch", title="Who produces and who consumes", caption=caption, views=views, prompt="Show"
    )


def _by_kind(kinds: np.ndarray, p_kw: Floats) -> list[Area]:
    return [
        _area(unit_kinds.NAMES[kind], p_kw[kinds == kind], unit_kinds.COLORS[kind])
        for kind in unit_kinds.in_order(kinds)
    ]


def _area(label: str, p_kw: Floats, color: str) -> Area:
    """Units are not netted: one battery that charges from another shows on both sides."""
    return Area(label, above=p_kw.clip(min=0).sum(axis=0), below=p_kw.clip(max=0).sum(axis=0), color=color)
