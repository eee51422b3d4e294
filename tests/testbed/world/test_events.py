"""Each kind of event, on cases worked out by hand. The generator's plan is 100 kW unless a test says so."""

import numpy as np
import pandapower as pp
import pytest

import testbed
from scenarios.loading.loader import load_scenario
from simulators.models.random_draws import realise
from tests import reference
from tests.cases import (
    BATTERY,
    GENERATOR,
    LASTING,
    NO_ERROR,
    actual,
    bundled_plan,
    column,
    load,
    microgrid,
    solar,
    tiny,
    two_buses,
    window,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
TEN_TO_NOON = {"at": "10:00", "duration_min": 120}  # the steps 40 to 47
RARELY = {"replan_every_min": 660, "look_ahead_min": 240}  # at 11:00 and 22:00


def near(expected, kw=0.06):
    return pytest.approx(expected, abs=kw)


def real(results, name="p_kw", table="grid", **where):
    return column(getattr(results, table), name, stage="actual", **where)


def test_a_spare_generator_makes_up_for_one_that_trips_from_the_next_replan_on(tmp_path):
    site = microgrid(generators=[GENERATOR, GENERATOR | {"name": "spare"}])
    trip = {"kind": "trip", "microgrid": "A", "unit": "gen", "at": "10:00", "duration_min": 105}
    results = testbed.run(tiny(tmp_path, microgrids=[site], events=[trip], control={"look_ahead_min": 60}))
    # The trip is measured from 10:15 on, and so first planned for at 11:00. Its end is planned for at noon.
    assert actual(results, "gen") == near(window(40, 48, 0, 100))
    assert actual(results, "spare") == near(window(44, 48, 200, 100))
    assert real(results, "reserve_up_kw")[[39, 40, 44, 47]] == near([200, 100, 0, 200])
    # A step costs 1.975 at 100 kW, 5.1 at 200 kW, 0.1 at idle, and nothing while tripped.
    fuel_eur = results.summary["actual"]["bill_eur"]["fuel"]
    assert fuel_eur == pytest.approx((2 * 96 - 12) * 1.975 + 4 * 5.1 + 0.1, abs=0.1)


def test_a_trip_over_midnight_is_in_the_next_days_plan_and_hits_trading_alone_too(tmp_path):
    site = microgrid(generators=[GENERATOR], batteries=[BATTERY], output_limits_kw=[50, 500])
    trip = {"kind": "trip", "microgrid": "A", "unit": "gen", "at": "2024-06-12 23:00"}
    time = {"start": "2024-06-12", "timezone": "Europe/Rome", "days": 2}
    results = testbed.run(tiny(tmp_path, microgrids=[site], events=[trip], time=time), policy="selfish")
    assert column(results.units, "p_kw", stage="phase3", unit="gen") == near([100] * 96 + [0] * 96)
    assert actual(results, "gen") == near([100] * 92 + [0] * 100)
    own = results.summary["actual"]["microgrids"]["A"]
    assert own["alone_eur"] == pytest.approx(own["cost_eur"], abs=1e-3)
    assert results.summary["phase3"]["disturbed"]


def test_clouds_load_steps_and_a_divergence_that_spoils_no_other_step(tmp_path):
    events = [
        {"kind": "cloud", "factor": 0.25, **TEN_TO_NOON},
        {"kind": "load_step", "members": ["L"], "kw": 15, "at": "11:00"},
        {"kind": "load_step", "members": ["A"], "factor": 1e6, "at": "05:00", "duration_min": 15},
    ]
    site = microgrid(load=load(30), renewables=[solar(80)])
    others = {"loads": [{"name": "L", "bus": "site", **load(20)}]}
    file = tiny(tmp_path, two_buses(r_ohm=0.1), microgrids=[site], events=events, control=RARELY, **others)
    results = testbed.run(file, out=tmp_path / "out")
    expected_kw = np.array(window(40, 48, 20, 80)) - 30.0 - np.array(window(44, 96, 35, 20))
    expected_kw[20] = np.nan
    assert real(results) == pytest.approx(expected_kw, abs=0.01, nan_ok=True)
    assert (results.summary["actual"]["unsolved_steps"], results.summary["actual"]["violation_steps"]) == (
        1,
        1,
    )
    [row] = results.events.query("kind == 'no_power_flow'").itertuples()
    assert (f"{row.time:%H:%M}", row.steps) == ("05:00", 1)


def test_a_derated_line_is_relieved_one_step_later_and_used_again_one_step_after(tmp_path):
    derate = {"kind": "derate", "branch": "feeder", "factor": 0.4, **TEN_TO_NOON}
    results = testbed.run(tiny(tmp_path, two_buses(150), events=[derate], control=RARELY))
    assert real(results) == near(window(41, 49, 60, 100))
    assert real(results, "max_loading_percent")[[39, 40, 41, 48]] == near(
        [100 / 1.5, 100 / 0.6, 100, 40], 0.1
    )
    assert results.summary["actual"]["violation_steps"] == 1


def test_a_switch_moves_the_flow_to_a_spare_line_or_cuts_the_site_off(tmp_path):
    net = two_buses(200)
    pp.create_line_from_parameters(
        net, 0, 1, 1, 1e-3, 1e-3, 0, 400 / 3**0.5 / 1e4, name="spare", in_service=False
    )
    events = [
        {"kind": "switch", "branch": "line feeder", "closed": False, **TEN_TO_NOON},
        {"kind": "switch", "branch": "spare", "closed": True, "at": "11:00", "duration_min": 60},
    ]
    site = microgrid(generators=[GENERATOR], load=load(20))
    others = {"loads": [{"name": "L", "bus": "site", **load(40)}]}
    file = tiny(tmp_path, net, microgrids=[site], events=events, control=RARELY, **others)
    results = testbed.run(file, out=tmp_path / "out")
    assert real(results) == near(window(40, 44, 0, 40))
    assert real(results, "loading_percent", "branches", branch="line feeder") == near(window(40, 48, 0, 20))
    assert real(results, "loading_percent", "branches", branch="line spare") == near(window(44, 48, 10))
    assert real(results, "v_pu", "buses", bus="site") == near(window(40, 44, 0, 1), 1e-3)
    figures = results.summary["actual"]
    assert (figures["unsupplied_kwh"], figures["violation_steps"], figures["curtailed_kwh"]) == (60, 4, 0)
    assert "some buses were cut off, and 60.0 kWh of load with them" in str(results)


def test_part_of_a_feeder_is_planned_while_the_rest_is_cut_off():
    opened = {"kind": "switch", "branch": "line 671-684", "closed": False, "at": "12:00", "duration_min": 30}
    scenario = testbed.load("ieee13", overrides=NO_ERROR | {"events": [opened], "control": RARELY})
    results = testbed.run(scenario)
    members = results.injections.query("stage == 'actual'").groupby("time").get_group(results.prices.time[49])
    assert set(members.name[members.p_kw == 0]) == {"MG1", "MG2", "R1"}
    # With no power behind it, the line may as well be closed: it has next to no charging current.
    kva, tap = (members.p_kw + 1j * members.q_kvar).to_numpy(), real(results, "tap")[49]
    net = reference.power_flow(scenario, list(members.bus), kva, tap)
    assert real(results)[49] == near(-1e3 * net.res_ext_grid.p_mw.sum())
    # Only MG3 and MG4 are left to hold the minimum, and they do from the step after.
    assert real(results, "reserve_up_kw")[48] < 99 < real(results, "reserve_up_kw")[49]
    assert real(results)[51:] == near(column(results.grid, "p_kw", stage="phase3")[51:], 1)


def test_the_ags_plans_around_a_stuck_tap(tmp_path):
    """The line carries 98 kW at 1 pu, so from 11:00 the plan raises the voltage by 4 % to export 100."""
    prices = {"sell_price": window(44, 96, 0.1, 0.075)}
    file = tiny(
        tmp_path, two_buses(98), prices, events=[{"kind": "tap_stuck", **TEN_TO_NOON}], control=RARELY
    )
    results = testbed.run(file, overrides={"network.oltc": {"step_percent": 4, "max_percent": 4}})
    assert column(results.grid, "tap", stage="phase3").tolist() == window(44, 96, 1)
    assert real(results, "tap")[:64].tolist() == window(49, 96, 1)[:64]
    assert real(results)[43:51] == near([50, 98, 98, 98, 98, 98, 100, 100])


def test_a_higher_minimum_is_met_at_once_and_new_prices_are_billed(tmp_path):
    events = [
        {"kind": "reserve", "min_reserve_up_kw": 130, **TEN_TO_NOON},
        {"kind": "prices", "shortage_price": 1, "at": "11:00", "duration_min": 60},
    ]
    results = testbed.run(tiny(tmp_path, events=events, control=RARELY))
    assert column(results.grid, "p_kw", stage="phase3") == near(100)
    assert real(results) == near(window(40, 48, 70, 100), 0.5)
    assert results.prices.actual_min_reserve_up_kw.tolist() == window(40, 48, 130)
    short_kwh = 0.25 * (100 - real(results))
    expected_eur = 0.15 * short_kwh[40:44].sum() + 1 * short_kwh[44:48].sum()
    assert results.summary["actual"]["bill_eur"]["imbalance"] == pytest.approx(expected_eur, abs=0.01)
    assert results.summary["actual"]["below_min_reserve_steps"] == 0


@pytest.mark.parametrize("trouble", [{"lost": 0.2}, {"lost": 0.1, "late": 0.5, "delay_s": 5}])
def test_phase1_reaches_the_optimum_though_messages_are_lost_or_late(trouble):
    scenario = testbed.load("ieee13", overrides={"events": [{"kind": "messages", **trouble}]})
    results = testbed.plan(scenario)
    messages = results.summary["messages"]
    for key in "lost", "late":
        assert messages[key] / messages["sent"] == pytest.approx(trouble.get(key, 0), abs=0.06)
    assert results.summary["phase1"]["cost_eur"] == pytest.approx(
        reference.central_cost_eur(scenario), rel=1e-3
    )
    for way in "up", "down":
        assert column(results.grid, f"reserve_{way}_kw", stage="phase1").min() > 100 - 0.05


def test_a_silent_mgcc_follows_its_last_plan_while_the_other_replans_and_both_recover(tmp_path):
    sites = [microgrid(n, generators=[GENERATOR], load=load(20, window(41, 96, 50, 20))) for n in "AB"]
    events = [{"kind": "unreachable", "microgrid": "A", **TEN_TO_NOON}]
    file = tiny(
        tmp_path, microgrids=sites, events=events, forecast_error=LASTING, control={"look_ahead_min": 60}
    )
    results = testbed.run(file, out=tmp_path / "out")
    assert actual(results, "gen", microgrid="B") == near(window(44, 96, 130, 100))
    assert actual(results, "gen", microgrid="A") == near(window(48, 96, 130, 100))
    silent = results.events.query("kind == 'no_answer'")
    assert [f"{row.element} {row.time:%H:%M}" for row in silent.itertuples()] == ["A 10:00", "A 11:00"]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "MGCC unreachable" in page and "2 re-plans went without a microgrid central controller" in page
    [shade] = results.figure("events").axes[0].patches
    assert (shade.get_x(), shade.get_width()) == (40, 8)


def test_a_microgrid_that_is_silent_a_day_ahead_commits_nothing(tmp_path):
    sites = [microgrid(name, generators=[GENERATOR]) for name in "AB"]
    events = [{"kind": "unreachable", "microgrid": "A", "duration_min": 60}]
    file = tiny(tmp_path, market={"min_reserve_up_kw": 150}, microgrids=sites, events=events, control=RARELY)
    results = testbed.run(file)
    assert column(results.injections, "p_kw", stage="phase3", name="B") == near(50)
    assert column(results.units, "p_kw", stage="phase3", microgrid="A") == near(0)
    # It runs the day that it planned alone, until a re-plan holds it to its commitment.
    assert actual(results, "gen", microgrid="A")[:60] == near(window(0, 44, 100)[:60])
    assert "committed nothing" in repr(results)


def test_a_central_plan_does_not_count_on_a_microgrid_that_is_silent(tmp_path):
    sites = [microgrid(name, generators=[GENERATOR]) for name in "AB"]
    events, control = [{"kind": "unreachable", "microgrid": "A"}], {"phase1": {"method": "central"}}
    results = testbed.plan(
        tiny(tmp_path, market={"min_reserve_up_kw": 150}, microgrids=sites, events=events, control=control)
    )
    assert column(results.injections, "p_kw", stage="phase1", name="B") == near(50)
    assert results.events.query("stage == 'scenario'").steps.tolist() == [96]
    assert (
        "events.0.kind" in testbed.compare(results, bundled_plan("ieee13")).save(tmp_path / "out").read_text()
    )


def test_a_silent_microgrid_is_counted_on_again_once_its_supply_is_back(tmp_path):
    cut = {"kind": "switch", "branch": "feeder", "closed": False, "at": "10:00", "duration_min": 30}
    events = [cut, {"kind": "unreachable", "microgrid": "A", **TEN_TO_NOON}]
    plans = testbed.run(tiny(tmp_path, events=events, control=RARELY)).replan_injections
    assert plans.groupby("issued").p_kw.first().tolist() == near([0, 100, 100, 100])


def test_prices_that_an_event_inverts_are_refused_where_they_are_traded_on(tmp_path):
    file = tiny(tmp_path, events=[{"kind": "prices", "surplus_price": 0.3, **TEN_TO_NOON}])
    with pytest.raises(testbed.InputError, match="puts surplus_price above shortage_price"):
        testbed.run(file, policy="reschedule")


def test_drawn_events_come_at_their_rate_within_their_hours_and_go_by_the_seed(tmp_path):
    drawn = {"kind": "trip", "microgrid": "A", "unit": "gen", "per_day": 2, "duration_min": 15}
    time = {"start": "2024-01-01", "timezone": "Europe/Rome", "days": 200}
    scenario = testbed.load(tiny(tmp_path, time=time, events=[drawn | {"between": ["6:00", "09:00"]}]))

    def starts(source, **keys):
        return [item.start for item in realise(load_scenario(source, **keys)).event_schedule.items]

    first = starts(scenario)
    assert len(first) == pytest.approx(400, abs=60)  # binomial, with a standard deviation of 18
    assert {scenario.clock.times[step].hour for step in first} == {6, 7, 8}
    assert first == starts(scenario, overrides={"events.0.duration_min": 60}) != starts(scenario, seed=1)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"kind": "trip", "microgrid": "A"}, "unit: this key is required for the kind trip"),
        (
            {"kind": "trip", "microgrid": "A", "unit": "gem"},
            "no such generator, battery or heat pump. Did you mean 'gen'",
        ),
        ({"kind": "unreachable", "microgrid": "Z"}, "no such microgrid"),
        ({"kind": "cloud", "factor": 0.5}, "the scenario has no solar plant"),
        ({"kind": "derate", "branch": "feedr", "factor": 0.5}, "Did you mean 'line feeder'"),
        ({"kind": "tap_stuck"}, "no tap changer"),
        ({"kind": "tap_stuck", "kw": 3}, "takes only its timing"),
        ({"kind": "prices", "buy_price": 1}, "the day-ahead market has closed"),
        ({"kind": "prices", "factor": 2, "at": "10:10"}, "a multiple of 15"),
        ({"kind": "prices", "factor": 2, "at": "2024-06-13 10:00"}, "no step of the day starts then"),
        ({"kind": "prices", "factor": 2, "at": "2024-02-30 10:00"}, "out of range"),
        ({"kind": "prices", "factor": 2, "per_day": 1}, "duration_min: is required with per_day"),
        ({"kind": "messages", "late": 0.5}, "goes with late"),
        ({"kind": "messages", "lost": 20}, "less than or equal to 1"),
    ],
)
def test_a_faulty_event_is_named(tmp_path, event, message):
    with pytest.raises(testbed.InputError, match=f"events.0.*{message}"):
        testbed.load(tiny(tmp_path, events=[event]))
