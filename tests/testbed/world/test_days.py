import numpy as np
import pandas as pd
import pytest

import testbed
from controllers.ags import phase2_step
from scenarios.loading.loader import load_scenario
from scenarios.loading.snapshot import snapshot
from simulators.models.random_draws import realise
from tests.cases import BATTERY, GENERATOR, LASTING, actual, column, load, microgrid, solar, tiny, two_buses

# The clocks go forward on the second day.
THREE_DAYS = {"start": "2024-03-30", "timezone": "Europe/Rome", "days": 3}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """To clear overloads, the battery gives 10 kW in day 1's last hour, and takes 5 kW in day 2's."""
    outside = [{"name": "L", "bus": "site", **load(0, [0] * 91 + [110] * 5 + [0] * 188)}]
    plants = [
        {
            "name": "R",
            "bus": "site",
            "kind": "wind",
            "rated_kw": 200,
            "forecast_kw": 0,
            "actual_kw": [0] * 183 + [105] * 5 + [0] * 96,
        }
    ]
    keys = {
        "renewables": plants,
        "microgrids": [microgrid(batteries=[BATTERY | {"ramp_cost": 1e-4}])],
        "loads": outside,
        "forecast_error": LASTING,
    }
    market = {"buy_price": [0.12] * 96 + [0.2] * 188}
    return testbed.run(tiny(tmp_path_factory.mktemp("days"), two_buses(100), market, time=THREE_DAYS, **keys))


def test_each_day_is_planned_from_the_charge_that_is_there(results):
    midnights, soc_percent = [0, 96, 188], actual(results, "battery", "soc_percent")
    assert soc_percent[midnights] == pytest.approx([50, 25, 37.5], abs=0.05)
    assert column(results.units, "soc_percent", stage="phase3")[midnights] == pytest.approx(
        soc_percent[midnights]
    )
    assert soc_percent[1:] == pytest.approx(actual(results, "battery", "soc_end_percent")[:-1])


def test_charge_won_back_is_credited_and_the_ramp_at_midnight_is_not_free(results):
    bills = results.bills.query("stage == 'actual' and name == 'A'")
    assert list(bills.missing_charge_eur) == pytest.approx([10 * 0.12, -5 * 0.2, 0], abs=0.005)
    ramps_kwh = np.diff(actual(results, "battery")) / 4
    assert bills.battery_eur.sum() == pytest.approx(1e-4 * ramps_kwh @ ramps_kwh, rel=1e-4)


def test_the_plan_counts_the_ramp_from_the_day_before(tmp_path):
    # After a sale at 20 kW the price is flat, so the best plan is the gentlest way to the same charge.
    price = [0.1] * 92 + [0.3] * 4 + [0.1] * 92
    site = microgrid(batteries=[BATTERY | {"capacity_kwh": 4000}])
    scenario = tiny(
        tmp_path,
        market={"buy_price": price, "sell_price": price},
        microgrids=[site],
        time=THREE_DAYS | {"days": 2},
    )
    p_kw = column(testbed.plan(scenario).units, "p_kw", stage="phase3")
    ramps_kw = np.linalg.lstsq([np.arange(92.0, 0, -1)], [-92 * 20])[0]
    assert p_kw[95:] == pytest.approx([20, *(20 + ramps_kw.cumsum())], abs=0.05)


def test_the_days_add_up(results):
    days, whole = results.days[results.days.stage == "actual"], results.summary["actual"]
    assert list(days.date) == list(results.rounds.date.unique()) == ["2024-03-30", "2024-03-31", "2024-04-01"]
    assert (list(days.violation_steps), whole["violation_steps"], whole["replans"]) == ([1, 1, 0], 2, 68)
    assert (days.cost_eur.sum(), 110) == pytest.approx(
        (whole["cost_eur"], whole["max_loading_percent"]), abs=0.01
    )
    times = results.grid[results.grid.stage == "actual"].time
    assert (len(times), set(times.diff().dropna())) == (284, {pd.Timedelta(minutes=15)})


def test_they_are_saved_and_drawn(results, tmp_path):
    results.save(tmp_path, report=False)
    opened = testbed.open_results(tmp_path)
    pd.testing.assert_frame_equal(opened.days, results.days, check_dtype=False)
    labels = [label.get_text() for label in opened.figure().axes[-1].get_xticklabels()]
    assert labels == ["30 Mar", "31 Mar", "01 Apr"]


def test_the_search_for_the_tap_starts_where_the_day_before_ended(tmp_path, monkeypatch):
    starts, plan_step = [], phase2_step.plan_step
    monkeypatch.setattr(phase2_step, "plan_step", lambda *a: starts.append(a[3]) or plan_step(*a))
    network = {
        "source": "net.json",
        "voltage_limits_pu": [0.97, 1.05],
        "oltc": {"step_percent": 2, "max_percent": 4},
    }
    keys = {"microgrids": [microgrid(load=load(200))], "time": THREE_DAYS | {"days": 2}, "network": network}
    taps = column(testbed.plan(tiny(tmp_path, two_buses(r_ohm=20), **keys)).grid, "tap", stage="phase3")
    assert (set(taps), starts[0], starts[96]) == ({1}, 0, 1)


def test_an_infeasible_day_is_named(tmp_path):
    market = {"min_reserve_up_kw": [0] * 100 + [250] + [0] * 183}
    with pytest.raises(testbed.InfeasibleError, match=r"2024-03-31T01:00\+01:00"):
        testbed.plan(tiny(tmp_path, market=market, time=THREE_DAYS))


def test_a_snapshot_holds_recorded_forecasts_and_past_errors(tmp_path):
    time = pd.date_range("2024-03-28", "2024-04-03", freq="h", tz="UTC").map(pd.Timestamp.isoformat)
    noise = np.random.default_rng(1).random((2, len(time)))
    pd.DataFrame({"f": 50 + noise[0], "m": 45 + 9 * noise[1]}, time).to_csv(
        tmp_path / "past.csv", index_label="time"
    )
    rows = [
        f"{time[k]},{time[k + lead]},{k + lead / 7},{'' if lead == 2 else k}"
        for k in (40, 70, 90)
        for lead in range(4)
    ]
    (tmp_path / "issues.csv").write_text("\n".join(["issued,time,a,b", *rows, f"{time[99]},{time[100]},5,"]))
    plant = solar(50, 40) | {"intraday_kw": {"file": "issues.csv", "column": "a", "scale": 1 / 3}}
    demand = load(30) | {"intraday_kw": {"file": "issues.csv", "column": "b"}}
    errors = {"renewable": {"resample": {"file": "past.csv", "forecast_column": "f", "measured_column": "m"}}}
    site = microgrid(generators=[GENERATOR], renewables=[plant, solar(50) | {"name": "drawn"}], load=demand)
    first = testbed.load(tiny(tmp_path, microgrids=[site], time=THREE_DAYS, forecast_error=errors))
    (copy := tmp_path / "copy").mkdir()
    for name, text in snapshot(first).items():
        (copy / name).write_text(text)
    again = load_scenario(copy / "resolved-scenario.yaml")
    assert snapshot(again) == snapshot(first)
    assert np.array_equal(realise(again).levels, realise(first).levels)
    for one, other in zip(first.profiles, again.profiles, strict=True):
        assert np.array_equal(one.error_size, other.error_size)
        np.testing.assert_equal(
            [vars(issue) for issue in one.issues or ()], [vars(issue) for issue in other.issues or ()]
        )
    # Issued at 18:00 UTC on 31 March, when the second day, which began at step 96, is 19 hours old.
    issue = first.day(slice(96, 188), first.microgrids).profiles[0].issues[-1]
    assert (issue.first, issue.levels[3], issue.levels[4]) == pytest.approx((76, 30, (90 + 1 / 7) / 3))


def test_the_bundled_week_ends_with_the_bundled_day():
    week, day = testbed.load("belgium-week"), testbed.load("belgium")
    assert (week.clock.steps, week.microgrids) == (672, day.microgrids)
    assert np.array_equal(realise(week).levels[:, -96:], realise(day).levels)
    assert week.spec.forecast_error == day.spec.forecast_error
