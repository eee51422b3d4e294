"""`network.limits: own`, from the plan to the report."""

import numpy as np
import pytest

import testbed
from tests import cases
from tests.cases import GENERATOR, column, microgrid, tiny, two_buses

OWN = {"network.limits": "own"}


def derated():
    """The line may carry 80 kW."""
    net = two_buses(200)
    net.line["max_loading_percent"] = 40.0
    return net


@pytest.mark.parametrize("policy", ["replan", "mpc"])
def test_a_lines_own_limit_holds_and_loading_keeps_its_meaning(tmp_path, policy):
    changes = OWN | {"control.replan_every_min": 720}
    results = testbed.run(tiny(tmp_path, derated()), policy=policy, overrides=changes)
    assert column(results.grid, "p_kw", stage="actual") == pytest.approx(80, abs=0.1)
    assert column(results.grid, "deliverable_up_kw", stage="actual") == pytest.approx(0, abs=0.3)
    assert results.summary["actual"]["max_loading_percent"] == pytest.approx(40, abs=0.05)
    assert (results.summary["phase1"]["violation_steps"] > 0) == (policy == "replan")


def test_a_buses_own_band_holds(tmp_path):
    # With no reactive power to spare, V^4 - (1 + 2 r P) V^2 + 2 (r P)^2 = 0 at V = 1.005 gives 50.4 kW.
    net = two_buses(r_ohm=10)
    net.bus["max_vm_pu"] = [np.nan, 1.005]
    sites = [microgrid(renewables=[cases.solar(100)])]
    results = testbed.plan(tiny(tmp_path, net, microgrids=sites), overrides=OWN)
    v2 = 1.005**2
    kw = 1e4 * min(np.roots([2, -2 * v2, v2**2 - v2]))
    assert column(results.units, "p_kw", stage="phase3") == pytest.approx(kw, abs=0.2)
    with pytest.raises(testbed.InputError, match=r"bus 1 \('site'\): its own band lies outside"):
        testbed.load(tiny(tmp_path, net), overrides=OWN | {"network.voltage_limits_pu": [1.01, 1.1]})


def test_a_broken_own_limit_is_counted_named_and_shown(tmp_path):
    sites = [microgrid(generators=[GENERATOR], load=cases.load(50, cases.window(40, 43, 0, 50)))]
    scenario = tiny(tmp_path, derated(), microgrids=sites)
    testbed.run(scenario, policy="open_loop", overrides=OWN, out=tmp_path / "out")
    results = testbed.open_results(tmp_path / "out")
    assert results.summary["actual"]["violation_steps"] == 3
    [event] = results.events[results.events.kind == "loading"].itertuples()
    assert (event.element, event.steps, event.amount) == ("line feeder", 3, pytest.approx(10, abs=0.05))
    assert "own limits apply too" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert list(results.links.max_loading_percent) == [40]
    controlled = testbed.run(scenario, policy="open_loop", overrides=OWN | {"control.realtime": "feedback"})
    assert controlled.summary["actual"]["violation_steps"] == 0
