"""The feeder's map as a matplotlib figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from scenarios.arrays import Floats
from testbed.charts.feeder import FeederMap
from testbed.charts.sheet import FONT_PX, Sheet, draw_up
from testbed.charts.styles import ALARM, BLACK, GREY, LOADING_COLORS, NO_PRICE, PRICE_COLORS, VOLTAGE_COLORS

PX_PER_IN = 96
PT_PER_PX = 0.75
ALIGNMENT = {"start": "left", "middle": "center", "end": "right"}


def draw_map(figure: Figure, chart: FeederMap) -> None:
    feeder = chart.feeder
    state = chart.states[chart.stage]
    sheet = draw_up(feeder, width=720, max_height=620)
    figure.set_size_inches(sheet.width / PX_PER_IN + 0.3, sheet.height / PX_PER_IN + 1.6)
    grid = figure.add_gridspec(2, 2, height_ratios=[sheet.height, 10])
    axes = figure.add_subplot(grid[0, :], xlim=(0, sheet.width), ylim=(sheet.height, 0))
    axes.set_axis_off()
    loading = _scale(LOADING_COLORS, 0, 100)
    if chart.color == "price":
        bus_values, bus_title = chart.bus_premium(), "Price above the main grid's bus, EUR/kWh"
        bus_scale = _scale(PRICE_COLORS, *chart.price_range)
    else:
        bus_values, bus_title = state.v_pu[:, chart.step], "Bus voltage, pu"
        bus_scale = _scale(VOLTAGE_COLORS, *chart.band)
    _links(axes, chart, sheet, loading)
    _buses(axes, chart, sheet, bus_values, bus_scale)
    for label in sheet.labels:
        axes.text(
            label.x, label.y, label.text, fontsize=PT_PER_PX * FONT_PX, ha=ALIGNMENT[label.anchor],
            va="center", fontweight="bold" if label.bold else "normal", zorder=5, in_layout=False,
            color=BLACK if label.bold else "#555555", path_effects=[withStroke(linewidth=2, foreground="w")],
        )  # fmt: skip
    highest = state.loading_percent[:, chart.step].max(initial=0)
    found = "the power flow has no solution" if np.isnan(highest) else f"highest loading {highest:.1f} %"
    when = f"{chart.timeline.label(chart.step)} local time"
    axes.set_title(f"{state.label}, {when}: {found}", loc="left", fontsize="medium")
    key = [
        Line2D([], [], label="Main grid", marker="o", linestyle="", color="white", mec=BLACK, mew=2.6),
        Line2D([], [], label="Microgrid", marker="s", linestyle="", color="white", markeredgecolor=BLACK),
        Line2D([], [], label="Other bus", marker="o", linestyle="", color="white", markeredgecolor=BLACK),
        Line2D([], [], label="Beyond its limit", color=ALARM, linewidth=5),
    ]
    if not feeder.closed.all():
        key.append(Line2D([], [], label="Open", color=BLACK, linewidth=0.75, linestyle="dotted"))
    if -1 in feeder.branch_of:
        key.append(Line2D([], [], label="No rating", color=BLACK, linewidth=0.75))
    axes.legend(
        handles=key,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=6,
        columnspacing=1,
        frameon=False,
        fontsize="small",
    )
    for column, (scale, title) in enumerate([(loading, "Loading, %"), (bus_scale, bus_title)]):
        figure.colorbar(scale, cax=figure.add_subplot(grid[1, column]), orientation="horizontal", label=title)


def _scale(colors: tuple[str, ...], low: float, high: float) -> ScalarMappable:
    return ScalarMappable(Normalize(low, high), LinearSegmentedColormap.from_list("scale", colors))


def _links(axes: Axes, chart: FeederMap, sheet: Sheet, scale: ScalarMappable) -> None:
    feeder = chart.feeder
    state = chart.states[chart.stage]
    # Row -1 stands for a link without a rating.
    percent = np.append(state.loading_percent[:, chart.step], np.nan)[feeder.branch_of]
    over = np.append(state.overloaded[:, chart.step], False)[feeder.branch_of]
    plain = ~over & ((feeder.branch_of < 0) | ~feeder.closed)
    colors = np.select(
        [over[:, None], plain[:, None]], [to_rgba(ALARM), to_rgba(BLACK)], scale.to_rgba(percent)
    )
    colors[np.isnan(percent) & ~plain] = to_rgba(GREY)
    relative_widths = np.where(over, 1.3, 0.3 + 0.005 * np.nan_to_num(percent))
    widths = np.where(plain, 1, sheet.radius * relative_widths)
    dashes = ["solid" if closed else "dotted" for closed in feeder.closed]
    axes.add_collection(
        LineCollection(sheet.paths, colors=colors, linewidths=PT_PER_PX * widths, linestyles=dashes)
    )


def _buses(axes: Axes, chart: FeederMap, sheet: Sheet, values: Floats, scale: ScalarMappable) -> None:
    feeder = chart.feeder
    state = chart.states[chart.stage]
    colors = np.where(np.isnan(values)[:, None], to_rgba(NO_PRICE), scale.to_rgba(values))
    outside = state.outside[:, chart.step]
    square = np.isin(np.arange(len(values)), feeder.member_bus[: feeder.microgrid_count])
    size = (2 * PT_PER_PX * sheet.radius) ** 2
    x, y = sheet.points.T
    axes.scatter(x[outside], y[outside], s=2.6 * size, color=ALARM, zorder=3)
    for marker, chosen in ("o", ~square), ("s", square):
        axes.scatter(
            x[chosen],
            y[chosen],
            s=size,
            marker=marker,
            facecolors=colors[chosen],
            edgecolors=BLACK,
            linewidths=np.where(np.flatnonzero(chosen) == feeder.slack, 2.6, 0.8).tolist(),
            zorder=4,
        )
