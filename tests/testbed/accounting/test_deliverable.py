"""The actual deliverable reserve is pandapower's, whatever the planner's model says."""

import numpy as np
import pytest

import testbed
from controllers.network.model import NetworkModel
from simulators.models.power_flow import Grid
from testbed.accounting.deliverable import confirmed_kw, planned_kw
from tests.cases import tiny, two_buses


def test_a_model_that_overrates_a_line_does_not_add_to_the_reserve(tmp_path):
    wrong = testbed.load(tiny(tmp_path, two_buses(1000)))
    true = testbed.load(tiny(tmp_path, two_buses(130)))
    model = NetworkModel(wrong.circuit, wrong.limits, ["site"])
    member_kva, taps = np.array([[100.0, 20.0]]) + 0j, np.zeros(2, int)
    reach_kva = np.array([[[100.0, 100.0], [-100.0, -20.0]]]) + 0j
    assert planned_kw(model, member_kva, taps, reach_kva) == pytest.approx(
        np.array([[100, 100], [100, 20]]), abs=0.01
    )
    found_kw = confirmed_kw(model, Grid(true.network, ["site"]), true.limits, member_kva, taps, reach_kva)
    assert found_kw == pytest.approx(np.array([[30, 100], [100, 20]]), abs=0.15)
