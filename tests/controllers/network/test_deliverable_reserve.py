"""The tap's moves, reserve that can be delivered, and calls for it. The generator's plan is 100 of 200 kW."""

import itertools
import re

import numpy as np
import pytest
from scipy.optimize import minimize

import testbed
from controllers.opf.tap_schedule import TapBudget, cheapest_course
from tests import reference
from tests.cases import (
    BATTERY,
    GENERATOR,
    NO_ERROR,
    TWO_DAYS,
    actual,
    column,
    load,
    microgrid,
    solar,
    tiny,
    two_buses,
    window,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
OPEN = {"policy": "open_loop"}


def near(expected, kw=0.06):
    return pytest.approx(expected, abs=kw)


def grid(results, name, stage="actual"):
    return column(results.grid, name, stage=stage)


@pytest.mark.parametrize(
    ("oltc", "moves", "peak_kw"),
    # One tap up lets 2 kW more through in two peaks of two hours each, which is worth 0.96 EUR at 0.12.
    [
        ({}, 4, 100),
        ({"move_cost": 0.9}, 1, 100),
        ({"move_cost": 1.0}, 0, 98),
        ({"max_moves_per_day": 0}, 0, 98),
    ],
)
def test_the_tap_moves_only_if_that_pays_and_is_allowed(tmp_path, oltc, moves, peak_kw):
    prices = {"sell_price": (window(32, 40, 0.1, 0.075)[:48]) * 2}
    overrides = {"network.oltc": {"step_percent": 4, "max_percent": 4, **oltc}}
    results = testbed.run(
        tiny(tmp_path, two_buses(98), prices, control={"replan_every_min": 660}), overrides=overrides
    )
    figures = results.summary["actual"]
    assert (figures["tap_moves"], figures["violation_steps"]) == (moves, 0)
    assert grid(results, "p_kw").max() == near(peak_kw)
    assert figures["bill_eur"]["tap"] == moves * oltc.get("move_cost", 0)


def test_the_plant_refuses_a_move_beyond_the_days_limit(tmp_path):
    class Restless:
        def tap(self, view, planned):
            return view.step % 2

        def decide(self, view):
            return "keep"

    oltc = {"network.oltc": {"step_percent": 1, "max_percent": 1, "max_moves_per_day": 3}}
    assert (
        grid(testbed.run(tiny(tmp_path), policy=Restless(), overrides=oltc), "tap").tolist()
        == [0, 1, 0] + [1] * 93
    )


@pytest.mark.parametrize(("moves", "end"), [(None, None), (0, None), (2, None), (3, 1), (4, -1)])
def test_the_taps_course_is_the_best_of_all(moves, end):
    cost_eur, taps = (
        np.random.default_rng(moves).uniform(0, 1, (3, 6)) if moves is not None else np.eye(3, 6),
        np.arange(-1, 2),
    )

    def total(course):
        used = np.abs(np.diff([0, *course, course[-1] if end is None else end])).sum()
        return (
            cost_eur[np.add(course, 1), range(6)].sum()
            + 0.1 * used
            + 1e3 * (moves is not None and used > moves)
        )

    found = cheapest_course(cost_eur, taps, TapBudget(0, 0.1, moves, end, np.zeros(6)))
    assert total(found) == pytest.approx(min(map(total, itertools.product(taps, repeat=6))))


def test_reserve_behind_a_full_line_is_not_deliverable_and_a_call_for_it_falls_short(tmp_path):
    market = {
        "activation_kw": [0] * 40 + [30, 100, -60] + [0] * 53,
        "activation_up_price": 0.5,
        "reserve_up_price": 0.0,
    }
    market |= {"reserve_shortfall_price": 0.2}
    results = testbed.run(tiny(tmp_path, two_buses(150), market, control=OPEN), out=tmp_path / "out")
    for stage in "phase3", "actual":
        assert grid(results, "reserve_up_kw", stage) == near(100) and grid(
            results, "deliverable_up_kw", stage
        ) == near(50)
        assert grid(results, "deliverable_down_kw", stage) == near(100)
    assert grid(results, "delivered_kw")[39:44] == near([0, 30, 50, -60, 0])
    assert actual(results, "gen")[39:44] == near([100, 130, 150, 40, 100])
    figures = results.summary["actual"]
    keys = "imbalance_kwh", "reserve_shortfall_kwh", "violation_steps", "asked_kwh", "undelivered_kwh"
    assert [figures[key] for key in keys] == near([0, 0, 0, 47.5, 12.5], 0.02)
    # 20 kWh up earn 0.5, 15 kWh down are paid back at the surplus price of 0.075, and 12.5 kWh are penalised.
    assert figures["bill_eur"]["activation"] == near(-10 + 1.125 + 2.5, 0.02)
    bills = results.bills.query("stage == 'actual'").set_index("name").activation_eur
    assert [bills["A"], bills["aggregator"]] == near([-8.875, 2.5], 0.02)
    assert "12.5 kWh of the 47.5 kWh of reserve activation were not delivered" in repr(results)


def test_an_option_makes_the_minimum_deliverable(tmp_path):
    file = tiny(tmp_path, two_buses(150), {"min_reserve_up_kw": 80})
    assert testbed.plan(file).summary["planned"]["below_min_deliverable_kwh"] == near(24 * 30, 1)
    results = testbed.run(
        file, overrides={"control": {"min_reserve": "deliverable", "replan_every_min": 660}}
    )
    assert grid(results, "p_kw") == near(70, 0.5) and grid(results, "deliverable_up_kw").min() > 80 - 0.05
    with pytest.raises(testbed.InfeasibleError, match="deliverable up reserve is"):
        testbed.plan(file, overrides={"control.min_reserve": "deliverable", "market.min_reserve_up_kw": 160})


@pytest.mark.parametrize("counted", ["nominal", "deliverable"])
def test_the_verdict_says_that_the_minimum_could_not_be_delivered(tmp_path, counted):
    """The line has room for 50 kW more. For one hour a neighbour's sun takes 30 of that, and 40 are due."""
    plant = {"name": "R", "bus": "site", "rated_kw": 30, "forecast_kw": 0, "actual_kw": window(40, 44, 30)}
    keys = {"renewables": [plant], "control": OPEN | {"min_reserve": counted}}
    testbed.run(tiny(tmp_path, two_buses(150), {"min_reserve_up_kw": 40}, **keys), out=tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert re.search(r"But 20\.0\skW·h of it could not have reached", page)
    assert ("No: the minimum was not always deliverable" in page) == (counted == "deliverable")


def test_a_call_down_takes_the_units_first_then_their_sun_and_then_the_other_plants(tmp_path):
    plant = {"name": "R", "bus": "site", "rated_kw": 99, "forecast_kw": 40}
    sites = [microgrid(generators=[GENERATOR], renewables=[solar(30)], load=load(10))]
    calls = {"activation_kw": [-80, -120, -150, -200] + [0] * 92}
    results = testbed.run(tiny(tmp_path, market=calls, microgrids=sites, renewables=[plant], control=OPEN))
    assert actual(results, "gen")[:5] == near([20, 0, 0, 0, 100]) and actual(results, "pv")[:5] == near(
        [30, 10, 0, 0, 30]
    )
    assert column(results.injections, "p_kw", stage="actual", name="R")[:5] == near([40, 40, 20, 0, 40])
    assert results.summary["actual"]["curtailed_kwh"] == near(0.25 * (80 + 60))
    assert results.summary["actual"]["imbalance_kwh"] == near(0, 0.01)


def test_a_battery_answers_a_call_and_a_later_replan_restores_it(tmp_path):
    events = [{"kind": "activation", "kw": 16, "at": "10:00", "duration_min": 60}]
    file = tiny(
        tmp_path,
        microgrids=[microgrid(batteries=[BATTERY])],
        events=events,
        control={"replan_every_min": 720},
    )
    results = testbed.run(file)
    assert actual(results, "battery")[:48] == near(window(40, 44, 16)[:48])
    assert actual(results, "battery", "soc_end_percent")[[43, 47, 95]] == near([10, 10, 50])
    assert results.summary["actual"]["imbalance_kwh"] == near(16)  # winning it back, and not the call


def test_the_second_case_delivers_less_than_its_nominal_reserve_at_noon():
    scenario = testbed.load("ieee37", overrides=NO_ERROR | {"control": OPEN})
    plan = testbed.plan(scenario)
    nominal_kw, deliverable_kw = (
        grid(plan, name, "phase3") for name in ("reserve_up_kw", "deliverable_up_kw")
    )
    assert deliverable_kw[48] < 0.9 * nominal_kw[48]
    calls_kw = np.where(np.arange(96) == 48, deliverable_kw, np.where(np.arange(96) == 49, nominal_kw, 0))
    results = testbed.run(scenario, overrides={"market.activation_kw": calls_kw})
    for step in 48, 49:
        buses, kva, row = reference.stage_at(results, "actual", step)
        net = reference.power_flow(scenario, buses, kva, row.tap)
        assert net.res_line.loading_percent.max() < 100.1 and net.res_bus.vm_pu.between(0.9, 1.1).all()
        moved_kw = -1e3 * net.res_ext_grid.p_mw.sum() - grid(plan, "p_kw", "phase3")[step]
        assert moved_kw == near(grid(results, "deliverable_up_kw")[step], 0.1)
    assert grid(results, "delivered_kw")[48] == near(deliverable_kw[48], 0.1)
    [short] = results.events.query("kind == 'undelivered'").itertuples()
    assert short.time == results.prices.time[49] and short.amount > 0.1 * nominal_kw[49]


def test_no_other_sharing_delivers_more_by_pandapower(tmp_path):
    """Two generators raise the voltage. scipy searches their shares, with pandapower as the judge."""
    line = {"source": "pandapower:case33bw", "voltage_limits_pu": [0.9, 1.02], "load_profile": 0.1}
    big = GENERATOR | {"p_max_kw": 900, "s_max_kva": 5000}
    sites = [{"name": name, "bus": bus, "generators": [big]} for name, bus in (("A", 17), ("B", 32))]
    scenario = testbed.load(tiny(tmp_path, network=line, microgrids=sites))
    results = testbed.plan(scenario)
    (buses, kva, row), flows = reference.stage_at(results, "phase3", 0), {}

    def flow(x):
        if (key := tuple(x)) not in flows:
            net = reference.power_flow(scenario, buses, kva + np.pad(800 * x, (0, len(kva) - 2)), row.tap)
            flows[key] = net.res_ext_grid.p_mw.sum(), 100 * (1.02 - net.res_bus.vm_pu.to_numpy())
        return flows[key]

    limits = {"type": "ineq", "fun": lambda x: flow(x)[1]}
    best = minimize(
        lambda x: flow(x)[0],
        [0.1, 0.1],
        bounds=[(0, 1)] * 2,
        constraints=limits,
        options={"eps": 1e-4, "ftol": 1e-4},
    )
    most_kw = 1e3 * (flow(np.zeros(2))[0] - best.fun)
    assert (
        grid(results, "deliverable_up_kw", "phase3")[0] == pytest.approx(most_kw, rel=2e-3) and most_kw < 1400
    )


SLOW = GENERATOR | {"ramp_kw_per_min": 1}


def call(kw, at, duration_min):
    return {"kind": "activation", "kw": kw, "at": at, "duration_min": duration_min}


def test_a_replan_does_not_take_a_call_into_a_slow_generators_plan(tmp_path):
    keys = {"events": [call(45, "10:00", 120)], "control": {"replan_every_min": 645}}
    results = testbed.run(tiny(tmp_path, microgrids=[microgrid(generators=[SLOW])], **keys))
    assert actual(results, "gen")[39:51] == near([100, 115, 130, *[145] * 6, 130, 115, 100])
    assert grid(results, "delivered_kw")[40:48] == near([15, 30, *[45] * 6])
    assert grid(results, "reserve_down_kw")[40:48] == near(15)


@pytest.mark.parametrize("kw", [10, -10])
def test_a_call_is_measured_against_a_generators_way_back_from_a_trip(tmp_path, kw):
    trip = {"kind": "trip", "microgrid": "A", "unit": "gen", "at": "10:00", "duration_min": 15}
    sites = [microgrid(generators=[SLOW], batteries=[BATTERY])]
    results = testbed.run(
        tiny(tmp_path, microgrids=sites, events=[trip, call(kw, "10:30", 30)], control=OPEN)
    )
    assert grid(results, "p_kw")[40:44] == near([0, 15, 30 + kw, 45 + kw])
    assert grid(results, "delivered_kw")[42:44] == near(kw)
    assert column(results.injections, "called_kw", stage="actual")[42:44] == near(kw)


def test_a_call_delays_a_stop_only_by_the_ramp(tmp_path):
    """The plan comes down by 30 kW a step, and stops from 40 kW at noon."""
    engine = GENERATOR | {
        "p_min_kw": 40,
        "cost": {"a": 0, "b": 0.06, "c": 1},
        "ramp_kw_per_min": 2,
        "on_off": {},
    }
    market = {"sell_price": window(0, 48, 0.1), "activation_kw": window(40, 60, 30)}
    results = testbed.run(
        tiny(tmp_path, None, market, microgrids=[microgrid(generators=[engine])], control=OPEN)
    )
    assert column(results.units, "p_kw", stage="phase3")[46:49] == near([70, 40, 0])
    assert actual(results, "gen")[46:60] == near([100, 70, 40] + [0] * 11)


@pytest.mark.parametrize(("limits", "end_percent"), [({}, 50), ({"output_limits_kw": [0, 20]}, 0)])
def test_the_next_day_wins_back_what_a_late_call_took_if_it_can(tmp_path, limits, end_percent):
    keys = {"time": TWO_DAYS, "events": [call(20, "2024-06-12 23:00", 60)], "control": OPEN}
    sites = [microgrid(batteries=[BATTERY], **limits)]
    results = testbed.run(tiny(tmp_path, None, {"min_reserve_up_kw": 5}, microgrids=sites, **keys))
    assert actual(results, "battery", "soc_end_percent")[[91, 95, 191]] == near([50, 0, end_percent])
    assert results.summary["actual"]["bill_eur"]["missing_charge"] == near(
        0.12 * 0.4 * (50 - end_percent), 1e-3
    )
    if limits:
        assert "so the nearest one is followed" in str(results)
    else:
        assert testbed.certify(results, steps=[100]).phase1.gap_percent.item() == near(0, 0.01)
