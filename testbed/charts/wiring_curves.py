"""The curves of a wiring diagram's arrows: a start, and then three points for each cubic Bezier curve."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import copysign

from testbed.charts.wiring_layers import Stop

Point = tuple[float, float]
TIP_PX = 8
TURN_PX = 56  # the farthest that an arrow swings out to turn
TRACK_PX = 7  # between two that turn side by side
_CORNER_PX = 8


def curves(
    routes: Sequence[Sequence[Stop]], lefts: Sequence[float], widths: Sequence[int]
) -> list[list[Point]]:
    """Each ends where its arrow's tip begins."""
    corners = [_corners(route, lefts, widths) for route in routes]
    backward = [
        own for own, route in zip(corners, routes, strict=True) if route[0].column >= route[-1].column
    ]
    reach = min(TURN_PX, lefts[1] - lefts[0] - widths[0] - 2 * TIP_PX)
    swings = _swings([(own[0], own[1]) for own in backward], reach)
    swings |= _swings([(own[-2], own[-1]) for own in backward], -reach)
    found = []
    for own in corners:
        curve = own[:1]
        for start, end in pairwise(own):
            curve += _turn(start, end, swings[start, end]) if (start, end) in swings else bend(start, end)
        found.append(curve)
    return found


def bend(start: Point, end: Point) -> list[Point]:
    middle = (start[0] + end[0]) / 2
    return [(middle, start[1]), (middle, end[1]), end]


def _corners(route: Sequence[Stop], lefts: Sequence[float], widths: Sequence[int]) -> list[Point]:
    """Where an arrow leaves its box, enters and leaves each lane, and ends."""
    first, *lanes, last = route
    is_forward = first.column < last.column
    points = [(lefts[first.column] + widths[first.column], first.y)]
    for lane in lanes:
        sides = [(lefts[lane.column], lane.y), (lefts[lane.column] + widths[lane.column], lane.y)]
        points += sides if is_forward else sides[::-1]
    end_x = lefts[last.column] - TIP_PX
    if not is_forward:
        points[-1] = end_x, points[-1][1]
    return [*points, (end_x, last.y)]


def _swings(turns: Sequence[tuple[Point, Point]], reach: float) -> dict[tuple[Point, Point], float]:
    """How far each turn swings out, to the side of `reach`. A longer one goes around those that it meets."""
    tracks: dict[tuple[Point, Point], int] = {}
    for turn in sorted(dict.fromkeys(turns), key=lambda turn: abs(turn[0][1] - turn[1][1])):
        tracks[turn] = 1 + max(_tracks_met(turn, tracks), default=-1)
    pitch = min(TRACK_PX, (abs(reach) - _CORNER_PX) / max([1, *tracks.values()]))
    return {turn: copysign(round(_CORNER_PX + pitch * track, 1), reach) for turn, track in tracks.items()}


def _tracks_met(turn: tuple[Point, Point], tracks: Mapping[tuple[Point, Point], int]) -> list[int]:
    top, bottom = sorted(turn)
    return [track for other, track in tracks.items() if min(other) <= bottom and top <= max(other)]


def _turn(start: Point, end: Point, swing: float) -> list[Point]:
    """Out, along and back again, with round corners."""
    x = start[0] + swing
    before_x = x - copysign(_CORNER_PX, swing)
    fall = copysign(min(_CORNER_PX, abs(end[1] - start[1]) / 2), end[1] - start[1])
    first, second = (x, start[1] + fall), (x, end[1] - fall)
    return [
        *bend(start, (before_x, start[1])),
        *((x, start[1]), (x, start[1]), first),
        *bend(first, second),
        *((x, end[1]), (x, end[1]), (before_x, end[1])),
        *bend((before_x, end[1]), end),
    ]
