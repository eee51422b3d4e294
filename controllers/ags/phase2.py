"""Phase 2 over a horizon: an AC optimal power flow (OPF) for each step, kept from one pass to the next.

The solvers of one step are in `controllers.opf`. Paper: (41).
"""

from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter

import numpy as np

from controllers.ags import phase2_taps
from controllers.ags.chance_constraints import ChanceConstraints
from controllers.ags.horizon import Horizon
from controllers.ags.nodal.network_step import NetworkStep
from controllers.ags.nodal.phase2 import NodalPhase2
from controllers.ags.phase2_bounds import FlexibilityBounds
from controllers.ags.phase2_headroom import plan_near_taps, with_last_reactive_power
from controllers.ags.phase2_margins import NetworkMargins, PlannedStep, TightenedStep
from controllers.ags.plant_curtailment import curtail_plants
from controllers.network.model import CHECK_POINTS, NetworkModel
from controllers.opf.tap_schedule import TapBudget
from controllers.opf.tap_search import DEAD_BAND, StepPlan, plan_step
from controllers.opf.unconstrained import plan_unconstrained
from controllers.protocol.messages import Report
from controllers.signals import GridPlan
from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.spec.control import Phase2Settings


@dataclass(frozen=True)
class _PassInputs:
    """What one pass gives to Phase 2. Reserves have the rows up and down."""

    reports: Report
    spare_kw: Floats  # reserve beyond the minimums
    margin_kw: Floats  # how much of that should be kept
    explore: bool  # whether to compare with other local optima


class Phase2:
    """Arrays have a row for each microgrid, or each limit, and a column for each step."""

    def __init__(
        self,
        model: NetworkModel,
        settings: Phase2Settings,
        horizon: Horizon,
        last: GridPlan,
        chance_constraints: ChanceConstraints | None,
        budget: TapBudget | None,
    ) -> None:
        """`last` is the plan to start the search from. There is a `budget` if the tap's moves count."""
        self.model = model
        self._settings = settings
        self._horizon = horizon
        self._margins = NetworkMargins(chance_constraints, horizon.outside_kva)
        self._budget = budget
        self._taps_are_scheduled = False
        self._keeps_taps = horizon.start > 0
        self._nodal: NodalPhase2 | None = None

        steps = len(last.tap)
        self.tap = last.tap.copy()
        self.q_kvar = last.microgrid_kva.imag.copy()
        self.outside_cut_kw = last.outside_cut_kw.copy()  # of each member outside the microgrids
        self.fell_short = np.zeros(self.q_kvar.shape, dtype=int)  # the sign of a dp that was not met
        self.pressure = np.zeros_like(self.fell_short)  # the way in which a negotiated limit leans on each
        self.foreseen_excess = np.zeros(steps)  # in points: what Phase 2 itself could not remove
        self.margin = np.zeros((len(model.bound), steps))  # in points, as far as it is kept
        self.share = np.ones(steps)  # of the full margin, at the limit that keeps least of it
        self.unproven = np.zeros(steps, dtype=bool)  # where SCIP was asked, and failed
        self.seconds = 0.0

    def follow(self, negotiated: NetworkStep) -> None:
        """Go on from a nodal negotiation, whose taps and reactive power stand where they keep the limits."""
        self._nodal = NodalPhase2(negotiated, self._horizon)
        self.tap = negotiated.tap
        self.q_kvar = negotiated.q_kvar.copy()
        self._taps_are_scheduled = True
        self._keeps_taps = True
        self.pressure = negotiated.pressure

    def solve(
        self, reports: Report, steps: Bools, spare_kw: Floats, margin_kw: Floats, explore: bool = False
    ) -> tuple[Floats, Bools]:
        """Plan these steps. Returns the outputs in kW, and the steps in which not all limits held.

        Of the spare reserve `spare_kw`, `margin_kw` should be kept.
        """
        began = perf_counter()
        inputs = _PassInputs(reports=reports, spare_kw=spare_kw, margin_kw=margin_kw, explore=explore)
        if self._budget is not None and not self._taps_are_scheduled and steps.any():
            self._taps_are_scheduled = True
            planned = self._plan_with_tap_schedule(inputs, self._budget)
        else:
            planned = self._plan_as_negotiated(inputs, steps)
            others = steps.copy()
            others[list(planned)] = False
            planned |= self._plan_without_tap_schedule(inputs, others)

        if self._horizon.start > 0 and self._nodal is None:
            last_kvar = np.clip(self.q_kvar, reports.q_low_kvar, reports.q_high_kvar)
            planned = with_last_reactive_power(planned, self.model, last_kvar, self._horizon.outside_kva)

        p_kw = reports.p_kw.copy()
        failed = np.zeros_like(steps)
        for t, step in planned.items():
            p_kw[:, t] = step.plan.p_kw
            failed[t] = not step.plan.feasible
            self._keep(t, step)
        self._share_within_nodes(reports, list(planned))
        self.seconds += perf_counter() - began
        return p_kw, failed

    def lift_cuts(self, steps: Bools) -> Floats:
        """End the cuts of the plants outside the microgrids in these steps. Returns their sum, by step."""
        lifted_kw = self.outside_cut_kw.sum(axis=0) * steps
        self.outside_cut_kw[:, steps] = 0
        return lifted_kw

    def keep_room(self, steps: Bools, activation_kva: Complexes) -> None:
        """From here on, these steps must stay within the limits under this activation of reserve too."""
        self._margins.keep_room(steps, activation_kva)
        self._taps_are_scheduled = False

    def trial_kw(self, reports: Report, steps: Bools) -> Floats:
        """The outputs that the network alone would ask for, whatever the reserve. Nothing is kept."""
        shape = (2, len(steps))
        inputs = _PassInputs(
            reports=reports, spare_kw=np.full(shape, np.inf), margin_kw=np.zeros(shape), explore=False
        )
        p_kw = reports.p_kw.copy()
        for t, step in self._plan_without_tap_schedule(inputs, steps).items():
            p_kw[:, t] = step.plan.p_kw
        return p_kw

    def _keep(self, t: int, step: PlannedStep) -> None:
        self.tap[t] = step.plan.tap
        self.q_kvar[:, t] = step.plan.q_kvar
        self.foreseen_excess[t] = max(step.plan.excess, 0)
        self.unproven[t] = step.plan.unproven
        self.margin[:, t] = step.margin
        self.share[t] = step.share
        self.outside_cut_kw[:, t] = step.outside_cut_kw

    def _share_within_nodes(self, reports: Report, steps: list[int]) -> None:
        """The network cannot tell microgrids at one node apart, so they share q by their ranges."""
        nodes = self.model.flow.node_of_member[: len(self.q_kvar)]
        for node in np.flatnonzero(np.bincount(nodes) > 1):
            at = np.ix_(nodes == node, steps)
            q_kvar, low_kvar = self.q_kvar[at], reports.q_low_kvar[at]
            range_kvar = reports.q_high_kvar[at] - low_kvar
            share = (q_kvar - low_kvar).sum(axis=0) / np.maximum(range_kvar.sum(axis=0), 1e-12)
            is_within = (share >= 0) & (share <= 1)  # a last resort may count on more than was reported
            self.q_kvar[at] = np.where(is_within, low_kvar + share * range_kvar, q_kvar)

    def _plan_as_negotiated(self, inputs: _PassInputs, steps: Bools) -> dict[int, PlannedStep]:
        """Those of the steps that a nodal negotiation has left within their limits and margins, or nearly."""
        if self._nodal is None or not steps.any():
            return {}
        plans = self._nodal.plan(inputs.reports, self.fell_short, inputs.spare_kw)
        planned = {}
        for t in np.flatnonzero(steps).tolist():
            if plans[t].feasible and self._margins.hold(self.model, t, plans[t]):
                planned[t] = PlannedStep(plan=plans[t], margin=self._nodal.margin[:, t], share=1.0)
        return planned

    def _plan_without_tap_schedule(self, inputs: _PassInputs, steps: Bools) -> dict[int, PlannedStep]:
        """Each step chooses its own tap. Where moves count it cannot, and keeps the one that it has."""
        if self._budget is None:
            return self._plan_at_own_taps(inputs, steps)
        return self._plan_at_taps(inputs, self.tap, steps)

    def _plan_at_own_taps(self, inputs: _PassInputs, steps: Bools) -> dict[int, PlannedStep]:
        if not self._keeps_taps:
            return self._plan_steps(self.model, inputs, steps)
        plan_at = partial(self._plan_at_taps, inputs)
        return plan_near_taps(
            plan_at, self.model, self.tap, steps, inputs.reports.p_kw, DEAD_BAND * self._horizon.base_kw
        )

    def _plan_at_taps(self, inputs: _PassInputs, taps: Ints, steps: Bools) -> dict[int, PlannedStep]:
        planned: dict[int, PlannedStep] = {}
        for tap in np.unique(taps[steps]).tolist():
            planned |= self._plan_steps(self.model.at_tap(tap), inputs, steps & (taps == tap))
        return planned

    def _plan_with_tap_schedule(self, inputs: _PassInputs, budget: TapBudget) -> dict[int, PlannedStep]:
        """Plan all steps at every tap in question, and take the taps whose moves are worth what they cost."""
        count = len(self.tap)
        free = self._plan_at_own_taps(inputs, np.ones(count, dtype=bool))
        preferred = np.array([free[t].plan.tap for t in range(count)])
        taps = phase2_taps.taps_in_question(self.model, preferred, self.tap, budget)

        without_exploring = replace(inputs, explore=False)
        by_tap: dict[int, list[PlannedStep]] = {}
        for tap in taps.tolist():
            planned = free | self._plan_steps(self.model.at_tap(tap), without_exploring, preferred != tap)
            by_tap[tap] = [planned[t] for t in range(count)]

        costs = phase2_taps.StepCosts(
            model=self.model,
            reported_kw=inputs.reports.p_kw,
            outside_kva=self._horizon.outside_kva,
            price=budget.price,
            base_kw=self._horizon.base_kw,
        )
        cost_eur = np.array([costs.total_eur(steps) for steps in by_tap.values()])
        schedule = phase2_taps.choose_taps(cost_eur, taps, preferred, budget, self._horizon.base_kw)
        return {t: by_tap[tap][t] for t, tap in enumerate(schedule.tolist())}

    def _plan_steps(self, model: NetworkModel, inputs: _PassInputs, steps: Bools) -> dict[int, PlannedStep]:
        planned: dict[int, PlannedStep] = {}
        if steps.any() and self._settings.solver == "sqp":
            planned = self._plan_uncongested(model, inputs.reports, steps)
        for t in np.flatnonzero(steps).tolist():
            if t not in planned:
                planned[t] = self._plan_one(model, inputs, t)
        return planned

    def _plan_uncongested(self, model: NetworkModel, reports: Report, steps: Bools) -> dict[int, PlannedStep]:
        """Solve the steps together as if there were no limits. Returns those that keep them all the same."""
        low_kvar, high_kvar = reports.q_low_kvar[:, steps], reports.q_high_kvar[:, steps]
        microgrid_kva = reports.p_kw[:, steps] + 1j * np.clip(self.q_kvar[:, steps], low_kvar, high_kvar)
        member_kva = np.vstack([microgrid_kva, self._horizon.outside_kva[:, steps]])
        plans = plan_unconstrained(
            model, self._settings, member_kva, low_kvar, high_kvar, self._horizon.base_kw
        )

        planned = {}
        for t, plan in zip(np.flatnonzero(steps).tolist(), plans, strict=True):
            if not plan.feasible:
                continue
            margin = 0 * model.bound
            if self._margins.apply_in(t):
                margin, excess = self._margins.at_plan(model, t, plan)
                if not np.all(excess + margin <= 0):
                    continue
            planned[t] = PlannedStep(plan=plan, margin=margin, share=1.0)
        return planned

    def _plan_one(self, model: NetworkModel, inputs: _PassInputs, t: int) -> PlannedStep:
        """One step, with its margins if it has any and they can be kept, and otherwise without."""
        bounds = FlexibilityBounds.at(
            t,
            inputs.reports,
            self.fell_short,
            inputs.spare_kw[:, t],
            self._horizon.outside_kva,
            self._horizon.base_kw,
        )
        report = bounds.report
        start = StepPlan(
            tap=int(self.tap[t]),
            p_kw=report.p_kw,
            q_kvar=np.clip(self.q_kvar[:, t], report.q_low_kvar, report.q_high_kvar),
            feasible=False,
            excess=np.inf,
        )
        share = 1.0
        if self._margins.apply_in(t):
            tightened = self._plan_with_margins(model, inputs, t, bounds, start)
            if tightened.plan.feasible:
                return tightened
            share = 0.0
        return replace(self._plan_without_margins(model, t, bounds, start, inputs.explore), share=share)

    def _plan_with_margins(
        self, model: NetworkModel, inputs: _PassInputs, t: int, bounds: FlexibilityBounds, start: StepPlan
    ) -> PlannedStep:
        if self._horizon.start == 0 and not self.margin[:, t].any():
            # A margin depends on the angle of its current, which Phase 1's reactive power is no guide to.
            start = plan_step(model, bounds.within_reserves(), self._settings, start.tap, start.q_kvar, False)
        step = TightenedStep(
            model=model,
            settings=self._settings,
            margins=self._margins,
            t=t,
            bounds=bounds,
            explore=inputs.explore,
        )
        return step.plan(start, inputs.margin_kw[:, t])

    def _plan_without_margins(
        self, model: NetworkModel, t: int, bounds: FlexibilityBounds, start: StepPlan, explore: bool
    ) -> PlannedStep:
        """Within the reported reserves or, if a limit breaks there, within wider bounds that help.

        What is then left falls to the plants outside the microgrids, where they may be cut.
        """
        plan = plan_step(model, bounds.within_reserves(), self._settings, start.tap, start.q_kvar, explore)
        is_stretched = False
        if plan.excess > CHECK_POINTS:
            wider = bounds.stretched(rising=plan.p_kw > bounds.report.p_kw + self._horizon.tolerance_kw)
            if wider is not None:
                other = plan_step(model, wider, self._settings, plan.tap, start.q_kvar, False)
                if other.excess < plan.excess - CHECK_POINTS / 2:
                    plan, is_stretched = other, True
        step = PlannedStep(plan=plan, margin=0 * model.bound, share=1.0)
        step = curtail_plants(model, self._settings, self._horizon, t, bounds.report, step)
        if is_stretched:  # if some excess is left, the next pass sees whether more can be had from there
            return replace(step, plan=replace(step.plan, excess=0.0))
        return step
