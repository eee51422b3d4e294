"""A first scenario needs only the keys that have no obvious value."""

import pytest

import testbed
from tests.cases import column

FIRST = """format: 1
name: first
time: {start: 2024-06-12, timezone: Europe/Rome}
network: {source: ieee13, voltage_limits_pu: [0.9, 1.1]}
market: {buy_price: 0.12, sell_price: 0.10}
microgrids:
  - name: Farm
    bus: 611
    load: {rated_kw: 60, forecast_kw: {file: day.csv, column: demand, unit: pu}, power_factor: 0.9}
    generators: [{name: engine, p_max_kw: 200, cost: {b: 0.05}}]
    batteries: [{name: store, p_max_kw: 20, capacity_kwh: 40}]
    renewables: [{name: roof, rated_kw: 80, forecast_kw: {file: day.csv, column: sun, unit: pu}}]
"""


@pytest.fixture
def first(tmp_path):
    rows = [f"2024-06-12 {hour:02}:00,0.5,{0.75 * (8 <= hour < 16)}" for hour in range(24)]
    (tmp_path / "day.csv").write_text("\n".join(["time,demand,sun", *rows]))
    (tmp_path / "first.yaml").write_text(FIRST)
    return tmp_path / "first.yaml"


def test_it_plans_with_the_obvious_values(first):
    # The engine's 200 kW cost 0.05. All but the 30 kW of load is sold at 0.10, as are 8 h of 60 kW of PV.
    results = testbed.plan(first)
    assert results.summary["phase1"]["cost_eur"] == pytest.approx(240 - 0.1 * (170 * 24 + 480), abs=0.01)
    assert column(results.units, "q_kvar", stage="phase3", unit="engine") == pytest.approx(0, abs=0.5)
    assert column(results.units, "soc_percent", stage="phase3", unit="store")[0] == 50


def test_check_lists_the_defaults_that_it_used(first):
    listed = testbed.check(first, overrides={"market.reserve_up_price": 0}).partition("Defaults used:")[2]
    for line in (
        "s_max_kva = 200: Farm engine",
        "q_max_kvar = 0: Farm store, Farm roof",
        "a = 0: Farm engine cost",
    ):
        assert f"  {line}\n" in listed
    assert "reserve_down_price = 0: market" in listed and "reserve_up_price" not in listed
    assert "Defaults used" not in testbed.check("ieee13")


def test_a_default_that_follows_a_faulty_key_adds_no_error(first):
    with pytest.raises(testbed.InputError) as error:
        testbed.load(first, overrides={"microgrids.0.generators.0.p_max_kw": "many"})
    [line] = str(error.value).splitlines()
    assert "p_max_kw" in line
