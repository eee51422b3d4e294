"""Local control against pandapower's own controllers, and against answers worked out by hand."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl, run_control
from pandapower.control.controller.DERController import DERController, QModelQVCurve
from scipy.optimize import brentq

import testbed
from tests.cases import BATTERY, GENERATOR, actual, load, microgrid, slow, solar, tiny, two_buses
from tests.realtime import OLTC, at_steps, events, grid, run, site_pu

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
LOCAL = {"policy": "selfish", "realtime": "local"}
V_PU, Q_PU = [0.92, 0.98, 1.02, 1.08], [0.44, 0, 0, -0.44]


def three_buses():
    net = two_buses(5000, r_ohm=8)
    pp.create_bus(net, 10, name="end")
    pp.create_line_from_parameters(net, 1, 2, 1, 9, 12, 0, 1, name="spur")
    return net


def with_pandapowers_controllers(pv_kw, load_kw):
    """Each case in turn, behind a transformer with next to no impedance: the tap, and each plant's q."""
    net = three_buses()
    source = net.ext_grid.loc[0, "bus"] = pp.create_bus(net, 10)
    tap = {"tap_side": "lv", "tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_pos": 0}
    pp.create_transformer_from_parameters(
        net, source, 0, 100, 10, 10, 0, 0.001, 0, 0, tap_step_percent=1.25, tap_changer_type="Ratio", **tap
    )
    pp.create_sgens(net, [1, 2], 0.0, sn_mva=0.5)
    pp.create_load(net, 2, 0.0)
    relay = DiscreteTapControl(net, 0, 0.97, 1.03)
    relay.initialize_control(net)
    relay.trafobus = 2
    for kw, demand_kw in zip(pv_kw, load_kw, strict=True):
        net.sgen["p_mw"], net.load["p_mw"] = kw / 1e3, demand_kw / 1e3
        net.controller = net.controller.iloc[:0]
        curve = QModelQVCurve({"vm_points_pu": V_PU, "q_points_pu": Q_PU})
        DERController(net, [0, 1], q_model=curve, max_q_error=1e-5, damping_coef=1.6)
        run_control(net, numba=False)
        while not relay.is_converged(net):
            relay.control_step(net)
            run_control(net, numba=False)
        yield net.trafo.tap_pos[0], *(1e3 * net.sgen.q_mvar), net.res_bus.vm_pu[2]


def test_it_matches_pandapowers_der_and_tap_controllers(tmp_path):
    pv_kw, load_kw = [0, 110, 300, 0], [0, 0, 0, 250]
    pv = solar(0, np.repeat(pv_kw, 24).tolist()) | {"q_max_kvar": 250}
    sites = [
        microgrid(renewables=[pv]),
        microgrid("B", renewables=[pv], load=load(0, np.repeat(load_kw, 24).tolist())) | {"bus": "end"},
    ]
    control = LOCAL | {"local": {"tap_relay": {"dead_band_pu": 0.03}}}
    results, records = run(
        tiny(tmp_path, three_buses(), microgrids=sites, control=control), {"network.oltc": OLTC}
    )
    taps, near_kvar, far_kvar, v_pu = np.repeat(
        list(with_pandapowers_controllers(pv_kw, load_kw)), 24, axis=0
    ).T
    assert len(set(taps)) > 2 and far_kvar.min() < -10 and far_kvar.max() > 10
    assert grid(results, "tap").tolist() == taps.tolist()
    assert actual(results, "pv", "q_kvar", microgrid="A") == pytest.approx(near_kvar, abs=0.1)
    assert actual(results, "pv", "q_kvar", microgrid="B") == pytest.approx(far_kvar, abs=0.1)
    assert results.buses.query("stage == 'actual' and bus == 'end'").v_pu.to_numpy() == pytest.approx(
        v_pu, abs=2e-5
    )
    assert not events(records, "hunting") and results.summary["messages"]["sent"] == 8  # the plan's


def test_inverters_follow_the_curves_within_their_limits_and_a_generator_does_not(tmp_path):
    """At 1.07 pu the PV plant's curve asks for more than its 50 kvar, and the battery's for 7 of its 15."""
    site = microgrid(
        generators=[GENERATOR],
        batteries=[BATTERY | {"q_max_kvar": 15}],
        renewables=[solar(0, at_steps(0, s10=500)) | {"q_max_kvar": 50}],
    )
    results, records = run(tiny(tmp_path, two_buses(r_ohm=18), microgrids=[site], control=LOCAL))

    def powers(v_pu):
        return 500 * (1 - 20 * (v_pu - 1.06)), -0.44 * 20 * (v_pu - 1.02) / 0.06

    v_pu = brentq(lambda v: site_pu(100 + powers(v)[0], powers(v)[1] - 50, 18) - v, 1.06, 1.08)
    pv_kw, battery_kvar = powers(v_pu)
    assert grid(results, "v_max_pu")[10] == pytest.approx(v_pu, abs=2e-5)
    assert actual(results, "pv") == pytest.approx(at_steps(0, s10=pv_kw), abs=0.15)
    assert actual(results, "pv", "q_kvar") == pytest.approx(at_steps(0, s10=-50), abs=1e-6)
    assert actual(results, "battery", "q_kvar") == pytest.approx(at_steps(0, s10=battery_kvar), abs=0.01)
    assert actual(results, "gen", "q_kvar") == pytest.approx(0, abs=1e-6)
    assert [step for step, record in enumerate(records) if record.iterations] == [10]
    assert records[10].flow().v_pu.max() == pytest.approx(site_pu(600, 0, 18), abs=1e-5)


@pytest.mark.parametrize(("width_pu", "hunts"), [(0.002, False), slow(1e-9, True)])
def test_a_steep_curve_is_damped_and_a_step_in_one_hunts(tmp_path, width_pu, hunts):
    """Undamped, the first would overshoot twentyfold. The second has no point that it could rest on."""
    pv = solar(0, at_steps(0, s10=200)) | {"q_max_kvar": 250}
    curve = {"v_pu": [1.02, 1.02 + width_pu], "q_pu": [0, -0.44]}
    control = LOCAL | {"local": {"volt_var": curve}}
    results, records = run(
        tiny(tmp_path, two_buses(r_ohm=20), microgrids=[microgrid(renewables=[pv])], control=control)
    )
    assert [(event.step, event.element) for event in events(records, "hunting")] == [(10, "bus site")] * hunts
    if not hunts:
        v_pu = brentq(lambda v: site_pu(200, -220 * (v - 1.02) / width_pu, 20) - v, 1.02, 1.022)
        assert grid(results, "v_max_pu")[10] == pytest.approx(v_pu, abs=2e-5)


def test_a_relay_whose_dead_band_is_too_narrow_hunts_and_stays_on_the_nearer_side(tmp_path):
    """The site has 1.0196 pu, then 1.0072 and 0.9948. The overload is none of a relay's business."""
    control = LOCAL | {"local": {"tap_relay": {"dead_band_pu": 0.002}}}
    site = microgrid(renewables=[solar(0, at_steps(0, s10=100, s11=100))])
    file = tiny(tmp_path, two_buses(90, r_ohm=20), microgrids=[site], control=control)
    results, records = run(file, {"network.oltc": OLTC})
    assert grid(results, "tap").tolist() == at_steps(0, s10=-2, s11=-2)
    assert [(event.step, event.element) for event in events(records, "hunting")] == [
        (10, "tap changer"),
        (11, "tap changer"),
    ]
    assert [event.element for event in events(records, "unresolved")] == ["line feeder"] * 2
    assert "may hunt" in results.summary["input_warnings"][0]


def test_the_relay_stops_at_a_stuck_tap_and_at_the_days_last_move(tmp_path):
    site = microgrid(renewables=[solar(0, at_steps(0, s10=200, s11=200, s20=200))])
    stuck = [{"kind": "tap_stuck", "at": "02:30", "duration_min": 15}]
    file = tiny(tmp_path, two_buses(r_ohm=20), microgrids=[site], control=LOCAL, events=stuck)
    results, _ = run(file, {"network.oltc": OLTC | {"max_moves_per_day": 2}})
    assert grid(results, "tap").tolist() == [0] * 11 + [-2] * 85


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"control.local.tap_relay.bus": "sight", "network.oltc": OLTC}, "no such bus. .*'site'"),
        ({"control.local.tap_relay.bus": "site"}, "the network has no tap changer"),
        ({"control.local.tap_relay.set_point_pu": 1.2, "network.oltc": OLTC}, "must be within"),
        ({"control.local.tap_relay.dead_band_pu": 0}, "must be greater than 0"),
        ({"control.local.volt_var.q_pu": [0, 0, 0, 0.4]}, "must not rise with the voltage"),
        ({"control.realtime": "custom"}, "needs plugins.realtime"),
    ],
)
def test_faults_of_the_keys(tmp_path, overrides, message):
    with pytest.raises(testbed.InputError, match=message):
        testbed.load(tiny(tmp_path, control=LOCAL), overrides=overrides)
