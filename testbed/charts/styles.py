"""Colours and strokes. They are Okabe and Ito's colours, which colour-blind readers can tell apart."""

from dataclasses import dataclass, replace
from typing import Literal

Dash = Literal["solid", "dashed", "dotted"]


@dataclass(frozen=True)
class Style:
    color: str
    width: float = 1.8  # in pixels
    dash: Dash = "solid"


BLUE = "#0072B2"
VERMILLION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#8C8C8C"
BLACK = "#1A1A1A"

# Stages often coincide, so the plan is broad and pale, and the others are drawn over it.
PHASE1 = Style("#555555", 1.4)
PHASE2 = Style(VERMILLION, 1.8, "dashed")
PLAN = Style(SKY, 4)
REPLAN = Style(BLACK, 1.8, "dotted")
REALITY = Style(VERMILLION, 1.8)
BEFORE_CONTROL = Style("#B5B5B5", 4)
PLAIN = Style(BLUE, 2)
STAGES = {"phase1": PHASE1, "phase3": PLAN, "actual": REALITY}
LIMIT = Style(BLACK, 1.3, "dashed")
BUY = Style(ORANGE, 4)
SELL = Style(SKY, 4)
INTERNAL = Style(BLACK, 1.5)

# The map's scales: from no load to the rating (cividis, reversed), and across the voltage band.
LOADING_COLORS = ("#E3D16B", "#B0A473", "#7C7B78", "#44506C", "#00224E")
VOLTAGE_COLORS = ("#08467F", "#3C8FCB", "#FFFFFF", "#EDA333", "#8F4B00")
PRICE_COLORS = ("#00582C", "#5AAE61", "#FFFFFF", "#9970AB", "#4A1060")  # from cheaper to dearer
NO_PRICE = "#C8C8C8"
ALARM = VERMILLION
FLOW = "#005A8F"  # the arrows, and the powers beside them

# The wiring diagram: its arrows, the heads of its boxes by their role, and its texts by their tone.
WIRE = Style("#44506C", 1.4)
DELAYED_WIRE = Style(VERMILLION, 1.6, "dashed")
BOX_COLORS = {"component": "#CFE8F8", "series": "#FAECD0", "from_testbed": "#E8EAED", "to_testbed": "#E8EAED"}
ROLE_COLORS = {"market": "#FAECD0", "ags": "#CFE8F8", "member": "#E8EAED"}
TEXT_COLORS = {"name": BLACK, "kind": "#565D66", "variable": BLACK, "delay": "#B94A00"}

# One colour for each kind of unit. `renewable` is plants of several kinds, or of one that is not known.
KIND_COLORS = {
    "generator": VERMILLION,
    "battery": GREEN,
    "solar": ORANGE,
    "wind": SKY,
    "other": "#7A5230",
    "renewable": "#999933",
    "load": BLUE,
    "shiftable_load": PURPLE,
    "charger": "#332288",  # these two, and the spare ones, are Paul Tol's
    "heat_pump": "#AA3377",
}
SPARE_KIND_COLORS = "#44AA99", "#117733", "#CC6677", "#DDCC77"  # for kinds that have none above
IMPORTS = "#A9B4C2"
UNKNOWN_UNITS = "#B5B5B5"
LOSSES = "#555555"
NET = Style(BLACK, 2)

_COLORS = BLUE, VERMILLION, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY
_PALE_FIRST = SKY, VERMILLION, BLACK, GREEN, PURPLE, ORANGE, BLUE, GREY
_DASHES: tuple[Dash, ...] = "solid", "dashed", "dotted"
_SHADES = 0, -0.4, 0.45, -0.65


def nth(number: int) -> Style:
    """The style of one of several peers, such as microgrids or policies."""
    return Style(_COLORS[number % len(_COLORS)], 2, _DASHES[number // len(_COLORS) % len(_DASHES)])


def layered(number: int, count: int) -> Style:
    """As `nth`, with the earlier ones thicker and paler, for curves that often coincide."""
    return replace(
        nth(number),
        color=_PALE_FIRST[number % len(_PALE_FIRST)],
        width=4.2 - 2.9 * number / max(count - 1, 1),
    )


def paler(color: str, share: float) -> str:
    """Mixed with this share of white or, below zero, of black."""
    target = 255 if share > 0 else 0
    parts = (round(part + abs(share) * (target - part)) for part in bytes.fromhex(color[1:]))
    return "#" + bytes(parts).hex().upper()


def shaded(color: str, number: int) -> Style:
    """The style of one of several units of a kind. Dots are kept for an earlier stage."""
    shade, is_dashed = divmod(number, 2)
    share = _SHADES[(shade + is_dashed) % len(_SHADES)]
    return Style(paler(color, share), 2, "dashed" if is_dashed else "solid")


def dotted(style: Style) -> Style:
    return replace(style, dash="dotted")
