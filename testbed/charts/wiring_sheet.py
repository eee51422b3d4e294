"""A wiring diagram laid out for one width, as shapes that the page and the figure only have to draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from testbed.charts.styles import BOX_COLORS
from testbed.charts.wiring import Box, Wire, Wiring
from testbed.charts.wiring_boxes import Block, Row, Text, natural_width, rows_of
from testbed.charts.wiring_curves import TIP_PX, TRACK_PX, TURN_PX, Point, bend, curves
from testbed.charts.wiring_layers import arrange, columns_of

_NARROW_PX = 600  # less room than this shows the boxes two by two
_BOX_PX = 112, 240  # the least width to which a box is squeezed, and the most
_GUTTER_PX = 56, 130
_EDGE_PX = 4


@dataclass(frozen=True)
class Frame:
    x: float
    y: float
    width: float
    height: float
    head_height: float
    color: str  # of its head
    rules: list[float]


@dataclass(frozen=True)
class Arrow:
    curve: list[Point]  # its start, and then three points for each cubic Bezier curve
    tip: list[Point]
    is_delayed: bool


@dataclass
class WiringSheet:
    width: float = 0
    height: float = 0
    frames: list[Frame] = field(default_factory=list)
    arrows: list[Arrow] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    def add_block(self, block: Block, left: float) -> None:
        frame = Frame(
            x=left,
            y=block.top,
            width=block.width,
            height=block.height,
            head_height=block.head_height,
            color=BOX_COLORS[block.box.role],
            rules=block.rules(),
        )
        self.frames.append(frame)
        self.texts += block.texts(left)
        self._reach(left + block.width, block.top + block.height)

    def add_arrow(self, curve: list[Point], is_delayed: bool) -> None:
        """The curve ends where the arrow's tip begins."""
        x, y = curve[-1]
        tip = [(x, y - TIP_PX / 2), (x + TIP_PX, y), (x, y + TIP_PX / 2)]
        self.arrows.append(Arrow(curve=curve, tip=tip, is_delayed=is_delayed))
        for point in curve:
            self._reach(*point)

    def _reach(self, x: float, y: float) -> None:
        self.width = max(self.width, x + _EDGE_PX)
        self.height = max(self.height, y + _EDGE_PX)


def draw_up_wiring(wiring: Wiring, room_px: int) -> WiringSheet:
    """A long chain of components may be wider than the room."""
    return _in_pairs(wiring, room_px) if room_px < _NARROW_PX else _in_columns(wiring, room_px)


def _rows(box: Box, wires: Sequence[Wire]) -> list[Row]:
    inputs = [rows_of(wire)[1] for wire in wires if wire.target == box]
    return inputs + [rows_of(wire)[0] for wire in wires if wire.source == box]


def _in_columns(wiring: Wiring, room_px: int) -> WiringSheet:
    column = columns_of(wiring)
    count = max(column.values()) + 1
    rows = {box: _rows(box, wiring.wires) for box in column}
    backward = [wire for wire in wiring.wires if column[wire.source] >= column[wire.target]]
    margin = _EDGE_PX + (TURN_PX + TIP_PX if any(column[wire.target] == 0 for wire in backward) else 0)
    room = room_px - margin - _EDGE_PX
    if any(column[wire.source] == count - 1 for wire in backward):
        room -= TURN_PX
    natural = [max(natural_width(box, rows[box]) for box in column if column[box] == k) for k in range(count)]
    least_gutter = min(_GUTTER_PX[0] + TRACK_PX * len(backward), _GUTTER_PX[1])
    widths, gutter = _shared_out(natural, room, least_gutter)
    lefts = list(accumulate((width + gutter for width in widths), initial=float(margin)))
    blocks = {box: Block(box, rows[box], widths[column[box]]) for box in column}
    routes = arrange(wiring.wires, blocks, column)
    for holder in {*blocks.values(), *(stop.holder for route in routes for stop in route)}:
        holder.top += _EDGE_PX
    sheet = WiringSheet()
    for box, block in blocks.items():
        sheet.add_block(block, lefts[column[box]])
    for wire, curve in zip(wiring.wires, curves(routes, lefts, widths), strict=True):
        sheet.add_arrow(curve, bool(wire.delay))
    _add_unconnected(sheet, wiring.unconnected, room_px)
    return sheet


def _shared_out(natural: Sequence[float], room: float, least_gutter: int) -> tuple[list[int], int]:
    """The columns' widths and the gutter between them. The widest columns are squeezed first."""
    gutters = max(len(natural) - 1, 1)
    wanted_gutter = max(least_gutter, min(0.3 * room / gutters, _GUTTER_PX[1]))
    for most in range(_BOX_PX[1], _BOX_PX[0] - 1, -4):
        widths = [min(int(width) + 1, most) for width in natural]
        gutter = (room - sum(widths)) / gutters
        if gutter >= wanted_gutter:
            break
    return widths, int(max(least_gutter, min(gutter, _GUTTER_PX[1])))


def _in_pairs(wiring: Wiring, room_px: int) -> WiringSheet:
    """Each two boxes that are connected stand side by side, one pair below the other along the flow."""
    column = columns_of(wiring)
    pairs: dict[tuple[Box, Box], list[Wire]] = {}
    for wire in sorted(wiring.wires, key=lambda wire: (column[wire.source], column[wire.target])):
        pairs.setdefault((wire.source, wire.target), []).append(wire)
    width = (room_px - 2 * _EDGE_PX - 4 * TIP_PX) // 2
    right = room_px - _EDGE_PX - width
    sheet = WiringSheet()
    for (source, target), wires in pairs.items():
        outs, ins = zip(*map(rows_of, wires), strict=True)
        start, end = Block(source, outs, width), Block(target, ins, width)
        first_row = sheet.height + 2 * _EDGE_PX + max(start.head_height, end.head_height)
        for block, left in (start, _EDGE_PX), (end, right):
            block.top = first_row - block.head_height
            sheet.add_block(block, left)
        for out, into in zip(outs, ins, strict=True):
            tail = _EDGE_PX + width, start.y(out)
            sheet.add_arrow([tail, *bend(tail, (right - TIP_PX, end.y(into)))], bool(into.delay))
    _add_unconnected(sheet, wiring.unconnected, room_px)
    return sheet


def _add_unconnected(sheet: WiringSheet, boxes: Sequence[Box], room_px: int) -> None:
    """In rows below the rest."""
    left, top = _EDGE_PX, sheet.height + 2 * _EDGE_PX
    for box in boxes:
        width = min(int(natural_width(box, [])) + 1, _BOX_PX[1])
        if left + width + _EDGE_PX > room_px:
            left, top = _EDGE_PX, sheet.height + 2 * _EDGE_PX
        block = Block(box, [], width)
        block.top = top
        sheet.add_block(block, left)
        left += width + 3 * _EDGE_PX
