from datetime import date

import numpy as np
import pandas as pd
import pytest

import testbed
from scenarios.clock import Clock
from scenarios.loading.loader import load_scenario
from simulators.models.forecasts import day_ahead
from simulators.models.random_draws import RandomStreams, imbalance_prices, realise
from tests.cases import load, microgrid, profile, solar, tiny, window

MONTH = Clock.for_days(date(2024, 3, 15), "Europe/Rome", 30)


def relative_errors(members, seeds=100):
    streams = [RandomStreams(seed, MONTH) for seed in range(seeds)]
    return np.array(
        [[each.drawn_level(member) / member.forecast - 1 for each in streams] for member in members]
    )


def correlation(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


def test_drawn_errors_have_the_statistics_asked_for():
    model = {"std": 0.1, "correlation": 0.8, "bias": 0.05, "site_correlation": 0.6}
    kinds = {"a": "load", "b": "load", "c": "wind"}
    a, b, c = relative_errors(
        [profile([200] * MONTH.steps, kind, name=n, **model) for n, kind in kinds.items()]
    )
    assert (a.mean(), a.std()) == pytest.approx((0.05, 0.1), abs=0.002)
    assert a[:, 0].std() == pytest.approx(0.1, rel=0.2)
    assert [correlation(a[:, lag:], a[:, :-lag]) for lag in (1, 4)] == pytest.approx([0.8, 0.8**4], abs=0.01)
    assert (correlation(a, b), correlation(a, c)) == pytest.approx((0.6, 0), abs=0.015)
    midnights = np.array([steps.start for steps in MONTH.days.values()][1:])
    assert correlation(a[:, midnights], a[:, midnights - 1]) == pytest.approx(0.8, abs=0.025)
    assert abs(correlation(a[:, :96], a[:, 96:192])) < 0.07


def test_sites_are_independent_by_default():
    a, b = relative_errors([profile([1] * MONTH.steps, name=name, std=0.1) for name in "ab"])
    assert abs(correlation(a, b)) < 0.03


def test_reality_stays_within_physical_bounds():
    level = RandomStreams(0, MONTH).drawn_level(
        profile([0] * 50 + [90] * (MONTH.steps - 50), "solar", 100, std=1)
    )
    assert (level[:50].max(), level[50:].min(), level.max()) == (0, 0, 100)


def test_solar_and_wind_may_replace_the_renewable_model(tmp_path):
    plants = [solar(100), solar(100) | {"name": "turbine", "kind": "wind"}]
    errors = {"renewable": {"std": 0, "bias": 0.1}, "wind": {"std": 0, "bias": -0.2}}
    scenario = testbed.load(tiny(tmp_path, microgrids=[microgrid(renewables=plants)], forecast_error=errors))
    assert realise(scenario).levels[:, 0] == pytest.approx([110, 80])


def test_a_day_is_the_same_in_a_longer_run_and_another_on_another_date(tmp_path):
    scenario = tiny(tmp_path, microgrids=[microgrid(load=load(50))], forecast_error={"load": {"std": 0.1}})
    day, longer, other = (
        realise(testbed.load(scenario, overrides=change)).levels[0, :96]
        for change in ({}, {"time.days": 3}, {"time.start": "2024-06-13"})
    )
    assert list(day) == list(longer)
    assert not np.any(day == other)


def test_imbalance_prices_move_together_and_keep_their_sign(tmp_path):
    errors = {"imbalance_price": {"std": 0.2, "correlation": 0.5, "bias": 0.1}}
    time = {"start": "2024-01-01", "timezone": "UTC", "days": 200}
    scenario = testbed.load(tiny(tmp_path, market={"sell_price": -0.08}, time=time, forecast_error=errors))
    prices = imbalance_prices(scenario)
    factor = prices.shortage_price / 0.15
    assert prices.surplus_price / -0.1 == pytest.approx(factor)
    assert (factor.mean(), factor.std()) == pytest.approx((1.1, 0.2), abs=0.008)
    assert correlation(factor[1:], factor[:-1]) == pytest.approx(0.5, abs=0.02)
    assert np.ptp(scenario.imbalance.shortage_price) == 0  # the forecast, which controllers may see


def past_days(folder, **resample):
    """On the nth of 20 days in March and April, the measurement is 200 + n + the hour, not 200."""
    time = pd.date_range("2021-03-20", "2021-04-09", freq="h", inclusive="left", tz="Europe/Rome")
    day = time.dayofyear - time.dayofyear[0]
    table = pd.DataFrame(
        {"f": 200, "m": 200.0 + day + time.hour / 100, "c": 1000}, time.map(pd.Timestamp.isoformat)
    )
    table.iloc[30, 1] = np.nan
    table.to_csv(folder / "past.csv", index_label="time")
    return {"file": "past.csv", "forecast_column": "f", "measured_column": "m", **resample}


def test_whole_days_of_real_errors_are_resampled(tmp_path):
    site = microgrid(renewables=[solar(window(24, 72, 100))], load=load(400))
    errors = {
        "load": {"resample": past_days(tmp_path), "site_correlation": 1},
        "solar": {"resample": past_days(tmp_path, capacity_column="c"), "site_correlation": 1},
    }
    scenario, hour, seen = (
        testbed.load(tiny(tmp_path, microgrids=[site], forecast_error=errors)),
        np.arange(96) // 4,
        set(),
    )
    for seed in range(150):
        sun, demand = realise(load_scenario(scenario, seed=seed)).levels
        day = round((demand[0] - 400) / 2)
        assert demand == pytest.approx(400 + 2 * (day + hour / 100))  # a share of the forecast
        assert sun == pytest.approx(window(24, 72, 1) * (100 + (day + hour / 100) / 2))  # of the rating
        seen.add(day)
    assert seen == set(range(20)) - {1, 8}  # the day with a gap, and the one on which the clocks change


def test_resampled_sites_share_days_as_asked_and_keep_to_the_season(tmp_path):
    errors = {"load": {"resample": past_days(tmp_path, season_days=5), "site_correlation": 0.5}}
    keys = {"time": {"start": "2023-04-03", "timezone": "Europe/Rome"}, "forecast_error": errors}
    scenario = testbed.load(
        tiny(tmp_path, microgrids=[microgrid(name, load=load(200)) for name in "AB"], **keys)
    )
    a, b = np.array([realise(load_scenario(scenario, seed=seed)).levels[:, 0] for seed in range(400)]).T - 200
    assert set(a.round()) == set(range(9, 20))
    assert correlation(a, b) == pytest.approx(0.5, abs=0.13)
    with pytest.raises(testbed.InputError, match="no whole day within season_days of 2023-08-01"):
        testbed.load(scenario, overrides={"time.start": "2023-08-01"})


def test_margins_know_the_size_of_resampled_errors(tmp_path):
    # These errors are shares of the rating, so they do not shrink with the forecast.
    site = microgrid(renewables=[solar(window(0, 48, 5, 400)) | {"kind": "wind"}])
    errors = {"wind": {"resample": past_days(tmp_path, capacity_column="c")}}
    outlook = day_ahead(testbed.load(tiny(tmp_path, microgrids=[site], forecast_error=errors)).profiles[0])
    past_kw = np.array(sorted(set(range(20)) - {1, 8})) / 2
    assert (outlook.shift[0], *outlook.std[[0, 95]]) == pytest.approx((past_kw.mean(), *[past_kw.std()] * 2))


def test_a_capacity_in_another_unit_is_refused(tmp_path):
    errors = {"wind": {"resample": past_days(tmp_path, capacity_column="c")}}
    (tmp_path / "past.csv").write_text((tmp_path / "past.csv").read_text().replace(",1000", ",1"))
    with pytest.raises(testbed.InputError, match="All columns must be in one unit"):
        testbed.load(tiny(tmp_path, forecast_error=errors))
