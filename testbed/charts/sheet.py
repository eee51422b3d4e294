"""A map laid out at one width, with as many labels as fit."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from textwrap import wrap
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Floats
from testbed.charts.feeder import Digits, Feeder
from testbed.charts.labels import FREE, LINK, Label, Room
from testbed.charts.layout import lay_out, route

LEAST_FLOW = 0.002  # as a share of the largest: less has no arrow
_MARGIN_PX = 56, 42  # across and down
_USUAL_DIGITS = Digits()
_FEW_MICROGRIDS = 20
_FEW_BUSES = 20
_LETTERS = 26  # in a line of a name
_SHORT_NAME = 12  # letters that may stand in one line with a power
_WIDE_PX = 800  # a narrower sheet leaves out the longer names of other members
_MOST_NAMES = 4  # of the other members at one bus
_SMALL_PX = 600  # a narrower sheet leaves out a whole kind of label rather than be cluttered
_PX2_PER_LABEL = 5200  # a sheet with less for each line of text is cluttered
_LEADERS_PX = 22, 29, 38, 50, 70
_TRANSFORMER_SHARES = 0.4, 0.74  # of the way along its link: its symbol, and its arrow


class Mark(NamedTuple):
    """A place on a link."""

    x: float
    y: float
    degrees: float  # clockwise from the x axis, toward the link's second bus
    size: float  # of the largest arrow, from its middle to its tip; or the radius of a transformer's circles


@dataclass(frozen=True, eq=False)
class Sheet:
    width: int
    height: int
    radius: float  # of a bus
    points: Floats
    paths: list[Floats]  # of each link, from its first bus
    arrows: list[Mark]  # of each link
    transformers: list[Mark]
    labels: list[Label]
    complete: bool  # whether every bus and member has its label


def arrow_scale(share: float) -> float:
    """Of an arrow whose flow is this share of the largest. reports/assets/map.js has the same rule."""
    return 0.4 + 0.6 * math.sqrt(share)


@lru_cache(maxsize=24)
def draw_up(feeder: Feeder, width: int, max_height: int, digits: Digits = _USUAL_DIGITS) -> Sheet:
    radius = float(np.clip(0.065 * np.sqrt(width * max_height / len(feeder.buses)), 2.5, 8))
    across, down = _MARGIN_PX
    points = lay_out(feeder, width - 2 * across, max_height - 2 * down, gap=2.8 * radius)
    height = int(points[:, 1].max()) + 2 * down
    points += [(width - points[:, 0].max()) / 2, down]
    paths = [
        np.clip(path if first < second else path[::-1], 3, [width - 4, height - 4])
        for path, (first, second) in zip(route(feeder, points, radius), feeder.ends, strict=True)
    ]
    symbol_share, arrow_share = _TRANSFORMER_SHARES
    transformers = [_mark(paths[k], symbol_share, radius) for k in feeder.transformers]
    shares = dict.fromkeys(feeder.transformers, arrow_share)
    arrows = [_mark(path, shares.get(k, 0.5), 1.15 * radius + 1.5) for k, path in enumerate(paths)]

    room = Room(width, height, paths, points)
    for x, y in points:
        room.reserve(x, y, radius)
    for mark in transformers:
        room.reserve(mark.x, mark.y, 1.3 * mark.size)
    if digits.flow is not None:
        for mark in arrows:
            room.reserve(mark.x, mark.y, 0.6 * mark.size, LINK)
    labeller = _Labeller(feeder, digits, room, points.tolist(), 1.25 * radius + 3, (width, max_height))
    labeller.microgrids()
    labeller.other_members()
    labeller.flows(arrows, paths)
    labeller.buses()
    return Sheet(
        width=width,
        height=height,
        radius=radius,
        points=points,
        paths=paths,
        arrows=arrows,
        transformers=transformers,
        labels=labeller.labels,
        complete=labeller.complete,
    )


def _mark(path: Floats, share: float, size: float) -> Mark:
    """On a short link it is smaller."""
    segment, part = divmod(share * (len(path) - 1), 1)
    (x, y), (next_x, next_y) = path[int(segment) : int(segment) + 2].tolist()
    return Mark(
        x=round(x + part * (next_x - x), 1),
        y=round(y + part * (next_y - y), 1),
        degrees=round(math.degrees(math.atan2(next_y - y, next_x - x))),
        size=round(min(size, 0.3 * math.dist(path[0], path[-1])), 1),
    )


class _Labeller:
    """Each method places one kind of label in the room that those before it have left."""

    def __init__(
        self,
        feeder: Feeder,
        digits: Digits,
        room: Room,
        points: list[list[float]],
        clearance: float,
        size: tuple[int, int],
    ) -> None:
        self.labels: list[Label] = []
        self.complete = True
        self._feeder = feeder
        self._digits = digits
        self._room = room
        self._points = points
        self._clearance = clearance
        self._width = size[0]
        self._most_lines = math.prod(size) / _PX2_PER_LABEL

    def microgrids(self) -> None:
        """And the main grid. Unless there are many, they matter enough to stand far off or across a link."""
        feeder = self._feeder
        exchange = Label("", quantity="exchange", digits=self._digits.exchange)
        blocks = {feeder.slack: [Label("Main grid", bold=True), exchange]}
        for bus, rows in self._by_bus(range(feeder.microgrid_count)).items():
            blocks.setdefault(bus, []).extend(self._stacked(rows, bold=True))
        crowded = [bus for bus, lines in blocks.items() if not self._put(bus, lines, unmistakable=True)]
        for bus in crowded:
            lines = blocks[bus]
            if feeder.microgrid_count > _FEW_MICROGRIDS and bus != feeder.slack:
                self.complete &= self._put(bus, lines)
            elif not self._insist(bus, lines, *self._in_one_line(lines)):
                self.complete = False
                self._insist(bus, [line for line in lines if line.bold] or lines)

    def other_members(self) -> None:
        """By name if there is room, or else as their sum."""
        feeder = self._feeder
        by_bus = self._by_bus(range(feeder.microgrid_count, len(feeder.members)))
        if self._would_clutter(len(by_bus)):
            self.complete &= not by_bus
            return
        has_block = {feeder.slack, *feeder.member_bus[: feeder.microgrid_count].tolist()}
        is_wide = self._width > _WIDE_PX
        for bus, rows in by_bus.items():
            wordings = []
            if len(rows) > _MOST_NAMES:
                wordings = [[Label(f"{len(rows)} members"), self._power("", rows)]]
            elif all(len(feeder.members[row]) <= _SHORT_NAME for row in rows):
                in_line = [self._power(f"{feeder.members[row]} ", [row]) for row in rows]
                wordings = [in_line, self._stacked(rows, bold=False)]
            elif is_wide:
                wordings = [self._stacked(rows, bold=False)]
            if any(self._put(bus, lines, unmistakable=True) for lines in wordings):
                continue
            if is_wide and self._insist(bus, wordings[0]):
                continue
            self.complete = False
            if bus not in has_block:  # there a bare number would pass for the microgrid's
                self._put(bus, [self._power("", rows)], unmistakable=True)

    def flows(self, arrows: list[Mark], paths: list[Floats]) -> None:
        """Beside the arrows of the longest links, while the sheet stays uncluttered."""
        digits = self._digits.flow
        if digits is None:
            return
        lengths = [math.dist(path[0], path[-1]) for path in paths]
        for link in sorted(np.flatnonzero(self._feeder.branch_of >= 0).tolist(), key=lambda k: -lengths[k]):
            arrow = arrows[link]
            if self._would_clutter(1) or lengths[link] < 4 * self._clearance:
                break
            is_level = abs(math.cos(math.radians(arrow.degrees))) > 0.7
            sides = [(0, -1), (0, 1)] if is_level else [(1, 0), (-1, 0)]
            line = Label("", quantity="flow", rows=(link,), digits=digits)
            self.labels += self._room.take(arrow[:2], 0.6 * arrow.size + 3, [line], sides=sides)

    def buses(self) -> None:
        names = self._feeder.buses
        if self._would_clutter(len(names)):
            self.complete = False
            return
        for bus, name in enumerate(names):
            lines = [Label(name)]
            is_placed = self._put(bus, lines, unmistakable=True) or self._put(bus, lines)
            if not is_placed and len(names) <= _FEW_BUSES:
                is_placed = any(self._put(bus, lines, distance, led=True) for distance in _LEADERS_PX[:2])
            self.complete &= is_placed

    def _would_clutter(self, lines: int) -> bool:
        return self._width < _SMALL_PX and len(self.labels) + lines > self._most_lines

    def _by_bus(self, members: range) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for row in members:
            found.setdefault(int(self._feeder.member_bus[row]), []).append(row)
        return found

    def _stacked(self, rows: list[int], bold: bool) -> list[Label]:
        """Each member's name over its power."""
        lines = []
        for row in rows:
            lines += [Label(line, bold=bold) for line in wrap(self._feeder.members[row], _LETTERS)]
            lines.append(self._power("", [row]))
        return lines

    def _power(self, text: str, rows: list[int]) -> Label:
        digits = self._digits.member + (len(rows) > 1)
        return Label(text, quantity="member", rows=tuple(rows), digits=digits)

    def _in_one_line(self, lines: list[Label]) -> list[list[Label]]:
        """One short name over its power has this second wording."""
        if len(lines) != 2 or lines[0].quantity or len(lines[0].text) > _SHORT_NAME:
            return []
        name, power = lines
        return [[replace(power, text=f"{name.text} ", bold=name.bold)]]

    def _insist(self, bus: int, *wordings: list[Label]) -> bool:
        return any(
            self._put(bus, lines, distance, led=True, max_cover=cover)
            for cover, distance, lines in product((FREE, LINK), _LEADERS_PX, wordings)
        ) or self._put(bus, wordings[0], max_cover=LINK)

    def _put(self, bus: int, lines: list[Label], distance: float | None = None, **how: Any) -> bool:
        placed = self._room.take(self._points[bus], distance or self._clearance, lines, **how)
        self.labels += placed
        return bool(placed)
