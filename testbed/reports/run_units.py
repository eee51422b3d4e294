"""The figures of each microgrid's units: as planned, and as they ran."""

from dataclasses import replace

import numpy as np

from testbed.charts import styles
from testbed.charts.model import Level, Line, Plate, Plot, View, thickest_first
from testbed.reports import run_plots as plots
from testbed.reports.run_data import RunData
from testbed.reports.words import STAGES


def schedule(run: RunData) -> Plate:
    caption = (
        "Power above zero is delivered. So the load is below zero, and so is a battery while it charges."
    )
    views = _views(run, "phase1", "phase3")
    return Plate(
        "schedule", "Each microgrid's plan", caption, views, "menu", "Microgrid", _first_with_battery(run)
    )


def units(run: RunData) -> Plate | None:
    if not run.simulated:
        return None
    caption = "The plan is that of the day before."
    return Plate(
        "units",
        "Each microgrid's day",
        caption,
        _views(run, "phase3", "actual"),
        "menu",
        "Microgrid",
        _first_with_battery(run),
    )


def _first_with_battery(run: RunData) -> float:
    owner = run.units.microgrid[int(run.batteries.argmax())] if len(run.units) else run.microgrids[0]
    return run.microgrids.index(owner) / max(len(run.microgrids) - 1, 1)


def _views(run: RunData, before: str, stage: str) -> list[View]:
    output_kw = {s: run.rows("injections", s, "p_kw") for s in (before, stage)}
    p_kw = {s: run.rows("units", s, "p_kw") for s in (before, stage)}
    charge = {s: run.charge_percent(s) for s in (before, stage)}
    q_kvar, views = run.rows("units", stage, "q_kvar"), []
    earlier = "as in Phase 1" if before == "phase1" else "as planned"
    for row, (name, spec) in enumerate(zip(run.microgrids, run.scenario["microgrids"], strict=True)):
        own = np.flatnonzero(run.units.microgrid == name)
        names, batteries = list(run.units.unit.iloc[own]), own[run.batteries[own]]
        output = thickest_first(Line(STAGES[s], kw[row], styles.STAGES[s]) for s, kw in output_kw.items())
        if not len(own):
            title = "Its output. Its units are known to its owner alone"
            views.append(View([Plot(title, "kW", run.timeline, output)], name, {"microgrid": name}))
            continue
        reach_kw = 2 * np.abs(p_kw[stage][own]).sum(axis=0).max()  # a limit far beyond it stands for none
        limits = [Level("Output limit", kw) for kw in spec.get("output_limits_kw", ()) if abs(kw) <= reach_kw]
        active = plots.peers(names, p_kw[stage][own])
        style_of = {line.label: line.style for line in active}
        if list(style_of) == names:
            active = [_shadow(line, kw) for line, kw in zip(active, p_kw[before][own], strict=True)] + active
        charges = [
            Line(unit := run.units.unit[k], charge[stage][k], style_of.get(unit, styles.nth(k)), "line")
            for k in batteries
        ]
        charges = [
            _shadow(line, y) for line, y in zip(charges, charge[before][batteries], strict=True)
        ] + charges
        ends = {b[key] for b in spec["batteries"] for key in ("soc_min_percent", "soc_max_percent")}
        panels = [
            Plot("Its output", "kW", run.timeline, output, limits),
            Plot(f"Its units' active power (dotted: {earlier})", "kW", run.timeline, active, include=(0,)),
            Plot("Its units' reactive power", "kvar", run.timeline, plots.peers(names, q_kvar[own])),
        ]
        if charges:
            title, bounds = (
                f"Battery charge (dotted: {earlier})",
                [Level("Limits", end) for end in sorted(ends)],
            )
            panels.append(Plot(title, "%", run.timeline, charges, bounds, include=(0, 100)))
        views.append(View(panels, name, {"microgrid": name}))
    return views


def _shadow(line: Line, y: np.ndarray) -> Line:
    """The same quantity in the stage before. It has no label, and so stays out of the legend."""
    return replace(line, label="", y=y, style=styles.dotted(line.style))
