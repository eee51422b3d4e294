from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from scenarios.clock import Clock
from scenarios.model.profile import Issue
from simulators.models.forecasts import Insight, persisted, replayed, sharpened
from simulators.models.random_draws import RandomStreams
from tests.cases import profile

DAY = Clock.for_days(date(2024, 6, 12), "UTC")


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
    outlook = persisted(profile(forecast, kind, 300, correlation=0.5), 1, measured)
    assert outlook.level == pytest.approx(expected)


def outlooks(member, step):
    """Over many days: what happened from `step` on, the plain forecast, and the one with skill."""
    for streams in (RandomStreams(seed, DAY) for seed in range(2000)):
        insight = Insight(streams.drawn_level(member), streams.site_process(member, "blur"))
        plain = persisted(member, step, insight.actual[step - 1])
        yield insight.actual[step:], plain, sharpened(member, step, plain, insight)


@pytest.mark.parametrize("kind", ["load", "solar"])
def test_a_forecast_knows_the_size_of_its_own_error(kind):
    member = profile(np.linspace(50, 400, 96), kind, std=0.1, bias=0.05, correlation=0.9, skill=0.7)
    days = list(outlooks(member, 40))
    for which in 1, 2:
        scores = np.array([(day[0] - day[which].level - day[which].shift) / day[which].std for day in days])
        assert scores.mean(axis=0) == pytest.approx(0, abs=0.08)
        assert scores.std(axis=0) == pytest.approx(1, abs=0.05)


def test_skill_removes_the_stated_share_of_the_error_and_leaks_no_more():
    member = profile([100] * 96, std=0.1, correlation=0.5, skill=0.8, skill_half_life_min=60)
    actual, plain, skilled = np.array([(a, b.level, c.level) for a, b, c in outlooks(member, 40)]).transpose(
        1, 2, 0
    )
    removed = 1 - (actual - skilled).var(axis=1) / (actual - plain).var(axis=1)
    assert removed[[0, 4, 8, 40]] == pytest.approx([0.8, 0.4, 0.2, 0], abs=0.04)
    assert abs(np.corrcoef((actual - skilled)[0], (skilled - plain)[0])[0, 1]) < 0.06


def test_a_replay_takes_the_latest_issue_and_none_from_the_future():
    now_s = DAY.times[10].timestamp()
    issues = (
        Issue(now_s - 9000, -2, np.full(18, 1.0)),
        Issue(now_s, 11, np.array([2, np.nan, 2])),
        Issue(now_s + 1, 0, np.full(96, 3.0)),
    )
    member = replace(profile([9] * 96, std=1, skill=0.75, skill_half_life_min=150), issues=issues)
    assert list(replayed(member, 10, DAY).level[:8]) == [1, 2, 1, 2, 1, 1, 9, 9]
    assert set(replayed(member, 11, DAY).level) == {3}
    # Skill counts from the time of issue, and only where there is a record.
    assert replayed(member, 10, DAY).std[[0, 6]] == pytest.approx([9 * np.sqrt(1 - 0.75 / 2), 9])
