"""Chargers, heat pumps and CO2 in a run's report, in a comparison and among the causes of violations."""

import copy
import warnings
from dataclasses import replace
from math import exp
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import testbed
from testbed.classroom.view import view
from testbed.reports.causes import episodes
from testbed.reports.run_data import RunData
from testbed.reports.verdict import verdict
from tests.cases import GENERATOR, load, microgrid, solar, tiny, two_buses, window
from tests.shown import NAMES, Words, curves, texts
from tests.testbed.reports.test_browser import BROWSER, FAULTS, browser, visit  # noqa: F401

OLDER = Path(__file__).parents[2] / "released" / "run-306f86a"
# At 0 °C outdoors, 21 °C take 21 kW of heat and so 7 kW. Each kelvin colder takes a third of a kW more.
PUMP = {
    "name": "pump", "p_max_kw": 12, "capacity_kwh_per_k": 4, "loss_kw_per_k": 1, "comfort_c": [20, 22],
    "initial_c": 21, "cop": 3, "outdoor_c": 0, "control": "thermostat",
}  # fmt: skip


def session(arrival, departure, energy_kwh):
    return {"arrival": arrival, "departure": departure, "energy_kwh": energy_kwh}


def charger(sessions, forecast=(), **keys):
    return {
        "name": "point",
        "p_max_kw": 10,
        "sessions": sessions,
        "forecast_sessions": list(forecast),
        **keys,
    }


def run(folder, *sites, limit_kw=1000, policy="selfish", **keys):
    with warnings.catch_warnings(action="ignore"):
        return testbed.run(tiny(folder, two_buses(limit_kw), microgrids=list(sites), **keys), policy=policy)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A car that was not forecast gets 20 of its 25 kWh. A pump trips for the last step of the day.

    The generator makes 20 kW, all of which the load takes. So the imports are the car's and the pumps'.
    """
    cars = charger([session("10:00", "12:00", 25)], [session("08:00", "09:00", 10)], name=NAMES[0])
    generator = GENERATOR | {"p_max_kw": 20, "co2_kg_per_kwh": 0.5}
    cold = PUMP | {"name": NAMES[2], "actual_outdoor_c": -3}
    other = PUMP | {"comfort_c": [17, 19], "initial_c": 18}
    return run(
        tmp_path_factory.mktemp("day"),
        microgrid("A", chargers=[cars], generators=[generator], load=load(20)),
        microgrid("B", heat_pumps=[cold, other]),
        market={"reserve_up_price": 0.001},
        emissions={"grid_kg_per_kwh": 0.2, "price_eur_per_t": 10},
        events=[{"kind": "trip", "microgrid": "B", "unit": NAMES[2], "at": "23:45", "duration_min": 15}],
    )


LAST_C = -3 + 24 * exp(-0.25 / 4)  # 19.55, of the building whose pump tripped
IMPORTED_KWH = 20 + 8 * 23.75 + 6 * 24


def test_charging_has_the_plan_on_the_forecast_cars_and_reality_on_the_real_ones(day):
    power, cars, due = map(curves, day.figure("charging").axes)
    assert power["Final plan"] == pytest.approx(window(32, 36, 10), abs=0.01)
    assert power["Reality"] == pytest.approx(window(40, 48, 10), abs=0.01)
    assert cars == {"Day-ahead forecast": window(32, 36, 1), "Reality": window(40, 48, 1)}
    assert due["Reality"][39:49] == pytest.approx([0, *np.arange(25, 5, -2.5), 0], abs=0.01)


def test_heating_shows_a_building_in_its_band_and_a_group_by_its_least_margin(day):
    indoors, outdoors, power = day.figure("heating", microgrid="B", unit=NAMES[2]).axes
    assert curves(indoors)["Reality"] == pytest.approx([21] * 96 + [LAST_C])
    assert [line.get_ydata()[0] for line in indoors.lines[-2:]] == [20, 22]
    assert curves(outdoors) == {"Day-ahead forecast": [0] * 96, "Reality": [-3] * 96}
    assert [values[0] for values in curves(power).values()] == pytest.approx([7, 8], abs=0.01)
    mean, margin, _, power = map(curves, day.figure("heating").axes)
    assert (mean["Reality"][0], power["Reality"][0]) == pytest.approx((19.5, 14))
    assert margin["Reality"] == pytest.approx([1] * 96 + [LAST_C - 20])


def test_co2_is_stacked_by_source_and_summed_over_the_day(day):
    rate, so_far = map(curves, day.figure("emissions").axes)
    assert (rate["Imports"][40], rate["Generators"][40]) == pytest.approx((0.2 * 24, 10), abs=0.01)
    assert so_far["Reality"][-1] == pytest.approx(0.2 * IMPORTED_KWH + 240, abs=0.1)
    assert so_far["Final plan"][-1] == pytest.approx(0.2 * (10 + 13 * 24) + 240, abs=0.1)


def test_the_verdict_and_the_bill_have_the_shortfalls_beside_the_cost(day, tmp_path):
    *_, service, cost = verdict(RunData(day)).cards
    assert service.answer == "No: 5.0 kWh of missing charging energy and 0.11 K·h of discomfort"
    assert "It includes 5.00 EUR for the 5.0 kWh" in cost.detail
    assert "No price is put on the 0.11 K·h" in cost.detail
    page = Words(testbed.report(day).save(tmp_path))
    assert page.row(f"A: {NAMES[0]}") == ["12 Jun 10:00", "12 Jun 12:00", "25.00", "20.00", "5.00"]
    assert page.row("Cars left short") == ["0.00", "5.00"] and "b" not in page.tags
    assert page.row("CO2 of imports: ")[1] == f"{0.01 * 0.2 * IMPORTED_KWH:.2f}"
    assert page.row("CO2 of generators: ")[1] == "2.40"
    assert "outside its comfort band: too cold" in page.text and "A car left short of energy" in page.text


def test_a_served_microgrid_does_not_hide_the_others_shortfalls(day):
    summary = copy.deepcopy(day.summary) | {"served": ["C"]}
    summary["actual"] |= dict.fromkeys(["charging_missing_kwh", "discomfort_kh"])
    *_, service, _ = verdict(RunData(replace(day, summary=summary))).cards
    assert service.answer == "No: 5.0 kWh of missing charging energy and 0.11 K·h of discomfort"


def test_a_run_without_sessions_and_a_trigger_by_an_arrival(day, tmp_path):
    trigger = day.events.iloc[[-1]].assign(stage="replan", kind="trigger", element="arrival", detail="A")
    changed = replace(day, sessions=pd.DataFrame(columns=["microgrid", "unit"]), events=trigger)
    page = Words(testbed.report(changed).save(tmp_path))
    assert "No car left during the run." in page.text
    assert page.row("In a re-plan")[:2] == [
        "A re-plan was triggered by a car that the plan did not have",
        "A",
    ]


def test_a_comparison_with_older_results_does_not_take_their_co2_for_zero(day, tmp_path):
    report = testbed.compare(day, OLDER, labels=["new", "old"])
    assert list(report.table.loc["charging_missing_kwh"]) == pytest.approx([5, 0], abs=1e-3)
    assert Words(report.save(tmp_path)).row("CO2, kg")[1] == "unknown"
    assert "unknown" in {text.get_text() for text in texts(report.figure("figures"))}
    titles = {axes.get_title("left") for axes in report.figure("bill").axes}
    assert {"Charging energy missing", "Discomfort"} <= titles


def test_the_classroom_has_their_charts_and_their_card(day):
    shown = view(day, [])
    assert {"charging", "heating"} <= set(shown["charts"])
    card = shown["cards"][-2]
    assert (card["question"], card["answer"]) == ("Charging missing; discomfort", "5.0 kWh; 0.11 K·h")


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_four_cards_and_the_new_charts_fit_the_page(day, visit, tmp_path):  # noqa: F811
    testbed.report(day).save(tmp_path)
    page = visit(tmp_path)
    page.locator("#heating select").select_option(f"B: {NAMES[2]}")
    assert page.evaluate(FAULTS) == [] and page.locator("b, i, img").count() == 0
    table, card = (page.locator(each).bounding_box() for each in (".card table", ".card:has(table)"))
    assert table["x"] + table["width"] <= card["x"] + card["width"]


def causes(results):
    return [each.cause for each in episodes(RunData(results))]


def test_each_demand_that_leaves_its_plan_is_named_for_what_it_is(tmp_path):
    """The plan has 14 kW for the pumps, and the line carries 17. The others come one after another."""
    late = charger([session("04:00", "05:00", 10)])
    eager = charger([session("08:00", "20:00", 5)] * 2, [session("08:00", "20:00", 0)], control="immediate")
    cold = PUMP | {"actual_outdoor_c": window(48, 52, -12)}
    tripping = PUMP | {"name": "other"}
    results = run(
        tmp_path,
        microgrid("A", chargers=[late], heat_pumps=[cold, tripping]),
        microgrid("B", chargers=[eager]),
        limit_kw=17,
        events=[{"kind": "trip", "microgrid": "A", "unit": "other", "at": "16:00", "duration_min": 15}],
    )
    assert causes(results) == [
        "At 04:00, A's point drew 10 kW more than planned for cars that could not wait, with 1 car connected "
        "where the forecast had 0.",
        "At 08:00, B's point, under immediate charging, drew 20 kW more than planned, with 2 cars connected "
        "where the forecast had 1.",
        "At 12:00, A's pump drew 4 kW more than planned, in weather 12.0 K colder than forecast.",
        "At 16:15, A's other drew 5 kW more than planned, to make up for less heating earlier.",
    ]


def test_a_crowd_is_one_cause_and_one_curve(tmp_path):
    pumps = [PUMP | {"name": f"pump {k}", "actual_outdoor_c": window(48, 52, -3)} for k in range(4)]
    results = run(tmp_path, *(microgrid(name, heat_pumps=pumps) for name in "ABC"), limit_kw=90)
    assert causes(results) == [
        "At 12:00, 12 heat pumps in 3 microgrids together drew 12 kW more than planned, in weather 3.0 K "
        "colder than forecast."
    ]
    units = curves(results.figure("units", microgrid="A").axes[1])
    assert list(units) == ["4 heat pumps together"] and units["4 heat pumps together"][48] == pytest.approx(
        -32
    )


def test_a_car_that_stays_away_and_a_plan_that_cannot_hold_back_immediate_charging(tmp_path):
    """At noon a car was to take 10 of the PV's 20 kW. At 18:00 two cars come as forecast."""
    evening = [session("18:00", "22:00", 5)] * 2
    cars = charger(evening, [session("12:00", "13:00", 10), *evening], control="immediate")
    site = microgrid(chargers=[cars], renewables=[solar(window(48, 52, 20))])
    assert causes(run(tmp_path, site, limit_kw=16, policy="open_loop")) == [
        "At 12:00, A's point, under immediate charging, drew 10 kW less than planned, with 0 cars connected "
        "where the forecast had 1.",
        "At 18:00, the day-ahead plan itself broke the limit, with 125.0 %: it could not move the 20 kW of "
        "immediate charging at A's point.",
    ]
