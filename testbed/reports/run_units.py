"""The figures of each microgrid's units: as planned, and as they ran."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenarios.arrays import Floats
from testbed.charts import styles
from testbed.charts.model import Level, Line, Plate, Plot, View, thickest_first
from testbed.reports import run_plots as plots
from testbed.reports.run_data import RunData
from testbed.reports.unit_kinds import unit_styles
from testbed.reports.words import STAGES

_CROWDS = {"charger": "chargers", "heat_pump": "heat pumps"}
_MOST_APART = 3


@dataclass(frozen=True)
class _Stage:
    """One stage's arrays, with a row for each member or unit, and a column a step."""

    name: str
    member_kw: Floats
    p_kw: Floats
    q_kvar: Floats
    soc_percent: Floats

    @classmethod
    def of(cls, run: RunData, name: str) -> "_Stage":
        return cls(
            name=name,
            member_kw=run.rows("injections", name, "p_kw"),
            p_kw=run.rows("units", name, "p_kw"),
            q_kvar=run.rows("units", name, "q_kvar"),
            soc_percent=run.soc_percent(name),
        )


def schedule(run: RunData) -> Plate:
    caption = (
        "Power above zero is delivered. So the load is below zero, and so is a battery while it charges."
    )
    views = _views(run, "phase1", "phase3")
    return Plate(
        name="schedule",
        title="Each microgrid's plan",
        caption=caption,
        views=views,
        control="menu",
        prompt="Microgrid",
        opens_at=_first_with_battery(run),
    )


def units(run: RunData) -> Plate | None:
    if not run.simulated:
        return None
    caption = "The plan is that of the day before."
    return Plate(
        name="units",
        title="Each microgrid's day",
        caption=caption,
        views=_views(run, "phase3", "actual"),
        control="menu",
        prompt="Microgrid",
        opens_at=_first_with_battery(run),
    )


def _first_with_battery(run: RunData) -> float:
    """Where the menu opens, as a share of the way through it: at the first microgrid with a battery."""
    owner = run.units.microgrid[int(run.batteries.argmax())] if len(run.units) else run.microgrids[0]
    return run.microgrids.index(owner) / max(len(run.microgrids) - 1, 1)


def _views(run: RunData, earlier: str, later: str) -> list[View]:
    before, after = _Stage.of(run, earlier), _Stage.of(run, later)
    return [
        View(_panels(run, spec, before, after), name, {"microgrid": name})
        for name, spec in zip(run.microgrids, run.scenario["microgrids"], strict=True)
    ]


def _panels(run: RunData, spec: dict[str, Any], before: _Stage, after: _Stage) -> list[Plot]:
    """The plots of the microgrid whose scenario keys are `spec`."""
    row = run.microgrids.index(spec["name"])
    output = thickest_first(
        Line(STAGES[stage.name], stage.member_kw[row], styles.STAGES[stage.name]) for stage in (before, after)
    )
    own = run.unit_rows[spec["name"]]
    if not len(own):
        return [Plot("Its output. Its units are known to its owner alone", "kW", run.timeline, lines=output)]

    reach_kw = 2 * np.abs(after.p_kw[own]).sum(axis=0).max()  # a limit far beyond it stands for none
    limits = [Level("Output limit", kw) for kw in spec.get("output_limits_kw", ()) if abs(kw) <= reach_kw]
    names, kinds, shares = _gathered(list(run.units.unit.iloc[own]), list(run.unit_kinds[own]))
    active = plots.peers(names, shares @ after.p_kw[own], kinds)
    reactive = plots.peers(names, shares @ after.q_kvar[own], kinds)
    if len(active) == len(names):  # none were summed into one line of the rest
        active = _with_earlier(active, shares @ before.p_kw[own])
    dotted = "dotted: as in Phase 1" if before.name == "phase1" else "dotted: as planned"
    panels = [
        Plot("Its output", "kW", run.timeline, lines=output, levels=limits),
        Plot(f"Its units' active power ({dotted})", "kW", run.timeline, lines=active, include=(0,)),
        Plot("Its units' reactive power", "kvar", run.timeline, lines=reactive),
    ]

    batteries = own[run.batteries[own]]
    if len(batteries):
        lines = [
            Line(run.units.unit[k], after.soc_percent[k], style, shape="line")
            for k, style in zip(batteries, unit_styles(list(run.unit_kinds[batteries])), strict=True)
        ]
        lines = _with_earlier(lines, before.soc_percent[batteries])
        ends = {b[key] for b in spec["batteries"] for key in ("soc_min_percent", "soc_max_percent")}
        bounds = [Level("Limits", end) for end in sorted(ends)]
        panels.append(
            Plot(
                f"State of charge ({dotted})", "%", run.timeline, lines=lines, levels=bounds, include=(0, 100)
            )
        )
    return panels


def _gathered(names: list[str], kinds: list[str]) -> tuple[list[str], list[str], Floats]:
    """Each curve's name and kind, and the matrix that sums the units into the curves.

    A crowd of chargers or heat pumps is one curve. Their own figures have each of them.
    """
    curves: dict[tuple[str, str], list[int]] = {}
    for row, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        is_crowd = kind in _CROWDS and kinds.count(kind) > _MOST_APART
        label = f"{kinds.count(kind)} {_CROWDS[kind]} together" if is_crowd else name
        curves.setdefault((label, kind), []).append(row)
    shares = np.array([np.isin(range(len(names)), rows) for rows in curves.values()], float)
    return [name for name, _ in curves], [kind for _, kind in curves], shares


def _with_earlier(lines: list[Line], earlier: Floats) -> list[Line]:
    """The lines, over dotted ones of the stage before. Those have no label, and so no entry in the legend."""
    dotted = [
        replace(line, label="", y=y, style=styles.dotted(line.style))
        for line, y in zip(lines, earlier, strict=True)
    ]
    return dotted + lines
