"""Whatever a network holds is used, or named with the key that settles it."""

import re

import numpy as np
import pandapower as pp
import pytest

import testbed
from tests import cases
from tests.cases import GENERATOR, column, microgrid, substation, tiny, two_buses

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
IDLE = [{"name": "A", "bus": "mid", "load": cases.load(0.0)}]


def loaded(folder, net, **network):
    sites = IDLE if "mid" in set(net.bus.name) else [microgrid(generators=[GENERATOR])]
    overrides = {f"network.{key}": value for key, value in network.items()}
    return testbed.load(tiny(folder, net, microgrids=sites), overrides=overrides)


def planned_pu(scenario):
    return column(testbed.plan(scenario).buses, "v_pu", stage="phase3")[: len(scenario.network.buses)]


def plain_pu(net):
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.to_numpy()


def settled(scenario, warning):
    """The scenario with the key that its one warning gives, which must then be gone."""
    [text] = scenario.warnings
    assert re.search(warning, text), text
    key, value = re.findall(r"`(network\.\w+): ([^`]*)`", text)[-1]
    again = testbed.load(scenario, overrides={key: value})
    assert not again.warnings
    return again


@pytest.mark.parametrize(
    ("missing", "stored"),
    [
        ("tap_changer_type", {"tap_changer_type": None}),
        ("tap_side", {"tap_side": None}),
        ("tap_neutral", {"tap_neutral": np.nan, "tap_min": 1, "tap_max": 13, "tap_pos": 4}),
    ],
)
def test_a_stored_tap_that_pandapower_would_drop_is_applied(tmp_path, missing, stored):
    scenario = loaded(tmp_path, substation(**{"tap_pos": -3} | stored))
    assert planned_pu(scenario) == pytest.approx(plain_pu(substation(tap_pos=-3)), abs=1e-8)
    at_neutral = settled(scenario, rf"trafo 0 \('T'\): {missing} is missing")
    assert planned_pu(at_neutral) == pytest.approx(plain_pu(substation()), abs=1e-8)
    assert scenario.is_reread and not at_neutral.is_reread


def put(table, **columns):
    def change(net):
        for name, value in columns.items():
            net[table][name] = value

    return change


@pytest.mark.parametrize(
    ("alter", "warning"),
    [
        (put("trafo", tap_pos=2, tap_step_percent=np.nan), "tap_pos has no effect"),
        (put("trafo", tap_pos=2, tap_changer_type="ratio"), "tap_pos has no effect"),
        (put("trafo", tap_pos=7), "tap_pos is outside"),
        (
            put("trafo", tap2_pos=1, tap2_step_percent=1, tap2_neutral=0, tap2_side="lv"),
            "tap2_changer_type is",
        ),
        (put("trafo", tap_dependent_impedance=True), "impedance does not follow its tap"),
        (put("trafo", max_loading_percent=80), "trafo 0.*max_loading_percent is below"),
        (put("line", max_loading_percent=[25, 0]), r"line 0 \('near'\): its max_loading_percent"),
        (put("bus", min_vm_pu=[1, 0, 0.9, 0.95]), r"'net.json': bus 3 \('end'\): its min_vm_pu"),
        (put("line", temperature_degree_celsius=70), "not at temperature_degree_celsius"),
        (put("load", controllable=True), "load 0: it is controllable"),
        (put("ext_grid", min_p_mw=0, max_p_mw=2), "not held to the slack's max_p_mw,"),
        (lambda net: pp.create_switch(net, 1, 0, "l", in_ka=0.1), "switch 0: a switch's rating"),
        (lambda net: pp.set_user_pf_options(net, enforce_q_lims=True), "enforce_q_lims=True"),
    ],
)
def test_what_goes_unused_is_named_with_its_key(tmp_path, alter, warning):
    net = substation()
    alter(net)
    settled(loaded(tmp_path, net), warning)


def test_a_name_that_cannot_be_ignored_is_refused(tmp_path):
    with pytest.raises(testbed.InputError, match=r"'load\.scalin' is nothing to ignore.*load\.scaling"):
        loaded(tmp_path, substation(), ignore=["load.scalin"])
    with pytest.raises(testbed.InputError, match="'line' is nothing to ignore"):
        loaded(tmp_path, substation(), ignore=["line"])


def test_voltage_dependent_loads_are_one_key_from_constant_power(tmp_path):
    net = substation()
    net.load["const_z_p_percent"] = 40.0
    with pytest.raises(testbed.InputError, match=r"`network.ignore: \[load.const_z_p_percent\]`"):
        loaded(tmp_path, net)
    scenario = loaded(tmp_path, net, ignore=["load.const_z_p_percent"])
    assert planned_pu(scenario) == pytest.approx(plain_pu(substation()), abs=1e-8)


def test_storage_motors_wards_and_members_by_phase_have_pandapowers_power(tmp_path):
    net = substation()
    pp.create_storage(net, 2, 0.3, 1, q_mvar=0.1, scaling=0.5)
    pp.create_motor(net, 3, 0.2, 0.8, efficiency_percent=90, loading_percent=70, scaling=0.9)
    pp.create_ward(net, 2, 0.1, 0.05, 0.2, -0.3)
    pp.create_asymmetric_load(net, 3, 0.1, 0.2, 0.05, 0.01, 0.02, 0.04, scaling=0.8)
    pp.create_asymmetric_sgen(net, 2, 0.3, 0, 0.1, q_b_mvar=0.05)
    scenario = loaded(tmp_path, net, sgen_kind="other")
    assert planned_pu(scenario) == pytest.approx(plain_pu(net), abs=1e-8)
    assert "2 loads or plants by phase are summed" in testbed.check(scenario)
    [warning] = scenario.warnings
    assert "storage 0: it keeps its stored power all day" in warning

    changes = {"network.storage_profile": cases.window(0, 8, -2, 1), "forecast_error.load.std": 0.3}
    results = testbed.run(scenario, policy="open_loop", overrides=changes)
    stored_kw = column(results.injections, "p_kw", stage="actual", name="network storage 0")
    assert list(stored_kw) == cases.window(0, 8, 300, -150)


@pytest.mark.parametrize("short", [{"length_km": 0}, {"r_ohm_per_km": 0, "x_ohm_per_km": 1e-9}])
def test_a_short_line_joins_its_buses_and_keeps_its_rating(tmp_path, short):
    net, switched = substation(), substation()
    net.line.loc[0, ["c_nf_per_km", *short]] = 0, *short.values()
    switched.line.loc[0, "in_service"] = False
    pp.create_switch(switched, 1, 2, "b")
    scenario = loaded(tmp_path, net)
    assert "line 0 ('near'): next to no impedance, so joined" in testbed.check(scenario)
    assert planned_pu(scenario) == pytest.approx(plain_pu(switched), abs=1e-6)
    loading = column(testbed.plan(scenario).branches, "loading_percent", stage="phase3", branch="line near")
    assert loading == pytest.approx(switched.res_line.loading_percent[1], abs=0.05)


def test_a_line_without_reactance_is_solved(tmp_path):
    # 100 kW go up a resistance of 10 ohm, which is 0.1 pu on 1 MVA: V (V - 1) = 0.01.
    net = two_buses(r_ohm=10)
    net.line["x_ohm_per_km"] = 0.0
    results = testbed.plan(loaded(tmp_path, net))
    assert column(results.buses, "v_pu", stage="phase1", bus="site") == pytest.approx(0.5 + np.sqrt(0.26))


@pytest.mark.parametrize("p_mw", [-0.05, -0.5])
def test_a_plant_that_draws_power_holds_no_negative_reserve(tmp_path, p_mw):
    # At 0.01 EUR for down reserve the generator runs at 120 kW, and all of that is down reserve.
    net = two_buses()
    pp.create_sgen(net, 1, p_mw)
    market = {"buy_price": 0.1, "reserve_down_price": 0.01, "min_reserve_down_kw": 10}
    results = testbed.run(tiny(tmp_path, net, market), policy="open_loop")
    assert list(results.grid.reserve_down_kw) == pytest.approx([120] * 384, abs=0.05)
    assert results.summary["actual"]["bill_eur"]["reserve"] == pytest.approx(-120 * 24 * 0.01, abs=0.01)
    assert set(column(results.bills, "role", name="network sgen 0")) == {"load"}


def test_only_solar_and_wind_have_weather(tmp_path):
    net = two_buses(1e4)
    plants = {"Biomass_MV": None, "Hydro_MV": None, "engine": None, "wye": "CHP 1", "PV": None, "WP": None}
    for plant_type, name in plants.items():
        pp.create_sgen(net, 1, 0.1, type=plant_type, name=name)
    pp.create_sgen(net, 1, 0.1)
    weir = {"name": "weir", "bus": "site", "kind": "other", "rated_kw": 500, "forecast_kw": 100}
    changes = {
        "events": [{"kind": "cloud", "factor": 0.2}],
        "forecast_error.renewable": {"std": 0, "bias": 0.5},
        "renewables": [weir],
    }
    for sgen_kind, untyped_kw in (None, 30), ("wind", 150), ("other", 100):
        overrides = changes | {"network.sgen_kind": sgen_kind}
        injections = testbed.run(tiny(tmp_path, net), policy="open_loop", overrides=overrides).injections
        last = injections[injections.stage == "actual"].tail(8)
        assert list(last.p_kw) == pytest.approx([100, 100, 100, 100, 100, 30, 150, untyped_kw])


def test_a_cloud_over_a_network_without_solar_plants_is_a_warning(tmp_path):
    net = two_buses()
    pp.create_sgen(net, 1, 0.1, type="Biomass_MV")
    for members in None, ["network sgen 0"]:
        events = [{"kind": "cloud", "factor": 0.2, "members": members}]
        [warning] = testbed.load(tiny(tmp_path, net, events=events)).warnings
        assert "solar" in warning


def test_pv_that_shines_at_midnight_or_is_scaled_to_zero_is_named(tmp_path):
    net = two_buses()
    pp.create_sgen(net, 1, 0.1, type="PV", scaling=0)
    pp.create_sgen(net, 1, 0.2, type="Hydro")
    assert not loaded(tmp_path, net).warnings
    [warning] = loaded(tmp_path, net, ignore="sgen.scaling").warnings
    assert "sgen 0: it is solar, and would shine at midnight" in warning and "solar_profile" in warning

    sun = cases.window(30, 70, 0.8)
    scenario = settled(loaded(tmp_path, net, solar_profile=sun), "sgen 0: its scaling is 0")
    injections = testbed.plan(scenario).injections
    assert list(column(injections, "p_kw", stage="phase3", name="network sgen 0")) == cases.window(30, 70, 80)
    assert set(column(injections, "p_kw", stage="phase3", name="network sgen 1")) == {200}
    [warning] = loaded(tmp_path, net, ignore="sgen.scaling", sgen_profile=sun).warnings
    assert "gives one shape to plants of the kinds other and solar" in warning
    [warning] = loaded(tmp_path, net, load_profile=0.5).warnings
    assert "load_profile = 0.5: this has no effect" in warning


def test_only_whole_words_of_a_name_give_the_kind(tmp_path):
    net = two_buses(1e4)
    for name in "Windsor School PV", "Swindon 2", "Riverside", "Bridgewater 3", "Windpark_Nord", "CHP1":
        pp.create_sgen(net, 1, 0.01, name=name)
    scenario = loaded(tmp_path, net, solar_profile=0, wind_profile=0.5)
    kw = column(testbed.plan(scenario).injections, "p_kw", stage="phase3")[1:7]
    assert list(kw) == [0, 0, 0, 0, 5, 10]


def test_a_plant_of_an_unknown_type_is_named(tmp_path):
    net = two_buses()
    pp.create_sgen(net, 1, 0.01, type="RES")
    settled(loaded(tmp_path, net), "sgen 0: its type is not a known kind of plant")
    solar = loaded(tmp_path, net, sgen_kind="solar", solar_profile=cases.window(40, 60, 1.0))
    assert not solar.warnings
    assert column(testbed.plan(solar).injections, "p_kw", stage="phase3", name="network sgen 0").sum() == 200


def test_the_key_in_a_warning_changes_no_other_row(tmp_path):
    net = substation(tap_pos=-3)
    low = pp.create_bus(net, 0.4, name="low")
    pp.create_transformer_from_parameters(net, 2, low, 0.4, 20, 0.4, 1, 4, 0, 0, tap_pos=2, tap_neutral=0)
    scenario = settled(loaded(tmp_path, net), r"trafo 1: tap_pos has no effect.*\[trafo.1.tap_pos\]")
    assert planned_pu(scenario) == pytest.approx(plain_pu(net), abs=1e-8)

    net = two_buses(1e4)
    pp.create_sgens(net, [1, 1], 0.4, scaling=[0.25, 0], type="Wind")
    scenario = settled(loaded(tmp_path, net, wind_profile=0.5), r"sgen 1: its scaling is 0")
    assert list(column(testbed.plan(scenario).injections, "p_kw", stage="phase3")[1:3]) == [50, 200]


def test_columns_of_older_versions_of_pandapower_are_not_passed_over(tmp_path):
    net = substation()
    net.load["const_z_percent"] = 100.0
    settled(loaded(tmp_path, net), "load 0: it has constant power, whatever its const_z_percent")
    net = substation(tap_pos=3, tap_changer_type=None)
    net.trafo["tap_phase_shifter"] = True
    assert planned_pu(loaded(tmp_path, net)) == pytest.approx(plain_pu(substation()), abs=1e-8)


def test_a_small_base_power_makes_no_line_short(tmp_path):
    net = substation()
    net.line["length_km"] = 0.05
    expected_pu = plain_pu(net)
    net.sn_mva = 0.001
    assert planned_pu(loaded(tmp_path, net)) == pytest.approx(expected_pu, abs=1e-8)


def test_impossible_values_are_refused_with_their_element(tmp_path):
    net = substation()
    net.trafo["vkr_percent"] = 12.0
    pp.create_shunt(net, 1, np.nan)
    with pytest.raises(
        testbed.InputError, match=r"(?s)trafo 0 \('T'\): vkr_percent.*shunt 0: needs a number"
    ):
        loaded(tmp_path, net)


def test_a_workbook_with_empty_coordinates_is_read(tmp_path):
    net = substation()
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    assert planned_pu(loaded(tmp_path, net, source="net.xlsx")) == pytest.approx(plain_pu(net), abs=1e-8)
