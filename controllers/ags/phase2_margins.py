"""Constraint tightening in Phase 2: the margins that a step keeps to the network's limits. Beyond the paper.

Margins and excesses are in points (see `controllers.network.model`), with an entry for each limit.
"""

from dataclasses import dataclass, replace

import numpy as np

from controllers.ags.chance_constraints import MARGIN_DRIFT, ChanceConstraints
from controllers.ags.phase2_bounds import FlexibilityBounds
from controllers.network.model import CHECK_POINTS, NetworkModel
from controllers.opf.tap_search import StepPlan, plan_step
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

    def __init__(self, chance_constraints: ChanceConstraints | None, outside_kva: Complexes) -> None:
        self._chance_constraints = chance_constraints
        self._outside_kva = outside_kva
        self._activation_kva: dict[int, Complexes] = {}  # by step: each member's change, up and down

    def keep_room(self, steps: Bools, activation_kva: Complexes) -> None:
        """`activation_kva` has the axes member, direction and step."""
        for t in np.flatnonzero(steps).tolist():
            self._activation_kva[t] = activation_kva[..., t]

    def apply_in(self, t: int) -> bool:
        """Whether step `t` has any margins."""
        if t in self._activation_kva:
            return True
        return self._chance_constraints is not None and bool(self._chance_constraints.uncertain[t])

    def hold(self, model: NetworkModel, t: int, plan: StepPlan) -> bool:
        """Whether a plan of step `t` keeps its margins, give or take their drift."""
        if not self.apply_in(t):
            return True
        margin, excess = self.at_plan(model, t, plan)
        return bool(np.all(excess + (1 - 2 * MARGIN_DRIFT) * margin <= 2 * CHECK_POINTS))

    def at_plan(self, model: NetworkModel, t: int, plan: StepPlan) -> tuple[Floats, Floats]:
        """Each limit's full margin at a plan of step `t`, and its excess there without any."""
        member_kva = np.concatenate([plan.p_kw + 1j * plan.q_kvar, self._outside_kva[:, t]])
        point = model.operate(member_kva, plan.tap)
        if point is None:
            return 0 * model.bound, np.full_like(model.bound, np.inf)
        margin = 0 * point.excess
        if self._chance_constraints is not None:
            per_kw, per_kvar = model.gradients(point)
            margin = self._chance_constraints.network(t, per_kw, per_kvar)
        if t in self._activation_kva:
            activated = model.operate_all(member_kva[:, None] + self._activation_kva[t], np.full(2, plan.tap))
            rise = np.nan_to_num(activated.excess - point.excess[:, None])
            margin = margin + rise.max(axis=1, initial=0)
        return margin, point.excess


@dataclass(frozen=True)
class TightenedStep:
    """Step `t` of Phase 2, with tightened limits and tightened minimum reserves."""

    model: NetworkModel
    settings: Phase2Settings
    margins: NetworkMargins
    t: int
    bounds: FlexibilityBounds
    explore: bool

    def plan(self, start: StepPlan, reserve_margin_kw: Floats) -> PlannedStep:
        """The reserves' margins are relaxed first, then those of the limits that have no room for them."""
        full, _ = self.margins.at_plan(self.model, self.t, start)
        plan = self._solve(full, reserve_margin_kw, start)
        if not plan.feasible and reserve_margin_kw.any():
            reserve_margin_kw = 0 * reserve_margin_kw
            plan = self._solve(full, reserve_margin_kw, plan)
        for _retake in range(_RETAKES):
            if not plan.feasible:
                break
            margin_there, excess = self.margins.at_plan(self.model, self.t, plan)
            if np.all(excess + (1 - MARGIN_DRIFT) * margin_there <= CHECK_POINTS):
                break
            full = margin_there
            plan = self._solve(full, reserve_margin_kw, plan)
        if plan.feasible:
            return PlannedStep(plan=plan, margin=full, share=1.0)

        # The nearest plan shows the room that there is. Its last bit may cost any amount, and is not used.
        _, excess = self.margins.at_plan(self.model, self.t, plan)
        room = np.maximum(-excess, 0)
        kept = np.where(room < full - CHECK_POINTS / 2, _ROOM_USED * room, np.minimum(full, room))
        share = np.min((kept + CHECK_POINTS) / np.maximum(full, CHECK_POINTS), initial=1.0)
        return PlannedStep(plan=self._solve(kept, reserve_margin_kw, plan), margin=kept, share=float(share))

    def _solve(self, margin: Floats, reserve_margin_kw: Floats, start: StepPlan) -> StepPlan:
        spare_kw = np.maximum(self.bounds.spare_reserve_kw - reserve_margin_kw, 0)
        bounds = replace(self.bounds, spare_reserve_kw=spare_kw)
        problem = replace(bounds.within_reserves(), firm_reserve=True)
        model = self.model.tightened(margin)
        return plan_step(model, problem, self.settings, start.tap, start.q_kvar, self.explore)
