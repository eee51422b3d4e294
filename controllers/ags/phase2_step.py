"""Phase 2 in a step in which a limit binds: what is tried, and in which order."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.ags.horizon import Horizon
from controllers.ags.phase2_bounds import FlexibilityBounds
from controllers.ags.phase2_headroom import plan_near_tap
from controllers.ags.phase2_margins import NetworkMargins, PlannedStep, TightenedStep
from controllers.ags.plant_curtailment import curtail_plants
from controllers.network.model import CHECK_POINTS, NetworkModel
from controllers.opf.tap_search import DEAD_BAND, StepPlan, plan_step
from controllers.solvers.lockstep import Search
from scenarios.arrays import Floats
from scenarios.spec.control import Phase2Settings


@dataclass(frozen=True, kw_only=True)
class CongestedStep:
    t: int
    model: NetworkModel
    settings: Phase2Settings
    horizon: Horizon
    margins: NetworkMargins
    bounds: FlexibilityBounds
    reserve_margin_kw: Floats  # of the spare up and down reserve, what should be kept
    # Of the last plan, from which the search starts:
    last_tap: int
    last_kvar: Floats
    had_margins: bool
    explore: bool  # whether to compare with other local optima

    def plan_at(self, tap: int) -> Search[PlannedStep]:
        return self.plan(self.model.at_tap(tap))

    def plan_near(self, tap: int) -> Search[PlannedStep]:
        dead_band_kw = DEAD_BAND * self.horizon.base_kw
        return plan_near_tap(
            self.plan_at, self._may_spare_power, self.model.taps, tap, self.bounds.report.p_kw, dead_band_kw
        )

    def _may_spare_power(self, plan: StepPlan, tap: int) -> Search[bool]:
        """Whether this tap relieves the limits that bind in a plan, each weighed by its multiplier.

        That takes one power flow, where the search at that tap takes several cone programs.
        """
        if plan.multipliers is None:
            return True
        margin, excess = yield from self.margins.at_plan(self.t, replace(plan, tap=tap))
        return bool(np.isinf(excess[0]) or plan.multipliers @ (excess + margin) < 0)

    def plan(self, model: NetworkModel) -> Search[PlannedStep]:
        """At the best of the model's taps: with margins if there are any and they hold, or else without."""
        report = self.bounds.report
        start = StepPlan(
            tap=self.last_tap,
            p_kw=report.p_kw,
            q_kvar=self.last_kvar.clip(report.q_low_kvar, report.q_high_kvar),
            feasible=False,
            excess=np.inf,
        )
        if not self.margins.apply_in(self.t):
            return (yield from self._without_margins(model, start))
        step = yield from self._with_margins(model, start)
        if step.plan.feasible:
            return step
        step = yield from self._without_margins(model, start)
        return replace(step, share=0.0)

    def _with_margins(self, model: NetworkModel, start: StepPlan) -> Search[PlannedStep]:
        if self.horizon.start == 0 and not self.had_margins:
            # A margin depends on the angle of its current, which Phase 1's reactive power is no guide to.
            problem = self.bounds.within_reserves()
            start = yield from plan_step(model, problem, self.settings, start.tap, start.q_kvar, False)
        step = TightenedStep(
            model=model,
            settings=self.settings,
            margins=self.margins,
            t=self.t,
            bounds=self.bounds,
            explore=self.explore,
        )
        return (yield from step.plan(start, self.reserve_margin_kw))

    def _without_margins(self, model: NetworkModel, start: StepPlan) -> Search[PlannedStep]:
        """Within the reported reserves or, if a limit breaks there, within wider bounds that help.

        What is then left falls to the plants outside the microgrids, where they may be cut.
        """
        bounds, settings = self.bounds, self.settings
        problem = bounds.within_reserves()
        plan = yield from plan_step(model, problem, settings, start.tap, start.q_kvar, self.explore)
        is_stretched = False
        if plan.excess > CHECK_POINTS:
            wider = bounds.stretched(rising=plan.p_kw > bounds.report.p_kw + self.horizon.tolerance_kw)
            if wider is not None:
                other = yield from plan_step(model, wider, settings, plan.tap, start.q_kvar, False)
                if other.excess < plan.excess - CHECK_POINTS / 2:
                    plan, is_stretched = other, True
        step = PlannedStep(plan=plan, margin=0 * model.bound, share=1.0)
        step = yield from curtail_plants(model, settings, self.horizon, self.t, bounds.report, step)
        if is_stretched:  # if some excess is left, the next pass sees whether more can be had from there
            return replace(step, plan=replace(step.plan, excess=0.0))
        return step
