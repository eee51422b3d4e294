from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from scenarios.networks import topology
from testbed.charts.feeder import Feeder
from testbed.charts.sheet import draw_up
from tests import cases
from tests.shown import BUS, awkward_days


def feeder(parents, given=None):
    count = len(parents) + 1
    return Feeder(
        buses=[f"b{k}" for k in range(count)],
        slack=0,
        ends=np.column_stack([parents, range(1, count)]),
        given=np.full((count, 2), np.nan) if given is None else np.array(given, float),
        closed=np.ones(count - 1, bool),
        branch_of=np.arange(count - 1),
        branches=[],
        members=["MG"],
        member_bus=np.array([count - 1]),
        microgrid_count=1,
    )


def test_every_kind_of_link_is_stored(tmp_path):
    network = cases.awkward(tmp_path).network
    links = {(b, first, second): closed for b, first, second, closed in topology.links(network).to_numpy()}
    assert [key for key, closed in links.items() if not closed] == [
        ("line 10", "b10", "b20"),
        ("trafo 9", "b14", "b30"),
        ("switch 2", "b14", "b21"),
    ]
    assert {("trafo3w 2", "b3", "b40"), ("trafo3w 2", "b3", "b41"), ("impedance 0", "b11", "b21")} < set(
        links
    )
    nodes = topology.nodes(network)
    assert list(nodes.bus[nodes.slack == 1]) == ["b3"] and {"b50", "b51"}.isdisjoint(nodes.bus)
    assert nodes.x.isna().all()


def test_a_network_keeps_its_own_coordinates():
    assert cases.bundled_plan("ieee13").nodes.set_index("bus").loc["684"].tolist() == [0, 100, 100]
    assert awkward_days().nodes.bus.tolist() == ["grid", "site", BUS, "right"]
    north, middle, east = draw_up(feeder([0, 1], [[0, 10], [0, 0], [10, 0]]), 720, 560).points
    assert north[0] == middle[0] < east[0] and north[1] < middle[1] == east[1]


def test_degrees_of_longitude_are_shorter_at_sixty_north():
    north, middle, east = draw_up(feeder([0, 1], [[10, 60.01], [10, 60], [10.02, 60]]), 720, 560).points
    assert east[0] - middle[0] == pytest.approx(middle[1] - north[1], rel=1e-3)


def crossings(points, ends):
    def side(a, b, c):
        return np.sign(round((b - a)[0] * (c - a)[1] - (b - a)[1] * (c - a)[0], 6))

    lines = points[ends]
    return sum(
        side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0
        for a, b in lines
        for c, d in lines
    )


@pytest.mark.parametrize("size", [(330, 520), (720, 560)])
@pytest.mark.parametrize(
    "given",
    [None, [[5, 5]] * 30, [[k, k % 3] if k % 4 else [np.nan] * 2 for k in range(30)]],
    ids=["none", "equal", "some"],
)
def test_buses_without_useful_coordinates_get_a_place_of_their_own(size, given):
    tree = feeder([np.random.default_rng(k).integers(max(k - 4, 0), k + 1) for k in range(29)], given)
    sheet = draw_up(tree, *size)
    assert pdist(sheet.points).min() > 2 * sheet.radius
    assert (sheet.points > sheet.radius).all() and (sheet.points < [sheet.width, sheet.height]).all()
    assert {"Main grid", "MG"} <= {label.text for label in draw_up(tree, 1440, 1300).labels}
    if given is None:
        assert {"Main grid", "MG"} <= {label.text for label in sheet.labels}
        assert crossings(sheet.points, tree.ends) == 0


def test_no_link_hides_another_or_runs_through_a_third_bus():
    """Four buses in a row, with a second line beside the first, and a tie from end to end."""
    ring = replace(
        feeder([0, 1, 2]), ends=np.array([[0, 1], [1, 2], [2, 3], [1, 0], [0, 3]]), closed=np.arange(5) < 4
    )
    sheet = draw_up(ring, 720, 560)
    assert [len(path) == 2 for path in sheet.paths] == [True, True, True, False, False]
    middles = [np.median(path, axis=0) for path in sheet.paths]
    assert pdist(middles).min() > 2 * sheet.radius
    assert cdist(sheet.paths[-1], sheet.points[1:3]).min() > 2 * sheet.radius


@pytest.mark.slow
@pytest.mark.parametrize("parents", [range(3000), [0] * 3000], ids=["chain", "star"])
def test_a_huge_feeder_stays_on_its_sheet(parents):
    sheet = draw_up(replace(feeder(list(parents)), members=["x" * 500]), 330, 520)
    assert (sheet.points > 0).all() and (sheet.points < [sheet.width, sheet.height]).all()
    assert not sheet.complete
