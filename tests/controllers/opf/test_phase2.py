import numpy as np
import pandapower.networks
import pytest

import testbed
from controllers.network.model import NetworkModel
from controllers.opf import sqp
from controllers.opf.global_search import search
from controllers.opf.phase2_objective import Phase2Objective
from controllers.opf.problem import Opf, StepProblem
from controllers.solvers.lockstep import alone
from scenarios.spec.control import Phase2Settings
from tests import cases
from tests.cases import GENERATOR, column, load, microgrid, tiny, two_buses, window
from tests.reference import Ipopt, assert_plan_holds, stage_at


def assert_as_good_as_ipopt(scenario, results, steps):
    ipopt = Ipopt(scenario, results)
    for step in steps:
        planned, best = ipopt.compare(step)
        assert planned <= 1.02 * best, step
    assert results.grid[results.grid.stage == "phase2"].max_loading_percent.max() < 100.001


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ieee13", "ieee37"])
def test_every_step_of_the_reference_cases_matches_ipopt(name):
    assert_as_good_as_ipopt(testbed.load(name), cases.bundled_plan(name), range(96))


@pytest.mark.parametrize(
    "build",
    [
        cases.awkward,
        cases.slow(cases.meshed),
        cases.slow(lambda folder: cases.cigre()),
        cases.slow(lambda folder: testbed.load("ieee13", overrides={"network.max_current_a": 120})),
        cases.slow(lambda _: testbed.load("ieee37", overrides={"network.voltage_limits_pu": [0.98, 1.02]})),
    ],
    ids=["awkward", "meshed", "cigre", "current-and-tap", "voltage"],
)
def test_other_networks_match_ipopt(tmp_path, build):
    scenario = build(tmp_path)
    results = testbed.plan(scenario)
    assert_plan_holds(scenario, results)
    assert_as_good_as_ipopt(scenario, results, range(2, 96, 6))


def test_the_tap_alone_clears_the_first_case():
    results = cases.bundled_plan("ieee13")
    taps = column(results.grid, "tap", stage="phase3")
    assert (np.count_nonzero(taps), taps.min(), taps.max()) == (10, 0, 4)
    assert results.summary["phase3"]["variant"] == "a"
    assert list(column(results.units, "p_kw", stage="phase3")) == list(
        column(results.units, "p_kw", stage="phase1")
    )


def test_a_poor_local_optimum_is_left():
    scenario, results = testbed.load("ieee37"), cases.bundled_plan("ieee37")
    ipopt, (buses, start_kva, row) = Ipopt(scenario, results), stage_at(results, "phase1", 50)
    down, up, q = np.transpose(list(ipopt.room(row.time)))
    p_kw, q_kvar = start_kva[:8].real, start_kva[:8].imag
    low, high = np.r_[p_kw - down, q_kvar - q], np.r_[p_kw + up, q_kvar + q]
    model = NetworkModel(scenario.circuit, scenario.limits, buses)
    problem = StepProblem(
        p_kw=p_kw, low=low, high=high, total_dp_kw=(-500, 500), outside_kva=start_kva[8:], base_kw=1e3
    )
    opf = Opf(model=model, problem=problem, tap=0, objective=Phase2Objective.of(Phase2Settings()))
    poor = alone(sqp.solve(opf, np.r_[p_kw, low[8], high[9:]]))
    best = min(ipopt.compare(50))
    assert poor.objective > 1.02 * best
    assert alone(sqp.explore(opf, poor)).objective < 1.001 * best
    assert search(model, problem, Phase2Settings(time_limit_s=2), 0, poor).bound < 1.001 * best


@pytest.mark.parametrize(
    ("seed", "output_kw"), [(3, (255, 310)), (13, (220, 320))], ids=["at another tap", "with no cut"]
)
def test_a_better_local_optimum_is_found(tmp_path, seed, output_kw):
    # Six microgrids export through a meshed feeder, at its current limit and in a narrow band.
    random = np.random.default_rng(seed)
    net = pandapower.networks.case33bw()
    net.line["in_service"] = True
    keys = {
        "source": "net.json", "voltage_limits_pu": [0.975, 1.025], "max_current_a": 50, "load_profile": 0.15,
        "oltc": {"step_percent": 1, "max_percent": 3}, "ignore": ["ext_grid.min_p_mw"],
    }  # fmt: skip
    sites = []
    for bus in 17, 32, 24, 21, 13, 29:
        plant = cases.solar(window(0, 1, random.uniform(*output_kw))) | {
            "q_max_kvar": random.uniform(100, 650)
        }
        sites.append({"name": f"at {bus}", "bus": bus, "renewables": [plant]})
    scenario = testbed.load(tiny(tmp_path, net, network=keys, microgrids=sites))
    assert_as_good_as_ipopt(scenario, testbed.plan(scenario), [0])


def test_microgrids_at_one_bus_share_reactive_power_by_their_ranges(tmp_path):
    sites = [
        microgrid(name, renewables=[cases.solar(0) | {"q_max_kvar": kvar}])
        for name, kvar in [("A", 30), ("B", 90)]
    ]
    loads = [{"name": "L", "bus": "site", "forecast_kw": 80, "power_factor": 0.8}]
    results = testbed.plan(tiny(tmp_path, two_buses(r_ohm=10), microgrids=sites, loads=loads))
    one, other = (column(results.injections, "q_kvar", stage="phase3", name=name) for name in "AB")
    assert one + other == pytest.approx(60, abs=1.5)
    assert other == pytest.approx(3 * one)


def test_a_cut_is_shared_equally_within_output_limits(tmp_path):
    # Three generators want 100 kW each on a 240 kW line. C may not go below 95 kW.
    sites = [microgrid(name, generators=[GENERATOR]) for name in "ABC"]
    sites[2]["output_limits_kw"] = [95, 200]
    results = testbed.plan(tiny(tmp_path, two_buses(240), microgrids=sites))
    for name, p_kw in ("A", 72.5), ("B", 72.5), ("C", 95):
        assert column(results.injections, "p_kw", stage="phase3", name=name) == pytest.approx(p_kw, abs=0.02)


def test_a_dp_inside_the_dead_band_still_counts_on_a_small_line(tmp_path):
    generator = GENERATOR | {"p_max_kw": 10, "s_max_kva": 11}
    results = testbed.plan(tiny(tmp_path, two_buses(9.92), microgrids=[microgrid(generators=[generator])]))
    assert column(results.units, "p_kw", stage="phase3") == pytest.approx(9.92, abs=0.005)


def test_an_overload_that_nobody_can_clear_is_named(tmp_path):
    loads = [{"name": "L", "bus": "site", **load(window(70, 71, 310))}]
    with pytest.raises(
        testbed.InfeasibleError, match=r"line feeder is loaded 10 % over .* step 70 \(2024-06-12T17:30"
    ):
        testbed.plan(tiny(tmp_path, two_buses(100), loads=loads))


def test_a_day_ahead_plan_never_trades_reserve_for_the_network(tmp_path):
    loads = [{"name": "L", "bus": "site", **load(window(70, 71, 280))}]
    with pytest.raises(
        testbed.InfeasibleError, match=r"line feeder is loaded (30|29\.9|30\.\d) % over .* step 70 "
    ):
        testbed.plan(tiny(tmp_path, two_buses(100), {"min_reserve_up_kw": 50}, loads=loads))


def test_a_slack_outside_the_voltage_band_is_named(tmp_path):
    with pytest.raises(testbed.InfeasibleError, match=r"bus grid is 0.02 pu below the lower voltage limit"):
        testbed.plan(tiny(tmp_path), overrides={"network.voltage_limits_pu": [1.02, 1.1]})


def test_a_load_that_collapses_the_voltage_is_named(tmp_path):
    loads = [{"name": "L", "bus": "site", **load(window(5, 6, 1e5))}]
    with pytest.raises(testbed.InfeasibleError, match=r"power flow has no solution\) in step 5 "):
        testbed.plan(tiny(tmp_path, two_buses(r_ohm=1), loads=loads))
