"""The figure of the variables that were recorded of a run's components."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from scenarios.arrays import Floats
from testbed.charts import styles
from testbed.charts.model import Line, Plate, Plot, View
from testbed.charts.timeline import Timeline
from testbed.reports.run_data import RunTables

_MOST_LINES = 6  # in a plot
_MOST_PLOTS = 4  # in a view
_MOST_VALUES = 200_000  # on the page, each with the two ends of its band
_BLOCKS = {4: "hour", 12: "3 hours", 24: "6 hours", 100: "day"}  # by their steps. No day has more
_UNIT_LETTERS = 24  # on an axis
_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class _Variable:
    component: str
    name: str
    unit: str
    mean: Floats
    low: Floats
    high: Floats


def recorded(run: RunTables) -> Plate | None:
    """All components in one view if their plots are few, and then each one, in parts if it has many."""
    if not len(run.results.components):
        return None
    variables = _variables(run)
    blocks, period = _blocks(run.timeline, len(variables))
    plots: dict[str, list[Plot]] = {}
    for group in _groups(variables):
        plots.setdefault(group[0].component, []).append(_plot(group, run.timeline, blocks))
    views = []
    everything = [plot for own in plots.values() for plot in own]
    if len(plots) > 1 and len(everything) <= _MOST_PLOTS:
        views.append(View(everything, "All"))
    for component, own in plots.items():
        parts = _batched(own, _MOST_PLOTS)
        if len(parts) == 1:
            views.append(View(own, component, {"component": component}))
            continue
        for number, part in enumerate(parts, 1):
            label = f"{component}, part {number} of {len(parts)}"
            views.append(View(part, label, {"component": component, "part": number}))
    caption = "A curve is each step's mean, and its band reaches from the least to the greatest value."
    if blocks:
        caption += (
            f" To stay small, this page merges the steps of each {period}. The figure in Python does not."
        )
    return Plate(
        name="components", title="Recorded variables", caption=caption, views=views, prompt="Component"
    )


def _variables(run: RunTables) -> list[_Variable]:
    """A step that was not simulated is NaN."""
    table = run.results.components
    numbers = table.groupby(["component", "variable"], sort=False, observed=True).ngroup().to_numpy()
    _, first_rows = np.unique(numbers, return_index=True)
    steps = run.step_of(table.time)
    within = steps >= 0
    values = np.full((3, len(first_rows), run.timeline.whole[1]), np.nan)
    values[:, numbers[within], steps[within]] = table[["mean", "min", "max"]].to_numpy(float)[within].T
    values[np.isinf(values)] = np.nan
    names = table.iloc[first_rows][["component", "variable", "unit"]].astype(object).fillna("").to_numpy()
    return [
        _Variable(component, name, unit, mean=values[0, k], low=values[1, k], high=values[2, k])
        for k, (component, name, unit) in enumerate(names)
    ]


def _groups(variables: Sequence[_Variable]) -> list[Sequence[_Variable]]:
    """Those of one component and unit. Without a unit, only the same attribute of several entities."""
    groups: dict[tuple[str, str, str], list[_Variable]] = {}
    for each in variables:
        attribute = "" if each.unit else each.name.rpartition(".")[2]
        groups.setdefault((each.component, each.unit, attribute), []).append(each)
    return [batch for group in groups.values() for batch in _batched(group, _MOST_LINES)]


def _batched(items: Sequence[_Item], size: int) -> list[Sequence[_Item]]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def _plot(group: Sequence[_Variable], timeline: Timeline, blocks: Sequence[int]) -> Plot:
    lines = []
    for number, each in enumerate(group):
        label = each.name if np.isfinite(each.mean).any() else f"{each.name} (no values)"
        band = (each.low, each.high) if (each.low < each.high).any() else None
        lines.append(Line(label, each.mean, styles.nth(number), band=band))
    first = group[0]
    title = f"{first.component}: {first.name}"
    if len(group) > 1:
        title += f" and {group[1].name if len(group) == 2 else f'{len(group) - 1} more'}"
    unit = first.unit
    if len(unit) > _UNIT_LETTERS:
        title += f", in {unit}"
        unit = ""
    return Plot(title, unit, timeline, lines=lines, any_size=True, blocks=blocks)


def _blocks(timeline: Timeline, variables: int) -> tuple[list[int], str]:
    """The first steps of the shortest blocks with which the page stays small, and their length in words."""
    if variables * timeline.whole[1] <= _MOST_VALUES:
        return [], ""
    for size in _BLOCKS:
        firsts = [step for first, end in timeline.days.values() for step in range(first, end, size)]
        if variables * len(firsts) <= _MOST_VALUES:
            break
    return firsts, _BLOCKS[size]
