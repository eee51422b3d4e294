"""The tap's moves, where they cost money or are limited. The generator's plan is 100 of 200 kW."""

import itertools

import numpy as np
import pytest

import testbed
from controllers.opf.tap_schedule import TapBudget, cheapest_schedule
from tests.cases import (
    column,
    tiny,
    two_buses,
    window,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def near(expected, kw=0.06):
    return pytest.approx(expected, abs=kw)


def grid(results, name, stage="actual"):
    return column(results.grid, name, stage=stage)


@pytest.mark.parametrize(
    ("oltc", "moves", "peak_kw"),
    # One tap up lets 2 kW more through in two peaks of two hours each, which is worth 0.96 EUR at 0.12.
    [
        ({}, 4, 100),
        ({"move_cost": 0.9}, 1, 100),
        ({"move_cost": 1.0}, 0, 98),
        ({"max_moves_per_day": 0}, 0, 98),
    ],
)
def test_the_tap_moves_only_if_that_pays_and_is_allowed(tmp_path, oltc, moves, peak_kw):
    prices = {"sell_price": (window(32, 40, 0.1, 0.075)[:48]) * 2}
    overrides = {"network.oltc": {"step_percent": 4, "max_percent": 4, **oltc}}
    results = testbed.run(
        tiny(tmp_path, two_buses(98), prices, control={"replan_every_min": 660}), overrides=overrides
    )
    figures = results.summary["actual"]
    assert (figures["tap_moves"], figures["violation_steps"]) == (moves, 0)
    assert grid(results, "p_kw").max() == near(peak_kw)
    assert figures["bill_eur"]["tap"] == moves * oltc.get("move_cost", 0)


def test_the_plant_refuses_a_move_beyond_the_days_limit(tmp_path):
    class Restless:
        def tap(self, view, planned):
            return view.step % 2

        def decide(self, view):
            return "keep"

    oltc = {"network.oltc": {"step_percent": 1, "max_percent": 1, "max_moves_per_day": 3}}
    assert (
        grid(testbed.run(tiny(tmp_path), policy=Restless(), overrides=oltc), "tap").tolist()
        == [0, 1, 0] + [1] * 93
    )


@pytest.mark.parametrize(("moves", "end"), [(None, None), (0, None), (2, None), (3, 1), (4, -1)])
def test_the_taps_schedule_is_the_best_of_all(moves, end):
    cost_eur, taps = (
        np.random.default_rng(moves).uniform(0, 1, (3, 6)) if moves is not None else np.eye(3, 6),
        np.arange(-1, 2),
    )

    def total(course):
        used = np.abs(np.diff([0, *course, course[-1] if end is None else end])).sum()
        return (
            cost_eur[np.add(course, 1), range(6)].sum()
            + 0.1 * used
            + 1e3 * (moves is not None and used > moves)
        )

    found = cheapest_schedule(cost_eur, taps, TapBudget(0, 0.1, moves, end, np.zeros(6)))
    assert total(found) == pytest.approx(min(map(total, itertools.product(taps, repeat=6))))
