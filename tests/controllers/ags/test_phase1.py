import numpy as np
import pytest

import testbed
from tests import cases
from tests.cases import BATTERY, GENERATOR, column, load, microgrid, slow, tiny, window
from tests.reference import assert_plan_holds, central_cost_eur

METHODS = ["sharing", "central"]


@pytest.mark.parametrize("method", METHODS)
def test_price_follows_the_exchange(tmp_path, method):
    # The marginal cost is 0.05 + 0.0005 p: 0.10 at 100 kW, 0.11 at 120 kW, 0.12 at 140 kW.
    demand = [30] * 32 + [120] * 32 + [190] * 32
    scenario = tiny(tmp_path, microgrids=[microgrid(generators=[GENERATOR], load=load(demand))])
    results = testbed.plan(scenario, overrides={"control.phase1.method": method})
    p_kw = column(results.units, "p_kw", stage="phase1", unit="gen")
    assert p_kw == pytest.approx(np.repeat([100, 120, 140], 32), abs=0.05)
    assert results.prices.internal_energy_price.to_numpy() == pytest.approx(
        np.repeat([0.1, 0.11, 0.12], 32), abs=5e-5
    )
    fuel = sum(0.001 * kwh**2 + 0.05 * kwh + 0.1 for kwh in (25, 30, 35))
    assert results.summary["phase1"]["cost_eur"] == pytest.approx(
        32 * (fuel - 0.1 * 17.5 + 0.12 * 12.5), rel=1e-4
    )


@pytest.mark.parametrize("method", METHODS)
def test_binding_reserve_is_priced_at_the_lost_margin(tmp_path, method):
    scenario = tiny(tmp_path, market={"min_reserve_up_kw": window(10, 20, 150)})
    results = testbed.plan(scenario, overrides={"control.phase1.method": method})
    assert column(results.units, "p_kw", stage="phase1") == pytest.approx(window(10, 20, 50, 100), abs=0.05)
    assert list(results.prices.internal_reserve_up_price) == pytest.approx(
        window(10, 20, 0.1 - 0.075), abs=5e-5
    )


@pytest.mark.parametrize(
    ("name", "cost_eur", "counts", "peak_percent"),
    [("ieee13", -93.7703, (35, 16, 45), 107.7), ("ieee37", -122.6451, (45, 15, 36), 112.5)],
)
def test_reference_answers(name, cost_eur, counts, peak_percent):
    results = cases.bundled_plan(name)
    assert results.summary["phase1"]["cost_eur"] == pytest.approx(cost_eur, rel=1e-4)
    assert results.summary["phase1"]["rounds"] == len(results.rounds) <= 50
    assert results.summary["phase1"]["max_loading_percent"] == pytest.approx(peak_percent, abs=0.06)
    net_kw = results.injections[results.injections.stage == "phase1"].groupby("time").p_kw.sum()
    assert ((net_kw < -0.1).sum(), (net_kw.abs() <= 0.1).sum(), (net_kw > 0.1).sum()) == counts


def test_reserve_price_rises_only_where_the_minimum_binds():
    prices = cases.bundled_plan("ieee13").prices
    assert list(np.flatnonzero(prices.internal_reserve_up_price > 0.004 + 1e-6)) == [49, 50, *range(78, 86)]


def twelve_microgrids():
    extra = cases.copies(["701", "702", "713", "703"])
    return cases.with_more_microgrids("ieee37", extra, **{"market.min_reserve_up_kw": 300})


def negative_prices():
    price = np.repeat(0.09 - 0.3 * np.exp(-(((np.arange(24) - 13) / 3) ** 2)), 4)
    return testbed.load("belgium", overrides={"market.sell_price": price, "market.buy_price": price + 0.04})


def prices_in_cents():
    data = testbed.load("ieee13").document.data
    for site in data["microgrids"]:
        for generator in site.get("generators", []):
            generator["cost"] = {key: 100 * value for key, value in generator["cost"].items()}
        for battery in site.get("batteries", []):
            battery["ramp_cost"] *= 100
    prices = {f"market.{way}_price.scale": 100 for way in ("buy", "sell")}
    prices |= {f"market.reserve_{way}_price": 0.4 for way in ("up", "down")}
    return testbed.load("ieee13", overrides={"microgrids": data["microgrids"], **prices})


def unpaid_reserve():
    market = {
        "reserve_up_price": 0,
        "reserve_down_price": 0,
        "min_reserve_up_kw": 300,
        "min_reserve_down_kw": 200,
    }
    return testbed.load("ieee13", overrides={f"market.{key}": value for key, value in market.items()})


@pytest.mark.parametrize(
    "build", [slow(twelve_microgrids), slow(negative_prices), prices_in_cents, unpaid_reserve]
)
def test_reaches_the_central_optimum_without_tuning(build):
    scenario = build()
    results = testbed.plan(scenario)
    assert results.summary["phase1"]["cost_eur"] == pytest.approx(central_cost_eur(scenario), rel=1e-4)
    assert results.summary["phase1"]["rounds"] <= 80
    assert_plan_holds(scenario, results)


@pytest.mark.parametrize("method", ["paper", "central"])
def test_other_methods_agree_on_the_first_case(method):
    summary = testbed.plan("ieee13", overrides={"control.phase1.method": method}).summary["phase1"]
    assert summary["converged"]
    assert summary["cost_eur"] == pytest.approx(-93.7703, rel=1e-4)
    assert (summary["rounds"] == 0) == (method == "central")


@pytest.mark.slow
def test_the_printed_algorithm_stalls_with_eight_microgrids_and_says_so():
    with pytest.warns(RuntimeWarning, match="had not converged after 100 rounds"):
        results = testbed.plan("ieee37", overrides={"control.phase1": {"method": "paper", "max_rounds": 100}})
    assert results.rounds.residual_kw.iloc[-10:].min() > 10
    assert not results.summary["phase1"]["converged"]
    assert "not_converged" in set(results.events.kind)
    assert results.summary["planned"]["below_min_reserve_kwh"] < 0.1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("minimum_kw", [230, 200.5])
def test_impossible_reserve_is_named(tmp_path, method, minimum_kw):
    scenario = tiny(tmp_path, market={"min_reserve_up_kw": window(40, 41, minimum_kw)})
    cause = rf"{minimum_kw - 200:.2f} kW short .*min_reserve_up_kw.* step 40 \(2024-06-12T10:00"
    with pytest.raises(testbed.InfeasibleError, match=cause):
        testbed.plan(scenario, overrides={"control.phase1.method": method})


@pytest.mark.parametrize("method", METHODS)
def test_impossible_output_limit_is_named(tmp_path, method):
    site = microgrid(batteries=[BATTERY], load=load(window(8, 9, 75)), output_limits_kw=[-40, 40])
    with pytest.raises(
        testbed.InfeasibleError, match=r"microgrid A is 15.00 kW below .*output_limits_kw.* step 8 "
    ):
        testbed.plan(tiny(tmp_path, microgrids=[site]), overrides={"control.phase1.method": method})


def test_no_microgrid_of_the_first_case_plans_to_pay_more_than_alone():
    microgrids = cases.bundled_plan("ieee13").summary["planned"]["microgrids"].values()
    gains = [eur["alone_eur"] - eur["cost_eur"] for eur in microgrids]
    assert min(gains) > -0.001
    assert sum(gains) > 1
