"""A counterpart of each of the paper's figures 3 to 13, with its panels in the same order."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from string import ascii_lowercase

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
    return {
        "figure-03": partial(_network, 3, first),
        "figure-04": partial(_plate, 4, first, _inputs_1),
        "figure-05": partial(_plate, 5, first, _phase1),
        "figure-06": partial(_plate, 6, first, _phase2),
        "figure-07": partial(_plate, 7, first, _units_1),
        "figure-08": partial(_plate, 8, first, _convergence),
        "figure-09": partial(_network, 9, second),
        "figure-10": partial(_plate, 10, second, _inputs_2),
        "figure-11": partial(_plate, 11, second, _against_central),
        "figure-12": partial(_plate, 12, second, _units_2),
        "figure-13": partial(_plate, 13, second, _convergence),
    }


def _title(number: int, planned: Planned, subject: str) -> str:
    return f"Figure {number}. Case {planned.case.number}: {subject}"


def _network(number: int, planned: Planned) -> Plate:
    caption = "The buses have the IEEE's names, and the members' places are reconstructed."
    return Plate.of(f"figure-{number:02}", _title(number, planned, "the network"), caption, planned.run().map)


def _plate(number: int, planned: Planned, make: Callable[[Planned], Figure]) -> Plate:
    subject, caption, panels = make(planned)
    lettered = [replace(plot, title=f"({ascii_lowercase[k]}) {plot.title}") for k, plot in enumerate(panels)]
    return Plate.of(f"figure-{number:02}", _title(number, planned, subject), caption, *lettered)


def _peers(run: RunData, title: str, unit: str, names: Sequence[str], rows: Floats) -> Plot:
    return Plot(title, unit, run.timeline, lines=plots.peers(list(names), rows), include=(0,))


def _outside(run: RunData, title: str) -> Plot:
    """The forecasts of the loads and plants outside the microgrids."""
    count = len(run.microgrids)
    power_kw = np.abs(run.rows("injections", "phase1", "p_kw")[count:])
    lines = [Line(name, power_kw[k], styles.nth(k)) for k, name in enumerate(run.members.name[count:])]
    return Plot(title, "kW", run.timeline, lines=lines, include=(0,))


def _prices(run: RunData) -> Plot:
    return Plot("Day-ahead energy prices", "EUR/kWh", run.timeline, lines=plots.market_prices(run))


def _sum_over(run: RunData, microgrid: str, kind: str, values: Floats) -> Floats:
    """The sum of `values`, which has the axes (unit, step), over a microgrid's units of one kind."""
    return values[(run.units.microgrid == microgrid) & (run.units.kind == kind)].sum(axis=0)


def _inputs_1(planned: Planned) -> Figure:
    run = planned.run()
    forecast_kw = np.abs(run.rows("units", "phase1", "available_kw"))
    panels = [_outside(run, "The other loads, and the plant R1"), _prices(run)]
    for kind, title in ("load", "The microgrids' loads"), ("renewable", "The microgrids' PV output"):
        rows = np.array([_sum_over(run, name, kind, forecast_kw) for name in run.microgrids])
        panels.append(_peers(run, title, "kW", run.microgrids, rows))
    return "the inputs", "All four are reconstructed.", panels


def _inputs_2(planned: Planned) -> Figure:
    run = planned.run()
    panels = [_outside(run, "The other loads"), _prices(run)]
    return "the inputs", "Both are reconstructed. Some loads are equal.", panels


def _phase1(planned: Planned) -> Figure:
    run = planned.run()
    export_kw = run.rows("injections", "phase1", "p_kw").sum(axis=0)
    export = Plot(
        "Export, without losses", "kW", run.timeline, lines=[Line("Phase 1", export_kw, styles.PHASE1)]
    )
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
        lines=lines,
        levels=[Level("Limit", planned.limit_a)],
    )


def _phase2(planned: Planned) -> Figure:
    run = planned.run()
    count = len(run.microgrids)
    p_kw = run.rows("injections", "phase3", "p_kw")[:count]
    q_kvar = run.rows("injections", "phase3", "q_kvar")[:count]
    v_pu = run.rows("buses", "phase3", "v_pu")
    slack = run.map.feeder.slack
    thin = replace(styles.PHASE1, width=0.8)
    voltages = [Line("At the tap changer", v_pu[slack], styles.PLAN)]
    voltages += [Line("The other buses", row, thin) for row in np.delete(v_pu, slack, axis=0)]
    panels = [
        _peers(run, "The microgrids' active power", "kW", run.microgrids, p_kw),
        _peers(run, "The microgrids' reactive power", "kvar", run.microgrids, q_kvar),
        _current(planned),
        Plot(
            "Bus voltages, with current limits",
            "pu",
            run.timeline,
            lines=voltages,
            levels=plots.voltage_band(run),
        ),
    ]
    caption = "Both currents are of a final plan, so Phase 2 has cut losses with reactive power in each."
    return "the network's limits", caption, panels


def _units_1(planned: Planned) -> Figure:
    run = planned.run()
    name = planned.case.microgrid

    def panel(title: str, unit: str, column: str, kinds: list[str]) -> Plot:
        values = run.rows("units", "phase3", column)
        rows = np.array([_sum_over(run, name, kind, values) for kind in kinds])
        return _peers(run, title, unit, [kind.capitalize() for kind in kinds], rows)

    panels = [
        panel("Active power", "kW", "p_kw", ["generator", "battery"]),
        panel("Reactive power", "kvar", "q_kvar", ["generator", "battery", "renewable"]),
    ]
    caption = "Reactive power is shared in proportion to what each unit can give."
    return f"the set-points of {name}", caption, panels


def _against_central(planned: Planned) -> Figure:
    run = planned.run()
    name = planned.case.microgrid
    export, reserve = [], []
    for label, each, style in (
        ("Central", planned.run("central"), styles.PLAN),
        ("Negotiated", run, styles.PHASE1),
    ):
        export.append(Line(label, each.rows("injections", "phase1", "p_kw").sum(axis=0), style))
        reserve.append(Line(label, each.grid("phase1", "reserve_up_kw"), style))
    row = run.microgrids.index(name)
    output = [
        Line("Phase 3", run.rows("injections", "phase3", "p_kw")[row], styles.PLAN),
        Line("Phase 1", run.rows("injections", "phase1", "p_kw")[row], styles.PHASE1),
        Line("Phase 2", run.rows("injections", "phase2", "p_kw")[row], styles.PHASE2),
    ]
    panels = [
        Plot("Export in Phase 1, without losses", "kW", run.timeline, lines=export),
        Plot("Up reserve in Phase 1", "kW", run.timeline, lines=[*reserve, plots.minimum(run, "up")]),
        _current(planned),
        Plot(f"Output of {name}", "kW", run.timeline, lines=output),
    ]
    caption = f"The negotiation is the sharing form. {name} stands for the paper's microgrid at node 11."
    return "negotiated against central, and the congested line", caption, panels


def _units_2(planned: Planned) -> Figure:
    run = planned.run()
    name = planned.case.microgrid
    forecast_kw = np.abs(run.rows("units", "phase1", "available_kw"))
    given = np.array([_sum_over(run, name, kind, forecast_kw) for kind in ("load", "renewable")])
    stages = ("Phase 3", "phase3", styles.PLAN), ("Phase 1", "phase1", styles.PHASE1)
    panels = [_peers(run, "Load and PV output", "kW", ["Load", "PV"], given)]
    for kind in "generator", "battery":
        lines = [
            Line(label, _sum_over(run, name, kind, run.rows("units", s, "p_kw")), style)
            for label, s, style in stages
        ]
        panels.append(Plot(f"The {kind}'s power", "kW", run.timeline, lines=lines))
    lines = [
        Line(label, _sum_over(run, name, "battery", run.soc_percent(s)), style, shape="line")
        for label, s, style in stages
    ]
    [battery] = run.scenario["microgrids"][run.microgrids.index(name)]["batteries"]
    limits = [Level("Limits", battery[key]) for key in ("soc_min_percent", "soc_max_percent")]
    panels.append(Plot("The battery's state of charge (SoC)", "%", run.timeline, lines=lines, levels=limits))
    return f"the units of {name}", "Phase 3 shares the cut that Phase 2 asked for among the units.", panels


def _convergence(planned: Planned) -> Figure:
    def panel(title: str, unit: str, rows: Sequence[Floats]) -> Plot:
        sizes = enumerate(zip(planned.case.sizes, rows, strict=True))
        lines = [
            Line(f"{size} microgrids", y, styles.nth(k), shape="line", start=1) for k, (size, y) in sizes
        ]
        return Plot(title, unit, ROUNDS, lines=lines, log=True)

    gaps, residuals = [], []
    for method, label in ("printed", "Algorithm 1 as printed"), ("sharing", "Sharing form"):
        gap_eur = [planned.gap_eur(method, size) for size in planned.case.sizes]
        runs = [planned.run(method, size) for size in planned.case.sizes]
        residual_kw = [run.results.rounds.residual_kw.to_numpy() for run in runs]
        gaps.append(panel(f"{label}: gap", "EUR", gap_eur))
        residuals.append(panel(f"{label}: residual", "kW", residual_kw))
    caption = (
        "The gap is between the cost of a round's offers and the central optimum. The paper shows panel "
        "(a) alone. A small gap is not enough, since offers that miss the minimum reserve are cheap: the "
        "residual must fall too."
    )
    return "convergence", caption, [*_on_one_scale(gaps), *_on_one_scale(residuals)]


def _on_one_scale(panels: Sequence[Plot]) -> list[Plot]:
    values = np.concatenate([line.y[line.y > 0] for plot in panels for line in plot.lines])
    return [replace(plot, include=(values.min(), values.max())) for plot in panels]
