"""The tap changer on a transformer: in the planner's model, the judge, Phase 2, control and the report."""

import numpy as np
import pandapower as pp
import pytest

import testbed
from controllers.network.linear import LinearNetwork
from controllers.network.model import NetworkModel
from simulators.models.power_flow import Grid
from tests import cases, reference
from tests.cases import GENERATOR, column, substation, tiny, window
from tests.reference import Ipopt, assert_plan_holds

SITES = [{"name": "A", "bus": "end", "generators": [GENERATOR]}]
FROM_ONE = {"tap_min": 1, "tap_neutral": 7, "tap_max": 13, "tap_pos": 7}


def on(folder, net, transformer="T", **changes):
    keys = {"network.oltc": {"transformer": transformer}, "network.voltage_limits_pu": [0.95, 1.05]}
    return testbed.load(tiny(folder, net, microgrids=SITES), overrides=keys | changes)


def looped(**tap):
    """Behind a line, with a second transformer beside T whose tap stays, and a third that is switched off."""
    net = substation(**tap)
    source = pp.create_bus(net, 110, name="source")
    net.ext_grid["bus"] = source
    pp.create_line_from_parameters(net, source, 0, 30, 0.2, 0.4, 9, 0.5, name="upstream")
    for name, bus in ("beside", 2), ("spare", 3):
        pp.create_transformer_from_parameters(net, 0, bus, 10, 110, 20.8, 0.6, 12, 8, 0.1, name=name)
    pp.create_switch(net, 3, 2, "t", closed=False)
    return net


def three_windings():
    net = substation()
    net.trafo["in_service"] = False
    pp.create_transformer3w(
        net, 0, 1, pp.create_bus(net, 10, name="ten"), "63/25/38 MVA 110/20/10 kV", name="W"
    )
    return net


NETWORKS = {
    "high side": (substation, "T"),
    "low side in a loop": (lambda: looped(tap_side="lv", **FROM_ONE), "T"),
    "with an angle": (lambda: looped(tap_step_degree=20, tap_pos=2), 0),
    "three windings": (three_windings, "W"),
}


@pytest.fixture(params=NETWORKS)
def scenario(request, tmp_path):
    build, transformer = NETWORKS[request.param]
    return on(tmp_path, build(), transformer)


def test_the_planner_and_the_judge_equal_pandapower_at_every_tap(scenario):
    buses, taps = ["end", "mid"], np.array(scenario.network.taps.positions)
    member_kva = np.random.default_rng(0).uniform(-2e3, 2e3, (2, len(taps), 2)) @ [1, 1j]
    model = NetworkModel(scenario.circuit, scenario.limits, buses)
    voltage = model.operate_all(member_kva, taps).voltage[list(scenario.circuit.node_of_bus.values())]
    export_kw = model.exchange_kw(member_kva, taps)
    flows = Grid(scenario.network, buses).book(member_kva, taps)
    one_by_one = Grid(scenario.network, buses)
    for t in range(0, len(taps), 3):
        net = reference.power_flow(scenario, buses, member_kva[:, t], taps[t])
        for v_pu in np.abs(voltage[:, t]), flows[t]().v_pu, one_by_one.solve(member_kva[:, t], taps[t]).v_pu:
            assert v_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
        assert export_kw[t] == pytest.approx(-1e3 * net.res_ext_grid.p_mw.sum(), abs=1e-3)


def test_slopes_between_positions_equal_finite_differences(scenario):
    model = NetworkModel(scenario.circuit, scenario.limits, ["end", "mid"])
    outside_kva = np.full((1, 2), -3000 - 500j)
    x = np.array([[400.0, 100, 2.4], [-200, -300, -1]]) + np.array([0, 0, model.neutral_tap])
    linear = LinearNetwork(model, x, outside_kva)
    for move in np.diag([1, 1, 0.02]):
        higher, lower = (LinearNetwork(model, x + way * move, outside_kva) for way in (1, -1))
        assert linear.times(np.tile(move, (2, 1))).real == pytest.approx(
            (higher.size - lower.size) / 2, rel=2e-2, abs=2e-4
        )
        assert linear.loss_gradient @ move == pytest.approx((higher.loss_kw - lower.loss_kw) / 2, rel=1e-2)


def test_phase2_is_as_good_as_ipopt_at_any_tap(scenario):
    scenario = testbed.load(
        scenario,
        overrides={"network.load_profile": np.linspace(0.1, 1.2, 96), "control.phase2.tap_weight": 1},
    )
    results = testbed.plan(scenario)
    assert_plan_holds(scenario, results)
    assert set(column(results.grid, "tap", stage="phase3")) != {scenario.network.taps.neutral}
    ipopt = Ipopt(scenario, results)
    for step in 0, 50, 95:
        planned, best = ipopt.compare(step)
        assert planned <= 1.02 * best


@pytest.mark.parametrize("name", ["high side", cases.slow("with an angle"), cases.slow("low side in a loop")])
def test_certify_proves_the_tap(tmp_path, name):
    build, transformer = NETWORKS[name]
    results = testbed.plan(on(tmp_path, build(), transformer, **{"network.load_profile": 1.5}))
    [step] = testbed.certify(results, steps=[0], time_limit_s=60).steps.itertuples()
    assert step.verdict.startswith("proven")


def test_scip_finds_the_tap_that_a_plan_has_missed(tmp_path):
    results = testbed.plan(on(tmp_path, substation(), **{"network.voltage_limits_pu": [0.9, 1.1]}))
    best = testbed.certify(results, steps=[0]).steps.iloc[0]
    results.grid.loc[results.grid.stage == "phase2", "tap"] += 1
    poor = testbed.certify(results, steps=[0]).steps.iloc[0]
    assert poor.objective > 1.01 * best.objective
    assert poor.best_found == pytest.approx(best.objective, rel=2e-3)


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize("realtime", ["local", "feedback"])
def test_real_time_control_moves_the_tap_the_right_way(tmp_path, side, realtime):
    # Unforeseen, the load rises by 1.2 MW, which drops the far end by about 0.03 pu.
    events = [{"kind": "load_step", "factor": 1.4, "at": "12:00", "duration_min": 30}]
    changes = {"events": events, "control.realtime": realtime, "control.phase2.tap_weight": 1e4}
    results = testbed.run(on(tmp_path, substation(tap_side=side, **FROM_ONE), **changes), policy="open_loop")
    taps = column(results.grid, "tap", stage="actual")
    assert np.sign(taps[48] - taps[47]) == (-1 if side == "hv" else 1)
    assert column(results.realtime, "violated_before")[48] == 1
    assert column(results.grid, "v_min_pu", stage="actual")[48] > 0.95
    assert set(column(results.buses, "v_pu", bus="hv")) == {1}


def test_nodal_pricing_plans_the_tap(tmp_path):
    changes = {"control.pricing": "nodal", "network.load_profile": window(40, 60, 1.2, 0.2)}
    scenario = on(tmp_path, substation(**FROM_ONE), **changes)
    results = testbed.plan(scenario)
    assert_plan_holds(scenario, results)
    # Losses cost money. At light load those in the iron count most, and fall with the voltage.
    taps = column(results.grid, "tap", stage="phase3")
    assert taps[50] < 7 < taps[0]
    for step in 0, 50:
        buses, member_kva, row = reference.stage_at(results, "phase3", step)
        for other in row.tap - 1, row.tap + 1:
            net = reference.power_flow(scenario, buses, member_kva, other)
            holds = net.res_bus.vm_pu.between(0.95, 1.05).all()
            assert not holds or -1e3 * net.res_ext_grid.p_mw.sum() < row.p_kw + 0.01


def test_a_limit_that_cannot_hold_does_not_send_the_tap_after_the_losses(tmp_path):
    # 4.6 MW drop the voltage along the feeder by just over the band's width, so one end is a little outside.
    with pytest.raises(testbed.InfeasibleError, match=r"found, bus \w+ is 0\.00\d+ pu"):
        testbed.plan(on(tmp_path, substation(), **{"network.load_profile": window(0, 2, 1.5316, 1.0)}))


def test_the_tap_starts_where_it_is_stored_and_the_report_has_its_range(tmp_path):
    scenario = on(tmp_path, substation(load_mw=1, **FROM_ONE | {"tap_pos": 6}))
    assert "taps 1 to +13 of 2 % on trafo T, from 6" in testbed.check(scenario)
    results = testbed.run(scenario, policy="selfish", out=tmp_path / "out")
    assert set(results.grid.tap) == {6} and results.summary["actual"]["tap_moves"] == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Tap of trafo T: each position is 2 % of voltage" in page
    again = testbed.load(tmp_path / "out" / "resolved-scenario.yaml")
    assert again.network.taps == scenario.network.taps


def test_keys_give_a_tap_to_transformers_that_have_none(tmp_path):
    oltc = {"transformer": [0, 1], "step_percent": 1.25, "max_percent": 10}
    buses = [f"Bus {k}" for k in (5, 9, 11, 14, 3, 4, 7, 10)]
    scenario = cases.on_network("pandapower:create_cigre_network_mv", buses, [0.97, 1.05], oltc=oltc)
    assert scenario.network.taps.positions == range(-8, 9)
    for bus in "Bus 1", "Bus 12":
        v_pu = scenario.circuit.unloaded_pu(-8)[scenario.circuit.node_of_bus[bus]]
        assert v_pu == pytest.approx(1.03 / 0.9, abs=2e-3)


def test_a_tap_on_a_slack_that_feeds_only_transformers_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match=r"the slack feeds only transformers.*`transformer: \['T'\]`"):
        on(tmp_path, substation(), **{"network.oltc": {"step_percent": 1, "max_percent": 5}})
    with pytest.warns(UserWarning, match="max_percent takes trafo T beyond its own positions, -6 to 6"):
        on(tmp_path, substation(), **{"network.oltc.max_percent": 20})


@pytest.mark.parametrize(
    ("net", "transformer", "message"),
    [
        (substation, "U", "has no transformer 'U'"),
        (lambda: substation(tap_step_percent=np.nan), "T", "give network.oltc.step_percent"),
        (lambda: substation(tap_max=np.nan), "T", "give max_percent"),
        (lambda: substation(tap_changer_type="Ideal"), "T", "shifts only the phase"),
        (three_windings, "T", "trafo T is out of service"),
    ],
)
def test_a_tap_that_cannot_be_planned_is_refused(tmp_path, net, transformer, message):
    with pytest.raises(testbed.InputError, match=message):
        on(tmp_path, net(), transformer)


def test_a_side_that_pandapower_does_not_know_is_refused(tmp_path):
    with pytest.raises(testbed.InputError, match="tap_side of trafo T is 'LV', but must be hv or lv"):
        on(tmp_path, substation(tap_side="LV"))


def test_transformers_in_parallel_are_meant_to_move_together(tmp_path):
    net = substation()
    net.trafo.loc[1] = net.trafo.loc[0]
    net.trafo.loc[1, "name"] = "U"
    [warning] = on(tmp_path, net).warnings
    assert "another path runs beside trafo T" in warning
    assert not on(tmp_path, net, ["T", "U"]).warnings
    net.trafo.loc[1, "tap_step_percent"] = -2.0
    with pytest.raises(testbed.InputError, match="sign of their step"):
        on(tmp_path, net, ["T", "U"])
