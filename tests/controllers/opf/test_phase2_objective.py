import numpy as np
import pytest

from controllers.opf.phase2_objective import Phase2Objective

OBJECTIVE = Phase2Objective(dp_weight=10.0, tap_weight=100.0)


def test_the_objective_adds_squared_losses_dp_and_tap():
    without_tap = OBJECTIVE.without_tap(loss_kw=np.array([3.0, 4.0]), dp_kw=np.array([1.0, -2.0]))
    assert without_tap == 25 + 10 * 5
    assert OBJECTIVE.total(without_tap, -2) == 75 + 100 * 4
    assert OBJECTIVE.largest_dp_kw(np.array(90.0)) == pytest.approx(3)


def test_the_dp_term_has_the_derivatives_of_a_square():
    slope, curvature = OBJECTIVE.dp_derivatives(np.array([[1.0, -2.0]]), factor=np.array([0.5]))
    assert slope.tolist() == [[10, -20]]
    assert curvature.tolist() == [[10, 10]]
