import pytest

import testbed
from tests.cases import BATTERY, GENERATOR, load, microgrid, solar, tiny, two_buses, window

FUEL_EUR = 96 * (0.001 * 25**2 + 0.05 * 25 + 0.1)  # 100 kW all day


def run(folder, market):
    """100 kW of generator and 50 kW of sun. 10 kW of sun fail for 8 steps; 20 kW extra come for 2."""
    site = microgrid(generators=[GENERATOR], renewables=[solar(50, [40] * 8 + [70] * 2 + [50] * 86)])
    market = {"reserve_up_price": 0.01, "reserve_down_price": 0.01} | market
    return testbed.run(tiny(folder, market=market, microgrids=[site]), policy="open_loop").summary


def test_bill_at_the_default_prices(tmp_path):
    summary = run(tmp_path, {})
    bill = {
        "fuel": FUEL_EUR,
        "battery": 0,
        "energy": -24 * 150 * 0.1,
        "imbalance": 20 * 0.15 - 10 * 0.075,
        "reserve": -0.01 * (24 * (100 + 150) - 20),
        "reserve_penalty": 20 * 0.02,
        **dict.fromkeys(("missing_charge", "shedding", "activation", "tap"), 0),
        **dict.fromkeys(("charging_missing", "discomfort", "co2_generators", "co2_import"), 0),
    }
    assert summary["actual"]["bill_eur"] == pytest.approx(bill, abs=0.01)
    assert summary["actual"]["cost_eur"] == pytest.approx(sum(bill.values()), abs=0.01)
    assert summary["actual"]["imbalance_kwh"] == pytest.approx(30, abs=0.01)
    assert summary["actual"]["reserve_shortfall_kwh"] == pytest.approx(20, abs=0.01)
    assert summary["planned"]["cost_eur"] == pytest.approx(FUEL_EUR - 360 - 60, abs=0.01)


def test_bill_at_given_prices(tmp_path):
    bill = run(tmp_path, {"shortage_price": 1, "surplus_price": -0.5, "reserve_shortfall_price": 3})[
        "actual"
    ]["bill_eur"]
    assert (bill["imbalance"], bill["reserve_penalty"]) == pytest.approx((20 + 5, 60), abs=0.01)


def test_default_imbalance_prices_penalise_at_negative_prices_too(tmp_path):
    prices = testbed.load(tiny(tmp_path, market={"buy_price": -0.04, "sell_price": -0.08})).imbalance
    assert (prices.shortage_price[0], prices.surplus_price[0]) == pytest.approx((-0.03, -0.1))


def test_a_drained_battery_is_charged_for(tmp_path):
    # The battery gives 10 kW for the last hour to clear an overload: one ramp, and 10 kWh missing.
    outside = [{"name": "L", "bus": "site", **load(0, window(91, 96, 110))}]
    keys = {
        "microgrids": [microgrid(batteries=[BATTERY])],
        "forecast_error": {"load": {"std": 0, "correlation": 1}},
    }
    summary = testbed.run(tiny(tmp_path, two_buses(100), loads=outside, **keys)).summary["actual"]
    assert summary["bill_eur"]["missing_charge"] == pytest.approx(10 * 0.12, abs=0.005)
    assert summary["bill_eur"]["battery"] == pytest.approx(0.001 * 2.5**2, rel=0.02)
    assert summary["violation_steps"] == 1


def test_a_step_without_a_power_flow_leaves_the_cost_unknown(tmp_path):
    outside = [{"name": "L", "bus": "site", **load(0, window(5, 6, 1e5))}]
    with pytest.warns(RuntimeWarning, match="no solution in 1 steps"):
        results = testbed.run(
            tiny(tmp_path, two_buses(r_ohm=1), loads=outside), policy="open_loop", out=tmp_path / "out"
        )
    assert (results.summary["actual"]["cost_eur"], results.summary["actual"]["violation_steps"]) == (None, 1)
    assert "unknown" in str(results)
    assert list(results.events.kind) == ["no_power_flow"]


@pytest.fixture(scope="module")
def neighbours(tmp_path_factory):
    """A sells 100 kW, B buys 40 kW and L 20 kW. For an hour B takes 10 kW more, and L 4 kW less."""
    sites = [microgrid(generators=[GENERATOR]), microgrid("B", load=load(40, window(0, 4, 50, 40)))]
    loads = [{"name": "L", "bus": "site", **load(20, window(0, 4, 16, 20))}]
    return testbed.load(tiny(tmp_path_factory.mktemp("neighbours"), microgrids=sites, loads=loads))


ALONE_EUR = {"A": FUEL_EUR - 240, "B": 24 * 40 * 0.12 + 10 * 0.15, "L": 24 * 20 * 0.12 - 4 * 0.075}


def bills(results):
    """Reality's, once it is checked that they add up to the whole in each item and stage."""
    for stage, key in ("phase3", "planned"), ("actual", "actual"):
        rows, whole = results.bills[results.bills.stage == stage].set_index("name"), results.summary[key]
        assert {item: rows[f"{item}_eur"].sum() for item in whole["bill_eur"]} == pytest.approx(
            whole["bill_eur"]
        )
        assert rows.cost_eur.sum() == pytest.approx(whole["cost_eur"])
    return rows


def test_members_pay_the_internal_price_and_net_their_errors(neighbours):
    # The aggregation exports, so the internal price is the sell price. It is short in the first hour.
    results = testbed.run(neighbours, policy="open_loop")
    rows = bills(results)
    expected = {"A": FUEL_EUR - 240, "B": 96 + 10 * 0.15, "L": 48 - 4 * 0.15, "aggregator": 0}
    assert rows.cost_eur.to_dict() == pytest.approx(expected, abs=0.01)
    assert rows.alone_eur.dropna().to_dict() == pytest.approx(ALONE_EUR, abs=0.01)
    assert results.summary["actual"]["microgrids"]["B"] == rows.loc["B", ["cost_eur", "alone_eur"]].to_dict()


def test_selfish_members_pay_what_they_would_alone(neighbours):
    rows = bills(testbed.run(neighbours, policy="selfish"))
    assert rows.cost_eur.to_dict() == pytest.approx(ALONE_EUR | {"aggregator": 0}, abs=0.01)


def test_missing_reserve_is_charged_to_those_who_lack_it_and_losses_to_the_aggregator(tmp_path):
    # A lacks 30 kW of sun and B 10, while C has 20 kW more: 20 kW of down reserve are missing all day.
    sites = [microgrid(name, renewables=[solar(50, kw)]) for name, kw in (("A", 20), ("B", 40), ("C", 70))]
    scenario = tiny(tmp_path, two_buses(r_ohm=10), {"reserve_down_price": 0.01}, microgrids=sites)
    results = testbed.run(scenario, policy="open_loop")
    rows = bills(results)
    assert list(rows.reserve_penalty_eur) == pytest.approx([24 * 0.02 * kw for kw in (15, 5, 0, 0)], abs=1e-3)
    assert list(rows.reserve_eur) == pytest.approx([-24 * 0.01 * kw for kw in (35, 45, 50, 0)], abs=1e-3)
    losses_kw = 150 - results.grid.query("stage == 'phase3'").p_kw.mean()
    assert losses_kw == pytest.approx(150**2 * 10 / 1e5, rel=0.05)
    assert rows.energy_eur["aggregator"] == pytest.approx(24 * 0.1 * losses_kw, abs=1e-3)


def test_deviations_meet_the_actual_imbalance_prices(neighbours):
    overrides = {"forecast_error.imbalance_price": {"std": 0.5}}
    results = testbed.run(neighbours, policy="open_loop", overrides=overrides)
    price = results.prices.shortage_price[:4]
    assert price.nunique() == 4
    assert results.summary["actual"]["bill_eur"]["imbalance"] == pytest.approx(6 * price.mean(), abs=1e-3)


def test_alone_a_microgrid_without_supply_all_day_owes_its_shiftable_load_nothing(tmp_path):
    """It buys the load's 40 kWh at 0.12, and sells them back as a surplus at 0.075."""
    night = {"name": "night", "energy_kwh": 40, "p_max_kw": 20, "window": ["22:00", "06:00"]}
    events = [{"kind": "switch", "branch": "feeder", "closed": False}]
    file = tiny(tmp_path, microgrids=[microgrid(shiftable_loads=[night])], events=events)
    with pytest.warns(RuntimeWarning, match="some buses were cut off"):
        own = testbed.run(file, policy="open_loop").summary["actual"]["microgrids"]["A"]
    assert own["alone_eur"] == pytest.approx(40 * (0.12 - 0.075), abs=0.01)
