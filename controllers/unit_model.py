"""A microgrid's generators and batteries as variables, constraints and cost of a convex program."""

import warnings

import cvxpy as cp
import numpy as np

from controllers.errors import SolverError
from controllers.signals import Handover
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.microgrid import Microgrid


class UnitModel:
    """The model spans the whole day, or the longest look-ahead, and is compiled once.

    A re-plan takes its last steps, and moves the start with `start_from`: earlier steps stay in the
    problem but lose their link to the stored energy and to the ramp cost, so they have no effect on the rest.
    """

    def __init__(self, microgrid: Microgrid, steps: int) -> None:
        self.microgrid, self.steps = microgrid, steps
        self.live = cp.Parameter(steps, nonneg=True)
        self._follows_live = cp.Parameter(steps - 1, nonneg=True)
        self._start_kwh = [cp.Parameter() for _ in microgrid.batteries]
        self._previous_kw = [cp.Parameter(steps - 1) for _ in microgrid.batteries]
        self._goes_on = cp.Parameter(nonneg=True)
        self._ends = [(cp.Parameter(), cp.Parameter()) for _ in microgrid.batteries]
        self.unit_kw: list[cp.Variable] = []
        self.end_error_kwh: list[cp.Expression] = []
        self.constraints: list[cp.Constraint] = []
        self.cost_eur: cp.Expression = cp.Constant(0)
        output = up = down = cp.Constant(np.zeros(steps))

        for generator in microgrid.generators:
            p = cp.Variable(steps)
            self.constraints += [p >= generator.p_min_kw, p <= generator.p_max_kw]
            self.cost_eur += generator.cost.a * STEP_H**2 * cp.sum_squares(p)
            self.cost_eur += generator.cost.b * STEP_H * cp.sum(p)
            output, up, down = output + p, up + generator.p_max_kw - p, down + p - generator.p_min_kw
            self.unit_kw.append(p)

        for k, battery in enumerate(microgrid.batteries):
            start, previous, (end_kwh, next_kw) = self._start_kwh[k], self._previous_kw[k], self._ends[k]
            p, stored = cp.Variable(steps), cp.Variable(steps + 1)
            can_raise, can_lower = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True)
            self.constraints += [
                stored[0] == start,
                stored[1:] == stored[:-1] - STEP_H * cp.multiply(self.live, p),
                p + can_raise <= battery.p_max_kw,
                p + can_raise <= (stored[:-1] - battery.min_kwh) / STEP_H,
                can_lower - p <= battery.p_max_kw,
                can_lower - p <= (battery.max_kwh - stored[:-1]) / STEP_H,
            ]
            ramp = p[1:] - cp.multiply(self._follows_live, p[:-1]) - previous
            ramp = cp.hstack([ramp, next_kw - self._goes_on * p[-1:]])
            if microgrid.last_battery_kw is not None:
                ramp = cp.hstack([p[:1] - microgrid.last_battery_kw[k], ramp])
            self.cost_eur += battery.ramp_cost * STEP_H**2 * cp.sum_squares(ramp)
            output, up, down = output + p, up + can_raise, down + can_lower
            self.unit_kw.append(p)
            self.end_error_kwh.append(stored[-1] - end_kwh)

        self.output_kw, self.up_kw, self.down_kw = output, up, down
        self.start_from(0, microgrid.initial_kwh, np.zeros(len(microgrid.batteries)))
        self.end_with(Handover(microgrid.initial_kwh, None))

    def start_from(self, step: int, stored_kwh: Floats, last_battery_kw: Floats) -> None:
        """Plan from `step`, with this energy stored, and the ramp counted from the power last applied."""
        live = (np.arange(self.steps) >= step).astype(float)
        self.live.value, self._follows_live.value = live, live[:-1]
        for k, battery in enumerate(self.microgrid.batteries):
            self._start_kwh[k].value = np.clip(stored_kwh[k], battery.min_kwh, battery.max_kwh)
            self._previous_kw[k].value = last_battery_kw[k] * np.diff(live)

    def end_with(self, handover: Handover) -> None:
        following_kw = handover.next_battery_kw
        self._goes_on.value = float(following_kw is not None)
        for k, (end_kwh, next_kw) in enumerate(self._ends):
            end_kwh.value, next_kw.value = (
                handover.stored_kwh[k],
                0 if following_kw is None else following_kw[k],
            )

    def solution_kw(self) -> Floats:
        """The power of each generator and battery."""
        return np.array([p.value for p in self.unit_kw]).reshape(-1, self.steps)


NO_SCHEDULE = "Clarabel found no schedule, though one exists"
# Settings to try in turn. The first is a third faster than the defaults, and nearly always enough.
_ATTEMPTS: tuple[dict[str, bool], ...] = (
    {"iterative_refinement_enable": False},
    {},
    {"equilibrate_enable": False},
)


def solve(problem: cp.Problem) -> bool:
    """Solve with Clarabel. False means that the problem is infeasible."""
    for settings in _ATTEMPTS:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=cp.CLARABEL, warm_start=False, **settings)
            status = problem.status
        except cp.SolverError as error:
            status = str(error)
        if status == cp.OPTIMAL:
            return True
    if status in (cp.OPTIMAL_INACCURATE, cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return bool(status == cp.OPTIMAL_INACCURATE)
    raise SolverError(f"Clarabel stopped with: {status}")
