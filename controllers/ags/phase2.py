"""Phase 2 over a horizon: an AC optimal power flow (OPF) for each step, kept from one pass to the next.

`phase2_step` has the search in a congested step, and `controllers.opf` the solvers. Paper: (41).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from controllers.ags import phase2_taps
from controllers.ags.chance_constraints import ChanceConstraints
from controllers.ags.horizon import Horizon
from controllers.ags.nodal.network_step import NetworkStep
from controllers.ags.nodal.phase2 import NodalPhase2
from controllers.ags.phase2_bounds import FlexibilityBounds
from controllers.ags.phase2_headroom import with_last_reactive_power
from controllers.ags.phase2_margins import NetworkMargins, PlannedStep
from controllers.ags.phase2_step import CongestedStep
from controllers.network.model import NetworkModel
from controllers.opf.node_groups import NodeGroups
from controllers.opf.tap_schedule import TapBudget
from controllers.opf.unconstrained import plan_unconstrained
from controllers.protocol.messages import Report
from controllers.signals import GridPlan
from controllers.solvers.lockstep import Search, together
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
        self._margins = NetworkMargins(model, chance_constraints, horizon.outside_kva)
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
        groups = NodeGroups.of(self.model, len(self.q_kvar))
        q_kvar, low_kvar = self.q_kvar[:, steps].T, reports.q_low_kvar[:, steps].T
        range_kvar = reports.q_high_kvar[:, steps].T - low_kvar
        above_low_kvar = groups.total(q_kvar - low_kvar)
        # A last resort may count on more than was reported.
        is_within = (above_low_kvar >= 0) & (above_low_kvar <= groups.total(range_kvar))
        is_shared = is_within & (np.bincount(groups.group) > 1)
        shared_kvar = low_kvar + groups.shared(above_low_kvar, range_kvar)
        self.q_kvar[:, steps] = np.where(is_shared[:, groups.group], shared_kvar, q_kvar).T

    def _plan_as_negotiated(self, inputs: _PassInputs, steps: Bools) -> dict[int, PlannedStep]:
        """Those of the steps that a nodal negotiation has left within their limits and margins, or nearly."""
        if self._nodal is None or not steps.any():
            return {}
        plans = self._nodal.plan(inputs.reports, self.fell_short, inputs.spare_kw)
        feasible = [t for t in np.flatnonzero(steps).tolist() if plans[t].feasible]
        holds = together({t: self._margins.hold(t, plans[t]) for t in feasible})
        margin = self._nodal.margin
        return {t: PlannedStep(plan=plans[t], margin=margin[:, t], share=1.0) for t in feasible if holds[t]}

    def _plan_without_tap_schedule(self, inputs: _PassInputs, steps: Bools) -> dict[int, PlannedStep]:
        """Each step chooses its own tap. Where moves count it cannot, and keeps the one that it has."""
        if self._budget is None:
            return self._plan_at_own_taps(inputs, steps)
        return self._plan_at_taps(inputs, steps, self.tap)

    def _plan_at_own_taps(self, inputs: _PassInputs, steps: Bools) -> dict[int, PlannedStep]:
        if not self._keeps_taps:
            return self._plan_steps(inputs, steps, None, lambda step: step.plan(self.model))
        taps = np.clip(self.tap, min(self.model.taps), max(self.model.taps))
        return self._plan_steps(inputs, steps, taps, lambda step: step.plan_near(int(taps[step.t])))

    def _plan_at_taps(self, inputs: _PassInputs, steps: Bools, taps: Ints) -> dict[int, PlannedStep]:
        return self._plan_steps(inputs, steps, taps, lambda step: step.plan_at(int(taps[step.t])))

    def _plan_with_tap_schedule(self, inputs: _PassInputs, budget: TapBudget) -> dict[int, PlannedStep]:
        """Plan all steps at every tap in question, and take the taps whose moves are worth what they cost."""
        count = len(self.tap)
        free = self._plan_at_own_taps(inputs, np.ones(count, dtype=bool))
        preferred = np.array([free[t].plan.tap for t in range(count)])
        taps = phase2_taps.taps_in_question(self.model, preferred, self.tap, budget)

        without_exploring = replace(inputs, explore=False)
        by_tap: dict[int, list[PlannedStep]] = {}
        for tap in taps.tolist():
            planned = free | self._plan_at_taps(without_exploring, preferred != tap, np.full(count, tap))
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

    def _plan_steps(
        self,
        inputs: _PassInputs,
        steps: Bools,
        taps: Ints | None,
        search: Callable[[CongestedStep], Search[PlannedStep]],
    ) -> dict[int, PlannedStep]:
        """As if there were no limits, at these taps or at the best; and where one binds, by the `search`."""
        planned: dict[int, PlannedStep] = {}
        if steps.any() and self._settings.solver == "sqp":
            planned = self._plan_uncongested(inputs.reports, steps, taps)
        congested = [t for t in np.flatnonzero(steps).tolist() if t not in planned]
        return planned | together({t: search(self._congested_step(inputs, t)) for t in congested})

    def _plan_uncongested(self, reports: Report, steps: Bools, taps: Ints | None) -> dict[int, PlannedStep]:
        """Those of the steps that keep their limits and margins without being held to them."""
        low_kvar, high_kvar = reports.q_low_kvar[:, steps], reports.q_high_kvar[:, steps]
        microgrid_kva = reports.p_kw[:, steps] + 1j * np.clip(self.q_kvar[:, steps], low_kvar, high_kvar)
        found = plan_unconstrained(
            self.model,
            self._settings,
            np.vstack([microgrid_kva, self._horizon.outside_kva[:, steps]]),
            low_kvar,
            high_kvar,
            self._horizon.base_kw,
            given_taps=None if taps is None else taps[steps],
        )
        plans = {
            t: plan for t, plan in zip(np.flatnonzero(steps).tolist(), found, strict=True) if plan.feasible
        }
        margins = self._margins
        checks = together({t: margins.at_plan(t, plan) for t, plan in plans.items() if margins.apply_in(t)})

        planned = {}
        for t, plan in plans.items():
            margin = 0 * self.model.bound
            if t in checks:
                margin, excess = checks[t]
                if not np.all(excess + margin <= 0):
                    continue
            planned[t] = PlannedStep(plan=plan, margin=margin, share=1.0)
        return planned

    def _congested_step(self, inputs: _PassInputs, t: int) -> CongestedStep:
        horizon = self._horizon
        return CongestedStep(
            t=t,
            model=self.model,
            settings=self._settings,
            horizon=horizon,
            margins=self._margins,
            bounds=FlexibilityBounds.at(
                t,
                inputs.reports,
                self.fell_short,
                inputs.spare_kw[:, t],
                horizon.outside_kva,
                horizon.base_kw,
            ),
            reserve_margin_kw=inputs.margin_kw[:, t],
            last_tap=int(self.tap[t]),
            last_kvar=self.q_kvar[:, t],
            had_margins=bool(self.margin[:, t].any()),
            explore=inputs.explore,
        )
