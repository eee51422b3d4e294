import numpy as np
import pytest

from scenarios.profile import Profile
from scenarios.spec import ErrorModel
from simulators.forecast import intraday_forecast
from simulators.reality import actual_level


def profile(forecast, kind="load", most=np.inf, name="x", **error):
    return Profile(
        "", name, "1", kind, np.array(forecast, dtype=float), most, 1, ErrorModel(**{"std": 0} | error)
    )


def test_drawn_errors_have_the_statistics_asked_for():
    member = profile([200] * 96, std=0.1, correlation=0.8, bias=0.05)
    errors = np.array([actual_level(member, seed, None) for seed in range(1000)]) / 200 - 1
    assert errors.mean() == pytest.approx(0.05, abs=0.003)
    assert errors.std(axis=0)[[0, 50]] == pytest.approx(0.1, rel=0.07)
    for lag in 1, 4:
        assert np.corrcoef(errors[:, lag:].ravel(), errors[:, :-lag].ravel())[0, 1] == pytest.approx(
            0.8**lag, abs=0.02
        )


def test_each_member_has_its_own_stream():
    first, second = (
        actual_level(profile([1] * 2000, name=name, std=0.1, correlation=0), 0, None) for name in "ab"
    )
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1


def test_reality_stays_within_physical_bounds():
    level = actual_level(profile([0] * 50 + [90] * 500, "solar", 100, std=1, correlation=0), 0, None)
    assert (level[:50].max(), level[50:].min(), level.max()) == (0, 0, 100)


@pytest.mark.parametrize(
    ("kind", "forecast", "measured", "expected"),
    [
        ("load", [100, 100, 200, 10], 140, [120, 210, 15]),
        ("load", [100, 10, 200, 10], 20, [0, 180, 0]),
        ("wind", [0, 0, 290, 0], 80, [40, 300, 10]),
        ("solar", [100, 100, 200, 0], 140, [120, 220, 0]),
        (
            "solar",
            [0.01, 100, 200, 0],
            1.01,
            [105, 205, 0],
        ),  # a hundredfold error at dawn is not extrapolated
        ("solar", [0, 0, 0, 0], 5, [0, 0, 0]),
    ],
)
def test_the_last_error_fades(kind, forecast, measured, expected):
    assert intraday_forecast(profile(forecast, kind, 300, correlation=0.5), 1, measured) == pytest.approx(
        expected
    )
