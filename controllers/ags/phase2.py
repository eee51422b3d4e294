"""Phase 2 over a horizon: what it has settled for each step, from one pass to the next."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import zip_longest
from time import perf_counter

import numpy as np

from controllers.ags.chance_constraints import ChanceConstraints
from controllers.ags.horizon import Horizon
from controllers.ags.phase2_bounds import FlexibilityBounds
from controllers.network.model import CHECK_POINTS, NetworkModel
from controllers.opf.tap_schedule import TapBudget, cheapest_course
from controllers.opf.tap_search import StepPlan, plan_step
from controllers.opf.unconstrained import plan_unlimited
from controllers.priorities import TOLERANCE_KW
from controllers.protocol.messages import Report
from controllers.signals import GridPlan
from scenarios.arrays import Bools, Complexes, Floats
from scenarios.clock import STEP_H
from scenarios.spec.control import Phase2Settings

_ROOM_USED = 0.9  # by a margin that does not fit whole
_MARGIN_DRIFT = 0.01  # a margin that grows by more, on the way to the plan, is taken again from there
_BROKEN_EUR, _MARGIN_EUR, _TIE_EUR = 1e6, 1e3, 1e-6  # in the choice of the tap's course
Planned = tuple[StepPlan, Floats, float]  # with the margins that it keeps, and the least share of a full one


class Phase2:
    """Arrays have a row for each microgrid, or each limit, and a column for each step."""

    def __init__(
        self,
        model: NetworkModel,
        settings: Phase2Settings,
        horizon: Horizon,
        last: GridPlan,
        margins: ChanceConstraints | None,
        budget: TapBudget | None,
    ) -> None:
        """`last` is the plan to start the search from."""
        self.model, self._settings, self._horizon, self._margins = model, settings, horizon, margins
        self.tap, self.q_kvar = last.tap.copy(), last.microgrid_kva.imag.copy()
        self.fell_short = np.zeros(self.q_kvar.shape, dtype=int)  # the sign of a dp that was not met
        self.foreseen = np.zeros(len(self.tap))  # the excess that Phase 2 itself could not remove
        self.margin = np.zeros((len(model.bound), len(self.tap)))  # as far as it is kept
        self.share = np.ones(len(self.tap))  # of the full margin, at the limit that keeps least of it
        self.unproven = np.zeros(len(self.tap), dtype=bool)  # where SCIP was asked, and failed
        self._calls_kva: dict[
            int, Complexes
        ] = {}  # by step: each member's part of a call up, and of one down
        self.seconds, self._budget, self._is_routed = 0.0, budget, False

    @property
    def is_robust(self) -> bool:
        return self._margins is not None

    def correct(
        self, reports: Report, steps: Bools, spare_kw: Floats, margin_kw: Floats, explore: bool = False
    ) -> tuple[Floats, Bools]:
        """The outputs, and where not all limits held. Of the spare reserve, `margin_kw` should be kept."""
        began, p_kw, failed = perf_counter(), reports.p_kw.copy(), np.zeros_like(steps)
        routes = self._budget is not None and not self._is_routed and steps.any()
        for t, (step, margin, share) in (self._route if routes else self._held)(
            reports, steps, spare_kw, margin_kw, explore
        ):
            self.margin[:, t], self.share[t] = margin, share
            p_kw[:, t], failed[t], self.foreseen[t] = step.p_kw, not step.feasible, max(step.excess, 0)
            self.tap[t], self.q_kvar[:, t], self.unproven[t] = step.tap, step.q_kvar, step.unproven
        self.seconds += perf_counter() - began
        return p_kw, failed

    def keep_room(self, steps: Bools, calls_kva: Complexes) -> None:
        """From now on, these steps must stay within the limits under these calls for reserve too."""
        self._calls_kva |= {t: calls_kva[..., t] for t in np.flatnonzero(steps).tolist()}
        self._is_routed = False

    def trial_kw(self, reports: Report, steps: Bools) -> Floats:
        """The outputs that the network alone would ask for, whatever the reserve. Nothing is kept."""
        p_kw, none = reports.p_kw.copy(), np.zeros((2, len(steps)))
        for t, (step, _, _) in self._held(reports, steps, none + np.inf, none, False):
            p_kw[:, t] = step.p_kw
        return p_kw

    def _held(
        self, reports: Report, steps: Bools, spare_kw: Floats, margin_kw: Floats, explore: bool
    ) -> Iterator[tuple[int, Planned]]:
        """Where moves count, a step cannot choose its tap alone, and keeps the one that it has."""
        if self._budget is None:
            yield from self._plans(reports, steps, spare_kw, margin_kw, explore)
            return
        for tap, at in [(int(k), steps & (self.tap == k)) for k in np.unique(self.tap[steps])]:
            yield from self._at_tap(tap)._plans(reports, at, spare_kw, margin_kw, explore)

    def _route(
        self, reports: Report, steps: Bools, spare_kw: Floats, margin_kw: Floats, explore: bool
    ) -> Iterator[tuple[int, Planned]]:
        """Plan all steps at the taps whose moves are worth what they cost.

        Away from the tap that it would choose alone, a step costs what it loses and moves beyond that.
        """
        assert self._budget is not None
        budget, steps, self._is_routed = self._budget, np.ones_like(steps), True
        free = dict(self._plans(reports, steps, spare_kw, margin_kw, explore))
        chosen = np.array([free[t][0].tap for t in range(len(steps))])
        ends = [*chosen, *self.tap, budget.position, budget.position if budget.end is None else budget.end]
        taps = np.array([k for k in self.model.taps if min(ends) <= k <= max(ends)])
        table = [
            free | dict(self._at_tap(k)._plans(reports, chosen != k, spare_kw, margin_kw, False))
            for k in taps.tolist()
        ]
        cost_eur = np.array(
            [self._cost_eur([row[t] for t in sorted(row)], reports, budget.price) for row in table]
        )
        extra_eur = np.maximum(cost_eur - cost_eur[np.searchsorted(taps, chosen), np.arange(len(steps))], 0)
        course = cheapest_course(extra_eur + _TIE_EUR * np.abs(taps[:, None] - chosen), taps, budget)
        yield from ((t, table[row][t]) for t, row in enumerate(np.searchsorted(taps, course)))

    def _cost_eur(self, plans: list[Planned], reports: Report, price: Floats) -> Floats:
        kva = np.array([step.p_kw + 1j * step.q_kvar for step, _, _ in plans]).T
        member_kva, taps = np.vstack([kva, self._horizon.outside_kva]), np.array([p[0].tap for p in plans])
        loss_kw = member_kva.real.sum(axis=0) - self.model.exchange_kw(member_kva, taps)
        broken = np.array([(not step.feasible) * (1 + np.clip(step.excess, 0, 100)) for step, _, _ in plans])
        dearest = _BROKEN_EUR * broken + _MARGIN_EUR * (1 - np.array([share for _, _, share in plans]))
        return dearest + STEP_H * price * (loss_kw + np.abs(kva.real - reports.p_kw).sum(axis=0))

    def _at_tap(self, tap: int) -> "Phase2":
        (other := copy(self)).model = self.model.at_tap(tap)
        return other

    def _plans(
        self, reports: Report, steps: Bools, spare_kw: Floats, margin_kw: Floats, explore: bool
    ) -> Iterator[tuple[int, Planned]]:
        """All steps are first solved together as if there were no limits, which is enough if they hold."""
        if not steps.any():
            return
        low, high = reports.q_low_kvar[:, steps], reports.q_high_kvar[:, steps]
        microgrid_kva = reports.p_kw[:, steps] + 1j * np.clip(self.q_kvar[:, steps], low, high)
        member_kva = np.vstack([microgrid_kva, self._horizon.outside_kva[:, steps]])
        local = self._settings.solver == "sqp"
        easy = plan_unlimited(self.model, self._settings, member_kva, low, high) if local else []
        for t, step in zip_longest(np.flatnonzero(steps).tolist(), easy):
            margin, uncertain = 0 * self.model.bound, self._has_margins(t)
            if local and step.feasible and uncertain:
                margin, excess = self._full_margin(t, step)
                step = replace(step, feasible=bool(np.all(excess + margin <= 0)))
            if local and step.feasible:
                yield t, (step, margin, 1.0)
            else:
                yield t, self._plan(t, self._bounds(reports, t, spare_kw[:, t]), margin_kw[:, t], explore)

    def _bounds(self, reports: Report, t: int, spare_kw: Floats) -> FlexibilityBounds:
        return FlexibilityBounds.at(t, reports, self.fell_short, spare_kw, self._horizon.outside_kva)

    def _plan(
        self, t: int, bounds: FlexibilityBounds, margin_kw: Floats, explore: bool
    ) -> tuple[StepPlan, Floats, float]:
        """One step's plan, the margins that it keeps, and the least share of a full one among them."""
        report = bounds.report
        q_kvar = np.clip(self.q_kvar[:, t], report.q_low_kvar, report.q_high_kvar)
        start = StepPlan(int(self.tap[t]), report.p_kw, q_kvar, feasible=False, excess=np.inf)
        if wanted := self._has_margins(t):
            step, margin, share = self._with_margins(t, bounds, margin_kw, start, explore)
            if step.feasible:
                return step, margin, share
        step = plan_step(self.model, bounds.within_reserves(), self._settings, start.tap, q_kvar, explore)
        if step.excess > CHECK_POINTS and (wider := bounds.stretched(step.p_kw > report.p_kw + TOLERANCE_KW)):
            other = plan_step(self.model, wider, self._settings, step.tap, q_kvar, False)
            if other.excess < step.excess - CHECK_POINTS / 2:
                # If some excess is left, the next pass sees whether more can be had from there.
                step = replace(other, excess=0.0)
        return step, 0 * self.model.bound, 0.0 if wanted else 1.0

    def _with_margins(
        self, t: int, bounds: FlexibilityBounds, margin_kw: Floats, start: StepPlan, explore: bool
    ) -> tuple[StepPlan, Floats, float]:
        """The reserves' margins give way first, then those of the limits that have no room for them."""

        def solve(margin: Floats, start: StepPlan) -> StepPlan:
            spare_kw = np.maximum(bounds.spare_reserve_kw - margin_kw, 0)
            problem = replace(replace(bounds, spare_reserve_kw=spare_kw).within_reserves(), firm_reserve=True)
            model = self.model.tightened(margin)
            return plan_step(model, problem, self._settings, start.tap, start.q_kvar, explore)

        if self._horizon.start == 0 and not self.margin[:, t].any():
            # A margin depends on the angle of its current, which Phase 1's reactive power is no guide to.
            problem = bounds.within_reserves()
            start = plan_step(self.model, problem, self._settings, start.tap, start.q_kvar, False)
        full = self._full_margin(t, start)[0]
        step = solve(full, start)
        if not step.feasible and margin_kw.any():
            margin_kw = 0 * margin_kw
            step = solve(full, step)
        for _ in range(2):
            there, excess = self._full_margin(t, step)
            if not step.feasible or np.all(excess + (1 - _MARGIN_DRIFT) * there <= CHECK_POINTS):
                break
            full = there
            step = solve(full, step)
        if step.feasible:
            return step, full, 1.0
        # The nearest plan shows the room that there is. Its last bit may cost any amount, and is let go.
        room = np.maximum(-self._full_margin(t, step)[1], 0)
        kept = np.where(room < full - CHECK_POINTS / 2, _ROOM_USED * room, np.minimum(full, room))
        share = np.min((kept + CHECK_POINTS) / np.maximum(full, CHECK_POINTS), initial=1.0)
        return solve(kept, step), kept, float(share)

    def _has_margins(self, t: int) -> bool:
        return t in self._calls_kva or (self._margins is not None and bool(self._margins.uncertain[t]))

    def _full_margin(self, t: int, step: StepPlan) -> tuple[Floats, Floats]:
        """Each limit's margin at a plan, and its excess there without any."""
        member_kva = np.concatenate([step.p_kw + 1j * step.q_kvar, self._horizon.outside_kva[:, t]])
        if (point := self.model.operate(member_kva, step.tap)) is None:
            return 0 * self.model.bound, np.full_like(self.model.bound, np.inf)
        margin = (
            0 * point.excess
            if self._margins is None
            else self._margins.network(t, *self.model.gradients(point))
        )
        if t in self._calls_kva:
            called = self.model.operate_all(member_kva[:, None] + self._calls_kva[t], np.full(2, step.tap))
            margin = margin + np.nan_to_num(called.excess - point.excess[:, None]).max(axis=1, initial=0)
        return margin, point.excess
