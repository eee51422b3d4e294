import numpy as np
import pytest

import testbed
from benchmarks.generate import generate
from controllers.opf import sqp_subproblem
from tests.cases import bundled_plan, column
from tests.reference import assert_plan_holds, central_cost_eur


@pytest.mark.slow
def test_a_generated_scenario_is_congested_and_planned_within_every_limit(tmp_path):
    scenario = testbed.load(generate(tmp_path, microgrids=12, buses=40, seed=3))
    assert len({(m.units, m.renewables) for m in scenario.microgrids}) == 12
    results, optimum = testbed.plan(scenario), central_cost_eur(scenario)
    assert results.summary["phase1"]["violation_steps"] > 0
    assert results.summary["phase1"]["cost_eur"] == pytest.approx(optimum, rel=1e-4)
    assert testbed.certify(results, steps=[0], time_limit_s=0.01).phase1.central_eur[0] == pytest.approx(
        optimum, rel=1e-6
    )
    assert_plan_holds(scenario, results)


@pytest.mark.slow
def test_the_short_cuts_for_large_networks_lead_to_the_same_plan(monkeypatch):
    usual = bundled_plan("ieee37")
    monkeypatch.setattr(sqp_subproblem, "_MANY_VARIABLES", 0)
    monkeypatch.setattr("controllers.network.model._ENTRIES", 8000)
    large = testbed.plan("ieee37")
    cuts = [
        column(r.injections, "p_kw", stage="phase2") - column(r.injections, "p_kw", stage="phase1")
        for r in (usual, large)
    ]
    assert np.sum(cuts[1] ** 2) == pytest.approx(np.sum(cuts[0] ** 2), rel=1e-3)
    assert column(large.grid, "p_kw", stage="phase2") == pytest.approx(
        column(usual.grid, "p_kw", stage="phase2"), abs=0.5
    )
