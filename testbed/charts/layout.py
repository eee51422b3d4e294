"""Where a map puts each bus, in pixels from its top left corner."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.spatial import KDTree

from scenarios.arrays import Floats, Ints
from testbed.charts.feeder import Feeder

_SKETCH_STRETCH = 3.0  # how far coordinates that are not degrees may be stretched to fill the sheet
_MAX_TREE_SPACING = 8  # in gaps, between the neighbouring buses of a drawn tree
_LEAST_ROW_SPACING_PX = 60
_BOWS = 0, 1, -1, 2, -2  # how far a link may curve to either side, in order of preference
_GOLDEN_ANGLE = 2.399963
_MAX_PUSHES = 60
_TRANSFORMER_GAPS = 2.6  # between its buses: room for its symbol and an arrow


def lay_out(feeder: Feeder, width: float, height: float, gap: float) -> Floats:
    """Each bus's x and y within a box, at least about `gap` apart. Too few coordinates give a drawn tree."""
    order, parent = _tree(feeder)
    known = feeder.given[np.isfinite(feeder.given).all(axis=1)]
    has_coordinates = len(np.unique(known, axis=0)) > max(len(feeder.buses) / 2, 1)
    if has_coordinates:
        points = _completed(feeder.given * [1, -1], order, parent)
        stretch = _SKETCH_STRETCH
        if _are_degrees(known):
            points[:, 0] *= np.cos(np.radians(known[:, 1].mean()))
            stretch = 1
    else:
        points = _drawn(order, parent)
        if not points[:, 1].any():
            points = _folded(points[:, 0], max(width, height), min(width, height))
        is_wide = np.ptp(points[:, 0]) > np.ptp(points[:, 1])
        if is_wide != (width > height):
            points = points[:, ::-1]
    points = points - points.min(axis=0)
    extent = points.max(axis=0)
    scale = np.array([width, height]) / np.maximum(extent, 1e-9 * extent.max() + 1e-30)
    max_scale = stretch * scale.min() if has_coordinates else _MAX_TREE_SPACING * gap
    points *= np.minimum(scale, max_scale)
    _make_room(points, feeder, parent, _TRANSFORMER_GAPS * gap)
    points -= points.min(axis=0)
    points *= np.minimum(np.array([width, height]) / np.maximum(points.max(axis=0), 1), 1)
    return _apart(points, gap, (width, height))


def route(feeder: Feeder, points: Floats, radius: float) -> list[Floats]:
    """Each link's path. It is bowed where a straight one would hide another, or seem to meet a third bus."""
    buses = KDTree(points)
    paths = []
    taken = set()
    for first, second in np.sort(feeder.ends).tolist():
        along = points[second] - points[first]
        length = max(float(np.hypot(*along)), 1.0)
        buses_met = {}
        for bow in _BOWS:
            if (first, second, bow) in taken:
                continue
            samples = _arc(points[first], along, 3 * radius * bow, count=9 + int(length / radius))
            distance, nearest = buses.query(samples)
            buses_met[bow] = len(set(nearest[distance < 1.2 * radius].tolist()) - {first, second})
            if not buses_met[bow]:
                break
        best = min(buses_met, key=buses_met.__getitem__, default=0)
        taken.add((first, second, best))
        paths.append(_arc(points[first], along, 3 * radius * best, count=25 if best else 2))
    return paths


def _arc(start: Floats, along: Floats, offset: float, count: int) -> Floats:
    """Points from `start` to `start + along`, on a curve whose middle is `offset` pixels to the side."""
    share = np.linspace(0, 1, count)[:, None]
    aside = offset * np.array([-along[1], along[0]]) / max(np.hypot(*along), 1.0)
    return start + share * along + np.sqrt(4 * share * (1 - share)) * aside


def _tree(feeder: Feeder) -> tuple[Ints, Ints]:
    """The buses with each after its parent, and their parents on the shortest way to the slack."""
    count = len(feeder.buses)
    ends = feeder.ends[feeder.closed]
    graph = coo_array((np.ones(len(ends)), ends.T.astype(np.int32)), shape=(count, count)).tocsr()
    order, parent = breadth_first_order(graph, feeder.slack, directed=False)
    disconnected = np.setdiff1d(np.arange(count), order)
    parent[disconnected] = feeder.slack
    return np.concatenate([order, disconnected]), parent


def _are_degrees(points: Floats) -> bool:
    """Whether coordinates look like the longitudes and latitudes of one region."""
    on_earth = (np.abs(points) <= [180, 85]).all()
    return bool(on_earth and np.ptp(points, axis=0).max() < 2 and np.abs(points[:, 1]).min() > 5)


def _completed(given: Floats, order: Ints, parent: Ints) -> Floats:
    """A bus without coordinates takes its parent's, or else a child's. It is moved aside later."""
    points = given.copy()
    for bus in order[:0:-1]:
        if np.isnan(points[parent[bus]]).any():
            points[parent[bus]] = points[bus]
    for bus in order[1:]:
        if np.isnan(points[bus]).any():
            points[bus] = points[parent[bus]]
    return points


def _drawn(order: Ints, parent: Ints) -> Floats:
    """x counts branches from the slack. The longest way runs straight on, and each other takes a new row."""
    points = np.zeros((len(order), 2))
    reach = np.zeros(len(order))  # the number of branches to the furthest leaf
    children: dict[int, list[int]] = {bus: [] for bus in order}
    for bus in order[:0:-1]:
        reach[parent[bus]] = max(reach[parent[bus]], reach[bus] + 1)
        children[parent[bus]].append(bus)
    to_do = [order[0]]
    row = 0
    while to_do:
        bus = to_do.pop()
        points[bus, 1] = row
        points[children[bus], 0] = points[bus, 0] + 1
        to_do += sorted(children[bus], key=reach.__getitem__)
        if not children[bus]:
            row += 1
    return points


def _folded(places: Floats, length: float, breadth: float) -> Floats:
    """A single row of buses that is too long for its box winds to and fro."""
    count = len(places)
    if count <= 1 + length / _LEAST_ROW_SPACING_PX:
        return np.column_stack([places, np.zeros(count)])
    rows = max(int(np.sqrt(count * breadth / length)), 2)
    per_row = -(-count // rows)
    row, column = np.divmod(places, per_row)
    return np.column_stack([np.where(row % 2, per_row - 1 - column, column), row])


def _make_room(points: Floats, feeder: Feeder, parent: Ints, length: float) -> None:
    """Lengthen a short transformer by moving a side that ends the feeder, or else the side of the slack."""
    degree = np.bincount(feeder.ends.ravel(), minlength=len(points))
    turn = np.pi / 4 * np.array([4, 0, 6, 2, 5, 7, 3, 1])
    compass = np.column_stack([np.cos(turn), np.sin(turn)])
    for ends in feeder.ends[list(feeder.transformers)].tolist():
        moved, fixed = sorted(ends, key=lambda bus: (degree[bus] > 1, parent[bus] in ends))
        along = points[moved] - points[fixed]
        now = float(np.hypot(*along))
        if now >= length:
            continue
        directions = compass if now < 0.1 * length else np.vstack([along / now, compass])
        others = points[feeder.ends[(feeder.ends != moved).all(axis=1)]]
        on_links = np.linspace(others[:, 0], others[:, 1], 9).reshape(-1, 2)
        places = points[fixed] + length * directions
        clearance, _ = KDTree(np.vstack([points[[fixed]], on_links])).query(places)
        points[moved] = places[np.minimum(clearance, 0.6 * length).argmax()]


def _apart(points: Floats, gap: float, box: tuple[float, float]) -> Floats:
    """Push crowded buses apart."""
    turn = _GOLDEN_ANGLE * np.arange(len(points))  # a direction for each parts even those that coincide
    nudge = 0.01 * np.column_stack([np.cos(turn), np.sin(turn)])
    for _ in range(_MAX_PUSHES):
        pairs = KDTree(points).query_pairs(0.95 * gap, output_type="ndarray")
        if not len(pairs):
            break
        first, second = pairs.T
        between = (points + nudge)[first] - (points + nudge)[second]
        distance = np.linalg.norm(between, axis=1, keepdims=True) + 1e-12
        push = 0.3 * (gap - distance) * between / distance
        np.add.at(points, first, push)
        np.add.at(points, second, -push)
        points = np.clip(points, -gap, np.add(box, gap))
    return points - points.min(axis=0)
