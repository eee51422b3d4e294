"""A counterpart of each of the paper's figures 3 to 13, with its panels in the same order."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from scenarios.arrays import Floats
from testbed.charts import styles
from testbed.charts.model import Level, Line, Plate, Plot
from testbed.charts.picking import Plates
from testbed.reports import run_plots as plots
from testbed.reports.run_data import RunData
from testbed.reports.run_views import ROUNDS
from testbed.reproduction.cases import Planned

Figure = tuple[str, str, list[Plot]]  # its title, caption and panels


def plates(first: Planned, second: Planned) -> Plates:
    makers = [(first, make) for make in (None, _inputs_1, _phase1, _phase2, _units_1, _convergence)]
    makers += [(second, make) for make in (None, _inputs_2, _against_central, _units_2, _convergence)]

    def plate(number: int) -> Plate:
        planned, make = makers[number - 3]
        name, prefix = f"figure-{number:02}", f"Figure {number}. Case {planned.case.number}: "
        if make is None:
            caption = "The buses have the IEEE's names, and the members' places are reconstructed."
            return Plate.of(name, prefix + "the network", caption, planned.run().map)
        title, caption, panels = make(planned)
        lettered = (replace(plot, title=f"({chr(97 + k)}) {plot.title}") for k, plot in enumerate(panels))
        return Plate.of(name, prefix + title, caption, *lettered)

    return {f"figure-{number:02}": partial(plate, number) for number in range(3, 3 + len(makers))}


def _peers(run: RunData, title: str, unit: str, names: Sequence[str], rows: Floats) -> Plot:
    return Plot(title, unit, run.timeline, plots.peers(list(names), rows), include=(0,))


def _outside(run: RunData, title: str) -> Plot:
    count = len(run.microgrids)
    power_kw = np.abs(run.rows("injections", "phase1", "p_kw")[count:])
    lines = [Line(name, power_kw[k], styles.nth(k)) for k, name in enumerate(run.members.name[count:])]
    return Plot(title, "kW", run.timeline, lines, include=(0,))


def _prices(run: RunData) -> Plot:
    return Plot("Day-ahead energy prices", "EUR/kWh", run.timeline, plots.market_prices(run))


def _own(run: RunData, microgrid: str, kind: str, values: Floats) -> Floats:
    return values[(run.units.microgrid == microgrid) & (run.units.kind == kind)].sum(axis=0)


def _inputs_1(planned: Planned) -> Figure:
    run = planned.run()
    forecast_kw = np.abs(run.rows("units", "phase1", "available_kw"))
    inside = [
        _peers(
            run,
            title,
            "kW",
            run.microgrids,
            np.array([_own(run, m, kind, forecast_kw) for m in run.microgrids]),
        )
        for kind, title in (("load", "The microgrids' loads"), ("renewable", "The microgrids' solar plants"))
    ]
    return (
        "the inputs",
        "All four are reconstructed.",
        [_outside(run, "The other loads, and the plant R1"), _prices(run), *inside],
    )


def _inputs_2(planned: Planned) -> Figure:
    run = planned.run()
    return (
        "the inputs",
        "Both are reconstructed. Some loads are equal.",
        [_outside(run, "The other loads"), _prices(run)],
    )


def _phase1(planned: Planned) -> Figure:
    run = planned.run()
    export_kw = run.rows("injections", "phase1", "p_kw").sum(axis=0)
    export = Plot("Export, without losses", "kW", run.timeline, [Line("Phase 1", export_kw, styles.PHASE1)])
    panels = [
        export,
        plots.reserve(run, ["phase1"], "up"),
        plots.energy_price(run),
        plots.reserve_price(run, "up"),
    ]
    return "the outcome of the negotiation", "The negotiation is the sharing form.", panels


def _current(planned: Planned) -> Plot:
    lines = [
        Line("With current limits", planned.current_a(planned.run()), styles.PLAN),
        Line("Without", planned.current_a(planned.unlimited), styles.PHASE1),
    ]
    return Plot(
        f"Current in {planned.case.line}",
        "A",
        planned.run().timeline,
        lines,
        [Level("Limit", planned.limit_a)],
    )


def _phase2(planned: Planned) -> Figure:
    run = planned.run()
    power = [
        _peers(
            run,
            f"The microgrids' {word} power",
            unit,
            run.microgrids,
            run.rows("injections", "phase3", column)[: len(run.microgrids)],
        )
        for word, unit, column in (("active", "kW", "p_kw"), ("reactive", "kvar", "q_kvar"))
    ]
    v_pu, slack = run.rows("buses", "phase3", "v_pu"), run.map.feeder.slack
    lines = [Line("At the tap changer", v_pu[slack], styles.PLAN)]
    lines += [
        Line("The other buses", row, replace(styles.PHASE1, width=0.8)) for row in np.delete(v_pu, slack, 0)
    ]
    voltages = Plot("Bus voltages, with current limits", "pu", run.timeline, lines, plots.voltage_band(run))
    caption = "Both currents are of a final plan, so Phase 2 has cut losses with reactive power in each."
    return "the network's limits", caption, [*power, _current(planned), voltages]


def _units_1(planned: Planned) -> Figure:
    run, name = planned.run(), planned.case.microgrid
    panels = []
    for word, unit, column, kinds in (
        ("Active", "kW", "p_kw", ["generator", "battery"]),
        ("Reactive", "kvar", "q_kvar", ["generator", "battery", "renewable"]),
    ):
        rows = np.array([_own(run, name, kind, run.rows("units", "phase3", column)) for kind in kinds])
        panels.append(_peers(run, f"{word} power", unit, [kind.capitalize() for kind in kinds], rows))
    return (
        f"the set-points of {name}",
        "Reactive power is shared in proportion to what each unit can give.",
        panels,
    )


def _against_central(planned: Planned) -> Figure:
    run, name = planned.run(), planned.case.microgrid
    pair = ("Central", planned.run("central"), styles.PLAN), ("Negotiated", run, styles.PHASE1)
    export = [
        Line(label, r.rows("injections", "phase1", "p_kw").sum(axis=0), style) for label, r, style in pair
    ]
    reserve = [Line(label, r.grid("phase1", "reserve_up_kw"), style) for label, r, style in pair]
    output = [
        Line(
            f"Phase {number}",
            run.rows("injections", f"phase{number}", "p_kw")[run.microgrids.index(name)],
            style,
        )
        for number, style in ((3, styles.PLAN), (1, styles.PHASE1), (2, styles.PHASE2))
    ]
    panels = [
        Plot("Export in Phase 1, without losses", "kW", run.timeline, export),
        Plot("Up reserve in Phase 1", "kW", run.timeline, [*reserve, plots.minimum(run, "up")]),
        _current(planned),
        Plot(f"Output of {name}", "kW", run.timeline, output),
    ]
    caption = f"The negotiation is the sharing form. {name} stands for the paper's microgrid at node 11."
    return "negotiated against central, and the full line", caption, panels


def _units_2(planned: Planned) -> Figure:
    run, name = planned.run(), planned.case.microgrid
    forecast_kw = np.abs(run.rows("units", "phase1", "available_kw"))
    given = np.array([_own(run, name, kind, forecast_kw) for kind in ("load", "renewable")])
    stages = ("Phase 3", "phase3", styles.PLAN), ("Phase 1", "phase1", styles.PHASE1)
    panels = [_peers(run, "Load and solar power", "kW", ["Load", "Solar"], given)]
    for kind in "generator", "battery":
        lines = [
            Line(label, _own(run, name, kind, run.rows("units", s, "p_kw")), style)
            for label, s, style in stages
        ]
        panels.append(Plot(f"The {kind}'s power", "kW", run.timeline, lines))
    lines = [
        Line(label, _own(run, name, "battery", run.charge_percent(s)), style, "line")
        for label, s, style in stages
    ]
    [battery] = run.scenario["microgrids"][run.microgrids.index(name)]["batteries"]
    limits = [Level("Limits", battery[key]) for key in ("soc_min_percent", "soc_max_percent")]
    panels.append(Plot("The battery's charge", "%", run.timeline, lines, limits))
    return f"the units of {name}", "Phase 3 shares the cut that Phase 2 asked for among the units.", panels


def _convergence(planned: Planned) -> Figure:
    def panel(title: str, unit: str, rows: Sequence[Floats]) -> Plot:
        sizes = enumerate(zip(planned.case.sizes, rows, strict=True))
        lines = [Line(f"{size} microgrids", y, styles.nth(k), "line", start=1) for k, (size, y) in sizes]
        return Plot(title, unit, ROUNDS, lines, log=True)

    forms, sizes = {"printed": "Algorithm 1 as printed", "sharing": "Sharing form"}, planned.case.sizes
    gaps = [
        panel(f"{label}: gap", "EUR", [planned.gap_eur(m, n) for n in sizes]) for m, label in forms.items()
    ]
    residuals = [
        panel(
            f"{label}: residual",
            "kW",
            [planned.run(m, n).results.rounds.residual_kw.to_numpy() for n in sizes],
        )
        for m, label in forms.items()
    ]
    caption = (
        "The gap is between the cost of a round's offers and the central optimum. The paper shows panel "
        "(a) alone. A small gap is not enough, since offers that miss the minimum reserve are cheap: the "
        "residual must fall too."
    )
    return "convergence", caption, [*_on_one_scale(gaps), *_on_one_scale(residuals)]


def _on_one_scale(panels: Sequence[Plot]) -> list[Plot]:
    values = np.concatenate([line.y[line.y > 0] for plot in panels for line in plot.lines])
    return [replace(plot, include=(values.min(), values.max())) for plot in panels]
