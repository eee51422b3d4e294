"""Reserve that can be delivered. The generator's plan is 100 of 200 kW."""

import numpy as np
import pytest
from scipy.optimize import minimize

import testbed
from tests import reference
from tests.cases import (
    GENERATOR,
    NO_ERROR,
    actual,
    column,
    tiny,
    two_buses,
    window,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
OPEN = {"policy": "open_loop"}


def near(expected, kw=0.06):
    return pytest.approx(expected, abs=kw)


def grid(results, name, stage="actual"):
    return column(results.grid, name, stage=stage)


def test_reserve_behind_a_full_line_is_not_deliverable_and_a_call_for_it_falls_short(tmp_path):
    market = {
        "activation_kw": [0] * 40 + [30, 100, -60] + [0] * 53,
        "activation_up_price": 0.5,
        "reserve_up_price": 0.0,
    }
    market |= {"reserve_shortfall_price": 0.2}
    results = testbed.run(tiny(tmp_path, two_buses(150), market, control=OPEN), out=tmp_path / "out")
    for stage in "phase3", "actual":
        assert grid(results, "reserve_up_kw", stage) == near(100) and grid(
            results, "deliverable_up_kw", stage
        ) == near(50)
        assert grid(results, "deliverable_down_kw", stage) == near(100)
    assert grid(results, "delivered_kw")[39:44] == near([0, 30, 50, -60, 0])
    assert actual(results, "gen")[39:44] == near([100, 130, 150, 40, 100])
    figures = results.summary["actual"]
    keys = "imbalance_kwh", "reserve_shortfall_kwh", "violation_steps", "asked_kwh", "undelivered_kwh"
    assert [figures[key] for key in keys] == near([0, 0, 0, 47.5, 12.5], 0.02)
    # 20 kWh up earn 0.5, 15 kWh down are paid back at the surplus price of 0.075, and 12.5 kWh are penalised.
    assert figures["bill_eur"]["activation"] == near(-10 + 1.125 + 2.5, 0.02)
    bills = results.bills.query("stage == 'actual'").set_index("name").activation_eur
    assert [bills["A"], bills["aggregator"]] == near([-8.875, 2.5], 0.02)
    assert "12.5 kWh of the 47.5 kWh of reserve activation were not delivered" in repr(results)


@pytest.mark.slow
def test_an_option_makes_the_minimum_deliverable(tmp_path):
    file = tiny(tmp_path, two_buses(150), {"min_reserve_up_kw": 80})
    assert testbed.plan(file).summary["planned"]["below_min_deliverable_kwh"] == near(24 * 30, 1)
    results = testbed.run(
        file, overrides={"control": {"min_reserve": "deliverable", "replan_every_min": 660}}
    )
    assert grid(results, "p_kw") == near(70, 0.5) and grid(results, "deliverable_up_kw").min() > 80 - 0.05
    with pytest.raises(testbed.InfeasibleError, match="deliverable up reserve is"):
        testbed.plan(file, overrides={"control.min_reserve": "deliverable", "market.min_reserve_up_kw": 160})


@pytest.mark.parametrize("counted", ["nominal", "deliverable"])
def test_the_verdict_says_that_the_minimum_could_not_be_delivered(tmp_path, counted):
    """The line has room for 50 kW more. For one hour a neighbour's sun takes 30 of that, and 40 are due."""
    plant = {"name": "R", "bus": "site", "rated_kw": 30, "forecast_kw": 0, "actual_kw": window(40, 44, 30)}
    keys = {"renewables": [plant], "control": OPEN | {"min_reserve": counted}}
    testbed.run(tiny(tmp_path, two_buses(150), {"min_reserve_up_kw": 40}, **keys), out=tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Up to 20 kW of the minimum is not deliverable." in page
    assert ("No: the minimum was not always deliverable" in page) == (counted == "deliverable")


def test_the_second_case_delivers_less_than_its_nominal_reserve_at_noon():
    scenario = testbed.load("ieee37", overrides=NO_ERROR | {"control": OPEN})
    plan = testbed.plan(scenario)
    nominal_kw, deliverable_kw = (
        grid(plan, name, "phase3") for name in ("reserve_up_kw", "deliverable_up_kw")
    )
    assert deliverable_kw[48] < 0.9 * nominal_kw[48]
    activation_kw = np.where(
        np.arange(96) == 48, deliverable_kw, np.where(np.arange(96) == 49, nominal_kw, 0)
    )
    results = testbed.run(scenario, overrides={"market.activation_kw": activation_kw})
    for step in 48, 49:
        buses, kva, row = reference.stage_at(results, "actual", step)
        net = reference.power_flow(scenario, buses, kva, row.tap)
        assert net.res_line.loading_percent.max() < 100.1 and net.res_bus.vm_pu.between(0.9, 1.1).all()
        moved_kw = -1e3 * net.res_ext_grid.p_mw.sum() - grid(plan, "p_kw", "phase3")[step]
        assert moved_kw == near(grid(results, "deliverable_up_kw")[step], 0.1)
    assert grid(results, "delivered_kw")[48] == near(deliverable_kw[48], 0.1)
    [short] = results.events.query("kind == 'undelivered'").itertuples()
    assert short.time == results.prices.time[49] and short.amount > 0.1 * nominal_kw[49]


def test_no_other_sharing_delivers_more_by_pandapower(tmp_path):
    """Two generators raise the voltage. scipy searches their shares, with pandapower as the judge."""
    line = {"source": "pandapower:case33bw", "voltage_limits_pu": [0.9, 1.02], "load_profile": 0.1}
    big = GENERATOR | {"p_max_kw": 900, "s_max_kva": 5000}
    sites = [{"name": name, "bus": bus, "generators": [big]} for name, bus in (("A", 17), ("B", 32))]
    scenario = testbed.load(tiny(tmp_path, network=line, microgrids=sites))
    results = testbed.plan(scenario)
    (buses, kva, row), flows = reference.stage_at(results, "phase3", 0), {}

    def flow(x):
        if (key := tuple(x)) not in flows:
            net = reference.power_flow(scenario, buses, kva + np.pad(800 * x, (0, len(kva) - 2)), row.tap)
            flows[key] = net.res_ext_grid.p_mw.sum(), 100 * (1.02 - net.res_bus.vm_pu.to_numpy())
        return flows[key]

    limits = {"type": "ineq", "fun": lambda x: flow(x)[1]}
    best = minimize(
        lambda x: flow(x)[0],
        [0.1, 0.1],
        bounds=[(0, 1)] * 2,
        constraints=limits,
        options={"eps": 1e-4, "ftol": 1e-4},
    )
    most_kw = 1e3 * (flow(np.zeros(2))[0] - best.fun)
    assert (
        grid(results, "deliverable_up_kw", "phase3")[0] == pytest.approx(most_kw, rel=2e-3) and most_kw < 1400
    )
