"""Cone programs that are assembled together, against cvxpy for each alone."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from controllers.solvers.cone_programs import Cone, ConePrograms, Rows
from controllers.solvers.program import settings

COUNT, SIZE = 5, 4
ALL = np.ones(COUNT, dtype=bool)


def drawn(form=np.asarray):
    """Some variables are fixed or unbounded, some rows are soft, and the rows come in no order."""
    random = np.random.default_rng(4)
    factors = random.normal(size=(COUNT, SIZE, SIZE))
    low, high = -random.uniform(1, 2, (COUNT, SIZE)), random.uniform(1, 2, (COUNT, SIZE))
    low[1, 2] = high[1, 2] = 0.3
    low[2, 0], high[3, 1] = -np.inf, np.inf
    linear = Rows(
        program=np.array([3, 0, 1, 3, 2]),
        a=form(random.normal(size=(5, SIZE - 1))),
        b=np.array([0.1, -9, 0.2, 0.3, -0.2]),
        penalty=np.array([np.inf, 0.7, np.inf, 2, 50]),
    )
    a = random.normal(size=(6, SIZE))
    a[::3] = 0
    cones = Rows(
        program=np.array([1, 1, 1, 0, 0, 0]),
        a=form(a),
        b=np.array([0.4, 0.3, 0.1, 0.1, 3, 1]),
        cone=Cone.SECOND_ORDER,
        penalty=np.array([np.inf, np.inf, np.inf, 0.5, np.inf, np.inf]),
    )
    equation = Rows(program=np.array([1]), a=form(np.ones((1, SIZE))), b=np.array([0.5]), cone=Cone.ZERO)
    return ConePrograms(
        hessian=form((factors @ factors.mT).reshape(-1, SIZE)),
        gradient=5 * random.normal(size=(COUNT, SIZE)),
        low=low,
        high=high,
        rows=[cones, linear, equation],
        scale=random.uniform(0.5, 3, (COUNT, SIZE)),
        cost_scale=random.uniform(0.5, 3, COUNT),
        attempts=[settings()],
    )


def by_cvxpy(programs, k):
    """The variables, the cost, and the dual of each linear row."""
    x = cp.Variable(SIZE, bounds=[programs.low[k], programs.high[k]])
    cost = programs.gradient[k] @ x + cp.quad_form(x, programs.hessian[SIZE * k : SIZE * (k + 1)]) / 2
    cones, linear, equation = programs.rows
    constraints, by_row = [cp.sum(x) == 0.5] if k in equation.program else [], {}
    for rows in linear, cones:
        for row in np.flatnonzero(rows.program == k)[:: 3 if rows is cones else 1]:
            left = rows.b - rows.a @ x[: rows.a.shape[1]]
            room = left[row]
            if np.isfinite(rows.penalty[row]):
                slack = cp.Variable(nonneg=True)
                room, cost = room + slack, cost + rows.penalty[row] * slack
            if rows is linear:
                by_row[row] = room >= 0
            else:
                constraints.append(cp.norm(left[row + 1 : row + 3]) <= room)
    problem = cp.Problem(cp.Minimize(cost), [*constraints, *by_row.values()])
    problem.solve(solver=cp.SCS, eps=1e-9)
    return x.value, problem.value, {row: each.dual_value for row, each in by_row.items()}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_each_program_has_its_own_optimum_cost_and_duals(form):
    solution = drawn(form).solve(ALL)
    assert solution.is_solved.all()
    for k in range(COUNT):
        x, cost, duals = by_cvxpy(drawn(), k)
        assert solution.x[k] == pytest.approx(x, abs=1e-3)
        assert solution.cost[k] == pytest.approx(cost, abs=1e-5)
        assert solution.duals[1][list(duals)] == pytest.approx(list(duals.values()), abs=1e-3)


@pytest.mark.filterwarnings("error")
def test_a_program_without_an_answer_harms_no_other_and_nor_does_leaving_some_out():
    programs, which = drawn(), np.array([True, True, False, True, False])
    impossible = Rows(program=np.array([0]), a=np.ones((1, SIZE)), b=np.array([-100.0]))
    solution = replace(programs, rows=[*programs.rows, impossible]).solve(which)
    assert solution.is_solved.tolist() == [False, True, False, True, False]
    assert np.array_equal(solution.x[[1, 3]], programs.solve(ALL).x[[1, 3]])
    assert np.isfinite(solution.cost[1:]).all()


def test_a_program_whose_variables_are_all_fixed_costs_what_they_do():
    programs = replace(drawn(), low=np.ones((COUNT, SIZE)), high=np.ones((COUNT, SIZE)), rows=[])
    solution = programs.solve(ALL)
    assert solution.is_solved.all()
    assert solution.cost == pytest.approx(
        programs.gradient.sum(axis=1) + programs.hessian.reshape(COUNT, -1).sum(axis=1) / 2
    )
