"""Heat pumps: by hand, against scipy's integration, and with chargers against a central problem."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import testbed
from tests import demand
from tests.cases import TWO_DAYS, actual, column, load, microgrid, tiny, two_buses, window
from tests.demand import HOUSE, RARELY, charger, one_site

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
KEPT = np.exp(-1 / 80)  # of the house's lead over the outdoors, in a step


def near(expected):
    return pytest.approx(expected, abs=0.002)


def test_the_house_is_warmed_before_the_price_rises_and_ends_in_the_middle_of_its_band(tmp_path):
    """A warm house loses more. So it cools to 20, is heated to 22 just before noon, and to 21 at the end."""
    morning_c, afternoon_c = (np.maximum(1 + lead * KEPT ** np.arange(1, 48), 20) for lead in (20, 21))
    indoor_c = np.array([21, *morning_c, 22, *afternoon_c, 21])
    drawn_kw = 0.5 / 2.5 * ((indoor_c[1:] - KEPT * indoor_c[:-1]) / (1 - KEPT) - 1)
    prices = window(0, 48, 0.1, 0.3)
    file = one_site(tmp_path, prices, site={"heat_pumps": [HOUSE | {"p_max_kw": 50}]})
    central = testbed.plan(file, overrides={"control.phase1.method": "central"})
    results = testbed.run(file, policy="open_loop")
    for each in central, results:
        assert each.summary["phase1"]["cost_eur"] == pytest.approx(drawn_kw @ prices / 4, rel=1e-4)
    assert actual(results, "house", "indoor_end_c") == pytest.approx(indoor_c[1:], abs=0.01)
    assert results.summary["actual"]["discomfort_kh"] == 0


@pytest.mark.parametrize(("start", "steps"), [("2024-10-26", 196), ("2025-03-30", 188)])
def test_the_indoor_temperature_is_that_of_scipy_over_two_days_and_a_clock_change(tmp_path, start, steps):
    hours = np.arange(steps) / 4
    outdoor_c, cop = 2 + 6 * np.sin(hours / 4), 3 + np.cos(hours / 5)
    house = HOUSE | {
        "outdoor_c": 3,
        "actual_outdoor_c": outdoor_c.tolist(),
        "cop": cop.tolist(),
        "p_max_kw": 4,
    }
    time = {"start": start, "timezone": "Europe/Rome", "days": 2}
    prices = (0.2 + 0.1 * np.sin(hours)).tolist()
    results = testbed.run(one_site(tmp_path, prices, site={"heat_pumps": [house]}, time=time, control=RARELY))
    indoor_c = [21.0]
    for heat_kw, outside_c in zip(-cop * actual(results, "house"), outdoor_c, strict=True):
        solution = solve_ivp(
            lambda _, t, heat, outside: (heat - 0.5 * (t - outside)) / 10,
            (0, 0.25), indoor_c[-1:], args=(heat_kw, outside_c), rtol=1e-10, atol=1e-10,
        )  # fmt: skip
        indoor_c.append(solution.y[0, -1])
    assert actual(results, "house", "indoor_c") == pytest.approx(indoor_c[:-1], abs=1e-5)
    assert actual(results, "house", "indoor_end_c") == pytest.approx(indoor_c[1:], abs=1e-5)
    discomfort_kh = np.maximum(20 - np.array(indoor_c[1:]), 0).sum() / 4
    assert results.summary["actual"]["discomfort_kh"] == near(discomfort_kh) and discomfort_kh > 0.1
    assert column(results.units, "outdoor_c", stage="phase3") == near(3)


def test_a_replan_knows_only_the_last_step_of_the_weather(tmp_path):
    """It is 4 K colder from 11:45, and 9 K from noon."""
    house = HOUSE | {"actual_outdoor_c": [1] * 47 + [-3] + [-8] * 48}
    errors = {"temperature": {"std_k": 0, "correlation": 0.9}}
    results = testbed.run(
        one_site(tmp_path, site={"heat_pumps": [house]}, control=RARELY, forecast_error=errors)
    )
    assert results.replan_units.outdoor_c.to_numpy() == near(1 - 4 * 0.9 ** np.arange(1, 49))
    assert results.summary["actual"]["discomfort_kh"] == 0  # it keeps its band by itself
    assert actual(results, "house")[70] == near(-0.5 * 28 / 2.5)


@pytest.mark.parametrize("limit", ["rating", "line"])
def test_a_house_that_gets_3_kw_cools_toward_16_degrees(tmp_path, limit):
    house = HOUSE | {"discomfort_price": 0.5} | ({"p_max_kw": 3} if limit == "rating" else {})
    net = two_buses(3 if limit == "line" else 100)
    results = testbed.run(one_site(tmp_path, net=net, site={"heat_pumps": [house]}, control=RARELY))
    indoor_c = 16 + 5 * KEPT ** np.arange(1, 97)
    outcome = results.summary["actual"]
    assert outcome["violation_steps"] == 0
    assert outcome["discomfort_kh"] == pytest.approx(np.maximum(20 - indoor_c, 0).sum() / 4, rel=0.01)
    assert outcome["bill_eur"]["discomfort"] == near(0.5 * outcome["discomfort_kh"])
    assert outcome["bill_eur"]["missing_charge"] == pytest.approx(
        (21 - indoor_c[-1]) * 10 / 2.5 * 0.1, rel=0.01
    )


def test_warm_weather_leaves_it_off_and_a_thermostat_holds_the_middle(tmp_path):
    houses = [HOUSE | {"outdoor_c": 30}, HOUSE | {"name": "plain", "control": "thermostat"}]
    results = testbed.run(
        one_site(tmp_path, window(0, 48, -0.1, 0.3), site={"heat_pumps": houses}), policy="open_loop"
    )
    assert actual(results, "house") == near(0) and actual(results, "plain") == near(-4)
    too_warm_k = np.maximum(30 - 9 * KEPT ** np.arange(1, 97) - 22, 0)
    assert results.summary["actual"]["discomfort_kh"] == near(too_warm_k.sum() / 4)


def test_a_heat_pump_that_was_tripped_at_midnight_keeps_its_band_once_it_is_back(tmp_path):
    trip = {"kind": "trip", "microgrid": "A", "unit": "house", "at": "2024-06-12 23:45", "duration_min": 30}
    file = one_site(tmp_path, site={"heat_pumps": [HOUSE]}, time=TWO_DAYS, events=[trip])
    assert actual(testbed.run(file, policy="open_loop"), "house", "indoor_c").min() == near(20)


def test_a_house_without_heating_all_day_is_as_cold_alone(tmp_path):
    site = {"heat_pumps": [HOUSE | {"discomfort_price": 1}]}
    file = one_site(tmp_path, site=site, events=[{"kind": "trip", "microgrid": "A", "unit": "house"}])
    indoor_c = 1 + 20 * KEPT ** np.arange(1, 97)
    cost_eur = np.maximum(20 - indoor_c, 0).sum() / 4 + (21 - indoor_c[-1]) * 0.4
    summary = testbed.run(file, policy="open_loop").summary
    cost_eur += summary["planned"]["bill_eur"]["energy"] / 4  # the loss on selling it back as a surplus
    assert summary["actual"]["microgrids"]["A"] == near({"cost_eur": cost_eur, "alone_eur": cost_eur})


def test_comfort_outranks_a_minimum_reserve(tmp_path):
    """Holding 20 °C takes 3.8 of the 8 kW. A colder house would leave the 6 kW of down reserve."""
    file = one_site(tmp_path, site={"heat_pumps": [HOUSE]}, market={"min_reserve_down_kw": 6})
    planned = testbed.plan(file).summary["planned"]
    assert planned["discomfort_kh"] == 0 and planned["below_min_reserve_steps"] > 0


@pytest.mark.parametrize(("hours", "reserve_price"), [(0.25, 0.02), (1, 0.02), (0.25, 0)])
def test_phase_1_with_both_is_the_central_optimum_and_reality_equals_the_plan(tmp_path, hours, reserve_price):
    random = np.random.default_rng(1)
    clock_h = np.arange(96) / 4
    sell = 0.1 + 0.06 * np.sin(clock_h / 2) + 0.02 * random.random(96)
    houses = [
        HOUSE | {"outdoor_c": (4 * np.sin(clock_h / 4)).tolist(), "cop": (3 + clock_h / 24).tolist()},
        HOUSE | {"name": "flat", "capacity_kwh_per_k": 4, "initial_c": 20.2, "comfort_c": [19, 23]},
    ]
    arrivals_h = random.integers(0, 230, 16) / 10
    stays_h = random.integers(10, 140, 16) / 10
    cars = [
        (8, a, a + stay, round(random.uniform(1, 7) * stay, 2))
        for a, stay in zip(arrivals_h, stays_h, strict=True)
    ]
    midnight = np.datetime64("2024-06-12T00:00")
    sessions = [
        {
            "arrival": str(midnight + round(60 * a)),
            "departure": str(midnight + round(60 * d)),
            "energy_kwh": float(kwh),
        }
        for _, a, d, kwh in cars
    ]
    sites = [
        microgrid(chargers=[charger(*sessions[:12])], heat_pumps=houses[:1], load=load(5)),
        microgrid("B", chargers=[charger(*sessions[12:])], heat_pumps=houses[1:]),
    ]
    least_up_kw = 300 * reserve_price * (clock_h < 23)
    market = {
        "buy_price": (sell + 0.03).tolist(), "sell_price": sell.tolist(), "reserve_duration_min": 60 * hours,
        "reserve_up_price": reserve_price, "reserve_down_price": reserve_price / 2,
        "min_reserve_up_kw": (least_up_kw / 2).tolist(),
    }  # fmt: skip
    results = testbed.run(tiny(tmp_path, market=market, microgrids=sites, control=RARELY))
    terms = sell + 0.03, sell, reserve_price, reserve_price / 2, least_up_kw / 2
    summary = results.summary
    central_eur = demand.central_cost_eur(terms, 5, cars, houses, hours)
    assert summary["phase1"]["cost_eur"] == pytest.approx(central_eur, rel=1e-4)
    planned_kw, actual_kw = (column(results.units, "p_kw", stage=stage) for stage in ("phase3", "actual"))
    assert actual_kw == near(planned_kw)
    assert summary["actual"]["cost_eur"] == near(summary["planned"]["cost_eur"])
    assert summary["actual"]["reserve_shortfall_kwh"] < 0.01


def test_phase_1_settles_although_two_steps_have_all_but_the_same_price(tmp_path):
    """A house without losses needs 4 kWh at any time. Its bids would creep toward the cheaper step."""
    prices = np.full(96, 0.3)
    prices[23:26], prices[74:77] = [0.101, 0.1001, 0.101], [0.101, 0.1, 0.101]
    market = {"sell_price": (prices - window(24, 25, 0.05, 0.04)).tolist()}
    site = {"heat_pumps": [HOUSE | {"loss_kw_per_k": 0, "initial_c": 20, "p_max_kw": 20}], "load": load(2)}
    phase1 = testbed.plan(one_site(tmp_path, prices.tolist(), market=market, site=site)).summary["phase1"]
    assert phase1["converged"] and phase1["rounds"] < 100
    assert phase1["cost_eur"] == pytest.approx(48 * prices.mean() + 4 * (0.1 - prices.mean()), rel=1e-4)
