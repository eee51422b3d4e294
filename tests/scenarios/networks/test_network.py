import pandapower as pp
import pytest

import testbed
from scenarios.networks.network import load_network
from scenarios.spec.network import NetworkSource
from tests import cases
from tests.cases import GENERATOR, column, tiny, two_buses


def stranded_load(net):
    pp.create_load(net, pp.create_bus(net, 10, name="island"), 0.1, name="farm")


def change(table, name, value):
    return lambda net: net[table].__setitem__(name, value)


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (
            lambda net: pp.create_gen(net, 1, 0.1, name="chp"),
            r"gen 0 \('chp'\): voltage control is not modelled.*network.generators",
        ),
        (
            lambda net: pp.create_xward(net, 1, 0.1, 0, 0, 0, 1, 1, 1),
            r"xward 0: this kind.*ignore: \[xward\]",
        ),
        (lambda net: pp.create_motor(net, 1, 0.1, 1.9), "motor 0: cos_phi must be"),
        (change("line", "max_loading_percent", "80 %"), "max_loading_percent must be a number"),
        (lambda net: pp.create_load(net, 1, 0.1, const_z_p_percent=30), "load 0: voltage-dependent"),
        (lambda net: pp.create_ext_grid(net, 1), "ext_grid 0, ext_grid 1: only one slack"),
        (change("ext_grid", "in_service", False), "needs one ext_grid"),
        (stranded_load, r"load 0 \('farm'\): in service, but on a bus that is out of service or cut off"),
        (change("line", "max_i_ka", float("nan")), r"line 0 \('feeder'\): no rating"),
        (lambda net: net.line.pop("df"), "line table has no column df"),
        (lambda net: net.bus.pop("name"), "bus table has no column name"),
        (change("line", "length_km", "1 km"), "length_km must be a number"),
        (lambda net: net.update(f_hz=None), "f_hz must be a positive number"),
        (change("line", "to_bus", 9), "refers to a bus that does not exist"),
        (lambda net: pp.set_user_pf_options(net, trafo_loading="power"), "trafo_loading are not modelled"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(tmp_path, alter, message):
    net = two_buses()
    alter(net)
    with pytest.raises(testbed.InputError, match=rf"network\.source = 'net\.json': .*{message}"):
        testbed.load(tiny(tmp_path, net))


@pytest.mark.parametrize("text", ["", "{}", "[1]", "not json"])
def test_other_json_is_refused(tmp_path, text):
    scenario = tiny(tmp_path)
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(testbed.InputError, match="not a pandapower JSON network"):
        testbed.load(scenario)


def test_buses_without_supply_are_listed_and_take_no_member(tmp_path):
    scenario = cases.awkward(tmp_path)
    assert "Without supply: bus b50, bus b51" in testbed.check(scenario)
    with pytest.raises(testbed.InputError, match="'b50': this bus is out of service or has no path"):
        testbed.load(scenario, overrides={"microgrids.0.bus": "b50"})


def test_the_networks_own_members_take_part(tmp_path):
    net = two_buses()
    net.bus["name"] = "same"  # so buses go by index
    pp.create_load(net, 1, 0.04, 0.02, scaling=0.5, index=4)
    pp.create_load(net, 1, 9, in_service=False)
    pp.create_sgen(net, 1, 0.03, 0.01)
    scenario = tiny(tmp_path, net, microgrids=[{"name": "A", "bus": 1, "generators": [GENERATOR]}])
    changes = {"network.load_profile": 2, "forecast_error": {"load": {"std": 0, "bias": 0.5}}}
    results = testbed.run(scenario, policy="open_loop", overrides=changes)
    assert set(results.injections.name) == {"A", "network load 4", "network sgen 0"}
    for stage, factor in ("phase1", 1), ("actual", 1.5):
        assert column(results.injections, "q_kvar", stage=stage, name="network load 4") == pytest.approx(
            -20 * factor
        )
        assert column(results.grid, "p_kw", stage=stage) == pytest.approx(100 + 30 - 40 * factor, abs=0.05)
        assert column(results.grid, "reserve_down_kw", stage=stage) == pytest.approx(100 + 30, abs=0.05)


def test_stored_solver_options_do_not_reach_the_results(tmp_path):
    net = two_buses()
    pp.set_user_pf_options(net, tolerance_mva=0.2, max_iteration=1)
    assert list(testbed.plan(tiny(tmp_path, net)).grid.p_kw) == pytest.approx([100] * 288, abs=0.05)


def test_a_network_that_pandapower_draws_at_random_is_always_the_same(tmp_path):
    source = "pandapower:create_kerber_landnetz_kabel_2"
    first, second = (load_network(NetworkSource(source=source), tmp_path).net.line for _ in range(2))
    assert list(first.r_ohm_per_km) == list(second.r_ohm_per_km)
