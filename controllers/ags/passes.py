"""Phases 2 and 3, checked by power flow and repeated until the schedule holds."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.ags.coupling import Coupling
from controllers.ags.horizon import Horizon, differs
from controllers.ags.orders import Phase3
from controllers.ags.phase2 import Phase2
from controllers.events import Event, reserve_events
from controllers.network.deliverable_reserve import deliver
from controllers.network.model import CHECK_POINTS
from controllers.opf.tap_search import DEAD_BAND_KW
from controllers.priorities import TOLERANCE_KW
from controllers.protocol.messages import Dialogue, Report
from controllers.signals import GridPlan
from scenarios.arrays import Bools, Floats

MAX_PASSES = 12
_DELIVERY_TRIES = 6
_BYSTANDER = 0.05  # of a step's largest dp: a microgrid that is asked for less hardly bears on the limit


@dataclass(frozen=True)
class Outcome:
    first: GridPlan  # what the first pass of Phase 2 asked for
    plan: GridPlan
    broken: list[Event]  # the limits and minimums that the plan does not keep
    share: Floats  # of its full network margins that each step keeps


class Passes:
    """One planning of Phases 2 and 3. Arrays have a row for each microgrid and a column for each step."""

    def __init__(self, horizon: Horizon, corrections: Phase2, orders: Phase3, deliverable: bool) -> None:
        """With `deliverable`, only such reserve counts toward the minimums."""
        self._deliverable, self._tries = deliverable, 0
        self._horizon, self.corrections, self.orders = horizon, corrections, orders
        self._coupling: Coupling | None = None
        self.count = 0

    def hold(self, commitment: GridPlan, cut_kw: Floats, uncertain: Bools) -> Dialogue[Report]:
        """Begin a re-plan: how near can each microgrid stay to its commitment, and with what reserves?

        A commitment may rest on curtailment. That goes on only as far as the network still needs it.
        """
        committed_kw, self.orders.cut_kw = commitment.microgrid_kva.real, cut_kw
        reports = yield from self._follow(committed_kw)
        withheld_kw = np.minimum(reports.withheld_kw, cut_kw)
        total_kw = withheld_kw.sum(axis=0)
        steps = differs((reports.p_kw, committed_kw), (self._horizon.outside_kva, commitment.outside_kva))
        steps = (steps | uncertain) & (total_kw >= DEAD_BAND_KW)
        released = replace(
            reports,
            p_kw=reports.p_kw + withheld_kw,
            p_high_kw=reports.p_kw + withheld_kw,
            p_most_kw=reports.p_most_kw + withheld_kw,
        )
        needed_kw = (released.p_kw - self.corrections.trial_kw(released, steps)).sum(axis=0)
        if (eased := steps & (total_kw - needed_kw >= DEAD_BAND_KW)).any():
            share = (needed_kw >= DEAD_BAND_KW) * needed_kw / np.maximum(total_kw, DEAD_BAND_KW)
            self.orders.cut_kw = np.where(eased, share * withheld_kw, cut_kw)
            reports = yield from self._follow(committed_kw)
        return reports

    def trade(self, coupling: Coupling, commitment: GridPlan, opening: Floats) -> Dialogue[Report]:
        """Begin a re-plan with Phase 1 instead. What the first pass then cuts is made up for by trade too."""
        self._coupling = coupling
        return (yield from self._negotiate(coupling, commitment.microgrid_kva.real, opening))

    def run(self, reports: Report, steps: Bools) -> Dialogue[Outcome]:
        """`steps` are those that need Phase 2."""
        horizon, corrections, first = self._horizon, self.corrections, None
        while True:
            self.count += 1
            p_kw = self._correct(reports, steps)
            first = first or horizon.plan(corrections.tap, p_kw, corrections.q_kvar, reports)
            reports = yield from self._deliver(reports, p_kw - reports.p_kw)
            plan = horizon.plan(corrections.tap, reports.p_kw, reports.q_kvar, reports)
            excess = corrections.model.excess(plan.member_kva, plan.tap)
            steps = (excess + corrections.margin).max(axis=0) > corrections.foreseen + CHECK_POINTS
            reserve_kw, unkept = plan.reserve_kw, steps & corrections.margin.any(axis=0)
            if self._deliverable and (not steps.any() or self.count == MAX_PASSES):
                reserve_kw, steps = self._make_deliverable(plan, reports)
            if not steps.any() or self.count == MAX_PASSES:
                kind = "min_deliverable" if self._deliverable else "min_reserve"
                broken = corrections.model.breaches(horizon.start, excess)
                broken += reserve_events(horizon.start, horizon.min_reserve_kw, reserve_kw, kind)
                return Outcome(first, plan, broken, np.where(unkept, 0, corrections.share))

    def _make_deliverable(self, plan: GridPlan, reports: Report) -> tuple[Floats, Bools]:
        """The deliverable reserve, and the steps that are to be planned again for it.

        Where reserve is held up by the network, Phase 2 must leave room for it. Where there is too little
        to cover the losses on the way, Phase 3 must hold more.
        """
        model, minimum_kw, calls, found = self.corrections.model, self._horizon.min_reserve_kw, [], []
        for way, sign in enumerate((1, -1)):
            reach_kva = plan.reach_kva[:, way] * (minimum_kw[way] > 0)
            most = deliver(model, plan.member_kva, plan.tap, reach_kva)
            kw, stuck_kva = np.nan_to_num(sign * most.change_kw), reach_kva - most.moves_kva
            lacking_kw, stuck_kw = minimum_kw[way] - kw, sign * stuck_kva.real.sum(axis=0)
            gross = np.clip(
                sign * most.moves_kva.real.sum(axis=0) / np.maximum(kw, 1e-9), 1, 2
            )  # with losses
            more_kw = (lacking_kw > TOLERANCE_KW) * (gross * lacking_kw + 2 * TOLERANCE_KW)
            used = np.minimum((minimum_kw[way] + 2 * TOLERANCE_KW) / np.maximum(kw, 1e-9), 1)
            calls.append(
                used * most.moves_kva + stuck_kva * np.minimum(more_kw / np.maximum(stuck_kw, 1e-9), 1)
            )
            found.append((kw, more_kw, stuck_kw))
        reserve_kw, more_kw, stuck_kw = np.swapaxes(found, 0, 1)
        steps = more_kw.any(axis=0) & (self._tries < _DELIVERY_TRIES)
        if steps.any():
            self._tries += 1
            self.corrections.keep_room(steps, np.stack(calls, axis=1))
            self.orders.require_more(reports, np.maximum(more_kw - stuck_kw, 0))
        return np.minimum(reserve_kw, plan.reserve_kw), steps

    def _correct(self, reports: Report, steps: Bools) -> Floats:
        corrections, orders = self.corrections, self.orders
        reserves_kw = orders.spare_reserve_kw(reports), orders.margin_kw
        explore = self._horizon.start == 0 and self.count == 1  # later searches start from this one
        p_kw, failed = corrections.correct(reports, steps, *reserves_kw, explore)
        if self._horizon.soft_limits and (failed := failed & ~orders.insist).any():
            # Nobody else can relieve the network there, so now it outranks reserve and end-of-day charge.
            again = failed & corrections.fell_short.any(axis=0)
            orders.insist, corrections.fell_short[:, failed] = orders.insist | failed, 0
            p_kw[:, again] = corrections.correct(reports, again, *reserves_kw)[0][:, again]
        dp_kw = (p_kw - reports.p_kw).sum(axis=0)
        orders.limit_margins(reserves_kw[0] + np.array([-dp_kw, dp_kw]))
        return p_kw

    def _deliver(self, reports: Report, dp_kw: Floats) -> Dialogue[Report]:
        """Phase 3, in the variant that these changes need. It notes who fell short of them."""
        corrections, orders, size_kw = self.corrections, self.orders, np.abs(dp_kw)
        # A repeat has no dead band: on a small network, 0.1 kW may be why the check failed.
        dp_kw = dp_kw * (size_kw > 1e-3) * ((size_kw.max(axis=0) >= DEAD_BAND_KW) | (self.count > 1))
        if not dp_kw.any() and np.all(orders.spare_reserve_kw(reports) >= -TOLERANCE_KW):
            return (yield from orders.share(corrections.q_kvar))
        p_kw = reports.p_kw
        if self._coupling is not None and orders.agreement is not None and self.count == 1 and dp_kw.any():
            dp_kw *= size_kw >= _BYSTANDER * size_kw.max(axis=0)
            orders.request(p_kw, dp_kw)
            reports = yield from self._negotiate(self._coupling, p_kw + dp_kw, orders.agreement.prices)
        else:
            orders.request(p_kw, dp_kw)
            reports = yield from self._follow(p_kw + dp_kw)
        missed = np.sign(dp_kw) * (p_kw + dp_kw - reports.p_kw) > np.minimum(TOLERANCE_KW, size_kw / 2)
        # Where the limit breaks anyway, a rise that costs reactive power is not repeated.
        lost_kvar = np.abs(reports.q_kvar - corrections.q_kvar)
        missed |= (dp_kw > 0) & (lost_kvar > TOLERANCE_KW) & (corrections.foreseen > CHECK_POINTS)
        corrections.fell_short[missed] = np.sign(dp_kw[missed])
        return reports

    def _follow(self, target_kw: Floats) -> Dialogue[Report]:
        yield from self.orders.track(target_kw)
        reports = yield from self.orders.share(self.corrections.q_kvar)
        self.orders.accept(reports)
        return reports

    def _negotiate(self, coupling: Coupling, near_kw: Floats, opening: Floats) -> Dialogue[Report]:
        """The negotiation ends a little early, so Phase 3(b) makes good what the minimum reserves lack."""
        yield from self.orders.trade(coupling, near_kw, opening)
        reports = yield from self.orders.share(self.corrections.q_kvar)
        if np.any(self.orders.spare_reserve_kw(reports) < -TOLERANCE_KW):
            reports = yield from self._follow(reports.p_kw)
        return reports
