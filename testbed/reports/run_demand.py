"""The figures of chargers and heat pumps: all of a kind together, each microgrid's, and each by itself."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats, Ints
from testbed.charts import styles
from testbed.charts.model import Level, Line, Plate, Plot, View, thickest_first
from testbed.reports import unit_kinds
from testbed.reports.run_data import RunData
from testbed.reports.words import STAGES, kilowatts

ByStage = dict[str, Floats]  # each with the axes (unit, step)
_FORECAST = {"phase3": "Day-ahead forecast", "actual": "Reality"}
_LEAST_OUTSIDE_K = 1e-3


def charging(run: RunData) -> Plate | None:
    if not len(run.rows_of("charger")):
        return None
    p_kw, cars, due_kwh = (_by_stage(run, column) for column in ("p_kw", "cars", "due_kwh"))

    def panels(rows: Ints) -> list[Plot]:
        def total(title: str, unit: str, values: ByStage, labels: dict[str, str]) -> Plot:
            lines = _lines(
                "charger", {stage: each[rows].sum(axis=0) for stage, each in values.items()}, labels
            )
            return Plot(title, unit, run.timeline, lines=lines, include=(0,))

        return [
            _drawn(run, "charger", p_kw, rows),
            total("Cars connected", "cars", cars, _FORECAST),
            total("Energy that they still lack", "kWh", due_kwh, STAGES),
        ]

    caption = "The plan is made for the sessions that were forecast."
    if run.simulated:
        caption += " Where other cars come, the power can leave the plan without any fault."
    views = list(_views(run, "charger", "chargers", panels))
    return Plate(name="charging", title="Charging the cars", caption=caption, views=views, prompt="Show")


def heating(run: RunData) -> Plate | None:
    if not len(run.rows_of("heat_pump")):
        return None
    p_kw, outdoor_c = _by_stage(run, "p_kw"), _by_stage(run, "outdoor_c")
    indoor_c = {stage: run.indoor_c(stage) for stage in p_kw}

    def panels(rows: Ints) -> list[Plot]:
        means_c = {stage: each[rows].mean(axis=0) for stage, each in outdoor_c.items()}
        title = "Outdoor temperature" if len(rows) == 1 else "Mean outdoor temperature"
        found = [
            indoors(run, indoor_c, rows),
            Plot(title, "°C", run.timeline, lines=_lines("heat_pump", means_c, _FORECAST)),
            _drawn(run, "heat_pump", p_kw, rows),
        ]
        if len(np.unique(run.comfort_c[rows], axis=0)) > 1:
            found.insert(1, _margin(run, indoor_c, rows))
        return found

    caption = "A building stores heat, so a plan can move its heating within the comfort band."
    views = list(_views(run, "heat_pump", "heat pumps", panels))
    return Plate(
        name="heating",
        title="Heating the buildings",
        caption=caption + _furthest_outside(run, indoor_c[run.last_stage]),
        views=views,
        prompt="Show",
    )


def _by_stage(run: RunData, column: str) -> ByStage:
    """In the final plan and, if it was simulated, in reality."""
    return {stage: run.rows("units", stage, column) for stage in run.stages if stage != "phase1"}


def _views(run: RunData, kind: str, plural: str, panels: Callable[[Ints], list[Plot]]) -> Iterator[View]:
    """A sum of one part is left out, since that part has a view."""
    rows = run.rows_of(kind)
    owners = run.units.microgrid.to_numpy()[rows]
    names = list(dict.fromkeys(owners))
    if len(names) > 1:
        yield View(panels(rows), f"All {plural} ({len(rows)})")
    for name in names:
        own = rows[owners == name]
        if len(own) > 1:
            yield View(panels(own), f"{name}: its {len(own)} {plural}", {"microgrid": name})
        for row in own:
            unit = run.units.unit[row]
            yield View(panels(np.array([row])), f"{name}: {unit}", {"microgrid": name, "unit": unit})


def _lines(kind: str, values: dict[str, Floats], labels: dict[str, str]) -> list[Line]:
    """In the kind's colour: the plan broad and pale, and reality over it."""
    color = unit_kinds.COLORS[kind]
    style_of = {
        "phase3": replace(styles.PLAN, color=styles.paler(color, 0.6)),
        "actual": replace(styles.REALITY, color=color),
    }
    return thickest_first(Line(labels[stage], y, style_of[stage]) for stage, y in values.items())


def _drawn(run: RunData, kind: str, p_kw: ByStage, rows: Ints) -> Plot:
    lines = _lines(kind, {stage: -each[rows].sum(axis=0) for stage, each in p_kw.items()}, STAGES)
    return Plot("Power drawn", "kW", run.timeline, lines=lines, include=(0,))


def _temperatures(values: dict[str, Floats]) -> list[Line]:
    return [replace(line, shape="line") for line in _lines("heat_pump", values, STAGES)]


def indoors(run: RunData, indoor_c: ByStage, rows: Ints) -> Plot:
    """The temperature of these buildings, between their comfort limits."""
    lines = _temperatures({stage: each[rows].mean(axis=0) for stage, each in indoor_c.items()})
    title = "Indoor temperature"
    if len(rows) > 1:
        title = "Mean indoor temperature, and its range"
        last_c = indoor_c[run.last_stage][rows]
        lines[-1] = replace(lines[-1], band=(last_c.min(axis=0), last_c.max(axis=0)))
    low_c, high_c = run.comfort_c[rows].T
    label = "Outermost comfort limits" if np.ptp(low_c) or np.ptp(high_c) else "Comfort band"
    levels = [Level(label, float(low_c.min())), Level(label, float(high_c.max()))]
    return Plot(title, "°C", run.timeline, lines=lines, levels=levels)


def _margin_k(run: RunData, indoor_c: Floats, rows: Ints) -> Floats:
    """How far each of these buildings is from the nearer end of its band. It is negative outside."""
    comfort_c = run.comfort_c[rows]
    return np.minimum(indoor_c[rows] - comfort_c[:, :1], comfort_c[:, 1:] - indoor_c[rows])


def _margin(run: RunData, indoor_c: ByStage, rows: Ints) -> Plot:
    """Where the bands differ, the temperatures alone do not show who is outside."""
    lines = _temperatures({stage: _margin_k(run, each, rows).min(axis=0) for stage, each in indoor_c.items()})
    levels = [Level("Discomfort below this", 0)]
    return Plot("Least margin within a building's own band", "K", run.timeline, lines=lines, levels=levels)


def _furthest_outside(run: RunData, indoor_c: Floats) -> str:
    rows = run.rows_of("heat_pump")
    outside_k = np.nan_to_num(-_margin_k(run, indoor_c, rows)[:, 1:])
    if len(rows) == 1 or outside_k.max() < _LEAST_OUTSIDE_K:
        return ""
    place, step = np.unravel_index(outside_k.argmax(), outside_k.shape)
    unit = run.units.iloc[rows[place]]
    return (
        f" Furthest outside its band: {unit.microgrid}'s {unit.unit}, by {kilowatts(outside_k.max(), 'K')} "
        f"after the step at {run.timeline.label(int(step))}."
    )
