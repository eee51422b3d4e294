"""A map at one width, with the names that there is room for."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from textwrap import wrap
from unicodedata import east_asian_width

import numpy as np

from scenarios.arrays import Floats
from testbed.charts.feeder import Feeder
from testbed.charts.layout import lay_out, route

FONT_PX, LINE_PX = 12, 14
_MARGIN_PX, _SLIDE_PX = 52, 24
_FEW = 20
_LETTERS = 26  # in a line of a name
_FREE, _LINK, _TAKEN = 0, 1, 2
_FURTHER = 1, 1.5  # times the usual distance from the bus
_SIDES = (1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1)

Words = list[tuple[str, bool]]  # lines of text, and whether each is bold


@dataclass(frozen=True)
class Label:
    text: str
    x: float
    y: float  # of its middle
    anchor: str  # which part of it is at x: start, middle or end
    bold: bool


@dataclass(frozen=True, eq=False)
class Sheet:
    width: int
    height: int
    radius: float  # of a bus
    points: Floats
    paths: list[Floats]  # of each link
    labels: list[Label]
    complete: bool  # whether every name has its place


def draw_up(feeder: Feeder, width: int, most_height: int) -> Sheet:
    radius = float(np.clip(0.09 * np.sqrt(width * most_height / len(feeder.buses)), 2.5, 8))
    points = lay_out(feeder, width - 2 * _MARGIN_PX, most_height - 2 * _MARGIN_PX, 2.8 * radius)
    height = int(points[:, 1].max()) + 2 * _MARGIN_PX
    points += [(width - points[:, 0].max()) / 2, _MARGIN_PX]
    paths = [np.clip(path, 3, [width - 4, height - 4]) for path in route(feeder, points, radius)]
    room = _Room(width, height, points, paths, radius)
    labels, complete = [], True
    for bus, wordings in _wordings(feeder):
        # Unless there are many, a bold name matters enough to lie across a link or a little further off.
        insist = wordings[-1][0][1] and feeder.microgrid_count <= _FEW
        tries = [(words, _FREE) for words in wordings] + [(wordings[-1], _LINK)] * insist
        placed = next((found for words, most in tries if (found := room.take(points[bus], words, most))), [])
        labels += placed
        complete &= len(placed) == len(wordings[0])
    return Sheet(width, height, radius, points, paths, labels, complete)


def _wordings(feeder: Feeder) -> list[tuple[int, list[Words]]]:
    """For each bus, its whole label and then shorter ones. Buses with bold names come first."""
    names: list[Words] = [[] for _ in feeder.buses]
    names[feeder.slack].append(("Main grid", True))
    for number, (name, bus) in enumerate(zip(feeder.members, feeder.member_bus, strict=True)):
        names[bus].extend((line, number < feeder.microgrid_count) for line in wrap(name, _LETTERS))
    found = []
    for bus, (own, name) in enumerate(zip(names, feeder.buses, strict=True)):
        short = [line for line in own if line[1]] or [(name, False)]
        found.append((bus, [[*own, (name, False)], short]))
    return sorted(found, key=lambda entry: not entry[1][0][0][1])


def _width_px(text: str, bold: bool) -> float:
    """On the wide side, since the reader's font is not known."""
    ems = (
        1.05 if c in "MWmw@%" or east_asian_width(c) in "WF" else 0.76 if c.isupper() else 0.64 for c in text
    )
    return FONT_PX * sum(ems) * (1.1 if bold else 1)


class _Room:
    """What covers each pixel of the sheet."""

    def __init__(self, width: int, height: int, points: Floats, paths: list[Floats], radius: float) -> None:
        self._cover, self._clearance = np.zeros((width, height), np.int8), 1.25 * radius + 3
        for first, second in (pair for path in paths for pair in pairwise(path)):
            x, y = np.linspace(first, second, 2 + int(np.abs(second - first).max())).astype(int).T
            for dx, dy in (2, 0), (-2, 0), (0, 2), (0, -2):
                self._cover[x + dx, y + dy] = _LINK
        for x, y in points:
            self._cover[int(x - radius) : int(x + radius) + 2, int(y - radius) : int(y + radius) + 2] = _TAKEN

    def take(self, point: Floats, words: Words, most: int) -> list[Label]:
        """The label beside the point, on the first side where no pixel is covered by more than `most`."""
        size = np.array([max(_width_px(*line) for line in words), LINE_PX * len(words)])
        for side, (left, top) in self._corners(point, size, _FURTHER if most else (1,)):
            area = self._cover[int(left) : int(left + size[0]) + 1, int(top) : int(top + size[1]) + 1]
            if area.max() <= most:
                near = np.maximum([left - 3, top - 3], 0).astype(int)  # so that two labels do not read as one
                self._cover[near[0] : int(left + size[0]) + 3, near[1] : int(top + size[1]) + 4] = _TAKEN
                x, anchor = left + size[0] * (1 - side) / 2, ("end", "middle", "start")[side + 1]
                return [
                    Label(text, round(x, 1), round(top + LINE_PX * (k + 0.5), 1), anchor, bold)
                    for k, (text, bold) in enumerate(words)
                ]
        return []

    def _corners(
        self, point: Floats, size: Floats, reaches: tuple[float, ...]
    ) -> Iterator[tuple[int, Floats]]:
        for reach, side in product(reaches, np.array(_SIDES)):
            corner = (
                point + side * ((0.7 if side.all() else 1) * reach * self._clearance + size / 2) - size / 2
            )
            corner[0] += 0.3 * self._clearance * side[0] * side.all()
            if not side[0]:  # above or below, it can slide in a little from the edge
                inside = min(max(corner[0], 0), len(self._cover) - size[0] - 1)
                corner[0] += np.clip(inside - corner[0], -_SLIDE_PX, _SLIDE_PX)
            if (corner >= 0).all() and (corner + size < self._cover.shape).all():
                yield int(side[0]), corner
