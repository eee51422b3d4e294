"""Reserve activation. The generator's plan is 100 of 200 kW."""

import pytest

import testbed
from tests.cases import (
    BATTERY,
    GENERATOR,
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
OPEN = {"policy": "open_loop"}


def near(expected, kw=0.06):
    return pytest.approx(expected, abs=kw)


def grid(results, name, stage="actual"):
    return column(results.grid, name, stage=stage)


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
