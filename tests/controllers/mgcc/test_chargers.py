"""Chargers, each case worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import testbed
from scenarios.library import bundled
from tests.cases import BATTERY, GENERATOR, TWO_DAYS, actual, column, load, microgrid, tiny, two_buses, window
from tests.demand import RARELY, charger, daily, one_site, session

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def near(expected):
    return pytest.approx(expected, abs=0.002)


def test_a_car_takes_the_cheapest_steps_as_far_as_it_is_there(tmp_path):
    """It is there for two thirds of the step at 0.1. Then come 8 kWh at 0.2, and the rest at 0.3."""
    prices = np.array(window(12, 16, 0.2, 0.3))
    prices[4] = 0.1
    file = one_site(tmp_path, prices.tolist(), site={"chargers": [charger(session("01:05", "05:00", 10))]})
    cost_eur = 0.1 * 4 / 3 + 0.2 * 8 + 0.3 * 2 / 3
    central = testbed.plan(file, overrides={"control.phase1.method": "central"})
    results = testbed.run(file, policy="open_loop")
    for each in central, results:
        assert each.summary["phase1"]["cost_eur"] == pytest.approx(cost_eur, rel=1e-4)
    assert results.summary["actual"]["cost_eur"] == pytest.approx(cost_eur, rel=1e-4)
    p_kw = actual(results, "cars")
    assert p_kw[[4, 12, 15]] == near([-16 / 3, -8, -8]) and not p_kw[:4].any() and not p_kw[20:].any()
    assert actual(results, "cars", "cars")[3:6] == near([0, 2 / 3, 1])
    assert results.sessions[["given_kwh", "missing_kwh"]].to_numpy() == near(np.array([[10, 0]]))


def test_a_car_that_leaves_at_seven_waits_for_the_night_and_each_day_pays_for_one_car(tmp_path):
    """Only the half hour at 0.05 beats the 0.1 from 02:00 to 05:00. That turns out cheaper on the second day.

    The first car came at 18:00 before the run, and lacks 7/13 of its 14 kWh.
    """
    day = np.array(window(8, 20, 0.1, 0.3))
    day[92:] = 0.11
    day[88:90] = 0.05
    prices = [*day, *np.where(day == 0.1, 0.08, day)]
    site = {"chargers": [{"name": "cars", "p_max_kw": 8, "sessions": [daily("18:00", "07:00", 14)]}]}
    file = one_site(tmp_path, np.array(prices).tolist(), site=site, time=TWO_DAYS)
    results = testbed.run(file, policy="open_loop")
    p_kw = actual(results, "cars").reshape(2, 96)
    assert p_kw[:, 28:] == near(np.array([window(88, 90, -8)[28:]] * 2))
    assert p_kw[:, :28].sum(axis=1) / 4 == near([-14 * 7 / 13, -10])
    assert column(results.days, "cost_eur", stage="actual") == near([0.2 + 1.0, 0.2 + 0.8 + (0.8 - 1.0)])
    assert results.sessions.given_kwh.tolist() == near([14, 14, 4])
    assert results.sessions.missing_kwh.isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("limit", "control", "evening_kwh"),
    [
        ("line", {"policy": "mpc"}, 57),
        ("line", {"policy": "open_loop", "phase1": {"method": "central"}}, 57),
        ("own", {"policy": "open_loop"}, 50),
    ],
)
def test_no_more_is_left_for_the_night_than_the_connection_carries(tmp_path, limit, control, evening_kwh):
    """Four cars want 120 kWh. Seven hours at 10 kW give 70. Of a line's 70, a plan counts on 63."""
    cars = [{"arrival": "2024-06-12 16:00", "departure": "2024-06-13 07:00", "energy_kwh": 30}] * 4
    site = {"chargers": [charger(*cars)]} | ({"output_limits_kw": [-10, 0]} if limit == "own" else {})
    net = two_buses(10 if limit == "line" else 1000)
    prices = window(0, 28, 0.1, 0.3) * 2
    results = testbed.run(one_site(tmp_path, prices, net, site=site, time=TWO_DAYS, control=RARELY | control))
    assert evening_kwh - 0.01 < -actual(results, "cars")[:96].sum() / 4 < evening_kwh + 7
    assert results.sessions.missing_kwh.tolist() == [0] * 4
    assert results.summary["actual"]["violation_steps"] == 0


class Listener:
    """A plug-in MGCC that keeps its prospect in the class, since a run works on a copy."""

    def __init__(self, *accepts):
        self.accepts = accepts

    def answer(self, view, request, built_in):
        reply = built_in(request)
        if reply["kind"] == "Prospect":
            Listener.prospect = reply
        return reply


def neighbours(tmp_path, mgcc, **units):
    sites = [
        microgrid(chargers=[charger(session("01:00", "05:00", 8))]),
        microgrid("B", load=load(window(0, 48, 3, 9)), **units),
    ]
    return testbed.plan(tiny(tmp_path, microgrids=sites), overrides={"microgrids.B.mgcc": mgcc})


@pytest.mark.parametrize(
    ("units", "covered_kw"),
    [
        ({"generators": [GENERATOR | {"p_min_kw": 1, "p_max_kw": 5}]}, (3, 5)),
        ({"batteries": [BATTERY | {"capacity_kwh": 96}]}, (2, 2)),  # it holds 48 kWh
    ],
)
def test_a_prospect_has_the_load_less_what_the_units_could_cover_for_a_day(tmp_path, units, covered_kw):
    neighbours(tmp_path, Listener("Pace"), **units)
    assert Listener.prospect["p_most_kw"] == near(window(0, 48, covered_kw[0] - 3, covered_kw[1] - 9))


def test_an_mgcc_that_gives_no_prospect_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="the MGCC of B does not announce the request Pace"):
        neighbours(tmp_path, Listener())


def test_a_plan_of_several_days_hands_on_the_cars_that_it_expected(tmp_path):
    car = {"arrival": "2024-06-12 18:00", "departure": "2024-06-13 07:00", "energy_kwh": 40}
    site = {"chargers": [charger(car, forecast_sessions=[car | {"arrival": "2024-06-12 18:05"}])]}
    results = testbed.plan(one_site(tmp_path, window(0, 28, 0.1, 0.3) * 2, site=site, time=TWO_DAYS))
    assert column(results.units, "p_kw", stage="phase3")[96:].sum() / 4 == near(-40)
    assert results.summary["planned"]["cost_eur"] == near(4)


def test_no_component_can_stand_for_a_charger(tmp_path):
    connections = [{"from": -5, "to": "A.cars.p_kw"}]
    with pytest.raises(testbed.InputError, match=r"A\.cars\.p_kw"):
        testbed.load(one_site(tmp_path, site={"chargers": [charger()]}, connections=connections))


def test_each_car_follows_its_own_plan_where_least_laxity_first_would_not(tmp_path):
    """The van has less time to spare, but the first cheap hour is the only one that the car has."""
    sessions = session("00:00", "03:00", 8), session("00:00", "09:00", 64)
    prices = [0.1] * 4 + [0.5] * 4 + [0.4] * 4 + [0.1] * 84
    site = {"chargers": [charger(*sessions)], "output_limits_kw": [-12, 0]}
    results = testbed.run(
        one_site(tmp_path, prices, site=site), policy="replan", overrides={"control": RARELY}
    )
    assert actual(results, "cars") == near(column(results.units, "p_kw", stage="phase3"))
    assert results.summary["actual"]["imbalance_kwh"] < 0.01
    assert results.summary["actual"]["cost_eur"] == near(0.1 * (12 + 48) + 0.4 * 12)


def test_immediate_charging_runs_at_full_power_and_no_limit_stops_it(tmp_path):
    site = {"chargers": [charger(session("01:05", "05:00", 5), control="immediate")]}
    results = testbed.run(one_site(tmp_path, net=two_buses(6), site=site, control=RARELY), policy="mpc")
    assert actual(results, "cars")[3:9] == near([0, -16 / 3, -8, -20 / 3, 0, 0])
    assert results.summary["actual"]["violation_steps"] == 2
    assert not results.grid.reserve_up_kw.any()


@pytest.mark.parametrize(("trigger", "first_step"), [(False, 44), (True, 20)])
def test_a_car_that_nobody_expected_is_served_and_its_arrival_can_trigger_a_replan(
    tmp_path, trigger, first_step
):
    """With no plan, it waits as long as it can. A re-plan finds the hour at 0.02."""
    site = {"chargers": [charger(session("02:20", "12:00", 8), foreseen=False)]}
    control = {"policy": "reschedule", "replan_every_min": 1500, "replan_on": {"arrival": trigger}}
    results = testbed.run(one_site(tmp_path, window(20, 24, 0.02, 0.1), site=site, control=control))
    assert actual(results, "cars") == near(window(first_step, first_step + 4, -8))
    triggers = results.events[results.events.kind == "trigger"]
    found = list(zip(triggers.issued.dt.strftime("%H:%M"), triggers.element, triggers.detail, strict=True))
    assert found == [("02:30", "arrival", "A")] * trigger
    assert results.summary["actual"]["replans"] == trigger


def test_a_session_that_has_not_arrived_changes_no_set_point(tmp_path):
    """The line is congested, so every car bears on the others."""
    known = [session("01:00", "16:00", 60), session("10:00", "20:00", 10, day="2024-06-11")]

    def run(*more):
        site = {"chargers": [{"name": "cars", "p_max_kw": 8, "sessions": [*known, *more]}]}
        prices = np.linspace(0.2, 0.1, 96).tolist()
        control = {"policy": "mpc", "replan_every_min": 480, "replan_on": {"arrival": True}}
        return testbed.run(one_site(tmp_path, prices, two_buses(10), site=site, control=control))

    without, with_it = run(), run(session("08:00", "14:00", 10))
    arrival = pd.Timestamp("2024-06-12 08:00", tz="Europe/Rome")
    for table, before in (
        ("units", "time < @arrival or stage != 'actual'"),
        ("replan_units", "issued <= @arrival"),
    ):
        one, other = (
            getattr(each, table).query(before, local_dict={"arrival": arrival}) for each in (without, with_it)
        )
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    assert with_it.sessions.given_kwh.tolist() == near([60, 10])
    assert with_it.summary["actual"]["violation_steps"] == 0


def test_a_session_that_needs_too_much_is_warned_of_counted_and_priced(tmp_path):
    site = {"chargers": [charger(session("01:00", "02:30", 15), missing_price=2)]}
    scenario = testbed.load(one_site(tmp_path, site=site))
    [warning] = scenario.warnings
    assert "this session needs 15 kWh, but at p_max_kw = 8 its time allows only 12 kWh" in warning
    results = testbed.run(scenario, policy="open_loop")
    outcome = results.summary["actual"]
    assert (outcome["charging_missing_kwh"], outcome["sessions_short"]) == near((3, 1))
    assert (outcome["bill_eur"]["charging_missing"], outcome["cost_eur"]) == near((6, 6 + 1.2))
    assert column(results.events, "amount", stage="actual", kind="charging_missing") == near([3])
    assert "1 car left short of energy, by 3.00 kWh" in repr(results)


@pytest.mark.parametrize(
    ("policy", "foreseen", "limit"),
    [("open_loop", True, "line"), ("mpc", True, "line"), ("mpc", False, "line"), ("open_loop", True, "own")],
)
def test_a_limit_outranks_charging(tmp_path, policy, foreseen, limit):
    """5 kW for two hours give 10 of the 16 kWh. An unexpected car is held back by real-time control."""
    site = {"chargers": [charger(session("01:00", "03:00", 16), foreseen=foreseen)]}
    if limit == "own":
        site["output_limits_kw"] = [-5, 0]
    net = two_buses(5 if limit == "line" else 100)
    results = testbed.run(one_site(tmp_path, net=net, site=site, control=RARELY), policy=policy)
    assert results.summary["actual"]["violation_steps"] == 0
    assert results.summary["actual"]["charging_missing_kwh"] == pytest.approx(6, abs=0.02)


def test_reserve_is_what_the_car_can_make_up_and_is_delivered(tmp_path):
    """It needs 12 of the 16 kWh that two hours give. All that it draws is up reserve until 4 kWh are lost."""
    site = {"chargers": [charger(session("01:00", "03:00", 12))]}
    market = {"reserve_up_price": 0.01, "activation_kw": window(4, 7, 8)}
    prices = np.linspace(0.1, 0.2, 96).tolist()
    results = testbed.run(one_site(tmp_path, prices, site=site, market=market), policy="open_loop")
    assert column(results.grid, "reserve_up_kw", stage="phase3") == near(window(4, 10, 8))
    assert column(results.grid, "delivered_kw", stage="actual") == near(window(4, 6, 8))
    assert actual(results, "cars") == near(window(6, 12, -8))
    assert results.summary["actual"]["charging_missing_kwh"] == 0


@pytest.mark.slow
def test_a_week_of_real_sessions_is_served_under_mpc(tmp_path):
    """The limits on each step come from the file, read by pandas."""
    real = bundled()["neighbourhood"].parent / "trondheim-sessions.csv"
    prices = {"file": str(real.with_name("belgium-four-weeks.csv")), "column": "day_ahead_eur_per_mwh"}
    site = {
        "chargers": [{"name": "cars", "p_max_kw": 7.4, "sessions": {"file": str(real), "shift_days": 1827}}]
    }
    time = {"start": "2024-11-18", "timezone": "Europe/Oslo", "days": 7}
    control = {"policy": "mpc", "replan_every_min": 360}
    results = testbed.run(one_site(tmp_path, prices, two_buses(70), site=site, time=time, control=control))

    table = pd.read_csv(real)
    start = pd.Timestamp("2019-11-18", tz="Europe/Oslo")
    arrival_h, departure_h = (
        (pd.to_datetime(table[name]) - start).dt.total_seconds().to_numpy() / 3600
        for name in ("arrival_utc", "departure_utc")
    )
    ends_in_week = (departure_h > 0) & (departure_h <= 168)
    beyond_kwh = np.maximum(table.energy_kwh - 7.4 * (departure_h - arrival_h), 0)[ends_in_week]
    left = results.sessions.dropna()
    assert len(left) == ends_in_week.sum() > 250
    assert np.sort(left.missing_kwh) == near(np.sort(beyond_kwh))
    cars = 4 * np.diff(np.clip(np.arange(673)[:, None] / 4, arrival_h, departure_h), axis=0).sum(axis=1)
    drawn_kw = -actual(results, "cars")
    assert (drawn_kw >= 0).all() and (drawn_kw <= 7.4 * cars + 1e-6).all()
    before_kwh = (table.energy_kwh * -arrival_h / (departure_h - arrival_h))[
        (arrival_h < 0) & (departure_h > 0)
    ]
    assert drawn_kw.sum() / 4 == pytest.approx(results.sessions.given_kwh.sum() - before_kwh.sum(), abs=0.01)
    assert results.summary["actual"]["violation_steps"] == 0


@pytest.mark.slow
def test_immediate_charging_overloads_the_neighbourhood_and_mpc_holds_it_for_less():
    immediate = {f"microgrids.{name}.chargers.0.control": "immediate" for name in ("Flats", "Carpark")}
    plain = testbed.run("neighbourhood", policy="open_loop", overrides=immediate)
    assert column(plain.events, "element", stage="actual", kind="loading").tolist() == ["trafo trafo 1"]
    smart = testbed.run("neighbourhood", policy="mpc", overrides={"control.replan_every_min": 480}).summary[
        "actual"
    ]
    assert smart["violation_steps"] == smart["charging_missing_kwh"] == smart["discomfort_kh"] == 0
    assert smart["cost_eur"] < plain.summary["actual"]["cost_eur"]
