"""Constraint tightening in Phase 2: the margins that a step keeps to the network's limits. Beyond the paper.

Margins and excesses are in points (see `controllers.network.model`), with an entry for each limit.
"""

from dataclasses import dataclass, replace

import numpy as np

from controllers.ags.chance_constraints import MARGIN_DRIFT, ChanceConstraints
from controllers.ags.phase2_bounds import FlexibilityBounds
from controllers.network.model import CHECK_POINTS, NetworkModel
from controllers.opf.tap_search import StepPlan, plan_step
from controllers.solvers.lockstep import Search, batched
from scenarios.arrays import Bools, Complexes, Floats
from scenarios.spec.control import Phase2Settings

_ROOM_USED = 0.9  # by a margin that does not fit whole
_RETAKES = 2  # at most


@dataclass(frozen=True)
class PlannedStep:
    plan: StepPlan
    margin: Floats  # that it keeps
    share: float  # of the full margin, at the limit that keeps least of it
    outside_cut_kw: Floats | float = 0.0  # of each member outside the microgrids


class NetworkMargins:
    """Margins for forecast errors, by chance constraints, and for reserve that must be deliverable."""

    def __init__(
        self, model: NetworkModel, chance_constraints: ChanceConstraints | None, outside_kva: Complexes
    ) -> None:
        self._model = model
        self._chance_constraints = chance_constraints
        self._outside_kva = outside_kva
        steps = outside_kva.shape[1]
        self._keeps_room = np.zeros(steps, dtype=bool)
        self._activation_kva = np.zeros((len(model.flow.node_of_member), 2, steps), dtype=complex)

    def keep_room(self, steps: Bools, activation_kva: Complexes) -> None:
        """`activation_kva` has each member's change, by member, direction and step."""
        self._keeps_room |= steps
        self._activation_kva[..., steps] = activation_kva[..., steps]

    def apply_in(self, t: int) -> bool:
        """Whether step `t` has any margins."""
        if self._keeps_room[t]:
            return True
        return self._chance_constraints is not None and bool(self._chance_constraints.uncertain[t])

    def hold(self, t: int, plan: StepPlan) -> Search[bool]:
        """Whether a plan of step `t` keeps its margins, give or take their drift."""
        if not self.apply_in(t):
            return True
        margin, excess = yield from self.at_plan(t, plan)
        return bool(np.all(excess + (1 - 2 * MARGIN_DRIFT) * margin <= 2 * CHECK_POINTS))

    def at_plan(self, t: int, plan: StepPlan) -> Search[tuple[Floats, Floats]]:
        """Each limit's full margin at a plan of step `t`, and its excess there without any.

        Where the plan has no power flow, the margins are 0 and the excesses infinite.
        """
        return batched(self._at_plans, (t, plan), key=None)

    def _at_plans(self, plans: list[tuple[int, StepPlan]]) -> list[tuple[Floats, Floats]]:
        model = self._model
        steps = np.array([t for t, _ in plans])
        taps = np.array([plan.tap for _, plan in plans])
        microgrid_kva = np.array([plan.p_kw + 1j * plan.q_kvar for _, plan in plans]).T
        member_kva = np.vstack([microgrid_kva, self._outside_kva[:, steps]])
        point = model.operate_all(member_kva, taps)
        is_solved = np.isfinite(point.voltage[0])
        margin = np.zeros_like(point.excess)
        if self._chance_constraints is not None:
            margin[:, is_solved] = self._chance_constraints.network(
                model, point.at(is_solved), steps[is_solved]
            )
        at = np.flatnonzero(is_solved & self._keeps_room[steps])
        if len(at):
            rises = [
                model.operate_all(member_kva[:, at] + activation_kva[:, steps[at]], taps[at]).excess
                - point.excess[:, at]
                for activation_kva in self._activation_kva.swapaxes(0, 1)
            ]
            margin[:, at] += np.nan_to_num(rises).max(axis=0, initial=0)
        return list(zip(margin.T, np.where(is_solved, point.excess, np.inf).T, strict=True))


@dataclass(frozen=True)
class TightenedStep:
    """Step `t` of Phase 2, with tightened limits and tightened minimum reserves."""

    model: NetworkModel
    settings: Phase2Settings
    margins: NetworkMargins
    t: int
    bounds: FlexibilityBounds
    explore: bool

    def plan(self, start: StepPlan, reserve_margin_kw: Floats) -> Search[PlannedStep]:
        """The reserves' margins are relaxed first, then those of the limits that have no room for them."""
        full, _ = yield from self.margins.at_plan(self.t, start)
        plan = yield from self._solve(full, reserve_margin_kw, start)
        if not plan.feasible and reserve_margin_kw.any():
            reserve_margin_kw = 0 * reserve_margin_kw
            plan = yield from self._solve(full, reserve_margin_kw, plan)
        for _retake in range(_RETAKES):
            if not plan.feasible:
                break
            margin_there, excess = yield from self.margins.at_plan(self.t, plan)
            if np.all(excess + (1 - MARGIN_DRIFT) * margin_there <= CHECK_POINTS):
                break
            full = margin_there
            plan = yield from self._solve(full, reserve_margin_kw, plan)
        if plan.feasible:
            return PlannedStep(plan=plan, margin=full, share=1.0)

        # The nearest plan shows the room that there is. Its last bit may cost any amount, and is not used.
        _, excess = yield from self.margins.at_plan(self.t, plan)
        room = np.maximum(-excess, 0)
        kept = np.where(room < full - CHECK_POINTS / 2, _ROOM_USED * room, np.minimum(full, room))
        share = np.min((kept + CHECK_POINTS) / np.maximum(full, CHECK_POINTS), initial=1.0)
        plan = yield from self._solve(kept, reserve_margin_kw, plan)
        return PlannedStep(plan=plan, margin=kept, share=float(share))

    def _solve(self, margin: Floats, reserve_margin_kw: Floats, start: StepPlan) -> Search[StepPlan]:
        spare_kw = np.maximum(self.bounds.spare_reserve_kw - reserve_margin_kw, 0)
        bounds = replace(self.bounds, spare_reserve_kw=spare_kw)
        problem = replace(bounds.within_reserves(), firm_reserve=True)
        model = self.model.tightened(margin)
        return plan_step(model, problem, self.settings, start.tap, start.q_kvar, self.explore)
