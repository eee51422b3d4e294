"""Feedback control on two buses, where the answer can be worked out by hand."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import brentq

import testbed
from controllers.network.model import NetworkModel
from simulators.models.power_flow import Grid
from tests.cases import (
    BATTERY,
    GENERATOR,
    LASTING,
    TWO_DAYS,
    actual,
    awkward,
    column,
    load,
    microgrid,
    slow,
    solar,
    tiny,
    two_buses,
    window,
)
from tests.realtime import FEEDBACK, OLTC, at_steps, events, grid, run, site_pu

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
NARROW = {"network.voltage_limits_pu": [0.95, 1.05]}


def sunny(folder, actual_kw, limit_kw=200, **keys):
    """The generator plans 100 kW and the PV 90, on a line for 200."""
    site = microgrid(generators=[GENERATOR], renewables=[solar(90, actual_kw)])
    return tiny(folder, two_buses(limit_kw), **{"microgrids": [site], "control": FEEDBACK} | keys)


def weak(folder, actual_kw, q_max_kvar=0, **keys):
    """100 kW of PV are planned behind 20 ohm, which gives 1.02 pu."""
    site = microgrid(renewables=[solar(100, actual_kw) | {"q_max_kvar": q_max_kvar}])
    return tiny(folder, two_buses(r_ohm=20), microgrids=[site], control=FEEDBACK, **keys)


def test_fuel_is_turned_down_before_a_battery_charges_and_that_before_pv_is_curtailed(tmp_path):
    site = microgrid(
        generators=[GENERATOR | {"p_min_kw": 40}],
        batteries=[BATTERY],
        renewables=[solar(90, at_steps(90, s10=130, s20=170, s30=230))],
    )
    results, records = run(sunny(tmp_path, None, microgrids=[site]))
    assert actual(results, "gen") == pytest.approx(at_steps(100, s10=70, s20=40, s30=40), abs=0.1)
    assert actual(results, "battery") == pytest.approx(at_steps(0, s20=-10, s30=-20), abs=0.1)
    assert actual(results, "pv") == pytest.approx(at_steps(90, s10=130, s20=170, s30=180), abs=0.1)
    assert actual(results, "battery", "soc_end_percent")[-1] == pytest.approx(100 * 27.5 / 40, abs=0.1)
    assert results.summary["actual"]["violation_steps"] == 0
    assert [record.iterations for record in records] == at_steps(0, s10=1, s20=1, s30=1)
    before = [record.flow().loading_percent.max() for record in records]
    assert before == pytest.approx(at_steps(95, s10=115, s20=135, s30=165), abs=0.05)
    assert records[30].member_kva.real == pytest.approx([330], abs=0.05)
    assert not any(record.events for record in records)


def test_generators_share_a_change_at_equal_marginal_cost_within_ramps_and_trips(tmp_path):
    """At 0.1 EUR/kWh they give 100 and 50 kW, and their marginal costs rise as 1 to 2."""
    other = GENERATOR | {"name": "other", "cost": {"a": 0.002, "b": 0.05, "c": 0}}
    pv = solar(40, at_steps(40, s10=80, s20=140, s30=200))
    site = microgrid(generators=[GENERATOR | {"ramp_kw_per_min": 2}, other], renewables=[pv])
    trip = {"kind": "trip", "microgrid": "A", "unit": "other", "at": "07:30", "duration_min": 15}
    results, _ = run(sunny(tmp_path, None, microgrids=[site], events=[trip]))
    assert actual(results, "gen")[[10, 20, 30]] == pytest.approx([80, 70, 70], abs=0.1)
    assert actual(results, "other")[[10, 20, 30]] == pytest.approx([40, 0, 0], abs=0.1)
    assert actual(results, "pv")[[10, 20, 30]] == pytest.approx([80, 130, 130], abs=0.1)


def test_the_microgrid_that_burns_fuel_moves_first_as_far_as_its_output_limit(tmp_path):
    sites = [
        microgrid(generators=[GENERATOR], output_limits_kw=[70, 200]),
        microgrid("B", renewables=[solar(90, at_steps(90, s10=120, s20=150))]),
    ]
    results, _ = run(sunny(tmp_path, None, microgrids=sites))
    assert actual(results, "gen")[[10, 20]] == pytest.approx([80, 70], abs=0.1)
    assert actual(results, "pv")[[10, 20]] == pytest.approx([120, 130], abs=0.1)


@pytest.mark.parametrize(("min_up_kw", "generator_kw", "shed_kw"), [slow(0, 130, 0), (90, 110, 20)])
def test_load_is_shed_only_to_keep_the_minimum_reserve(tmp_path, min_up_kw, generator_kw, shed_kw):
    demand = load(280, at_steps(280, s10=330)) | {"shed": {"price": 2}}
    site = microgrid(generators=[GENERATOR], load=demand)
    market = {"buy_price": 0.1, "min_reserve_up_kw": min_up_kw}
    results, _ = run(sunny(tmp_path, None, microgrids=[site], market=market))
    assert actual(results, "gen")[10] == pytest.approx(generator_kw, abs=0.1)
    assert actual(results, "load")[10] == pytest.approx(shed_kw - 330, abs=0.1)


@pytest.mark.parametrize("factor", [0.8, 1.2, slow(1), slow(2.4)])
def test_q_comes_before_p_and_the_real_voltage_ends_at_its_limit_whatever_the_model(tmp_path, factor):
    available_kw = at_steps(100, s10=300 / factor, s20=100 + 310 / factor)
    file = weak(tmp_path, available_kw, q_max_kvar=80)
    results, records = run(file, NARROW | {"network.actual_impedance_factor": factor})
    ohm = 20 * factor
    p_kw, q_kvar = actual(results, "pv"), actual(results, "pv", "q_kvar")
    assert grid(results, "v_max_pu") == pytest.approx(site_pu(p_kw, q_kvar, ohm), abs=1e-6)
    assert results.summary["actual"]["violation_steps"] == 0
    assert records[10].flow().v_pu.max() > 1.052
    assert p_kw[10] == pytest.approx(available_kw[10], abs=1e-3) and q_kvar[10] < 0
    most_kw = brentq(lambda kw: site_pu(kw, -80, ohm) - 1.05, 0, 600)
    assert (p_kw[20], q_kvar[20]) == pytest.approx((most_kw, -80), abs=1.5)
    # The day-ahead stages keep the nominal network.
    planned_pu = site_pu(100, column(results.units, "q_kvar", stage="phase3"), 20)
    assert column(results.grid, "v_max_pu", stage="phase3") == pytest.approx(planned_pu, abs=1e-6)


def test_the_impedance_factor_needs_no_real_time_control(tmp_path):
    overrides = {"control.realtime": "none", "network.actual_impedance_factor": 1.5}
    results, records = run(weak(tmp_path, 100), overrides)
    assert grid(results, "v_max_pu") == pytest.approx(site_pu(100, 0, 30), abs=1e-6)
    assert records == [None] * 96


def test_the_tap_comes_before_p_and_does_not_follow_every_cloud(tmp_path):
    """300 kW give 1.055 pu, and one position less 1.043."""
    file = weak(tmp_path, at_steps(100, s10=300, s12=300, s14=300, s40=300))
    stuck = [{"kind": "tap_stuck", "at": "10:00", "duration_min": 15}]
    results, records = run(file, NARROW | {"network.oltc": OLTC, "events": stuck})
    assert grid(results, "tap").tolist() == window(10, 19, -1)
    assert [record.tap for record in records] == [0] * 96
    most_kw = brentq(lambda kw: site_pu(kw, 0, 20) - 1.05, 0, 600)
    assert actual(results, "pv")[[10, 12, 14, 40]] == pytest.approx([300, 300, 300, most_kw], abs=1.1)
    assert results.summary["actual"]["violation_steps"] == 0


@pytest.mark.parametrize(
    ("oltc", "taps"),
    [
        slow({"move_cost": 50}, [0, 0]),
        ({"max_moves_per_day": 2}, [-1, 0]),
        slow({"move_cost": 0.01}, [-1, -1]),
    ],
)
def test_curtailment_takes_over_where_the_tap_is_dear_or_out_of_moves(tmp_path, oltc, taps):
    results, _ = run(weak(tmp_path, at_steps(100, s10=300, s40=300)), NARROW | {"network.oltc": OLTC | oltc})
    assert grid(results, "tap")[[10, 40]].tolist() == taps
    assert results.summary["actual"]["violation_steps"] == 0


def test_a_reactive_flow_that_nobody_expected_is_met_with_q(tmp_path):
    """A load that was forecast to be off draws 80 kW and 60 kvar. The line has room for the 80 kW."""
    site = microgrid(batteries=[BATTERY | {"q_max_kvar": 50}])
    motor = {"name": "L", "bus": "site", **load(0, at_steps(0, s10=80)), "power_factor": 0.8}
    results, _ = run(sunny(tmp_path, None, limit_kw=85, microgrids=[site], loads=[motor]))
    assert actual(results, "battery")[10] == pytest.approx(0, abs=0.05)
    assert actual(results, "battery", "q_kvar")[10] == pytest.approx(60 - np.sqrt(85**2 - 80**2), abs=0.2)


def test_what_cannot_be_cleared_is_brought_as_near_as_possible_and_named(tmp_path):
    wind = {"name": "W", "bus": "site", "rated_kw": 1e7, "forecast_kw": 0}
    wind["actual_kw"] = at_steps(0, s10=260, s20=1e7)
    results, records = run(
        sunny(tmp_path, 90, renewables=[wind], limit_kw=200), {"network.source": two_buses(200, 0.1)}
    )
    assert (actual(results, "gen")[10], actual(results, "pv")[10]) == pytest.approx((0, 0), abs=0.01)
    overload, unsolved = events(records, "unresolved")
    assert (overload.step, overload.element, overload.unit) == (10, "line feeder", "%")
    assert overload.amount == pytest.approx(30, abs=0.05) and "can do no more" in overload.detail
    assert (unsolved.step, unsolved.element) == (20, "network") and "no solution" in unsolved.detail
    assert results.summary["actual"]["violation_steps"] == 2


def test_a_derating_and_a_switching_are_met_in_their_first_step(tmp_path):
    net = two_buses(100)
    pp.create_line_from_parameters(net, 0, 1, 1, 1e-3, 1e-3, 0, net.line.max_i_ka[0], name="twin")
    faults = [
        {"kind": "derate", "branch": "feeder", "factor": 0.3, "at": "02:30", "duration_min": 15},
        {"kind": "switch", "branch": "twin", "closed": False, "at": "05:00", "duration_min": 30},
        {"kind": "switch", "branch": "feeder", "closed": False, "at": "05:15", "duration_min": 15},
    ]
    results, records = run(sunny(tmp_path, 90, events=faults), {"network.source": net})
    output_kw = actual(results, "gen") + actual(results, "pv")
    assert output_kw == pytest.approx(at_steps(190, s10=60, s20=100, s21=0), abs=0.1)
    assert not any(record.events for record in records)


def test_a_microgrid_that_does_not_answer_does_not_move_and_lost_messages_are_repeated(tmp_path):
    faults = [
        {"kind": "unreachable", "microgrid": "A", "at": "02:30", "duration_min": 15},
        {"kind": "messages", "lost": 0.3, "late": 0.2, "delay_s": 3, "at": "04:00"},
    ]
    results, records = run(sunny(tmp_path, at_steps(90, s10=130, s20=130, s21=130), events=faults))
    assert actual(results, "gen") == pytest.approx(at_steps(100, s20=70, s21=70), abs=0.1)
    assert [(event.step, event.element) for event in events(records, "no_answer")] == [(10, "A")]
    [left] = events(records, "unresolved")
    assert left.amount == pytest.approx(15, abs=0.05) and "no answer from A" in left.detail


@pytest.mark.parametrize("has_own_pv", [slow(True), False])
def test_reserve_that_has_to_be_taken_back_is_not_delivered(tmp_path, has_own_pv):
    """10 kW up would fit by the forecast, but 4 kW more PV leave room for 6, and 30 kW more for none.

    Either the generator takes its own activation back, or a second generator makes room for it.
    """
    pv = solar(90, at_steps(90, s10=94, s20=120, s30=130))
    sites = [microgrid(generators=[GENERATOR], renewables=[pv])]
    if not has_own_pv:
        full = GENERATOR | {"name": "full", "p_max_kw": 100}
        sites = [microgrid(batteries=[BATTERY]), microgrid("B", generators=[full], renewables=[pv])]
    market = {"activation_kw": at_steps(0, s5=10, s10=10, s20=10, s30=-10)}
    results, _ = run(sunny(tmp_path, None, microgrids=sites, market=market))
    assert results.summary["actual"]["violation_steps"] == 0
    assert grid(results, "p_kw")[[5, 10, 20, 30]] == pytest.approx([200] * 4, abs=0.1)
    assert grid(results, "delivered_kw")[[5, 10, 20, 30]] == pytest.approx([10, 6, 0, -10], abs=0.1)


@pytest.mark.slow
def test_the_next_replan_and_the_next_day_start_from_the_energy_that_was_used(tmp_path):
    site = microgrid(batteries=[BATTERY], load=load(190, at_steps(190, s47=216) * 2))
    control = FEEDBACK | {"policy": "replan", "replan_every_min": 720}
    results, records = run(sunny(tmp_path, None, microgrids=[site], control=control, time=TWO_DAYS))
    soc_percent = actual(results, "battery", "soc_end_percent")
    assert soc_percent[[46, 47, 95, 191]] == pytest.approx([50, 40, 50, 50], abs=0.1)
    assert actual(results, "battery")[[47, 143]] == pytest.approx(16, abs=0.1)
    assert len(records) == 192 and results.summary["actual"]["violation_steps"] == 0


def test_it_acts_where_nobody_has_checked_the_plan_but_not_on_a_plan_alone(tmp_path):
    file = sunny(tmp_path, 90, limit_kw=150, control=FEEDBACK | {"policy": "selfish"})
    results, _ = run(file)
    assert actual(results, "gen") == pytest.approx(60, abs=0.1)
    assert column(testbed.plan(file).units, "p_kw", stage="phase3", unit="gen") == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("realtime", ["feedback", slow("local")])
def test_actual_values_from_a_step_on_change_nothing_before_it_and_no_plan_up_to_it(tmp_path, realtime):
    def day(later_kw):
        available_kw = [340 + 20 * (step // 16 % 2) + later_kw * (step >= 48) for step in range(96)]
        pv = solar(300, available_kw) | {"q_max_kvar": 30}
        control = {
            "policy": "reschedule",
            "realtime": realtime,
            "replan_every_min": 360,
            "look_ahead_min": 60,
        }
        site = microgrid(batteries=[BATTERY], renewables=[pv])
        file = tiny(tmp_path, two_buses(r_ohm=20), microgrids=[site], control=control, forecast_error=LASTING)
        return run(file, NARROW | {"network.oltc": OLTC})

    (one, records), (other, _) = day(0), day(100)
    assert sum(record.iterations for record in records[:48]) > 0
    noon = one.grid.time.iloc[48]
    for name in "injections", "units":
        kept = [
            table[(table.stage != "actual") | (table.time < noon)]
            for table in (getattr(one, name), getattr(other, name))
        ]
        pd.testing.assert_frame_equal(*kept, check_exact=True)
    pd.testing.assert_frame_equal(
        *(each.replan_units[each.replan_units.issued <= noon] for each in (one, other)), check_exact=True
    )
    for name in "tap", "v_max_pu", "p_kw":
        assert grid(one, name)[:48].tolist() == grid(other, name)[:48].tolist()
    assert grid(one, "p_kw")[48] != grid(other, "p_kw")[48]


def test_the_meters_match_the_models_limits_on_every_kind_of_branch(tmp_path):
    """pandapower's loadings and phases against the AGS's own power flow."""
    scenario = awkward(tmp_path)
    buses = ["b14", "b30", "b41", "b40"]
    member_kva = np.array([900 - 300j, -250 - 80j, -2000 + 500j, 700 + 0j])
    flow = Grid(scenario.network, buses).solve(member_kva, 1)
    model = NetworkModel(scenario.circuit, scenario.limits, buses)
    point = model.operate_all(member_kva[:, None], np.array([1])).at(0)
    metered = model.metered(dict(zip(scenario.network.buses, flow.v_pu, strict=True)), flow.currents)
    expected = point.phasor * np.exp(-1j * np.angle(point.voltage[model.limit_node]))
    assert metered == pytest.approx(expected, abs=1e-3)


def test_an_idle_generator_goes_last_while_a_replan_can_win_back_a_batterys_energy(tmp_path):
    """The line lacks 10 kW in steps 30 and 80. The last re-plan is in step 72."""
    diesel = GENERATOR | {"cost": {"a": 0.001, "b": 0.4, "c": 0}}
    actual_kw = [110 if step in (30, 80) else 50 for step in range(96)]
    site = microgrid(generators=[diesel], batteries=[BATTERY], load=load(50, actual_kw))
    control = {"policy": "replan", "realtime": "feedback", "replan_every_min": 360}
    results = testbed.run(tiny(tmp_path, two_buses(100), microgrids=[site], control=control))
    battery_kw, diesel_kw = actual(results, "battery"), actual(results, "gen")
    assert (battery_kw[30], diesel_kw[30]) == pytest.approx((10, 0), abs=0.2)
    recharging_kw = battery_kw[79]  # as the last re-plan has it
    assert (battery_kw[80], diesel_kw[80]) == pytest.approx((recharging_kw, 10 - recharging_kw), abs=0.2)


def test_a_household_is_corrected_beside_a_microgrid_of_megawatts(tmp_path):
    # The house may export 2 kW. Its PV gives 5 W too much, which is a millionth of the other's range.
    house = microgrid(renewables=[solar(1.5, at_steps(1.5, s48=2.005)) | {"rated_kw": 4}])
    net = two_buses(2)
    works = {"name": "works", "bus": net.bus.name[0]}
    works["generators"] = [{"name": "turbine", "p_max_kw": 5000, "cost": {"a": 1e-5, "b": 0.05}}]
    results, _ = run(tiny(tmp_path, net, microgrids=[house, works], control=FEEDBACK))
    outcome = results.summary["actual"]
    assert (outcome["violation_steps_before_control"], outcome["violation_steps"]) == (1, 0)
