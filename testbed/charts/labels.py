"""The words and numbers on a map, each in the first free place beside what it belongs to."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal
from unicodedata import east_asian_width

import numpy as np

from scenarios.arrays import Floats

FONT_PX = 12
LINE_PX = 14
FREE, LINK, _TAKEN = 0, 1, 2  # what covers a pixel: nothing, a link, or a symbol or label
_SLIDE_PX = 24
_CLEAR_PX = 7  # how much further than its own bus any other must be, for a label to be clearly its own
_SIDES = (1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1)
_ANCHORS = {-1: "end", 0: "middle", 1: "start"}  # by the side of the bus that a label is on
_NARROW = frozenset(" .,:;'|!ijl")

Quantity = Literal["member", "flow", "exchange"]


@dataclass(frozen=True)
class Label:
    """One line: a text, and after it any power that changes from step to step."""

    text: str
    bold: bool = False
    quantity: Quantity | None = None
    rows: tuple[int, ...] = ()  # the members whose powers it sums, or its link
    digits: int = 0  # to leave room for
    x: float = 0
    y: float = 0  # of its middle
    anchor: str = "start"  # which part of it is at x: start, middle or end
    leader: tuple[float, ...] = ()  # the x and y of both ends of a line from its bus, if that is far off

    @property
    def width(self) -> float:
        widest = "" if self.quantity is None else power_text(self.quantity, 1 - 10.0**self.digits)
        return width_px(self.text + widest, self.bold)


def power_text(quantity: Quantity, kw: float) -> str:
    """reports/assets/map.js words it in the same way."""
    if np.isnan(kw):
        return ""
    size = f"{abs(kw):.{int(abs(kw) < 9.95)}f} kW"
    if size == "0.0 kW":
        return "" if quantity == "flow" else "0 kW"
    below_zero, above_zero = {"member": ("\N{MINUS SIGN}", "+"), "exchange": ("Import ", "Export ")}.get(
        quantity, ("", "")
    )
    return (below_zero if kw < 0 else above_zero) + size


def width_px(text: str, bold: bool) -> float:
    """An estimate on the wide side, since the reader's font is not known."""
    return FONT_PX * sum(map(_width_em, text)) * (1.1 if bold else 1)


def _width_em(letter: str) -> float:
    if letter in "MWmw@%" or east_asian_width(letter) in "WF":
        return 1.05
    if letter in _NARROW:
        return 0.4
    return 0.8 if letter.isupper() or letter in "+\N{MINUS SIGN}" else 0.64


class Room:
    """What covers each pixel of a sheet."""

    def __init__(self, width: int, height: int, paths: Sequence[Floats], buses: Floats) -> None:
        self._buses = buses
        self._cover = np.zeros((width, height), np.int8)
        for first, second in (pair for path in paths for pair in pairwise(path)):
            x, y = np.linspace(first, second, 2 + int(np.abs(second - first).max())).astype(int).T
            for dx, dy in (2, 0), (-2, 0), (0, 2), (0, -2):
                self._cover[x + dx, y + dy] = LINK

    def reserve(self, x: float, y: float, radius: float, cover: int = _TAKEN) -> None:
        left, top = max(int(x - radius), 0), max(int(y - radius), 0)
        area = self._cover[left : int(x + radius) + 2, top : int(y + radius) + 2]
        np.maximum(area, cover, out=area)

    def take(
        self,
        point: Sequence[float],
        distance: float,
        lines: Sequence[Label],
        *,
        max_cover: int = FREE,
        sides: Sequence[tuple[int, int]] = _SIDES,
        unmistakable: bool = False,
        led: bool = False,
    ) -> list[Label]:
        """Place the lines on the first side of the point where nothing above `max_cover` is in the way.

        An `unmistakable` label is near no other bus, and one that is `led` has a line to its own.
        """
        width, height = max(line.width for line in lines), LINE_PX * len(lines)
        for side, left, top in self._corners(point, distance, (width, height), sides):
            right, bottom = int(left + width), int(top + height)
            if self._cover[int(left) : right + 1, int(top) : bottom + 1].max() > max_cover:
                continue
            box = np.array([(left, top), (right, bottom)])
            if unmistakable and self._buses_near(box, distance + _CLEAR_PX) > 1:
                continue
            if led and self._buses_near(box, 1.5 * _CLEAR_PX):
                continue
            leader = self._leader(point, box) if led else ()
            if leader is None:
                continue
            # With a border, so that two labels do not read as one.
            self._cover[max(int(left) - 3, 0) : right + 3, max(int(top) - 3, 0) : bottom + 4] = _TAKEN
            x = round(left + width * (1 - side) / 2, 1)
            first, *rest = (
                replace(line, x=x, y=round(top + LINE_PX * (k + 0.5), 1), anchor=_ANCHORS[side])
                for k, line in enumerate(lines)
            )
            return [replace(first, leader=leader), *rest]
        return []

    def _buses_near(self, box: Floats, distance: float) -> int:
        return int((np.hypot(*(self._buses - self._buses.clip(*box)).T) < distance).sum())

    def _leader(self, point: Sequence[float], box: Floats) -> tuple[float, ...] | None:
        """From the point to the box. None if it would run through another symbol or label."""
        for aside in 0, -_SLIDE_PX, _SLIDE_PX:
            end = np.clip(np.add(point, (aside, 0)), *box)
            x, y = np.linspace(point, end, int(math.dist(point, end)) + 2).astype(int).T
            is_taken = self._cover[x, y] == _TAKEN
            if not is_taken[is_taken.argmin() :].any():
                self._cover[x, y] = _TAKEN
                return tuple(round(float(value), 1) for value in (*point, *end))
        return None

    def _corners(
        self,
        point: Sequence[float],
        distance: float,
        size: tuple[float, float],
        sides: Sequence[tuple[int, int]],
    ) -> Iterator[tuple[int, float, float]]:
        """Each place on the sheet for a label of this size: its side in x, and its left and top edges."""
        (x, y), (width, height) = point, size
        sheet_width, sheet_height = self._cover.shape
        for across, down in sides:
            left = x + across * (distance + width / 2) - width / 2
            top = y + down * ((0.7 if across else 1) * distance + height / 2) - height / 2
            if not across:  # above or below, it can slide in a little from the edge
                inside = min(max(left, 0), sheet_width - width - 1)
                left += min(max(inside - left, -_SLIDE_PX), _SLIDE_PX)
            if left >= 0 and top >= 0 and left + width < sheet_width and top + height < sheet_height:
                yield across, left, top
