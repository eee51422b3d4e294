"""Actual imbalance prices reach the bill, and nothing else."""

import numpy as np
import pandas as pd
import pytest

import testbed
from testbed.accounting import settlement
from testbed.studies import api
from tests.cases import GENERATOR, LASTING, TWO_DAYS, column, load, microgrid, solar, tiny, window
from tests.studied import Workers

KEYS = "actual_shortage_price", "actual_surplus_price"
SET_POINTS = "units", "injections", "grid", "replans", "replan_units", "realtime_injections", "round_prices"


def single(price):
    return dict.fromkeys(KEYS, price)


def sunny(folder, market, **keys):
    """20 kWh of PV output fail in the first 8 steps, and 10 kWh too many come in the next 2."""
    site = microgrid(generators=[GENERATOR], renewables=[solar(50, [40] * 8 + [70] * 2 + [50] * 86)])
    return tiny(folder, market=market, microgrids=[site], **keys)


@pytest.mark.parametrize("policy", ["reschedule", "mpc"])
def test_they_change_the_bill_and_no_set_point(tmp_path, policy):
    """From 01:00 on, the load is 10 kW above its forecast. The re-plan of 08:00 is the first to know.

    So 7 h x 10 kW are short. From then on the generator makes up for them, at less than the expected 0.15.
    """
    site = microgrid(generators=[GENERATOR], load=load(20, window(4, 96, 30, 20)))
    keys = {"microgrids": [site], "forecast_error": LASTING, "control": {"replan_every_min": 480}}
    expected = testbed.run(tiny(tmp_path, **keys), policy=policy)
    real = testbed.run(tiny(tmp_path, market=single(window(0, 16, 1.5, -0.6)), **keys), policy=policy)
    assert column(real.units, "p_kw", stage="actual", unit="gen")[32:] == pytest.approx(110, abs=0.05)
    for table in SET_POINTS:
        pd.testing.assert_frame_equal(getattr(real, table), getattr(expected, table), check_exact=True)
    assert real.summary["messages"] == expected.summary["messages"]
    assert real.summary["planned"] == expected.summary["planned"]
    before, after = expected.summary["actual"], real.summary["actual"]
    assert after["cost_eur"] - before["cost_eur"] == pytest.approx(30 * 1.5 - 40 * 0.6 - 70 * 0.15, abs=0.1)
    assert after["cost_at_expected_prices_eur"] == pytest.approx(before["cost_eur"], abs=1e-9)


def test_a_plug_in_is_shown_only_the_expected_prices(tmp_path):
    seen = set()

    class Curious:
        def decide(self, view):
            seen.update(np.round([*view.shortage_price, *view.surplus_price], 6))
            return "keep"

    scenario = testbed.load(sunny(tmp_path, single(0.777)))
    testbed.run(scenario, policy=Curious())
    assert seen == {0.15, 0.075}
    today = scenario.day(slice(0, 96), scenario.microgrids)  # all that the world is built from
    assert today.actual_prices is None and not today.series


@pytest.mark.parametrize("policy", ["open_loop", "selfish"])
def test_members_meet_a_single_price_even_where_it_pays_better_than_the_market(tmp_path, policy):
    """For an hour B takes 10 kW more, and L 4 kW less, while a shortage earns 0.5 EUR/kWh."""
    sites = [microgrid(generators=[GENERATOR]), microgrid("B", load=load(40, window(0, 4, 50, 40)))]
    loads = [{"name": "L", "bus": "site", **load(20, window(0, 4, 16, 20))}]
    results = testbed.run(tiny(tmp_path, market=single(-0.5), microgrids=sites, loads=loads), policy=policy)
    actual = results.summary["actual"]
    assert column(results.bills, "imbalance_eur", stage="actual") == pytest.approx([0, -5, 2, 0], abs=0.01)
    assert column(results.bills, "cost_eur", stage="actual").sum() == pytest.approx(actual["cost_eur"])
    assert set(results.settlement.imbalance_price) == {-0.5}
    expected_eur = {"open_loop": 6 * 0.15, "selfish": 10 * 0.15 - 4 * 0.075}[policy]
    assert actual["cost_at_expected_prices_eur"] - actual["cost_eur"] == pytest.approx(
        expected_eur + 3, abs=0.01
    )


def test_each_day_has_its_own_prices_and_a_stored_run_repeats_them(tmp_path):
    times = pd.date_range("2024-06-12", periods=48, freq="h", tz="Europe/Rome")
    prices = pd.Series([0.4] * 24 + [-0.2] * 24, times)
    file = tiny(tmp_path, time=TWO_DAYS, microgrids=[microgrid(load=load(20, 21))])
    overrides = {f"market.{key}": prices for key in KEYS}
    testbed.run(file, policy="open_loop", overrides=overrides, out=tmp_path / "out")
    stored = testbed.open_results(tmp_path / "out")
    by_day = column(stored.bills, "imbalance_eur", stage="actual", name="A")
    assert by_day == pytest.approx([24 * 0.4, 24 * -0.2], abs=0.01)
    assert list(stored.prices.shortage_price) == [0.4] * 96 + [-0.2] * 96
    assert set(stored.prices.expected_shortage_price) == {0.15}
    assert "Imbalance prices" in [axes.get_title("left") for axes in stored.figure("reality").axes]
    checked = testbed.check(tmp_path / "out" / "resolved-scenario.yaml")
    assert "for the bill alone: shortage -0.2 to 0.4, surplus -0.2 to 0.4 EUR/kWh" in checked


def test_one_price_alone_leaves_the_other_as_planned_and_warns(tmp_path):
    with pytest.warns(UserWarning, match="actual_surplus_price is not given.*same series for both"):
        results = testbed.run(sunny(tmp_path, {"actual_shortage_price": 0.02}), policy="open_loop")
    assert results.summary["actual"]["bill_eur"]["imbalance"] == pytest.approx(20 * 0.02 - 0.75, abs=0.01)


def test_events_act_on_them_and_drawn_errors_do_not(tmp_path):
    event = {"kind": "prices", "factor": 3, "at": "00:00", "duration_min": 60}
    file = sunny(tmp_path, single(0.2), events=[event], forecast_error={"imbalance_price": {"std": 0.5}})
    with pytest.warns(UserWarning, match="imbalance_price: this has no effect"):
        results = testbed.run(file, policy="open_loop")
    assert results.summary["actual"]["bill_eur"]["imbalance"] == pytest.approx(6 + 2 - 2, abs=0.01)


def test_a_file_of_prices_that_a_policy_plans_with_is_warned_of(tmp_path, monkeypatch):
    times = pd.date_range("2024-06-12", periods=24, freq="h", tz="Europe/Rome")
    pd.DataFrame({"time": times, "price": 0.3}).to_csv(tmp_path / "real.csv", index=False)
    series = {"file": "real.csv", "column": "price"}

    def is_warned(policy, **market):
        file = tiny(tmp_path, market={"shortage_price": series, **market}, control={"policy": policy})
        return "in advance" in testbed.check(file)

    assert is_warned("reschedule") and is_warned("mpc") and is_warned("mpc", **single(series))
    assert not is_warned("replan") and not is_warned("mpc", **single(0.2))
    file = tiny(tmp_path, market={"shortage_price": series})
    with pytest.warns(UserWarning, match="custom plans with this series.*market.actual_shortage_price"):
        testbed.load(file, overrides={"control.policy": "custom", "plugins.policy": object()})
    monkeypatch.setattr(api, "LocalPool", lambda count: Workers())
    with pytest.warns(UserWarning, match="mpc plans with this series"):
        testbed.study(file, runs=1, policies=["mpc"])


def test_each_stage_of_a_day_is_settled_once(tmp_path, monkeypatch):
    stages = []
    members = settlement.members
    monkeypatch.setattr(settlement, "members", lambda day, stage: stages.append(stage) or members(day, stage))
    testbed.run(tiny(tmp_path), policy="open_loop")
    assert len(stages) == len(set(map(id, stages))) == 2
