"""Selling reserve at a quantile."""

import pytest

import testbed
from tests.cases import GENERATOR, column, load, microgrid, solar, tiny

Z = 1.2816  # the normal quantile of 0.9


def sold_kw(folder, policy, confidence=0.9):
    """The engine runs at 100 of 200 kW. One standard deviation is 10 kW of PV, and 4 and 3 kW of load."""
    keys = {
        "microgrids": [microgrid(generators=[GENERATOR], load=load(40))],
        "loads": [{"name": "shop", "bus": "site", **load(30)}],
        "renewables": [{"name": "roof", "bus": "site", "rated_kw": 500, "forecast_kw": 50}],
        "forecast_error": {"load": {"std": 0.1}, "renewable": {"std": 0.2}},
        "control": {"policy": policy, "reserve_confidence": confidence},
    }
    market = {"buy_price": 0.1, "reserve_up_price": 0.01, "reserve_down_price": 0.01}
    results = testbed.plan(tiny(folder, market=market, **keys))
    assert column(results.grid, "reserve_up_kw", stage="phase3") == pytest.approx(100, abs=0.1)
    up_kw, down_kw = (column(results.grid, f"committed_{way}_kw", stage="phase3") for way in ("up", "down"))
    assert results.summary["planned"]["bill_eur"]["reserve"] == pytest.approx(
        -0.01 * sum(up_kw + down_kw) / 4
    )
    return up_kw[48], down_kw[48]


def test_without_a_confidence_all_reserve_is_sold(tmp_path):
    assert sold_kw(tmp_path, "replan", None) == pytest.approx((100, 150), abs=0.1)


@pytest.mark.parametrize(
    ("policy", "variance_kw2"), [("open_loop", 0), ("replan", 4**2), ("reschedule", 4**2 + 3**2 + 10**2)]
)
def test_what_is_held_back_covers_the_errors_that_the_policy_makes_up_for(tmp_path, policy, variance_kw2):
    up_kw, down_kw = sold_kw(tmp_path, policy)
    assert up_kw == pytest.approx(100 - Z * variance_kw2**0.5, abs=0.1)
    assert down_kw == pytest.approx(150 - Z * (10**2 + 4**2) ** 0.5, abs=0.1)


def test_the_reserve_that_is_sold_is_there_as_often_as_stated(tmp_path):
    keys = {
        "microgrids": [microgrid(renewables=[solar(100)])],
        "forecast_error": {"renewable": {"std": 0.2, "correlation": 0}},
        "control": {"policy": "open_loop", "reserve_confidence": 0.8},
        "time": {"start": "2024-06-12", "timezone": "Europe/Rome", "days": 5},
    }
    day = testbed.run(tiny(tmp_path, **keys)).grid.query("stage == 'actual'")
    assert (day.reserve_down_kw >= day.committed_down_kw).mean() == pytest.approx(0.8, abs=0.05)
