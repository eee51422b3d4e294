"""Nodal prices and the plans that they lead to, against hand calculations and a central solve by Ipopt."""

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq

import testbed
from controllers.ags.nodal import phase2
from controllers.opf.nodal import solve_nodal
from tests import cases, reference, reference_nodal
from tests.cases import GENERATOR, column, load, microgrid, solar, tiny, two_buses

NODAL = {"pricing": "nodal"}


def planned(results, unit, name="p_kw"):
    return column(results.units, name, stage="phase3", unit=unit)


def prices(results, name="energy_price", of="A"):
    return column(results.nodal_prices, name, microgrid=of)


def test_behind_a_congested_line_the_price_is_the_marginal_cost(tmp_path):
    results = testbed.plan(tiny(tmp_path, two_buses(limit_kw=60), control=NODAL))
    assert planned(results, "gen") == pytest.approx(60, abs=0.1)
    assert prices(results) == pytest.approx(0.05 + 0.0005 * 60, abs=5e-4)
    assert prices(results, "congestion_price") == pytest.approx(-0.02, abs=5e-4)
    assert results.prices.internal_energy_price.to_numpy() == pytest.approx(0.1, abs=1e-5)


def test_phase_2_values_any_trade_at_the_negotiated_price(tmp_path, monkeypatch):
    """The site exports, so that is the selling price. A dearer tier would be a reason to move."""
    tiers = []

    def solve(problem, watched):
        tiers.append([problem.low_price, problem.high_price, problem.top_price])
        return solve_nodal(problem, watched)

    monkeypatch.setattr(phase2, "solve_nodal", solve)
    testbed.plan(tiny(tmp_path, two_buses(limit_kw=60), {"buy_price": 0.3, "sell_price": 0.1}, control=NODAL))
    assert tiers and np.array(tiers) == pytest.approx(0.1, abs=1e-5)


def test_marginal_losses_lower_an_exporters_price(tmp_path):
    """20 ohm at 10 kV deliver y of p = y + y^2 / 5000 kW. So the price is 0.1 / sqrt(1 + p / 1250)."""
    results = testbed.plan(tiny(tmp_path, two_buses(r_ohm=20), control=NODAL))
    p_kw = brentq(lambda p: 0.05 + 0.0005 * p - 0.1 / np.sqrt(1 + p / 1250), 0, 200)
    assert planned(results, "gen") == pytest.approx(p_kw, abs=0.5)
    assert prices(results, "loss_price") == pytest.approx(0.1 / np.sqrt(1 + p_kw / 1250) - 0.1, rel=0.01)
    assert not prices(results, "congestion_price").any()


def test_fuel_is_turned_down_before_wind_is_spilled(tmp_path):
    microgrids = [microgrid("Gas", generators=[GENERATOR]), microgrid("Wind", renewables=[solar(100)])]
    results = testbed.plan(tiny(tmp_path, two_buses(limit_kw=120), microgrids=microgrids, control=NODAL))
    assert planned(results, "pv") == pytest.approx(100, abs=0.01)
    assert planned(results, "gen") == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("sell_price", [0.1, -0.1])
def test_a_plant_that_is_not_curtailable_is_cut_for_a_limit_and_not_for_a_price(tmp_path, sell_price):
    units = {"generators": [GENERATOR], "renewables": [solar(cases.window(40, 60, 150, 80))]}
    market = {"sell_price": sell_price}
    path = tiny(tmp_path, two_buses(limit_kw=100), market, microgrids=[microgrid(**units)], control=NODAL)
    results = testbed.plan(path)
    assert planned(results, "pv") == pytest.approx(cases.window(40, 60, 100, 80), abs=0.1)
    assert planned(results, "gen")[40:60] == pytest.approx(0, abs=0.1)
    assert prices(results)[40:60] == pytest.approx(min(sell_price, 0), abs=0.002)


def test_a_battery_takes_what_would_be_cut_and_is_not_mistaken_for_a_plant(tmp_path):
    """The line takes 100 kW of 130 for two hours. The battery has room for 40 of those 60 kWh."""
    battery = cases.BATTERY | {"p_max_kw": 50, "ramp_cost": 1e-5}
    plant = microgrid("PV", renewables=[solar(cases.window(40, 48, 130))])
    microgrids = [microgrid("Store", batteries=[battery]), plant]
    results = testbed.plan(tiny(tmp_path, two_buses(limit_kw=100), microgrids=microgrids, control=NODAL))
    assert results.summary["planned"]["curtailed_kwh"] == pytest.approx(20, abs=0.3)
    assert results.summary["planned"]["violation_steps"] == 0


@pytest.mark.parametrize("price", [0.1, -0.1])
def test_no_plan_circulates_reactive_power_to_burn_energy(tmp_path, price):
    """Two plants behind a congested line could spare some curtailment by heating the line between them."""
    net = two_buses(limit_kw=150)
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 10, name="far"), 1, 30, 30, 0, 1)
    plant = solar(100) | {"q_max_kvar": 100}
    microgrids = [microgrid(renewables=[plant]), microgrid("B", renewables=[plant]) | {"bus": "far"}]
    market = {"buy_price": price, "sell_price": price}
    results = testbed.plan(tiny(tmp_path, net, market, microgrids=microgrids, control=NODAL))
    assert results.summary["phase1"]["converged"]
    assert np.abs(planned(results, "pv", "q_kvar")).max() < 5
    assert column(results.grid, "p_kw", stage="phase3") == pytest.approx(150, abs=0.1)


def test_chance_constraints_tighten_the_limit_that_is_priced(tmp_path):
    """A load of 100 kW that is out by 10 % leaves 1.645 standard deviations of the line unused."""
    units = {"generators": [GENERATOR | {"cost": {"a": 0.001, "b": 0.2, "c": 0}}], "load": load(100)}
    keys = {"control": NODAL | {"margins": True}, "forecast_error": {"load": {"std": 0.1}}}
    results = testbed.plan(tiny(tmp_path, two_buses(limit_kw=80), microgrids=[microgrid(**units)], **keys))
    assert planned(results, "gen") == pytest.approx(20 + 16.45, abs=0.2)
    assert prices(results) == pytest.approx(0.2 + 0.0005 * 36.45, abs=1e-3)


def on_off(b):
    return GENERATOR | {"p_min_kw": 60, "cost": {"a": 1e-4, "b": b, "c": 0.1}, "on_off": {"start_cost": 1}}


def test_a_generator_is_started_where_only_the_network_needs_it(tmp_path):
    units = {"generators": [on_off(b=0.3)], "load": load(cases.window(40, 60, 110, 50))}
    path = tiny(tmp_path, two_buses(limit_kw=100), microgrids=[microgrid(**units)], control=NODAL)
    assert planned(testbed.plan(path), "gen") == pytest.approx(cases.window(40, 60, 60), abs=0.1)


@pytest.mark.parametrize("other", ["shedding", "generator"])
def test_a_generator_is_started_to_displace_a_neighbours_dearer_relief(tmp_path, other):
    """30 kW are lacking. 60 kW at 0.2 cost 4.8 EUR/h more than buying them, and 30 kW at 0.4 cost 8.4."""
    neighbour = microgrid("N", load=load(cases.window(40, 60, 130, 50)))
    if other == "shedding":
        neighbour["load"]["shed"] = {"price": 0.4, "max_percent": 50}
    else:
        neighbour["generators"] = [on_off(b=0.6) | {"name": "dear"}]
    microgrids = [neighbour, microgrid(generators=[on_off(b=0.2)])]
    results = testbed.plan(tiny(tmp_path, two_buses(limit_kw=100), microgrids=microgrids, control=NODAL))
    assert planned(results, "gen") == pytest.approx(cases.window(40, 60, 60), abs=0.1)
    assert results.summary["planned"]["starts"] == 1


def test_a_load_that_overloads_its_own_spur_is_not_billed_the_cap(tmp_path):
    net = two_buses()
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 10, name="spur"), 1, 1e-3, 1e-3, 0, 0.001)
    loads = [{"name": "L", "bus": "spur", **load(cases.window(40, 50, 50, 10))}]
    with pytest.warns(RuntimeWarning, match="no plan keeps every limit"):
        results = testbed.run(tiny(tmp_path, net, loads=loads), policy="perfect")
    assert column(results.settlement, "energy_price", name="L") == pytest.approx(0.1, abs=1e-3)


def test_a_price_that_rests_on_the_cap_is_warned_of(tmp_path):
    microgrids = [microgrid(generators=[GENERATOR], load=load(cases.window(40, 50, 400, 10)))]
    with pytest.warns(RuntimeWarning) as caught:
        results = testbed.run(
            tiny(tmp_path, two_buses(limit_kw=100), microgrids=microgrids), policy="perfect"
        )
    assert any("rest on their cap" in str(each.message) for each in caught)
    assert results.summary["phase1"]["capped_price_steps"] == 10
    assert prices(results, "congestion_price")[40:50] == pytest.approx(30 * 0.11)


def test_a_generator_stays_off_where_the_network_has_no_room_for_its_least_output(tmp_path):
    microgrids = [microgrid(generators=[on_off(b=0.05)])]
    renewables = [{"name": "roof", "bus": "site", "rated_kw": 90, "forecast_kw": cases.window(40, 60, 70)}]
    path = tiny(
        tmp_path, two_buses(limit_kw=100), microgrids=microgrids, renewables=renewables, control=NODAL
    )
    assert planned(testbed.plan(path), "gen") == pytest.approx(cases.window(40, 60, 0, 100), abs=0.1)


@pytest.mark.parametrize(
    ("market", "load_kw", "cause"),
    [
        ({}, 400, "feeder is loaded 100 % over"),
        ({"min_reserve_up_kw": 250}, 0, "up reserve is 50.00 kW short"),
    ],
)
def test_a_day_without_a_plan_names_the_cause(tmp_path, market, load_kw, cause):
    microgrids = [microgrid(generators=[GENERATOR], load=load(load_kw))]
    with pytest.raises(testbed.InfeasibleError, match=cause):
        testbed.plan(tiny(tmp_path, two_buses(limit_kw=100), market, microgrids=microgrids, control=NODAL))


def test_the_tap_rises_to_cut_losses_as_far_as_its_moves_allow(tmp_path):
    def taps(**oltc):
        overrides = {"network.oltc": {"step_percent": 2, "max_percent": 8, **oltc}}
        path = tiny(tmp_path, two_buses(r_ohm=50), microgrids=[microgrid(load=load(100))], control=NODAL)
        return set(column(testbed.plan(path, overrides=overrides).grid, "tap", stage="phase3"))

    assert taps() == {4}
    assert taps(max_moves_per_day=1) == {1}
    assert taps(move_cost=100) == {0}


def belgium(folder):
    return testbed.load("belgium")


@pytest.mark.parametrize("case", [belgium, cases.slow(cases.meshed), cases.slow(cases.awkward)])
def test_the_plan_and_its_prices_are_those_of_the_market_and_the_network_as_one_problem(
    tmp_path, monkeypatch, case
):
    scenario = testbed.load(case(tmp_path), overrides={"control.pricing": "nodal"})
    results = testbed.plan(scenario)
    reference.assert_plan_holds(scenario, results)
    assert results.summary["phase1"]["rounds"] <= 50

    taps = column(results.grid, "tap", stage="phase3")
    cost_eur, marginal_prices = reference_nodal.optimum(scenario, taps)
    assert results.summary["planned"]["cost_eur"] == pytest.approx(cost_eur, rel=1e-3)
    for each in scenario.microgrids:
        assert np.abs(prices(results, of=each.name) - marginal_prices[each.name]).mean() < 1e-3

    monkeypatch.setattr("controllers.network.linear._DENSE_UP_TO", 0)  # as with many microgrids
    by_flows = testbed.plan(scenario).summary
    assert by_flows["phase1"]["rounds"] <= 50
    assert by_flows["planned"]["cost_eur"] == pytest.approx(cost_eur, rel=1e-3)


@pytest.mark.slow
def test_at_negative_prices_the_rounds_settle_on_the_least_losses(tmp_path):
    sell_price = cases.window(36, 64, -0.13, 0.02)
    overrides = {"market.sell_price": sell_price, "market.buy_price": [0.01 + p for p in sell_price]}
    scenario = testbed.load(cases.meshed(tmp_path), overrides=overrides | {"control.pricing": "nodal"})
    results = testbed.plan(scenario)
    assert results.summary["phase1"]["converged"]
    members = results.injections[results.injections.stage == "phase3"]
    loss_kw = members.groupby("time").p_kw.sum().to_numpy() - column(results.grid, "p_kw", stage="phase3")
    assert loss_kw == pytest.approx(reference_nodal.least_losses_kw(scenario, results), rel=0.01)
