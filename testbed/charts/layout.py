"""Where a map puts each bus, in pixels from its top left corner."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.spatial import KDTree

from scenarios.arrays import Floats, Ints
from testbed.charts.feeder import Feeder

_SKETCH_STRETCH = 3.0  # how far coordinates that are not degrees may be stretched to fill the sheet
_BOWS = 0, 1, -1, 2, -2


def lay_out(feeder: Feeder, width: float, height: float, gap: float) -> Floats:
    """Within a box, with buses about `gap` apart at least. Too few coordinates give a drawn tree instead."""
    order, parent = _tree(feeder)
    known = feeder.given[np.isfinite(feeder.given).all(axis=1)]
    if len(np.unique(known, axis=0)) > max(len(feeder.buses) / 2, 1):
        points, stretch = _completed(feeder.given * [1, -1], order, parent), _SKETCH_STRETCH
        if _are_degrees(known):
            points[:, 0] *= np.cos(np.radians(known[:, 1].mean()))
            stretch = 1
    else:
        points, stretch = _drawn(order, parent), np.inf
        if (np.ptp(points[:, 0]) > np.ptp(points[:, 1])) != (width > height):
            points = points[:, ::-1]
    points = points - points.min(axis=0)
    extent = points.max(axis=0)
    scale = np.array([width, height]) / np.maximum(extent, 1e-9 * extent.max() + 1e-30)
    scale = np.minimum(scale, min(stretch * scale.min(), 10 * gap if np.isinf(stretch) else np.inf))
    return _apart(points * scale, gap, (width, height))


def route(feeder: Feeder, points: Floats, radius: float) -> list[Floats]:
    """Each link's path. It is bowed where a straight one would hide another, or seem to meet a third bus."""
    buses, paths, taken = KDTree(points), [], set()
    for first, second in np.sort(feeder.ends).tolist():
        along = points[second] - points[first]
        length = max(float(np.hypot(*along)), 1.0)

        def path(bow: int, count: int, start: Floats = points[first], along: Floats = along) -> Floats:
            share = np.linspace(0, 1, count)[:, None]
            aside = 3 * radius * bow * np.array([-along[1], along[0]]) / max(np.hypot(*along), 1.0)
            return start + share * along + np.sqrt(4 * share * (1 - share)) * aside

        met = {}
        for bow in (bow for bow in _BOWS if (first, second, bow) not in taken):
            distance, nearest = buses.query(path(bow, 9 + int(length / radius)))
            met[bow] = len(set(nearest[distance < 1.2 * radius].tolist()) - {first, second})
            if not met[bow]:
                break
        taken.add((first, second, bow := min(met, key=met.__getitem__, default=0)))
        paths.append(path(bow, 25 if bow else 2))
    return paths


def _tree(feeder: Feeder) -> tuple[Ints, Ints]:
    """The buses with each after its parent, and their parents on the shortest way to the slack."""
    count, ends = len(feeder.buses), feeder.ends[feeder.closed]
    graph = coo_array((np.ones(len(ends)), ends.T.astype(np.int32)), shape=(count, count)).tocsr()
    order, parent = breadth_first_order(graph, feeder.slack, directed=False)
    parent[apart := np.setdiff1d(np.arange(count), order)] = feeder.slack
    return np.concatenate([order, apart]), parent


def _are_degrees(points: Floats) -> bool:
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
    points, reach = np.zeros((len(order), 2)), np.zeros(len(order))
    children: dict[int, list[int]] = {bus: [] for bus in order}
    for bus in order[:0:-1]:
        reach[parent[bus]] = max(reach[parent[bus]], reach[bus] + 1)
        children[parent[bus]].append(bus)
    to_do, row = [order[0]], 0
    while to_do:
        points[bus := to_do.pop(), 1] = row
        points[children[bus], 0] = points[bus, 0] + 1
        to_do += sorted(children[bus], key=reach.__getitem__)
        row += not children[bus]
    return points


def _apart(points: Floats, gap: float, box: tuple[float, float]) -> Floats:
    """Push crowded buses apart, as the two sides of a transformer always are."""
    turn = 2.399963 * np.arange(len(points))  # the golden angle parts even those that coincide
    nudge = 0.01 * np.column_stack([np.cos(turn), np.sin(turn)])
    for _ in range(60):
        if not len(pairs := KDTree(points).query_pairs(0.95 * gap, output_type="ndarray")):
            break
        first, second = pairs.T
        between = (points + nudge)[first] - (points + nudge)[second]
        distance = np.linalg.norm(between, axis=1, keepdims=True) + 1e-12
        push = 0.3 * (gap - distance) * between / distance
        np.add.at(points, first, push)
        np.add.at(points, second, -push)
        points = np.clip(points, -gap, np.add(box, gap))
    return points - points.min(axis=0)
