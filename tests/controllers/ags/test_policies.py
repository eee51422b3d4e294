import numpy as np
import pandapower as pp
import pytest

import testbed
from tests.cases import (
    BATTERY,
    GENERATOR,
    LASTING,
    actual,
    column,
    load,
    microgrid,
    solar,
    tiny,
    two_buses,
    window,
)

TWICE_A_DAY = {"policy": "reschedule", "replan_every_min": 720}


def issued(results):
    return list(results.replans.issued.drop_duplicates().dt.strftime("%H:%M"))


@pytest.mark.parametrize(
    ("market", "demand_kw", "gen_kw"),
    [
        ({}, 110, 130),  # cheaper than the shortage price of 0.15, so all of the error is covered
        ({"shortage_price": 0.11}, 130, 120),
        ({}, 0, 50),  # below that, the surplus price of 0.075 pays for the fuel
        ({"reserve_up_price": 0.01}, 180, 140),  # each kW also loses 0.01 of reserve and 0.02 of penalty
        ({"min_reserve_up_kw": 75}, 180, 125),
    ],
)
def test_reschedule_covers_an_outside_error_as_far_as_that_pays(tmp_path, market, demand_kw, gen_kw):
    # With the plant, the aggregation exports a day ahead, so the generator meets the sell price.
    keys = {
        "loads": [{"name": "L", "bus": "site", **load(80, window(47, 96, demand_kw, 80))}],
        "renewables": [{"name": "R", "bus": "site", "rated_kw": 99, "forecast_kw": 50}],
        "forecast_error": LASTING,
        "control": TWICE_A_DAY,
    }
    assert actual(testbed.run(tiny(tmp_path, market=market, **keys)), "gen")[48:] == pytest.approx(
        gen_kw, abs=0.4
    )


def test_reschedule_makes_up_for_a_cut_elsewhere(tmp_path):
    # A's line takes 80 kW, and the load beside A leaves. B is not behind that line, and costs no more.
    sites = [microgrid(generators=[GENERATOR]), microgrid("B", generators=[GENERATOR], bus="grid")]
    loads = [
        {"name": "L", "bus": "site", **load(30, window(47, 96, 0, 30))},
        {"name": "M", "bus": "grid", **load(30, window(47, 96, 60, 30))},
    ]
    keys = {"microgrids": sites, "loads": loads, "forecast_error": LASTING, "control": TWICE_A_DAY}
    results = testbed.run(tiny(tmp_path, two_buses(80), **keys))
    assert actual(results, "gen", microgrid="A")[48:] == pytest.approx(80, abs=0.05)
    assert actual(results, "gen", microgrid="B")[48:] == pytest.approx(120, abs=0.4)


def test_reschedule_refuses_prices_that_are_not_convex(tmp_path):
    scenario = testbed.load(tiny(tmp_path, market={"surplus_price": 0.2}))
    with pytest.raises(testbed.InputError, match=r"surplus_price.*must not exceed shortage_price, 0\.15"):
        testbed.run(scenario, policy="reschedule")


def test_selfish_microgrids_mind_neither_the_network_nor_the_minimum_reserve(tmp_path):
    sites = [microgrid(generators=[GENERATOR]), microgrid("B", generators=[GENERATOR], load=load(125))]
    results = testbed.run(
        tiny(tmp_path, two_buses(50), {"min_reserve_up_kw": 200}, microgrids=sites), policy="selfish"
    )
    # A meets the sell price. B covers its own load, at a marginal cost between the two prices.
    assert actual(results, "gen", microgrid="A") == pytest.approx(100, abs=0.01)
    assert actual(results, "gen", microgrid="B") == pytest.approx(125, abs=0.01)
    figures = results.summary["actual"]
    assert (figures["violation_steps"], figures["replans"], results.summary["phase1"]["rounds"]) == (96, 0, 0)
    assert figures["below_min_reserve_kwh"] == pytest.approx(24 * 25, abs=0.5)
    assert results.prices.internal_energy_price.isna().all()


def test_perfect_plans_on_what_will_happen(tmp_path):
    site = microgrid(generators=[GENERATOR], load=load(20, window(10, 20, 0, 50)))
    results = testbed.run(tiny(tmp_path, two_buses(80), microgrids=[site]), policy="perfect")
    assert actual(results, "gen") == pytest.approx(window(10, 20, 80, 100), abs=0.05)
    figures = results.summary["actual"]
    assert (figures["violation_steps"], figures["imbalance_kwh"]) == pytest.approx((0, 0), abs=1e-6)
    fuel = 86 * (0.001 * 25**2 + 0.05 * 25 + 0.1) + 10 * (0.001 * 20**2 + 0.05 * 20 + 0.1)
    assert figures["cost_eur"] == pytest.approx(fuel - 0.025 * (86 * 50 + 10 * 80), abs=0.01)


@pytest.mark.parametrize(
    ("replan_on", "times", "overloaded"),
    [
        ({"error_kw": 15}, ["02:45", "10:15"], [40]),
        ({"error_kw": 45}, [], list(range(40, 96))),
        ({"violation": True}, ["10:15"], [40]),
    ],
)
def test_a_trigger_starts_a_replan_in_the_next_step(tmp_path, replan_on, times, overloaded):
    # The line loses 1 % of what it carries and a shunt takes 20 kW, and neither of those is an error.
    net = two_buses(75, r_ohm=15)
    pp.create_shunt(net, 0, q_mvar=0, p_mw=0.02)
    outside = [{"name": "L", "bus": "site", **load(40, [40] * 10 + [60] * 30 + [10] * 56)}]
    control = {"replan_every_min": 1440, "replan_on": replan_on}
    results = testbed.run(tiny(tmp_path, net, loads=outside, forecast_error=LASTING, control=control))
    assert issued(results) == times
    loading = column(results.grid, "max_loading_percent", stage="actual")
    assert list(np.flatnonzero(loading > 100.1)) == overloaded
    assert list(results.events[results.events.kind == "trigger"].element) == list(replan_on) * len(times)


def test_a_short_look_ahead_hands_back_to_the_commitment(tmp_path):
    # The battery gives 20 kW for a foreseen overload at 13:00, and must win that back by 14:00.
    price = window(0, 48, 0.05, 0.1)
    forecast_kw = np.array(window(52, 53, 95, 40))
    loads = [
        {
            "name": "L",
            "bus": "site",
            **load(forecast_kw.tolist(), (forecast_kw + window(47, 96, 25)).tolist()),
        }
    ]
    keys = {
        "microgrids": [microgrid(batteries=[BATTERY | {"p_max_kw": 40}])],
        "loads": loads,
        "forecast_error": LASTING,
        "control": {"replan_every_min": 720, "look_ahead_min": 120},
    }
    results = testbed.run(tiny(tmp_path, two_buses(100), {"buy_price": price, "sell_price": price}, **keys))
    assert list(results.replans.time.dt.strftime("%H:%M").iloc[[0, -1]]) == ["12:00", "13:45"]
    assert actual(results, "battery")[52] == pytest.approx(20, abs=0.05)
    for name in "soc_percent", "p_kw":
        committed = column(results.units, name, stage="phase3")
        assert actual(results, "battery", name)[56:] == pytest.approx(committed[56:], abs=0.01)
    assert abs(column(results.units, "soc_percent", stage="phase3")[56] - 50) > 10
    assert "end_charge" not in set(results.events.kind)


def test_a_recorded_forecast_is_followed_from_its_time_of_issue(tmp_path):
    rows = [
        f"2024-06-12T{hour}:00+02:00,2024-06-12T{issue}+02:00,{kw}"
        for issue, kw in (("11:00", 30), ("12:00", 40), ("12:01", 90))
        for hour in (12, 13)
    ]
    (tmp_path / "issues.csv").write_text("\n".join(["time,issued,pv", *rows]))
    plant = solar(50) | {"intraday_kw": {"file": "issues.csv", "column": "pv"}}
    site = microgrid(generators=[GENERATOR], renewables=[plant])
    results = testbed.run(tiny(tmp_path, microgrids=[site], control={"replan_every_min": 720}))
    assert actual(results, "gen") == pytest.approx(window(48, 56, 110, 100), abs=0.02)


def test_perfect_gives_way_on_a_day_that_allows_no_plan(tmp_path):
    site = microgrid(
        generators=[GENERATOR],
        load=load(120, window(10, 12, 410, 120)),
        renewables=[solar(100, window(50, 53, 0, 100))],
    )
    scenario = tiny(tmp_path, two_buses(100), {"min_reserve_down_kw": window(50, 53, 230)}, microgrids=[site])
    with pytest.warns(RuntimeWarning, match="perfect follows the nearest one"):
        results = testbed.run(scenario, policy="perfect")
    assert actual(results, "gen")[[10, 11, 50, 52]] == pytest.approx(200, abs=0.05)
    figures = results.summary["actual"]
    assert (figures["violation_steps"], figures["below_min_reserve_kwh"]) == pytest.approx(
        (2, 3 * 30 / 4), abs=0.05
    )
    assert results.prices.internal_reserve_down_price.max() < 2
