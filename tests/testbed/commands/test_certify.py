from dataclasses import replace

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from click.testing import CliRunner

import testbed
from controllers.network.model import NetworkModel
from controllers.opf import sqp
from controllers.opf.global_search import search
from controllers.opf.minlp import Minlp
from controllers.opf.phase2_objective import Phase2Objective
from controllers.opf.problem import Opf, StepProblem
from controllers.solvers.lockstep import alone
from scenarios.spec.control import Phase2Settings
from testbed.cli import main
from tests import cases, reference
from tests.cases import BATTERY, GENERATOR, column, load, microgrid, tiny, two_buses


def call(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("build", [cases.awkward, cases.meshed, lambda folder: cases.cigre()])
def test_a_power_flow_meets_every_equation_of_the_exact_model(tmp_path, build):
    """With pandapower's losses in its objective. The networks have phase shifts, shunts and loops."""
    scenario = build(tmp_path)
    buses = [m.bus for m in scenario.microgrids] + [p.bus for p in scenario.profiles_of("")]
    kva = np.random.default_rng(1).uniform(-60, 60, (len(buses), 2)) @ [1, 1j]
    x = np.r_[kva[:4].real, kva[:4].imag]
    objective = Phase2Objective.of(scenario.spec.control.phase2)
    model = NetworkModel(scenario.circuit, scenario.limits, buses)
    problem = StepProblem(
        p_kw=x[:4], low=x - 9, high=x + 9, total_dp_kw=(-9, 9), outside_kva=kva[4:], base_kw=1e3
    )
    start = alone(Opf(model=model, problem=problem, tap=-1, objective=objective).evaluate(x))
    assert start.feasible
    minlp = Minlp(model, problem, objective=objective, tap=-1, start=start)
    assert min(min(each.lslack(), each.uslack()) for each in minlp.model.constraints.values()) > -1e-6
    losses_kw = 1e3 * reference.branch_results(reference.power_flow(scenario, buses, kva, -1), "pl_mw")
    assert minlp.unit * pyo.value(minlp.model.objective) == pytest.approx(
        losses_kw @ losses_kw + 100, rel=1e-5
    )


def test_the_first_case_is_proven_and_no_bound_is_above_ipopt(tmp_path):
    (results := cases.bundled_plan("ieee13")).save(tmp_path, report=False)
    found, ipopt = (
        testbed.certify(tmp_path, steps=[46, 0, 80], time_limit_s=120),
        reference.Ipopt(testbed.load("ieee13"), results),
    )
    for row in found.steps.itertuples():
        planned, best = ipopt.compare(row.step)
        assert row.objective == pytest.approx(planned, rel=1e-5) and 0.99 * best < row.lower_bound <= best * (
            1 + 1e-5
        )
    assert list(found.steps.tap) == [0, 1, 0] and "3 of 3 steps are proven within 1 %" in repr(found)
    assert found.phase1[["cost_eur", "central_eur"]].iloc[0].tolist() == pytest.approx(
        [-93.7703] * 2, abs=2e-4
    )


def test_a_step_in_which_the_search_for_symmetries_never_ends_is_proven():
    found = testbed.certify(cases.bundled_plan("ieee37"), steps=[18], time_limit_s=120)
    assert found.steps.gap_percent[0] <= 1


def test_a_poor_plan_is_found_out():
    results = cases.bundled_plan("ieee13")
    rows = results.injections.copy()
    rows.loc[rows.stage == "phase2", "q_kvar"] = column(rows, "q_kvar", stage="phase1")
    poor, good = (
        testbed.certify(each, steps=[20], time_limit_s=120)
        for each in (replace(results, injections=rows), results)
    )
    assert poor.steps.verdict[0] == "SCIP found a better plan" and poor.steps.gap_percent[0] > 20
    assert poor.steps.best_found[0] == pytest.approx(good.steps.objective[0], rel=5e-3)


def test_a_lightly_loaded_feeder_gets_no_false_bound(tmp_path):
    """15 kW and no reactive power lose 1.2 ohm * (15 kW / 10 kV)^2 = 2.7 W. The start loses far more."""
    pp.create_bus(net := two_buses(1000, 1.2), 10, name="end")
    pp.create_line_from_parameters(net, 1, 2, 1, 2.5, 3.4, 5.5, 0.06)
    scenario = testbed.load(tiny(tmp_path, net))
    model = NetworkModel(scenario.circuit, scenario.limits, ["site"])
    problem = StepProblem(
        np.array([15.0]), np.array([0, -30.0]), np.array([200, 15.0]), (-99, 99), np.zeros(0), base_kw=1e3
    )
    settings = Phase2Settings(time_limit_s=60)
    opf = Opf(model=model, problem=problem, tap=0, objective=Phase2Objective.of(settings))
    start = alone(opf.evaluate(np.array([15, -9.75])))
    found = search(model, problem, settings, 0, start)
    assert found.bound <= found.objective == pytest.approx(0.0027**2, rel=0.01)


def test_a_generator_at_its_rating_is_certified_despite_rounding(tmp_path):
    generator = GENERATOR | {"p_max_kw": 80, "s_max_kva": 80}
    sites = [microgrid(generators=[generator], load=load(20) | {"power_factor": 0.8})]
    results = testbed.plan(tiny(tmp_path, two_buses(r_ohm=3), microgrids=sites))
    rows = results.injections.copy()
    rows.loc[rows.stage == "phase2", "q_kvar"] += 0.003  # what 6e-8 kW less would allow
    assert list(testbed.certify(replace(results, injections=rows), steps=[0]).steps.verdict) == [
        "proven within 1 %"
    ]
    rows.loc[rows.stage == "phase2", "q_kvar"] += 1
    assert "not certified" in repr(testbed.certify(replace(results, injections=rows), steps=[0]))


def test_the_command_says_when_time_ran_out(tmp_path):
    cases.bundled_plan("ieee13").save(tmp_path, report=False)
    result = call("certify", tmp_path, "--steps", "50..51", "3", "--time-limit", "1e-6")
    assert (
        result.exit_code == 0 and result.stdout.count("not proven: time ran out, and the bound is weak") == 3
    )
    assert "0 of 3 steps are proven" in result.stdout and "a weak bound does not show" in result.stdout
    for arguments, message in (
        (["--steps", "96"], "0 to 95"),
        (["--steps", "9..3"], "range"),
        (["--time-limit", "0"], "above 0"),
    ):
        refused = call("certify", tmp_path, *arguments)
        assert refused.exit_code == 2 and message in refused.stderr


@pytest.mark.slow
def test_each_day_is_certified_from_the_charge_that_it_had(tmp_path):
    """The line takes 90 of the generator's 100 kW, less 5 kW of load: dp is 5 kW."""
    sites = [microgrid(generators=[GENERATOR], batteries=[BATTERY], load=load(5, 8))]
    time = {"start": "2024-06-12", "days": 2, "timezone": "Europe/Rome"}
    results = testbed.run(
        tiny(tmp_path, two_buses(90), microgrids=sites, time=time, control={"replan_every_min": 720})
    )
    found = testbed.certify(results, steps=[10, 106])
    assert found.steps.lower_bound[0] == pytest.approx(1e6 * 5**2, rel=0.01)
    assert found.phase1.cost_eur.sum() == pytest.approx(results.summary["phase1"]["cost_eur"], abs=1e-3)
    assert found.phase1.gap_percent.abs().max() < 0.01 and set(found.steps.verdict) == {"proven within 1 %"}
    with pytest.raises(testbed.InputError, match="selfish"):
        testbed.certify(testbed.plan(tiny(tmp_path, control={"policy": "selfish"})))


@pytest.mark.slow
def test_scip_can_plan_and_mends_a_poor_start(tmp_path, monkeypatch):
    """Three generators want 100 kW each on a 240 kW line. The local search is made to cut unequally."""
    monkeypatch.setattr(sqp, "solve", lambda opf, guess: opf.evaluate(np.array([60.0, 80, 99, 0, 0, 0])))
    monkeypatch.setattr(sqp, "explore", lambda opf, best: opf.evaluate(best.x))
    sites = [microgrid(name, generators=[GENERATOR]) for name in "ABC"]
    control = {"phase2": {"solver": "scip", "time_limit_s": 60}}
    results = testbed.plan(tiny(tmp_path, two_buses(240), microgrids=sites, control=control))
    assert column(results.injections, "p_kw", stage="phase3") == pytest.approx(
        80, abs=0.7
    )  # SCIP's gap of 0.1 %
    assert results.summary["planned"]["violation_steps"] == 0
