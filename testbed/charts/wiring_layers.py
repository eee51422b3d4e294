"""A wiring diagram in columns along the flow, in the manner of Sugiyama's layered drawing."""

from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from statistics import fmean
from typing import NamedTuple

from testbed.charts.wiring import Box, Wire, Wiring
from testbed.charts.wiring_boxes import Block, Row, rows_of

_BOX_GAP_PX = 16
_SWEEPS = 8


class Lane:
    """The room that the arrows from one variable take to pass through a column."""

    height = 0.0

    def __init__(self) -> None:
        self.top = 0.0


class Stop(NamedTuple):
    """A place on an arrow's way: a row of a box, or a lane."""

    column: int
    holder: Block | Lane
    row: Row | None = None

    @property
    def y(self) -> float:
        if isinstance(self.holder, Block) and self.row is not None:
            return self.holder.y(self.row)
        return self.holder.top


def columns_of(wiring: Wiring) -> dict[Box, int]:
    """The testbed's outputs come first and its inputs last. A loop is cut at a delayed link."""
    boxes = wiring.boxes
    after: dict[Box, set[Box]] = {box: set() for box in boxes}
    for wire in sorted(wiring.wires, key=lambda wire: bool(wire.delay)):
        if not _leads(after, wire.target, wire.source):
            after[wire.source].add(wire.target)
    column = dict.fromkeys(boxes, 0)
    for _ in boxes:
        for box in boxes:
            for later in after[box]:
                column[later] = max(column[later], column[box] + 1)
    last = max(column[box] + (box.role != "to_testbed") for box in boxes)
    column |= {box: last for box in boxes if box.role == "to_testbed"}
    fed = set().union(*after.values())
    for box in boxes:  # what nothing feeds stands next to what it feeds
        if box not in fed and after[box] and box.role != "from_testbed":
            column[box] = min(column[later] for later in after[box]) - 1
    used = sorted(set(column.values()))
    return {box: used.index(number) for box, number in column.items()}


def _leads(after: Mapping[Box, set[Box]], start: Box, goal: Box) -> bool:
    reached = {start}
    while more := set().union(*(after[box] for box in reached)) - reached:
        reached |= more
    return goal in reached


def arrange(
    wires: Sequence[Wire], blocks: Mapping[Box, Block], column: Mapping[Box, int]
) -> list[list[Stop]]:
    """Set each block's top and order its rows, so that few arrows cross. Returns each wire's stops."""
    stacks: list[list[Block | Lane]] = [[] for _ in range(max(column.values()) + 1)]
    for box, block in blocks.items():
        stacks[column[box]].append(block)
    lanes: dict[tuple[object, ...], Lane] = {}
    routes = []
    for wire in wires:
        start, end = column[wire.source], column[wire.target]
        out, into = rows_of(wire)
        # An arrow that goes back passes its own two boxes too, to leave on the right and enter on the left.
        passed = range(start + 1, end) if start < end else range(start, end - 1, -1)
        route = [Stop(start, blocks[wire.source], out)]
        for number in passed:
            key = wire.source, out, bool(wire.delay), start < end, number
            if key not in lanes:
                lanes[key] = Lane()
                stacks[number].append(lanes[key])
            route.append(Stop(number, lanes[key]))
        routes.append([*route, Stop(end, blocks[wire.target], into)])
    _untangle(stacks, list(dict.fromkeys(hop for route in routes for hop in pairwise(route))))
    highest = min(stack[0].top for stack in stacks)
    for holder in (holder for stack in stacks for holder in stack):
        holder.top = round(holder.top - highest)
    return routes


def _untangle(stacks: list[list[Block | Lane]], hops: Sequence[tuple[Stop, Stop]]) -> None:
    """Sweep to and fro, moving all in a column towards their neighbours. The best sweep is kept."""
    for stack in stacks:
        _pack(stack, dict.fromkeys(stack, 0.0))
    tried = []
    for sweep in range(_SWEEPS):
        way = -1 if sweep % 2 else 1
        for number in list(range(len(stacks)))[::way]:
            pulls = [(a, b) for hop in hops for a, b in (hop, hop[::-1]) if a.column == number]
            _settle(stacks[number], pulls, behind=number - way)
        state = [
            [(each, each.top, list(each.rows) if isinstance(each, Block) else []) for each in stack]
            for stack in stacks
        ]
        tried.append((_tangle(hops), state))
    _, best = min(tried, key=lambda entry: entry[0])
    for stack, saved in zip(stacks, best, strict=True):
        stack[:] = [holder for holder, _, _ in saved]
        for holder, top, rows in saved:
            holder.top = top
            if isinstance(holder, Block):
                holder.rows = rows


def _settle(stack: list[Block | Lane], pulls: Sequence[tuple[Stop, Stop]], behind: int) -> None:
    """Each pull is a stop in this column and the next one on its arrow. Those `behind` are placed already."""
    wanted = {}
    for holder in stack:
        own = [(here, there) for here, there in pulls if here.holder is holder]
        if isinstance(holder, Block):
            aim = {row: fmean(there.y for here, there in own if here.row == row) for row in holder.rows}
            holder.rows = [row for _, _, row in sorted((row.is_output, y, row) for row, y in aim.items())]
        placed = [(here, there) for here, there in own if there.column == behind]
        across = [(here, there) for here, there in own if there.column != here.column]
        shifts = [there.y - here.y for here, there in placed or across or own]
        wanted[holder] = holder.top + fmean(shifts)
    stack.sort(key=lambda holder: wanted[holder] + holder.height / 2)
    _pack(stack, wanted)


def _pack(stack: Sequence[Block | Lane], wanted: Mapping[Block | Lane, float]) -> None:
    """The tops nearest to those wanted, in this order and with no overlap: pool adjacent violators."""
    offsets = [0.0]
    for upper, lower in pairwise(stack):
        has_lane = isinstance(upper, Lane) or isinstance(lower, Lane)
        offsets.append(offsets[-1] + upper.height + (0.7 if has_lane else 1) * _BOX_GAP_PX)
    pools: list[list[float]] = []
    for holder, offset in zip(stack, offsets, strict=True):
        pools.append([wanted[holder] - offset])
        while len(pools) > 1 and fmean(pools[-2]) > fmean(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    shifts = [fmean(pool) for pool in pools for _ in pool]
    for holder, offset, shift in zip(stack, offsets, shifts, strict=True):
        holder.top = offset + shift


def _tangle(hops: Sequence[tuple[Stop, Stop]]) -> tuple[int, float]:
    """The number of crossings, and then how far the arrows climb and fall."""
    gutters: dict[int, list[tuple[float, float]]] = {}
    for hop in hops:
        left, right = sorted(hop, key=lambda stop: stop.column)
        if left.column != right.column:
            gutters.setdefault(left.column, []).append((left.y, right.y))
    pairs = (pair for ends in gutters.values() for pair in combinations(ends, 2))
    crossings = sum((a[0] - b[0]) * (a[1] - b[1]) < 0 for a, b in pairs)
    return crossings, sum(abs(a.y - b.y) for a, b in hops)
