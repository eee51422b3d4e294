"""Charts as matplotlib figures."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from scenarios.arrays import Floats
from testbed.charts.drawing_map import draw_map
from testbed.charts.drawing_wiring import draw_wiring
from testbed.charts.feeder import FeederMap
from testbed.charts.lettering import keep_as_typed
from testbed.charts.model import Area, Line, Marks, Plate, Plot, Rows, View, least_span, spread
from testbed.charts.picking import pick
from testbed.charts.roles import Roles
from testbed.charts.styles import GREY, Style
from testbed.charts.timeline import Timeline
from testbed.charts.wiring import Wiring

_PANEL_IN = 6.0
_PANEL_LETTERS = 58  # that fit across a panel
_TITLE_LETTERS_PER_IN = 8.5
_NOTE_LETTERS_PER_IN = 15
_TEXT_LINE_IN = 0.22
_UNKNOWN: dict[str, Any] = {"color": "#555555", "fontsize": "small", "ha": "center", "va": "center"}


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure without pyplot having been set up."""
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=90)
        return picture.getvalue()


def draw(plate: Plate, choice: Mapping[str, object], heading: str, footnote: str) -> Figure:
    view = pick(plate, choice)
    figure = _Picture(layout=ConstrainedLayoutEngine(h_pad=0.09, w_pad=0.12))
    first = view.charts[0]
    if isinstance(first, FeederMap):
        draw_map(figure, first)
    elif isinstance(first, Wiring | Roles):
        draw_wiring(figure, first)
    else:
        _draw_panels(figure, view)
    width_in, height_in = figure.get_size_inches()
    subject = f"{plate.title}: {view.label}" if view.label else plate.title
    title_letters = int(_TITLE_LETTERS_PER_IN * width_in)
    title = "\n".join(textwrap.fill(text, title_letters) for text in (subject, heading) if text)
    figure.suptitle(title, fontweight="bold", fontsize=12)
    note = textwrap.fill(footnote, int(_NOTE_LETTERS_PER_IN * width_in))
    if note:
        figure.supxlabel(note, fontsize=8, color="#555555")
    text_lines = title.count("\n") + note.count("\n") + 2
    figure.set_figheight(height_in + _TEXT_LINE_IN * text_lines)
    keep_as_typed(figure)
    return figure


def _draw_panels(figure: Figure, view: View) -> None:
    charts = [chart for chart in view.charts if isinstance(chart, Plot | Rows)]
    columns = min(len(charts), 2)
    heights = [max(map(_height_in, charts[k : k + columns])) for k in range(0, len(charts), columns)]
    figure.set_size_inches(max(columns * _PANEL_IN, 7.5), sum(heights))
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for number, chart in enumerate(charts):
        axes = figure.add_subplot(grid[divmod(number, columns)])
        entries = _plot(axes, chart) if isinstance(chart, Plot) else _rows(axes, chart)
        _legend(axes, entries)
        axes.set_title(textwrap.fill(chart.title, _PANEL_LETTERS), loc="left", fontsize="medium")
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_axisbelow(True)


def _height_in(chart: Plot | Rows) -> float:
    entries: Sequence[Line | Area | Marks]
    entries = [*chart.lines, *chart.areas] if isinstance(chart, Plot) else chart.marks
    legend_in = 0.17 * sum(len(label) + 8 for label in {entry.label for entry in entries}) / _PANEL_LETTERS
    if isinstance(chart, Plot):
        return 3.2 + legend_in
    lines = max(_row_name(name).count("\n") + 1 for name in chart.names)
    return 1.7 + legend_in + len(chart.names) * max(0.2 * lines, 0.2 + 0.13 * len(chart.marks))


def _stroke(style: Style) -> dict[str, Any]:
    return {"color": style.color, "linewidth": 0.75 * style.width, "linestyle": style.dash}


def _padded(ends: Floats, span: float, zero: bool = False) -> tuple[float, float]:
    """Axis limits with a margin around `ends`, at least `span` apart. With `zero` they include 0."""
    values = list(ends[np.isfinite(ends)])
    if zero or not values:
        values.append(0)
    low, high = min(values), max(values)
    half = 0.55 * max(high - low, span)
    return (low + high) / 2 - half, (low + high) / 2 + half


def _plot(axes: Axes, plot: Plot) -> dict[str, Artist]:
    """Draw a plot, and return its legend's entries by label."""
    entries: dict[str, Artist] = {}
    if isinstance(plot.x, Timeline):
        window = plot.x.whole if plot.window is None else plot.window
        ticks = plot.x.ticks(window)
        axes.set_xticks(list(ticks), list(ticks.values()))
        xlabel = plot.x.title
        if window != plot.x.whole:
            xlabel += f", {plot.x.day_names[plot.x.day_of(window[0])]}"
        axes.set(xlim=window, xlabel=xlabel)
    else:
        window = None
        axes.set_xlabel(plot.x.title)
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=plot.x.integer, steps=[1, 2, 5, 10]))
    if window:
        entries |= _stack(axes, plot.areas, window)
    for line in plot.lines:
        entries[line.label] = _line(axes, line, window, plot.log)
        if plot.areas:
            entries[line.label].set_path_effects([withStroke(linewidth=line.style.width + 1, foreground="w")])
    for level in plot.levels:
        entries[level.label] = axes.axhline(level.value, **_stroke(level.style))
    for span in plot.spans:
        entries[span.label] = axes.axvspan(span.start, span.end, color=span.color, linewidth=0, zorder=0)
    if plot.cursor is not None:
        axes.axvline(plot.cursor, color=GREY, linewidth=1)
    included = [*plot.include, *(level.value for level in plot.levels)]
    axes.update_datalim([(0, y) for y in included], updatex=False)
    if plot.log:
        ends = axes.dataLim.intervaly
        low, high = _padded(np.log10(ends[ends > 0]), 2)
        axes.set_ylim(10**low, 10**high)
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter=FuncFormatter(lambda y, _: f"{y:g}"), minor_formatter=NullFormatter())
    else:
        axes.set_ylim(_padded(axes.dataLim.intervaly, plot.least_span))
        is_whole = plot.unit == "position" and not plot.any_size
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=is_whole, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(axis="y", style="plain", useOffset=False)
        if plot.any_size:  # the plain style rounds very small values to zero
            axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _significant(y, plot.least_span)))
    axes.set_ylabel(plot.unit)
    axes.grid(alpha=0.25)
    return entries


def _stack(axes: Axes, areas: Sequence[Area], window: tuple[int, int]) -> dict[str, Artist]:
    entries: dict[str, Artist] = {}
    first, end = window
    edges = np.arange(first, end + 1)
    bases = np.zeros((2, end - first))
    for area in areas:
        tops = bases + np.nan_to_num([area.above[first:end], area.below[first:end]])
        for base, top in zip(bases, tops, strict=True):
            entries[area.label] = axes.stairs(top, edges, baseline=base, fill=True, color=area.color, lw=0)
        bases = tops
    if areas:
        axes.axhline(0, color="white", linewidth=0.8)
    return entries


def _significant(value: float, least_span: float) -> str:
    """What is far below an axis's least span is a zero with a rounding error."""
    return f"{value:.8g}" if abs(value) > 1e-3 * least_span else "0"


def _line(axes: Axes, line: Line, window: tuple[int, int] | None, log: bool) -> Artist:
    x = line.places
    y = np.where(line.y > 0, line.y, np.nan) if log else line.y
    stroke = _stroke(line.style)
    band = line.band
    if window:
        first, end = window
        if line.shape != "steps":  # it also has a point at the end of the last step
            end += 1
        shown = (x >= first) & (x < end)
        x, y = x[shown], y[shown]
        band = band and (band[0][shown], band[1][shown])
    if band is not None:
        edges = (x, *band)
        if line.shape == "steps":
            edges = (np.column_stack([x, x + 1]).ravel(), band[0].repeat(2), band[1].repeat(2))
        axes.fill_between(*edges, color=line.style.color, alpha=0.13, linewidth=0)
    if line.shape == "steps":  # the last value is given twice, to hold it to the end of its step
        return axes.plot([*x, *x[-1:] + 1], [*y, *y[-1:]], drawstyle="steps-post", **stroke)[0]
    return axes.plot(
        x,
        y,
        marker="o" if line.shape == "points" or len(x) == 1 else "",
        markersize=2.2 + 1.5 * line.style.width,
        **stroke,
    )[0]


def _row_name(name: str) -> str:
    return textwrap.fill(name, 26)


def _rows(axes: Axes, rows: Rows) -> dict[str, Artist]:
    """Draw a bar or interval chart, and return its legend's entries by label."""
    entries: dict[str, Artist] = {}
    lane = 0.8 / len(rows.marks)
    for number, marks in enumerate(rows.marks):
        y = np.arange(len(rows.names)) - 0.4 + lane * (number + 0.5)
        color = marks.style.color
        for row in y[np.isnan(marks.values)]:  # an empty row would read as zero
            axes.text(0.5, row, "unknown", transform=axes.get_yaxis_transform(), **_UNKNOWN)
        if marks.band is None:
            entries[marks.label] = axes.barh(y, marks.values, 0.9 * lane, color=color)[0]
            continue
        for row, samples in zip(y, marks.samples, strict=False):
            axes.plot(samples, row + 0.8 * lane * spread(len(samples)), ".", color=color, alpha=0.45)
        ink = "black" if len(marks.samples) else color
        axes.hlines(y, *marks.band, color=ink, linewidth=2)
        [entries[marks.label]] = axes.plot(marks.values, y, "D", color=color, markeredgecolor=ink, zorder=3)
    if rows.zero:
        axes.axvline(0, color="black", linewidth=0.6)
    axes.set_xlim(_padded(axes.dataLim.intervalx, least_span(rows.unit), rows.zero))
    axes.set_yticks(range(len(rows.names)), list(map(_row_name, rows.names)))
    axes.set(ylim=(len(rows.names) - 0.5, -0.5), xlabel=rows.unit)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(axis="x", style="plain", useOffset=False)
    axes.grid(axis="x", alpha=0.25)
    return entries


def _legend(axes: Axes, entries: dict[str, Artist]) -> None:
    entries.pop("", None)
    if not entries:
        return
    labels = [textwrap.fill(label, _PANEL_LETTERS - 8) for label in entries]
    columns = max((_PANEL_LETTERS + 14) // (max(map(len, labels)) + 7), 1)
    below = axes.transAxes + ScaledTranslation(0, -0.45, axes.figure.dpi_scale_trans)
    legend = axes.legend(
        list(entries.values()),
        ["x"] * len(labels),
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=below,
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        borderpad=0.2,
        columnspacing=1.2,
    )
    # Set afterwards, since a legend leaves out a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
