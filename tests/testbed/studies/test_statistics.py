import numpy as np
import pytest
from scipy import stats

from testbed.studies.design import Case, Design, Run
from testbed.studies.findings import evaluate
from testbed.studies.job import Outcome

COSTS = {"replan": [3.0, 5, 4, 9, 6, 7], "perfect": [1.0, 4, 2, 5, 5, 6]}
STEPS = {"replan": [0, 2, 0, 0, 7, 0], "perfect": [0] * 6}


def study(dates=1, lost=(), costs=COSTS, steps=STEPS):
    """Six runs of each policy, over the seeds of one date or of several."""
    cases = [Case(n, {}, f"2024-06-0{n}", "") for n in range(1, dates + 1)]
    design, outcomes = Design("x", [], cases, list(COSTS), list(range(6 // dates))), {}
    for policy in COSTS:
        for k in range(6):
            figures = {"cost_eur": costs[policy][k], "violation_steps": steps[policy][k], "steps": 96}
            figures["max_loading_percent"] = 90 + steps["replan"][k]
            outcome = Outcome("failed", "out of luck") if (policy, k) in lost else Outcome("ok", "", figures)
            outcomes[Run(k // len(design.seeds) + 1, policy, k % len(design.seeds))] = outcome
    return evaluate(design, outcomes)


def row(table, figure, policy="replan"):
    [found] = table[(table.figure == figure) & (table.policy == policy)].itertuples()
    return found


def interval(found):
    return found.ci_low, found.ci_high


def wilson(hits, count):
    return stats.binomtest(hits, count).proportion_ci(method="wilson")


def test_means_quantiles_differences_and_regret():
    result = study()
    cost, paired = row(result.statistics, "cost_eur"), stats.ttest_rel(*COSTS.values()).confidence_interval()
    assert interval(cost) == pytest.approx(stats.ttest_1samp(COSTS["replan"], 0).confidence_interval())
    assert (cost.mean, cost.q05, cost.q50, cost.q95) == pytest.approx((34 / 6, 3.25, 5.5, 8.5))
    assert interval(row(result.statistics, "regret_eur")) == pytest.approx(paired)
    assert interval(row(result.differences, "cost_eur", "perfect")) == pytest.approx(
        (-paired.high, -paired.low)
    )
    assert list(result.runs.regret_eur) == [2, 1, 2, 4, 1, 1, *[0] * 6]
    assert row(result.statistics, "violation_share").mean == pytest.approx(9 / 6 / 96)
    assert interval(row(result.statistics, "violation_probability")) == pytest.approx(wilson(2, 6))
    assert interval(row(result.statistics, "violation_probability", "perfect")) == pytest.approx(wilson(0, 6))
    assert "5.67 +/- 2.27" in str(result)


def test_an_interval_stays_within_what_its_figure_can_be():
    """Student's interval of 41 and 59 is 50 +/- 114.4, and a day has 96 steps."""
    steps = {"replan": [41, 41, 41, 59, 59, 59], "perfect": [0] * 6}
    result = study(dates=2, steps=steps)
    assert interval(row(result.statistics, "violation_steps")) == (0, 96)
    assert interval(row(result.statistics, "violation_share")) == (0, 1)
    assert interval(row(result.differences, "violation_steps", "perfect")) == pytest.approx(
        (-96, -50 + 9 * stats.t.ppf(0.975, 1))
    )
    assert interval(row(result.differences, "violation_share", "perfect"))[0] == -1
    assert "50.0 (0.0 to 96.0)" in str(result) and "114" not in str(result)
    assert row(result.statistics, "cost_eur").ci_low < 0  # money has no bounds


def test_a_failed_run_stays_in_the_statistics():
    result = study(lost=[("replan", 0)])
    cost, risk = (row(result.statistics, figure) for figure in ("cost_eur", "violation_probability"))
    assert (cost.runs, cost.missing, cost.mean) == (6, 1, pytest.approx(31 / 5))
    assert interval(risk) == pytest.approx((wilson(2, 6).low, wilson(3, 6).high))
    difference = row(result.differences, "cost_eur", "perfect")
    assert (difference.missing, difference.mean) == (1, pytest.approx(-9 / 5))
    assert result.summary["runs"] == {"ok": 11, "infeasible": 0, "failed": 1, "pending": 0}
    assert all(text in str(result) for text in ("5 of 6", "1 of 12 runs failed", "out of luck"))


def test_with_several_dates_each_is_one_sample():
    cost = row(study(dates=3).statistics, "cost_eur")
    assert (cost.runs, cost.samples) == (6, 3)
    assert interval(cost) == pytest.approx(stats.ttest_1samp([4, 6.5, 6.5], 0).confidence_interval())


def test_seeds_that_change_nothing_give_no_confidence():
    same = {policy: [0] * 6 for policy in COSTS}
    prices_only = study(steps=same).statistics
    assert row(prices_only, "cost_eur").samples == 6
    assert interval(row(prices_only, "violation_probability")) == pytest.approx(wilson(0, 1))
    result = study(costs=same, steps=same)
    cost = row(result.statistics, "cost_eur")
    assert cost.samples == 1
    assert np.isnan(interval(cost)).all()
    assert "all seeds gave the same run" in str(result)
