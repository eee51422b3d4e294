from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from matplotlib.collections import PolyCollection
from scipy.spatial.distance import cdist, pdist

import testbed
from scenarios.networks import topology
from testbed.charts.feeder import Feeder
from testbed.charts.sheet import draw_up
from testbed.reports.run_data import RunData
from tests import cases
from tests.shown import BUS, awkward_days, texts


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
    links = {(b, first, second): closed for b, first, second, closed, _ in topology.links(network).to_numpy()}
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


@pytest.mark.filterwarnings("ignore:.*sgen 6")
def test_each_link_has_the_flow_that_pandapower_finds(tmp_path):
    """Also through both sides of a three-winding transformer, and after the results were stored."""
    pp.to_json(cases.awkward_network(), str(source := tmp_path / "awkward.json"))
    site = cases.microgrid(bus="b30", renewables=[cases.solar(300)])
    network = {"source": str(source), "voltage_limits_pu": [0.8, 1.2]}
    file = cases.tiny(tmp_path, network=network, microgrids=[site], control={"policy": "selfish"})
    testbed.plan(file).save(tmp_path / "plan", report=False)
    results = testbed.open_results(tmp_path / "plan")
    net = cases.awkward_network()
    pp.create_sgen(net, 30, 0.3)
    pp.runpp(net, numba=False)
    expected_mw = {
        "line": net.res_line.p_from_mw,
        "trafo": net.res_trafo.p_hv_mw,
        "trafo3w_mv": -net.res_trafo3w.p_mv_mw,
        "trafo3w_lv": -net.res_trafo3w.p_lv_mw,
    }
    run = RunData(results)
    shown_kw = run.map.states["phase3"].link_kw[:, 0]
    for link, kw in zip(results.links.itertuples(), shown_kw, strict=True):
        mw = expected_mw[link.kind][int(link.branch.split()[1])] if link.kind in expected_mw else np.nan
        assert kw == pytest.approx(1e3 * mw, abs=1e-3, nan_ok=True), link
    assert set(results.links.kind) == {*expected_mw, "impedance", "switch"}
    assert shown_kw[results.links.kind.str.startswith("trafo3w")] == pytest.approx([-300, 2000], abs=1e-3)
    entering_kw = cases.column(results.branches, "p_kw", branch="trafo3w 2")
    assert entering_kw == pytest.approx(1e3 * net.res_trafo3w.p_hv_mw[2], abs=1e-3)
    assert len(run.map.feeder.transformers) == 5
    assert run.member_kinds.tolist() == ["microgrid", "load", "load", "solar"]


def arrowheads(figure):
    return [path.vertices for c in figure.axes[0].findobj(PolyCollection) for path in c.get_paths()]


def test_the_figure_writes_out_the_powers_and_points_its_arrows_along_the_flow():
    results = awkward_days()
    figure = results.figure("map", stage="actual", time="02:00")
    at = {"stage": "actual", "time": results.prices.time[8]}
    export_kw = cases.column(results.grid, "p_kw", **at)[0]
    words = {text.get_text() for text in texts(figure)}
    assert export_kw > 10 and {f"Export {export_kw:.0f} kW", "\N{MINUS SIGN}20 kW"} <= words
    grid, site, sunny, storing = draw_up(RunData(results).map.feeder, 720, 620).points
    heads = arrowheads(figure)
    assert len(heads) == 3  # the open tie has none
    for (tip, _, notch, *_), toward in zip(heads, [grid - site, site - sunny, storing - site], strict=True):
        assert (tip - notch) @ toward > 0.7 * np.hypot(*tip - notch) * np.hypot(*toward)
    assert np.ptp(heads[1], axis=0).max() > np.ptp(heads[2], axis=0).max()


def test_older_results_have_powers_but_no_arrows():
    new = awkward_days()
    old = replace(new, branches=new.branches.drop(columns="p_kw"), links=new.links.drop(columns="kind"))
    figure = old.figure("map", stage="actual", time="02:00")
    assert arrowheads(figure) == [] and "\N{MINUS SIGN}20 kW" in {text.get_text() for text in texts(figure)}


@pytest.mark.parametrize("name", ["ieee13", "ieee37"])
@pytest.mark.parametrize("size", [(430, 284), (560, 400)])
def test_a_small_sheet_has_every_microgrid_s_power_and_room_for_a_transformer(name, size):
    chart = RunData(cases.bundled_plan(name)).map
    sheet = draw_up(chart.feeder, *size, chart.digits)
    shown = {row for label in sheet.labels if label.quantity == "member" for row in label.rows}
    assert shown >= set(range(chart.feeder.microgrid_count)) and sheet.height <= size[1] + 10
    [symbol] = sheet.transformers
    assert cdist([symbol[:2]], sheet.points).min() > sheet.radius + 1.3 * symbol.size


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
        assert {"Main grid", "MG"} <= {label.text.strip() for label in sheet.labels}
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
