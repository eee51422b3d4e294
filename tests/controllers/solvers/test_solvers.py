"""The small programs' own solvers, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

from controllers.solvers.box_qp import convex, solve_boxes
from controllers.solvers.program import Cost, Program


def test_a_program_is_solved_and_solved_again_with_other_costs():
    random, mask = np.random.default_rng(0), np.arange(6) % 2 == 0
    program, target = Program(), random.uniform(-3, 3, 6)
    a, b = program.variable(6, -1, 2), program.variable(mask, 0)
    program.require(a + 2 * b <= 1.5, (a[-1:] - a[:1]).equals(0.5))
    program.add_cost(a - a.delayed(0.3), square=0.7)
    program.add_cost(target - a - b, linear=0.1, square=np.arange(1.0, 7))
    u, v = cp.Variable(6, bounds=[-1, 2]), cp.Variable(6, nonneg=True)
    rules = [u + 2 * v <= 1.5, u[-1] - u[0] == 0.5, v[~mask] == 0]
    own = (
        0.7 * cp.sum_squares(cp.diff(cp.hstack([0.3, u])))
        + np.arange(1, 7) @ (target - u - v) ** 2
        - 0.1 * cp.sum(u + v)
    )
    for price, pull in (1.0, None), (2.0, 0.0), (-3.0, 50.0), (0.5, 0.01):
        x = program.solve([Cost(amount=a + a - b, linear=price, square=pull)])
        more = price * cp.sum(2 * u - v) + (pull or 0) * cp.sum_squares(2 * u - v)
        cp.Problem(cp.Minimize(own + more), rules).solve(cp.CLARABEL)
        assert [*a.at(x), *b.at(x)] == pytest.approx([*u.value, *v.value], abs=1e-4)


@pytest.mark.parametrize("variables", [True, False])
@pytest.mark.parametrize(("least", "feasible"), [(4.0, True), (7.0, False)])
def test_constraints_that_cannot_hold_give_no_answer(variables, least, feasible):
    program = Program()
    amount = program.variable(np.full(3, variables), 0, 1) + 5
    program.require(amount >= least)
    assert (program.solve([Cost(amount=amount, linear=1.0)]) is not None) == feasible


def test_boxes_are_solved_side_by_side():
    """The Hessians are singular, as with two microgrids on a bus, and differ in size by a factor of 10^4."""
    random = np.random.default_rng(1)
    roots = random.normal(size=(8, 4, 6)) * np.logspace(-1, 1, 8)[:, None, None]
    hessians, gradients, low = (
        convex(roots.mT @ roots),
        random.normal(size=(8, 6)),
        -random.uniform(0, 1, (8, 6)),
    )
    for hessian, gradient, least, found in zip(
        hessians, gradients, low, solve_boxes(hessians, gradients, low), strict=True
    ):
        d = cp.Variable(6, bounds=[least, least + 1])
        best = cp.Problem(cp.Minimize(gradient @ d + cp.quad_form(d, hessian) / 2)).solve(cp.CLARABEL)
        assert gradient @ found + found @ hessian @ found / 2 == pytest.approx(best, abs=1e-6)
        assert np.all((least <= found) & (found <= least + 1))


def test_a_saddle_is_made_convex():
    assert convex(np.array([[0.0, 1], [1, 0]])) == pytest.approx(np.full((2, 2), 0.5), abs=1e-6)
