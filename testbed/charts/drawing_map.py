"""The feeder's map as a matplotlib figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D

from scenarios.arrays import Floats
from testbed.charts.feeder import FeederMap
from testbed.charts.labels import FONT_PX, power_text
from testbed.charts.sheet import LEAST_FLOW, Mark, Sheet, arrow_scale, draw_up
from testbed.charts.styles import (
    ALARM,
    BLACK,
    FLOW,
    GREY,
    LOADING_COLORS,
    NO_PRICE,
    PRICE_COLORS,
    VOLTAGE_COLORS,
)

PX_PER_IN = 96
PT_PER_PX = 0.75
ALIGNMENT = {"start": "left", "middle": "center", "end": "right"}
_OVERLOADED_PX = 11  # the least width, so that a short line shows between its buses and under its arrow
_ARROWHEAD = np.array([(1, 0), (-0.8, 0.85), (-0.4, 0), (-0.8, -0.85), (1, 0)])
_COILS = Path.make_compound_path(Path.circle((-0.55, 0), 0.9), Path.circle((0.55, 0), 0.9))


def draw_map(figure: Figure, chart: FeederMap) -> None:
    feeder = chart.feeder
    state = chart.states[chart.stage]
    sheet = draw_up(feeder, width=720, max_height=620, digits=chart.digits)
    figure.set_size_inches(sheet.width / PX_PER_IN + 0.3, sheet.height / PX_PER_IN + 1.8)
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
    _transformers(axes, chart, sheet)
    _arrows(axes, chart, sheet)
    _labels(axes, chart, sheet)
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
    if feeder.transformers:
        key.append(
            Line2D([], [], label="Transformer", marker=_COILS, linestyle="", ms=14, mfc="none", c=BLACK)
        )
    if state.link_kw is not None:
        key.append(Line2D([], [], label="Flow", marker=Path(_ARROWHEAD), linestyle="", ms=9, color=FLOW))
    key.append(Line2D([], [], label="+ delivers, \N{MINUS SIGN} draws", linestyle=""))
    if not feeder.closed.all():
        key.append(Line2D([], [], label="Open", color=BLACK, linewidth=0.75, linestyle="dotted"))
    if -1 in feeder.branch_of:
        key.append(Line2D([], [], label="No rating", color=BLACK, linewidth=0.75))
    axes.legend(
        handles=key,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=5,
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
    relative_widths = np.where(
        over, max(1.3, _OVERLOADED_PX / sheet.radius), 0.3 + 0.005 * np.nan_to_num(percent)
    )
    widths = np.where(plain, 1, sheet.radius * relative_widths)
    dashes = ["solid" if closed else "dotted" for closed in feeder.closed]
    axes.add_collection(
        LineCollection(sheet.paths, colors=colors, linewidths=PT_PER_PX * widths, linestyles=dashes)
    )


def _placed(mark: Mark, size: float, degrees: float = 0) -> Affine2D:
    return Affine2D().scale(size).rotate_deg(mark.degrees + degrees).translate(mark.x, mark.y)


def _transformers(axes: Axes, chart: FeederMap, sheet: Sheet) -> None:
    feeder = chart.feeder
    overloaded = chart.states[chart.stage].overloaded[:, chart.step]
    for link, mark in zip(feeder.transformers, sheet.transformers, strict=True):
        color = ALARM if overloaded[feeder.branch_of[link]] else BLACK
        coils = _COILS.transformed(_placed(mark, mark.size))
        axes.add_patch(PathPatch(coils, facecolor="white", edgecolor=color, linewidth=1.1, zorder=2.5))


def _arrows(axes: Axes, chart: FeederMap, sheet: Sheet) -> None:
    link_kw, most_kw = chart.states[chart.stage].link_kw, chart.most_flow_kw
    if link_kw is None or not most_kw:
        return
    heads = []
    for mark, kw in zip(sheet.arrows, link_kw[:, chart.step], strict=True):
        share = abs(kw) / most_kw
        if share >= LEAST_FLOW:
            place = _placed(mark, mark.size * arrow_scale(share), 180 if kw < 0 else 0)
            heads.append(place.transform(_ARROWHEAD))
    halo = [withStroke(linewidth=1.8, foreground="w")]
    axes.add_collection(PolyCollection(heads, facecolors=FLOW, linewidths=0, path_effects=halo, zorder=2.6))


def _labels(axes: Axes, chart: FeederMap, sheet: Sheet) -> None:
    state = chart.states[chart.stage]
    powers = {"member": state.member_kw, "flow": state.link_kw, "exchange": state.export_kw[None]}
    for label in sheet.labels:
        if label.leader:
            axes.plot(label.leader[::2], label.leader[1::2], color=GREY, linewidth=0.6, zorder=1)
        text, color = label.text, BLACK if label.bold else "#555555"
        if label.quantity and (by_row := powers[label.quantity]) is not None:
            text += power_text(label.quantity, by_row[list(label.rows) or [0], chart.step].sum())
            color = FLOW if label.quantity == "flow" else BLACK
        axes.text(
            label.x, label.y, text, fontsize=PT_PER_PX * FONT_PX, ha=ALIGNMENT[label.anchor], va="center",
            fontweight="bold" if label.bold else "normal", color=color, zorder=5, in_layout=False,
            fontstyle="italic" if label.quantity == "flow" else "normal",
            path_effects=[withStroke(linewidth=2, foreground="w")],
        )  # fmt: skip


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
