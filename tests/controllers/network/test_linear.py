"""The linearised network against power flows on either side of its point."""

import numpy as np
import pytest

import testbed
from controllers.network import linear
from controllers.network.linear import LinearNetwork
from tests import cases
from tests.controllers.network.test_model import model_and_injections


def linearised(scenario):
    model, _, member_kva = model_and_injections(scenario)
    member_kva = member_kva[:, None] * [1, -0.5, 0.3]
    x = np.column_stack([member_kva[:4].real.T, member_kva[:4].imag.T, [1, 0, -0.5]])
    return lambda move: LinearNetwork(model, x + move, member_kva[4:])


def test_the_slopes_of_chosen_limits_equal_finite_differences(tmp_path):
    at = linearised(cases.meshed(tmp_path))
    network = at(0)
    step, limit = np.array([0, 0, 0, 2]), np.array([1, 5, -1, 3])
    turn = np.exp(-1j * np.angle(network.point.phasor))
    for slopes, move in zip(network.of(step, limit).T, 0.05 * np.eye(9), strict=True):
        moved = (turn * (at(move).point.phasor - at(-move).point.phasor)).T / 2
        assert 0.05 * slopes == pytest.approx(moved[step, limit], rel=1e-3, abs=1e-8)
        assert network.times(np.tile(move, (3, 1))) == pytest.approx(moved, rel=1e-3, abs=1e-7)


def test_the_curvature_by_flows_is_that_of_the_losses(monkeypatch):
    monkeypatch.setattr(linear, "_DENSE_UP_TO", 0)
    at = linearised(testbed.load("ieee13"))
    curvature = at(0).loss_curvature
    balance = curvature.balance.toarray()
    for move in np.r_[10, -20, 5, 15, 0, 0, 0, 0, 0], np.r_[0, 0, 0, 0, 10, 10, -5, 0, 0]:
        flows = np.linalg.solve(balance[:, 9:], -balance[:, :9] @ move)
        found_kw = curvature.values @ np.r_[move, flows][curvature.rows] ** 2
        assert found_kw == pytest.approx(at(move).loss_kw - 2 * at(0).loss_kw + at(-move).loss_kw, rel=0.1)
        assert (found_kw <= curvature.most_in_p() * (move @ move)).all()
