"""A page's plates without their flat charts, and without those that an earlier plate has shown."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from testbed.charts.model import Chart, Line, Plate, Plot, digits
from testbed.charts.timeline import Timeline
from testbed.reports.page import Block
from testbed.reports.words import number

_FLAT = 0.05  # of an axis's least span: a curve that moves less than this is constant


class Pruner:
    """Ask for the plates in the order of the page. `figure` still draws each one whole."""

    def __init__(self, plates: Mapping[str, Plate]) -> None:
        self._plates = plates
        self._shown: list[Plot] = []

    def whole(self, name: str) -> Plate:
        plate = self._plates[name]
        self._shown += [chart for chart in plate.views[0].charts if isinstance(chart, Plot)]
        return plate

    def pruned(self, *names: str) -> list[Block]:
        return [block for name in names if name in self._plates for block in self._prune(self._plates[name])]

    def _prune(self, plate: Plate) -> list[Block]:
        """A chart that a slider or menu changes goes only if it is flat in every view."""
        charts = [chart for view in plate.views for chart in view.charts]
        varying = {_title(chart) for chart in charts if not _is_flat(chart)}
        flat = {_title(chart): chart for chart in charts if _title(chart) not in varying}
        is_single = len(plate.views) == 1
        views = []
        for view in plate.views:
            kept = [chart for chart in view.charts if _title(chart) in varying]
            if is_single:
                kept = [chart for chart in kept if not self._repeats(chart)]
                self._shown += [chart for chart in kept if isinstance(chart, Plot)]
            views.append(replace(view, charts=kept))
        if not is_single and not all(view.charts for view in views):
            return [plate]
        named = [title + (_values(chart) if is_single else "") for title, chart in flat.items()]
        note = f"Constant, and so not drawn: {'; '.join(named)}." if named else ""
        if not views[0].charts:
            return [f"{plate.title}. {note}"] if note else []
        return [replace(plate, views=views, caption=f"{plate.caption} {note}".strip())]

    def _repeats(self, chart: Chart) -> bool:
        if not isinstance(chart, Plot) or chart.spans or chart.areas:
            return False
        return any(
            shown.title == chart.title and all(_has(shown, line) for line in chart.lines)
            for shown in self._shown
        )


def _title(chart: Chart) -> str:
    return getattr(chart, "title", "")


def _has(plot: Plot, line: Line) -> bool:
    return any(np.array_equal(line.y, other.y, equal_nan=True) for other in plot.lines)


def _is_flat(chart: Chart) -> bool:
    """A gap in a curve is news, so such a chart is not flat."""
    if not isinstance(chart, Plot) or not isinstance(chart.x, Timeline) or chart.areas:
        return False
    most = _FLAT * chart.least_span
    return all(
        line.band is None and (np.isnan(line.y).all() or np.ptp(line.y) <= most) for line in chart.lines
    )


def _values(chart: Chart) -> str:
    """What the curves of a flat chart stand at."""
    assert isinstance(chart, Plot)
    labels: dict[str, list[str]] = {}
    for line in chart.lines:
        if not np.isnan(line.y[0]):
            labels.setdefault(number(line.y[0], digits(chart.unit)), []).append(line.label)
    if len(labels) <= 1:
        return "".join(f" ({value} {chart.unit})" for value in labels)
    values = [f"{' and '.join(names)} {value}" for value, names in labels.items()]
    return f" ({', '.join(values)} {chart.unit})"
