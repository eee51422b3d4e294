"""Devices beyond the paper's, each on a case whose optimum is worked out by hand."""

import cvxpy as cp
import numpy as np
import pytest

import testbed
from benchmarks import choices
from controllers.ags.coupling import Coupling
from controllers.ags.phase1_commitment import decide_on_offers
from tests import reference
from tests.cases import (
    BATTERY,
    GENERATOR,
    LASTING,
    TWO_DAYS,
    actual,
    column,
    load,
    microgrid,
    solar,
    tiny,
    window,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
FREE = BATTERY | {"ramp_cost": 0}
LOSSY = FREE | {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
LINEAR = GENERATOR | {"p_min_kw": 40, "cost": {"a": 0, "b": 0.06, "c": 1}}
RARELY = {"replan_every_min": 660}  # at 11:00 and 22:00


def near(expected, kw=0.06):
    return pytest.approx(expected, abs=kw)


def priced(prices, **keys):
    return {"buy_price": prices, "sell_price": prices, **keys}


def planned(results, unit, name="p_kw"):
    return column(results.units, name, stage="phase3", unit=unit)


def optimum(folder, market, cost_eur, **units):
    """Plan by ADMM, and check both that and the central solve against the cost by hand."""
    file = tiny(folder, market=market, microgrids=[microgrid(**units)])
    central, results = (
        testbed.plan(file, overrides={"control.phase1.method": m}) for m in ("central", "sharing")
    )
    for each in central, results:
        assert each.summary["phase1"]["cost_eur"] == pytest.approx(cost_eur, rel=1e-4, abs=1e-5)
    return results


@pytest.mark.parametrize(
    ("wear_cost", "cost_eur"),
    # Storing 20 kWh takes 22.2 at 0.1 and gives 16 at 0.3. That gains 2.578 on 38.2 kWh, or 0.067 a kWh.
    [(0, 2 / 0.9 - 4.8), (0.06, 2 / 0.9 - 4.8 + 0.06 * (20 / 0.9 + 16)), (0.07, 0)],
)
def test_a_lossy_battery_cycles_only_if_that_pays_for_its_wear(tmp_path, wear_cost, cost_eur):
    results = optimum(
        tmp_path, priced(window(48, 96, 0.3, 0.1)), cost_eur, batteries=[LOSSY | {"wear_cost": wear_cost}]
    )
    assert planned(results, "battery", "soc_percent")[48] == near(100 if cost_eur else 50)


def test_self_discharge_is_made_up_as_late_as_can_be(tmp_path):
    """It may not go below the 50 % that it starts with, so each step's loss is bought back at once."""
    leaky = FREE | {"self_discharge_percent_per_day": 10, "soc_min_percent": 50}
    optimum(tmp_path, priced(0.1), 96 * 20 * (1 - 0.9 ** (1 / 96)) * 0.1, batteries=[leaky])


def test_a_battery_that_is_nearly_full_makes_room_at_a_negative_price_and_burns_nothing(tmp_path):
    """It has room for 2 kWh, and is paid 1 EUR a kWh for two steps.

    It gives 2 kWh, which frees 2.5, and then takes 5. Later it sells the 2 kWh gained as 1.6, at 0.1.
    Charging and discharging at once would take 3.49 kWh in place of 3.
    """
    nearly_full = LOSSY | {"soc_initial_percent": 95}
    results = optimum(tmp_path, priced(window(0, 2, -1, 0.1)), -3.16, batteries=[nearly_full])
    assert planned(results, "battery")[:2] == near([8, -20])
    assert planned(results, "battery", "soc_end_percent")[[0, 1, 95]] == near([88.75, 100, 95], 0.01)


def test_only_a_curtailable_plant_is_curtailed_and_only_below_what_its_reserve_earns(tmp_path):
    prices = [0.1] * 32 + [-0.01] * 32 + [-0.05] * 32
    plants = [solar(40, 50) | {"curtailable": True}, solar(10, 20) | {"name": "fixed"}]
    market = priced(prices, reserve_down_price=0.02)
    optimum(tmp_path, market, -8 * (50 * 0.12 + 50 * 0.01 + 10 * -0.03), renewables=plants)
    results = testbed.run(tmp_path / "tiny.yaml", overrides={"control": RARELY, "forecast_error": LASTING})
    # More sun than forecast runs free while it pays. Later the cut stays, and the other plant is never cut.
    assert actual(results, "pv") == near(window(64, 96, 0, 50)) and actual(results, "fixed") == near(20)


def test_load_is_shed_above_its_price_but_never_to_hold_a_commitment(tmp_path):
    demand = load(40, 48) | {"power_factor": 0.8, "shed": {"price": 0.5, "max_percent": 25}}
    optimum(
        tmp_path, priced(window(72, 80, 0.8, 0.1)), 22 * 40 * 0.1 + 2 * (30 * 0.8 + 10 * 0.5), load=demand
    )
    results = testbed.run(tmp_path / "tiny.yaml", overrides={"control": RARELY, "forecast_error": LASTING})
    assert actual(results, "load") == near(window(72, 80, -36, -48))
    assert actual(results, "load", "q_kvar") == near(window(72, 80, -27, -36))
    figures = results.summary["actual"]
    assert (figures["shed_kwh"], figures["bill_eur"]["shedding"]) == near((24, 12), 0.01)


def test_a_shiftable_load_takes_the_cheapest_steps_of_its_window(tmp_path):
    pump = {"name": "pump", "energy_kwh": 30, "p_max_kw": 20, "window": ["08:00", "12:00"]}
    prices = (0.2 - 0.001 * np.arange(96)).tolist()  # cheapest at its end: the steps 42 to 47
    results = optimum(tmp_path, priced(prices), 5 * sum(prices[42:48]), shiftable_loads=[pump])
    assert planned(results, "pump") == near(window(42, 48, -20))


def test_what_a_shiftable_load_misses_before_midnight_is_due_after_it(tmp_path):
    """Of its 80 kWh, 20 fall before midnight. A power cut takes those of the first evening."""
    car = {"name": "car", "energy_kwh": 80, "p_max_kw": 20, "window": ["22:00", "06:00"]}
    cut = {
        "kind": "switch",
        "branch": "feeder",
        "closed": False,
        "at": "2024-06-12 22:00",
        "duration_min": 105,
    }
    market = priced((0.1 + 0.001 * np.arange(96)).tolist() * 2)
    file = tiny(
        tmp_path, market=market, microgrids=[microgrid(shiftable_loads=[car])], time=TWO_DAYS, events=[cut]
    )
    results = testbed.run(file, policy="open_loop")
    taken_kwh = -0.25 * actual(results, "car")
    assert [taken_kwh[a:b].sum() for a, b in ((0, 24), (24, 96), (96, 120), (120, 192))] == near(
        [60, 0, 80, 20]
    )
    assert results.summary["actual"]["unsupplied_kwh"] == near(0)


def test_a_ramp_limit_spreads_a_rise_about_the_change_of_price_and_bounds_the_reserve(tmp_path):
    """At 30 kW a step, it climbs from 40 to 200 kW. Each kWh loses 0.02 before noon and gains 0.05 after.

    A higher climb loses in four steps and gains in one. A lower one loses in two and saves in four.
    """
    slow = LINEAR | {"ramp_kw_per_min": 2}
    prices = np.array(window(48, 96, 0.11, 0.04))
    p = cp.Variable(96, bounds=[40, 200])
    best = cp.Problem(cp.Minimize((0.06 - prices) @ p / 4 + 96), [cp.abs(cp.diff(p)) <= 30]).solve(
        cp.CLARABEL
    )
    climb = [40] * 44 + [50, 80, 110, 140, 170] + [200] * 47
    assert best == pytest.approx((0.06 - prices) @ climb / 4 + 96)
    results = optimum(tmp_path, priced(prices.tolist()), best, generators=[slow])
    assert planned(results, "gen") == near(climb)
    assert column(results.grid, "reserve_up_kw", stage="phase3")[[10, 44, 46]] == near([30, 20, 0])
    assert column(results.grid, "reserve_down_kw", stage="phase3")[[10, 47, 60]] == near([0, 60, 30])


@pytest.mark.parametrize(
    ("on_off", "cost_eur", "running"),
    # At 0.2 a step earns 200 * 0.14 / 4 - 1 = 6 EUR. At 0.02 it loses 40 * 0.04 / 4 + 1 = 1.4; at 0, 1.6.
    [
        ({}, -48, [*range(40, 44), *range(48, 52)]),
        ({"start_cost": 5}, -48 + 10, [*range(40, 44), *range(48, 52)]),
        ({"start_cost": 6}, -48 + 6 + 4 * 1.4, range(40, 52)),
        ({"min_down_min": 75}, -48 + 4 * 1.4, range(40, 52)),
        ({"min_up_min": 240}, -48 + 8 * 1.4, range(40, 56)),
        ({"start_cost": 43}, 0, []),
    ],
)
def test_a_generator_runs_through_a_gap_only_if_starts_or_minimum_times_make_it(
    tmp_path, on_off, cost_eur, running
):
    prices = [0] * 40 + ([0.2] * 4 + [0.02] * 4) * 2 + [0] * 40
    engine = LINEAR | {"on_off": on_off | {"initially_on": False}}
    results = optimum(tmp_path, priced(prices), cost_eur, generators=[engine])
    assert np.flatnonzero(planned(results, "gen", "on")).tolist() == list(running)


def test_a_generator_that_is_off_holds_no_reserve_so_the_cheaper_one_runs_for_it(tmp_path):
    """Half of A would hold the 80 kW for 0.8 EUR a step. All of it costs 1.6, and all of B 1.2."""
    on_off = {"on_off": {}}
    small = LINEAR | {"p_max_kw": 120, "cost": {"a": 0, "b": 0.06, "c": 0.6}} | on_off
    sites = [microgrid(generators=[LINEAR | on_off]), microgrid("B", generators=[small])]
    results = testbed.plan(tiny(tmp_path, market=priced(0, min_reserve_up_kw=80), microgrids=sites))
    first = results.summary["phase1"]
    assert first["central_cost_eur"] == pytest.approx(96 * 1.2, rel=1e-4)
    assert first["gap_percent"] == pytest.approx(100 * (first["cost_eur"] / (96 * 1.2) - 1), abs=0.01)
    assert column(results.grid, "reserve_up_kw", stage="phase3").min() > 80 - 0.05


def test_minimum_times_and_ramps_carry_over_midnight_and_a_trip(tmp_path):
    """It starts for the evening's last two hours, and ramps down after midnight while it serves its four."""
    engine = LINEAR | {
        "ramp_kw_per_min": 4,
        "on_off": {"min_up_min": 240, "min_down_min": 60, "initially_on": False},
    }
    prices = [0] * 88 + [0.2] * 8 + [0] * 40 + [0.2] * 24 + [0] * 32
    trip = {"kind": "trip", "microgrid": "A", "unit": "gen", "at": "2024-06-13 12:00", "duration_min": 15}
    file = tiny(
        tmp_path,
        market=priced(prices),
        microgrids=[microgrid(generators=[engine])],
        time=TWO_DAYS,
        events=[trip],
    )
    results = testbed.run(file, overrides={"control": RARELY})
    p_kw = actual(results, "gen")
    assert p_kw[95:100] == near([200, 140, 80, 40, 40]) and actual(results, "gen", "on")[:120].sum() == 16
    assert p_kw[143:152] == near([200, 0, 0, 0, 0, 60, 120, 180, 200])
    assert results.summary["actual"]["starts"] == 3
    assert testbed.certify(results, steps=[100]).phase1.gap_percent.abs().max() < 0.01


def test_a_day_that_inherits_a_stopped_generator_follows_the_nearest_plan(tmp_path):
    """It stops at 23:00 and must rest for four hours, so the next day's first three have no reserve."""
    market = priced([0.1] * 92 + [0] * 4 + [0.1] * 96, min_reserve_up_kw=[10] * 90 + [0] * 6 + [10] * 96)
    sites = [microgrid(generators=[LINEAR | {"on_off": {"min_down_min": 240}}])]
    results = testbed.plan(tiny(tmp_path, market=market, microgrids=sites, time=TWO_DAYS))
    assert np.flatnonzero(planned(results, "gen", "on") == 0).tolist() == list(range(92, 108))
    assert results.summary["planned"]["below_min_reserve_steps"] == 12
    assert "so the nearest one is followed" in str(results)


@pytest.mark.parametrize(("short_kw", "owed_kw"), [(0.02, 0), (5, 5)])
def test_what_admm_leaves_of_a_minimum_is_no_reason_to_start(short_kw, owed_kw):
    minimum_kw, price = np.array([[0.0], [100], [0]]), np.ones((3, 1))
    offers_kw = np.array([0 * minimum_kw, minimum_kw * (1 - short_kw / 100)])
    asked, _ = next(
        decide_on_offers(Coupling(minimum_kw, price, price, minimum_kw, price, 1), offers_kw, [0], 1e3, None)
    )
    assert asked.levels_kw[:, 1, 0] == pytest.approx(owed_kw)


def test_shiftable_energy_is_never_lost_from_the_figures(tmp_path):
    """The clocks jump over the first window. The second's evening, 37.5 of 150 kWh, has no supply."""
    loads = [
        {"name": "pump", "energy_kwh": 10, "p_max_kw": 20, "window": ["02:00", "03:00"]},
        {"name": "car", "energy_kwh": 150, "p_max_kw": 30, "window": ["22:00", "06:00"]},
    ]
    keys = {"time": {"start": "2024-03-31", "timezone": "Europe/Rome"}, "control": {"policy": "open_loop"}}
    cut = {"kind": "switch", "branch": "feeder", "closed": False, "at": "22:00"}
    results = testbed.run(tiny(tmp_path, microgrids=[microgrid(shiftable_loads=loads)], events=[cut], **keys))
    assert actual(results, "pump")[8:12].sum() / 4 == near(-10)
    assert results.summary["actual"]["bill_eur"]["missing_charge"] == near(37.5 * 0.12, 1e-3)


def test_reserve_that_must_last_is_bounded_by_the_energy_behind_it(tmp_path):
    """It has 20 kWh, and as much room. Over two hours that is 0.8 * 10 kW up and 10 / 0.9 kW down."""
    market = priced(0.1, reserve_up_price=0.001, reserve_down_price=0.001, reserve_duration_min=120)
    results = optimum(tmp_path, market, -24 * 0.001 * (8 + 10 / 0.9), batteries=[LOSSY])
    assert column(results.grid, "reserve_up_kw", stage="phase3") == near(8)
    with pytest.raises(testbed.InfeasibleError, match="up reserve is"):
        testbed.plan(tmp_path / "tiny.yaml", overrides={"market.min_reserve_up_kw": 9})


def test_the_convex_devices_together_reach_a_central_problem_stated_apart():
    lossy = {
        "charge_efficiency": 0.92,
        "discharge_efficiency": 0.95,
        "self_discharge_percent_per_day": 2,
        "wear_cost": 5e-4,
    }
    batteries = [f"microgrids.{key}" for key in ("MG2.batteries.0", "MG4.batteries.0", "MG4.batteries.1")]
    overrides = {f"{battery}.{key}": value for battery in batteries for key, value in lossy.items()}
    overrides |= {"microgrids.MG2.generators.0.ramp_kw_per_min": 3, "market.reserve_duration_min": 45}
    overrides |= {"microgrids.MG1.load.shed": {"price": 0.008, "max_percent": 30}}
    pump = {"name": "pump", "energy_kwh": 100, "p_max_kw": 30, "window": ["06:00", "20:00"]}
    scenario = testbed.load("ieee13", overrides=overrides | {"microgrids.MG3.shiftable_loads": [pump]})
    results = testbed.plan(scenario)
    assert results.summary["phase1"]["cost_eur"] == pytest.approx(
        reference.central_cost_eur(scenario), rel=1e-4
    )
    assert results.summary["planned"]["shed_kwh"] > 1 and results.summary["planned"]["violation_steps"] == 0


@pytest.mark.slow
def test_on_a_real_day_of_negative_prices_the_charge_follows_from_the_net_power():
    results = testbed.run("devices", overrides={"control.replan_every_min": 660})
    negative = (results.prices.sell_price < -0.01).to_numpy()
    for stage in "phase1", "phase3", "actual":
        for owner, capacity_kwh in ("Campus", 400), ("Hospital", 160):
            where = {"stage": stage, "microgrid": owner, "unit": "battery"}
            kwh, expected = capacity_kwh / 2, []
            for kw in column(results.units, "p_kw", **where):
                kwh = kwh * 0.995 ** (1 / 96) - 0.25 * (kw / 0.95 if kw > 0 else kw * 0.95)
                expected.append(100 * kwh / capacity_kwh)
            assert column(results.units, "soc_end_percent", **where) == pytest.approx(expected, abs=0.001)
            assert min(expected) > 10 - 0.1 and 50 < max(expected) < 90 + 0.1
            assert expected[-1] == pytest.approx(50, abs=0.1)
        sun = results.units.query("stage == @stage and microgrid == 'Campus' and unit == 'pv'")
        assert (sun.available_kw - sun.p_kw)[negative].min() > 10
    assert not results.summary["actual"]["failed_replans"]


@pytest.mark.slow
def test_the_first_case_with_generators_that_may_stop_is_near_the_central_optimum():
    """With the paper's own costs, its reserve alone pays each generator to run. Here reserve is unpaid."""
    overrides = choices.each("on_off", choices.ON_OFF)
    scenario = testbed.load(
        "ieee13", overrides=overrides | {"market.reserve_up_price": 0, "market.reserve_down_price": 0}
    )
    results = testbed.plan(scenario)
    first = results.summary["phase1"]
    assert first["cost_eur"] - first["lower_bound_eur"] < 0.01 * abs(first["lower_bound_eur"])
    assert results.summary["planned"]["starts"] > 0
    reference.assert_plan_holds(scenario, results)


@pytest.mark.slow
def test_a_solvers_rounding_in_a_probe_does_not_start_a_generator():
    """At one of the probed prices, MG3's status is within 1e-5 of 0 or 1. The central solve leaves it off."""
    overrides = (
        choices.each("on_off", choices.ON_OFF) | choices.each("cost.c", 0.5) | {"control.phase1.gap": False}
    )
    assert testbed.plan("ieee13", overrides=overrides).summary["phase1"]["cost_eur"] == pytest.approx(
        5.712, abs=0.01
    )


@pytest.mark.parametrize(
    ("units", "message"),
    [
        (
            {
                "shiftable_loads": [
                    {"name": "p", "energy_kwh": 50, "p_max_kw": 20, "window": ["23:00", "01:00"]}
                ]
            },
            "only 40 kWh fit",
        ),
        (
            {"batteries": [BATTERY | {"p_max_kw": 0.01, "self_discharge_percent_per_day": 50}]},
            "more than p_max_kw can",
        ),
        ({"generators": [GENERATOR | {"on_off": {"min_up_min": 20}}]}, "multiple of 15"),
    ],
)
def test_a_device_that_cannot_be_is_refused(tmp_path, units, message):
    with pytest.raises(testbed.InputError, match=message):
        testbed.load(tiny(tmp_path, microgrids=[microgrid(**units)]))
