"""Phases 2 and 3, checked by power flow and repeated until the schedule holds. One repeat is a pass."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.ags.coupling import Coupling
from controllers.ags.deliverable_minimum import check_delivery
from controllers.ags.horizon import Horizon
from controllers.ags.phase1 import Opening
from controllers.ags.phase2 import Phase2
from controllers.ags.phase3 import Phase3
from controllers.ags.reports import share
from controllers.events import Event, reserve_events
from controllers.network.model import CHECK_POINTS
from controllers.opf.tap_search import DEAD_BAND
from controllers.priorities import ROUNDING
from controllers.protocol.messages import Dialogue, Report
from controllers.signals import GridPlan
from scenarios.arrays import Bools, Floats

MAX_PASSES = 12
_DELIVERY_TRIES = 6
_NEGLIGIBLE = 0.05  # of a step's largest dp: a microgrid that is asked for less hardly bears on the limit


@dataclass(frozen=True)
class Outcome:
    first: GridPlan  # what the first pass of Phase 2 asked for
    plan: GridPlan
    broken: list[Event]  # the limits and minimums that the plan does not keep
    share: Floats  # of its full network margins that each step keeps


class Passes:
    """One planning of Phases 2 and 3. Arrays have a row for each microgrid and a column for each step."""

    def __init__(self, horizon: Horizon, phase2: Phase2, phase3: Phase3, deliverable: bool) -> None:
        """With `deliverable`, only deliverable reserve counts toward the minimums."""
        self._horizon = horizon
        self._dead_band_kw = DEAD_BAND * horizon.base_kw
        self.phase2 = phase2
        self.phase3 = phase3
        phase3.allow_for(phase2.outside_cut_kw.sum(axis=0))
        self._deliverable = deliverable
        self._delivery_tries = 0
        self._coupling: Coupling | None = None  # of Phase 1, if this re-plan began with it
        self.held_kw: Floats | None = None  # the microgrids' own answer to `hold_commitment`
        self.count = 0

    def hold_commitment(self, commitment: GridPlan, cut_kw: Floats, unsettled: Bools) -> Dialogue[Report]:
        """Begin a re-plan: each microgrid stays as near to its commitment as it can, and reports.

        A commitment may rest on curtailment, `cut_kw`. That goes on only as far as the network still needs
        it, which is checked in the `unsettled` steps and in those whose powers have changed.
        """
        committed_kw = commitment.microgrid_kva.real
        self.phase3.cut_kw = cut_kw
        reports = yield from self._follow(committed_kw)
        self.held_kw = reports.p_kw

        withheld_kw = np.minimum(reports.withheld_kw, cut_kw)
        total_kw = withheld_kw.sum(axis=0)
        changed = self._horizon.differs(
            (reports.p_kw, committed_kw), (self._horizon.outside_kva, commitment.outside_forecast_kva)
        )
        steps = (changed | unsettled) & (total_kw >= self._dead_band_kw)
        uncut = replace(
            reports,
            p_kw=reports.p_kw + withheld_kw,
            p_high_kw=reports.p_kw + withheld_kw,
            p_most_kw=reports.p_most_kw + withheld_kw,
        )
        needed_cut_kw = (uncut.p_kw - self.phase2.trial_kw(uncut, steps)).sum(axis=0)
        eased = steps & (total_kw - needed_cut_kw >= self._dead_band_kw)
        if eased.any():
            share = (
                (needed_cut_kw >= self._dead_band_kw)
                * needed_cut_kw
                / np.maximum(total_kw, self._dead_band_kw)
            )
            self.phase3.cut_kw = np.where(eased, share * withheld_kw, cut_kw)
            reports = yield from self._follow(committed_kw)
        return reports

    def renegotiate(self, coupling: Coupling, commitment: GridPlan, opening: Opening) -> Dialogue[Report]:
        """Begin a re-plan with Phase 1 instead.

        A uniform price knows no network, so what the first pass then cuts is made up for by trade too.
        """
        committed_kw = commitment.microgrid_kva.real
        if opening.network is None:
            self._coupling = coupling
            return (yield from self._negotiate(coupling, committed_kw, opening))
        yield from self.phase3.renegotiate(coupling, committed_kw, opening)
        self.phase2.follow(opening.network)
        return (yield from share(self.phase2.q_kvar))

    def run(self, reports: Report, steps: Bools) -> Dialogue[Outcome]:
        """Repeat Phase 2, Phase 3 and the check. `steps` are those that need Phase 2 in the first pass."""
        horizon, phase2 = self._horizon, self.phase2
        first = None
        while True:
            self.count += 1
            is_last = self.count == MAX_PASSES
            p_kw = self._run_phase2(reports, steps)
            if first is None:
                first = horizon.plan(phase2.tap, p_kw, phase2.q_kvar, reports, phase2.outside_cut_kw)
            reports = yield from self._run_phase3(reports, p_kw - reports.p_kw)

            plan = horizon.plan(phase2.tap, reports.p_kw, reports.q_kvar, reports, phase2.outside_cut_kw)
            excess = phase2.model.excess(plan.member_kva, plan.tap)
            steps = (excess + phase2.margin).max(axis=0) > phase2.foreseen_excess + CHECK_POINTS
            lost_margin = steps & phase2.margin.any(axis=0)
            reserve_kw = plan.reserve_kw
            if self._deliverable and (is_last or not steps.any()):
                reserve_kw, steps = self._make_deliverable(plan, reports)
            if is_last or not steps.any():
                return Outcome(
                    first=first,
                    plan=plan,
                    broken=self._broken(excess, reserve_kw),
                    share=np.where(lost_margin, 0, phase2.share),
                )

    def _broken(self, excess: Floats, reserve_kw: Floats) -> list[Event]:
        horizon = self._horizon
        kind = "min_deliverable" if self._deliverable else "min_reserve"
        limits = self.phase2.model.breaches(horizon.start, excess)
        return limits + reserve_events(
            horizon.start, horizon.min_reserve_kw, reserve_kw, horizon.base_kw, kind
        )

    def _make_deliverable(self, plan: GridPlan, reports: Report) -> tuple[Floats, Bools]:
        """The deliverable reserve, and the steps that are to be planned again for it.

        Where the network blocks reserve, Phase 2 must leave room for it. Where there is too little to cover
        the losses on the way, Phase 3 must hold more.
        """
        check = check_delivery(self.phase2.model, plan, self._horizon.min_reserve_kw, self._horizon.base_kw)
        steps = np.asarray(check.lacking_kw.any(axis=0))
        if self._delivery_tries >= _DELIVERY_TRIES:
            steps[:] = False
        if steps.any():
            self._delivery_tries += 1
            self.phase2.keep_room(steps, check.activation_kva)
            self.phase3.require_more(reports, np.maximum(check.lacking_kw - check.blocked_kw, 0))
        return np.minimum(check.deliverable_kw, plan.reserve_kw), steps

    def _run_phase2(self, reports: Report, steps: Bools) -> Floats:
        """The outputs that the network needs, in kW."""
        phase2, phase3 = self.phase2, self.phase3
        # A step is planned from the plants' whole output, and any cut is found anew.
        phase3.allow_for(-phase2.lift_cuts(steps))
        kept_cut_kw = phase2.outside_cut_kw.sum(axis=0)
        spare_kw = phase3.spare_reserve_kw(reports)
        explore = self._horizon.start == 0 and self.count == 1  # later searches start from this one
        p_kw, failed = phase2.solve(reports, steps, spare_kw, phase3.margin_kw, explore)

        newly_failed = failed & ~phase3.insist
        if self._horizon.soft_limits and newly_failed.any():
            # Nobody else can relieve the network there, so it outranks reserve and the final SoC.
            again = newly_failed & phase2.fell_short.any(axis=0)
            phase3.insist = phase3.insist | newly_failed
            phase2.fell_short[:, newly_failed] = 0
            insisted_kw, _ = phase2.solve(reports, again, spare_kw, phase3.margin_kw)
            p_kw[:, again] = insisted_kw[:, again]

        phase3.allow_for(phase2.outside_cut_kw.sum(axis=0) - kept_cut_kw)
        total_dp_kw = (p_kw - reports.p_kw).sum(axis=0)
        phase3.limit_margins(phase3.spare_reserve_kw(reports) + np.array([-total_dp_kw, total_dp_kw]))
        return p_kw

    def _run_phase3(self, reports: Report, dp_kw: Floats) -> Dialogue[Report]:
        """Phase 3, in the variant that these changes need. It notes who fell short of them."""
        phase2, phase3 = self.phase2, self.phase3
        size_kw = np.abs(dp_kw)
        dp_kw = dp_kw * (size_kw > ROUNDING * self._horizon.base_kw)
        # A later pass has no dead band: on a weak network, so little may be why the check failed.
        if self.count == 1:
            dp_kw = dp_kw * (size_kw.max(axis=0) >= self._dead_band_kw)
        if not dp_kw.any() and np.all(phase3.spare_reserve_kw(reports) >= -self._horizon.tolerance_kw):
            return (yield from share(phase2.q_kvar))

        p_kw = reports.p_kw
        if self._coupling is not None and phase3.agreement is not None and self.count == 1 and dp_kw.any():
            dp_kw = dp_kw * (size_kw >= _NEGLIGIBLE * size_kw.max(axis=0))
            phase3.request(p_kw, dp_kw, phase2.pressure)
            opening = Opening(prices=phase3.agreement.prices, warm_start=phase3.agreement.warm_start)
            reports = yield from self._negotiate(self._coupling, p_kw + dp_kw, opening)
        else:
            phase3.request(p_kw, dp_kw, phase2.pressure)
            reports = yield from self._follow(p_kw + dp_kw)

        missed = np.sign(dp_kw) * (p_kw + dp_kw - reports.p_kw) > np.minimum(
            self._horizon.tolerance_kw, size_kw / 2
        )
        # Where the limit breaks anyway, a rise that costs reactive power is not repeated.
        lost_kvar = np.abs(reports.q_kvar - phase2.q_kvar)
        missed |= (
            (dp_kw > 0) & (lost_kvar > self._horizon.tolerance_kw) & (phase2.foreseen_excess > CHECK_POINTS)
        )
        phase2.fell_short[missed] = np.sign(dp_kw[missed])
        return reports

    def _follow(self, target_kw: Floats) -> Dialogue[Report]:
        """Phase 3(b) for the active power, then Phase 3(a) for the reactive power."""
        yield from self.phase3.track(target_kw)
        reports = yield from share(self.phase2.q_kvar)
        self.phase3.accept(reports)
        return reports

    def _negotiate(self, coupling: Coupling, near_kw: Floats, opening: Opening) -> Dialogue[Report]:
        """The negotiation ends a little early, so Phase 3(b) makes good what the minimum reserves lack."""
        yield from self.phase3.renegotiate(coupling, near_kw, opening)
        reports = yield from share(self.phase2.q_kvar)
        if np.any(self.phase3.spare_reserve_kw(reports) < -self._horizon.tolerance_kw):
            reports = yield from self._follow(reports.p_kw)
        return reports
