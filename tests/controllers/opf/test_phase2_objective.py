import numpy as np
import pytest

from controllers.opf.phase2_objective import Phase2Objective

OBJECTIVE = Phase2Objective(dp_weight=10.0, tap_weight=100.0)


def test_the_objective_adds_squared_losses_dp_and_tap():
    without_tap = OBJECTIVE.without_tap(loss_kw=np.array([3.0, 4.0]), dp_kw=np.array([1.0, -2.0]))
    assert without_tap == 25 + 10 * 5
    assert OBJECTIVE.total(without_tap, -2) == 75 + 100 * 4
    assert OBJECTIVE.largest_dp_kw(np.array(90.0)) == pytest.approx(3)


def test_the_dp_term_has_derivatives_in_p_alone():
    gradient, hessian = OBJECTIVE.dp_derivatives(np.array([[1.0, -2.0]]), factor=np.array([0.5]))
    assert gradient[0].tolist() == [10, -20, 0, 0]
    assert hessian[0].tolist() == np.diag([10, 10, 0, 0]).tolist()
