"""A map laid out at one width, with as many labels as fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from textwrap import wrap
from typing import NamedTuple
from unicodedata import east_asian_width

import numpy as np

from scenarios.arrays import Floats
from testbed.charts.feeder import Feeder
from testbed.charts.layout import lay_out, route

FONT_PX = 12
LINE_PX = 14
_MARGIN_PX = 52
_SLIDE_PX = 24
_FEW_MICROGRIDS = 20
_LETTERS = 26  # in a line of a name
_FREE, _LINK, _TAKEN = 0, 1, 2  # what covers a pixel: nothing, a link, or a bus or label
_FURTHER = 1, 1.5  # times the usual distance from the bus
_SIDES = (1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1)

_ANCHORS = {-1: "end", 0: "middle", 1: "start"}  # by the side of the bus that a label is on


class _TextLine(NamedTuple):
    text: str
    bold: bool


Words = list[_TextLine]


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


def draw_up(feeder: Feeder, width: int, max_height: int) -> Sheet:
    radius = float(np.clip(0.09 * np.sqrt(width * max_height / len(feeder.buses)), 2.5, 8))
    points = lay_out(feeder, width - 2 * _MARGIN_PX, max_height - 2 * _MARGIN_PX, gap=2.8 * radius)
    height = int(points[:, 1].max()) + 2 * _MARGIN_PX
    points += [(width - points[:, 0].max()) / 2, _MARGIN_PX]
    paths = [np.clip(path, 3, [width - 4, height - 4]) for path in route(feeder, points, radius)]
    room = _Room(width, height, points=points, paths=paths, radius=radius)
    labels = []
    complete = True
    for bus, full, short in _wordings(feeder):
        placed = room.take(points[bus], full, _FREE)
        if not placed:
            placed = room.take(points[bus], short, _FREE)
        # Unless there are many, a bold name matters enough to lie across a link or a little further off.
        if not placed and short[0].bold and feeder.microgrid_count <= _FEW_MICROGRIDS:
            placed = room.take(points[bus], short, _LINK)
        labels += placed
        if len(placed) != len(full):
            complete = False
    return Sheet(
        width=width,
        height=height,
        radius=radius,
        points=points,
        paths=paths,
        labels=labels,
        complete=complete,
    )


def _wordings(feeder: Feeder) -> list[tuple[int, Words, Words]]:
    """Each bus with its full label and a short one. Buses with bold names come first."""
    names: list[Words] = [[] for _ in feeder.buses]
    names[feeder.slack].append(_TextLine("Main grid", bold=True))
    for number, (name, bus) in enumerate(zip(feeder.members, feeder.member_bus, strict=True)):
        is_microgrid = number < feeder.microgrid_count
        names[bus].extend(_TextLine(line, bold=is_microgrid) for line in wrap(name, _LETTERS))
    bold, plain = [], []
    for bus, (members, name) in enumerate(zip(names, feeder.buses, strict=True)):
        bus_name = _TextLine(name, bold=False)
        full = [*members, bus_name]
        if full[0].bold:
            bold.append((bus, full, [line for line in members if line.bold]))
        else:
            plain.append((bus, full, [bus_name]))
    return bold + plain


def width_px(text: str, bold: bool) -> float:
    """An estimate on the wide side, since the reader's font is not known."""
    return FONT_PX * sum(map(_width_em, text)) * (1.1 if bold else 1)


def _width_em(letter: str) -> float:
    if letter in "MWmw@%" or east_asian_width(letter) in "WF":
        return 1.05
    return 0.76 if letter.isupper() else 0.64


class _Room:
    """What covers each pixel of the sheet."""

    def __init__(self, width: int, height: int, points: Floats, paths: list[Floats], radius: float) -> None:
        self._cover = np.zeros((width, height), np.int8)
        self._clearance = 1.25 * radius + 3
        segments = [pair for path in paths for pair in pairwise(path)]
        for first, second in segments:
            x, y = np.linspace(first, second, 2 + int(np.abs(second - first).max())).astype(int).T
            for dx, dy in (2, 0), (-2, 0), (0, 2), (0, -2):
                self._cover[x + dx, y + dy] = _LINK
        for x, y in points:
            self._cover[int(x - radius) : int(x + radius) + 2, int(y - radius) : int(y + radius) + 2] = _TAKEN

    def take(self, point: Floats, words: Words, max_cover: int) -> list[Label]:
        """Place a label on the first side of the point where nothing above `max_cover` is in the way."""
        size = np.array([max(width_px(*line) for line in words), LINE_PX * len(words)])
        reaches = (1,) if max_cover == _FREE else _FURTHER
        for side, (left, top) in self._corners(point, size, reaches):
            area = self._cover[int(left) : int(left + size[0]) + 1, int(top) : int(top + size[1]) + 1]
            if area.max() <= max_cover:
                near = np.maximum([left - 3, top - 3], 0).astype(int)  # so that two labels do not read as one
                self._cover[near[0] : int(left + size[0]) + 3, near[1] : int(top + size[1]) + 4] = _TAKEN
                x = left + size[0] * (1 - side) / 2
                anchor = _ANCHORS[side]
                return [
                    Label(
                        text=text,
                        x=round(x, 1),
                        y=round(top + LINE_PX * (k + 0.5), 1),
                        anchor=anchor,
                        bold=bold,
                    )
                    for k, (text, bold) in enumerate(words)
                ]
        return []

    def _corners(
        self, point: Floats, size: Floats, reaches: tuple[float, ...]
    ) -> Iterator[tuple[int, Floats]]:
        """Each place on the sheet for a label of this size: its side in x, and its top left corner."""
        for reach, side in product(reaches, np.array(_SIDES)):
            is_diagonal = side.all()
            distance = (0.7 if is_diagonal else 1) * reach * self._clearance
            corner = point + side * (distance + size / 2) - size / 2
            if is_diagonal:
                corner[0] += 0.3 * self._clearance * side[0]
            if not side[0]:  # above or below, it can slide in a little from the edge
                inside = min(max(corner[0], 0), len(self._cover) - size[0] - 1)
                corner[0] += np.clip(inside - corner[0], -_SLIDE_PX, _SLIDE_PX)
            if (corner >= 0).all() and (corner + size < self._cover.shape).all():
                yield int(side[0]), corner
