"""A diagram of boxes and arrows as a matplotlib figure."""

from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Polygon, Rectangle
from matplotlib.path import Path

from testbed.charts.diagrams import draw_up_diagram
from testbed.charts.drawing_map import ALIGNMENT, PT_PER_PX, PX_PER_IN
from testbed.charts.labels import FONT_PX
from testbed.charts.roles import Roles
from testbed.charts.styles import DELAYED_WIRE, GREY, TEXT_COLORS, WIRE
from testbed.charts.wiring import Wiring

_ROOM_PX = 1140
_LEAST_PX = 600  # for the title


def draw_wiring(figure: Figure, chart: Wiring | Roles) -> None:
    sheet = draw_up_diagram(chart, _ROOM_PX)
    margin = max(_LEAST_PX - sheet.width, 0) / 2
    figure.set_size_inches((sheet.width + 2 * margin) / PX_PER_IN + 0.3, sheet.height / PX_PER_IN + 0.4)
    axes = figure.add_subplot(xlim=(-margin, sheet.width + margin), ylim=(sheet.height, 0))
    axes.set_axis_off()
    for frame in sheet.frames:
        corner = frame.x, frame.y
        axes.add_patch(Rectangle(corner, frame.width, frame.head_height, color=frame.color, linewidth=0))
        axes.hlines(frame.rules, frame.x, frame.x + frame.width, color="#D9DDE2", linewidth=0.6, zorder=1)
        axes.add_patch(Rectangle(corner, frame.width, frame.height, fill=False, color=GREY, linewidth=0.8))
    for arrow in sheet.arrows:
        style = DELAYED_WIRE if arrow.is_delayed else WIRE
        path = Path(arrow.curve, [Path.MOVETO] + [Path.CURVE4] * (len(arrow.curve) - 1))
        width = PT_PER_PX * style.width
        axes.add_patch(PathPatch(path, fill=False, color=style.color, linewidth=width, linestyle=style.dash))
        axes.add_patch(Polygon(arrow.tip, color=style.color, linewidth=0))
    for text in sheet.texts:
        axes.text(
            text.x, text.y, text.text, fontsize=PT_PER_PX * FONT_PX, ha=ALIGNMENT[text.anchor], va="center",
            fontweight="bold" if text.tone == "name" else "normal", color=TEXT_COLORS[text.tone],
            in_layout=False,
        )  # fmt: skip
