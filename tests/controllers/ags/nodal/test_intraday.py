"""Nodal pricing during the day, under every policy, and over links that fail."""

import pandas as pd
import pytest

import testbed
from tests import cases
from tests.cases import GENERATOR, LASTING, actual, microgrid, solar, tiny, two_buses


def gas_and_wind(folder, actual_kw=None, **keys):
    microgrids = [
        microgrid("Gas", generators=[GENERATOR]),
        microgrid("Wind", renewables=[solar(100, actual_kw)]),
    ]
    control = {"pricing": "nodal", "replan_every_min": 360}
    net = two_buses(limit_kw=150)
    return tiny(folder, net, microgrids=microgrids, control=control, forecast_error=LASTING, **keys)


def test_a_replan_makes_room_for_more_wind_by_turning_fuel_down(tmp_path):
    results = testbed.run(gas_and_wind(tmp_path, cases.window(20, 96, 130, 100)), policy="reschedule")
    assert actual(results, "pv")[24:] == pytest.approx(130, abs=0.01)
    assert actual(results, "gen")[24:] == pytest.approx(20, abs=0.2)
    assert results.summary["actual"]["violation_steps"] == 4


def test_mpc_also_holds_the_limit_until_that_replan(tmp_path):
    summary = testbed.run(gas_and_wind(tmp_path, cases.window(20, 96, 130, 100)), policy="mpc").summary
    assert (summary["actual"]["violation_steps_before_control"], summary["actual"]["violation_steps"]) == (
        4,
        0,
    )


@pytest.mark.parametrize("policy", ["open_loop", "replan", "mpc"])
def test_without_forecast_error_reality_is_the_plan(tmp_path, policy):
    results = testbed.run(gas_and_wind(tmp_path), policy=policy)
    assert actual(results, "gen") == pytest.approx(50, abs=0.1)
    assert results.summary["actual"]["cost_eur"] == pytest.approx(
        results.summary["planned"]["cost_eur"], abs=0.05
    )


@pytest.mark.filterwarnings("ignore:.*phase1.method")
@pytest.mark.parametrize("method", ["sharing", "central", "paper"])
def test_perfect_reaches_the_optimum_of_the_actual_day(tmp_path, method):
    """130 kW of wind and 20 of gas sell for 360 EUR. Each step's 5 kWh of gas cost 0.025 + 0.25 + 0.1."""
    overrides = {"control.pricing": None, "control.phase1.method": method}
    results = testbed.run(gas_and_wind(tmp_path, 130), policy="perfect", overrides=overrides)
    assert results.summary["actual"]["cost_eur"] == pytest.approx(-360 + 96 * 0.375, abs=0.1)


def test_lost_messages_change_nothing_but_the_traffic(tmp_path):
    events = [{"kind": "messages", "lost": 0.2, "at": "00:00", "duration_min": 1440}]
    wind_kw = cases.window(20, 96, 130, 100)
    lossy = testbed.run(gas_and_wind(tmp_path, wind_kw, events=events), policy="mpc")
    sound = testbed.run(gas_and_wind(tmp_path, wind_kw), policy="mpc")
    assert lossy.summary["messages"]["lost"] > 20
    for table in "injections", "nodal_prices":
        pd.testing.assert_frame_equal(getattr(lossy, table), getattr(sound, table))


def test_a_silent_microgrid_keeps_its_output_and_the_other_gives_way(tmp_path):
    events = [{"kind": "unreachable", "microgrid": "Gas", "at": "05:00", "duration_min": 120}]
    path = gas_and_wind(tmp_path, cases.window(20, 96, 130, 100), events=events)
    results = testbed.run(path, policy="reschedule")
    assert actual(results, "gen")[24:48] == pytest.approx(50, abs=0.1)
    assert actual(results, "pv")[24:48] == pytest.approx(100, abs=0.2)
    assert actual(results, "gen")[48:] == pytest.approx(20, abs=0.2)


def test_an_mgcc_is_sent_only_the_released_kinds_of_request(tmp_path):
    kinds = set()

    class Listener:
        def answer(self, view, request, default):
            kinds.add(request["kind"])
            return default(request)

    scenario = testbed.load(gas_and_wind(tmp_path, 130), overrides={"microgrids.Gas.mgcc": Listener()})
    testbed.run(scenario, policy="reschedule")
    assert {"Bid", "Share", "Adopt"} <= kinds <= {"Bid", "Share", "Adopt", "Track"}


@pytest.mark.slow
def test_mgccs_in_subprocesses_give_the_same_day(tmp_path):
    path = gas_and_wind(tmp_path, cases.window(20, 96, 130, 100))
    here = testbed.run(path, policy="mpc")
    there = testbed.run(path, policy="mpc", overrides={"control.mgcc": "subprocess"})
    pd.testing.assert_frame_equal(here.injections, there.injections)


@pytest.mark.slow
def test_on_a_real_congested_day_mpc_holds_the_limits_and_perfect_costs_less():
    overrides = {"control.replan_every_min": 240}
    runs = (testbed.run("belgium", policy=policy, overrides=overrides) for policy in ("mpc", "perfect"))
    mpc, perfect = (results.summary["actual"] for results in runs)
    assert perfect["cost_eur"] < mpc["cost_eur"]
    assert mpc["violation_steps_before_control"] > 0
    assert (perfect["violation_steps"], mpc["violation_steps"]) == (0, 0)
