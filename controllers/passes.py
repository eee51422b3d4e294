"""Phases 2 and 3, checked by power flow and repeated until the schedule holds."""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from controllers import phase3
from controllers.events import Event, reserve_events
from controllers.leeway import Leeway
from controllers.messages import Dialogue, Order, Report, Share
from controllers.network_model import CHECK_POINTS, NetworkModel
from controllers.phase2 import DEAD_BAND_KW, plan_step
from controllers.priorities import TOLERANCE_KW
from controllers.signals import GridPlan
from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.spec import Phase2Settings

MAX_PASSES = 12


@dataclass(frozen=True)
class Horizon:
    """What the AGS plans on, from `start` to the end of the day."""

    start: int
    outside_kva: Complexes
    outside_reserve_kw: Floats
    min_reserve_kw: Floats

    def plan(self, tap: Ints, p_kw: Floats, q_kvar: Floats, reports: Report) -> GridPlan:
        """A plan with these outputs. Moving up from the reported output trades up reserve for down."""
        dp_kw = (p_kw - reports.p_kw).sum(axis=0)
        reserve_kw = np.array([reports.up_kw.sum(axis=0) - dp_kw, reports.down_kw.sum(axis=0) + dp_kw])
        microgrid_kva = p_kw + 1j * q_kvar
        return GridPlan(
            self.start, tap.copy(), microgrid_kva, self.outside_kva, reserve_kw + self.outside_reserve_kw
        )

    def shortfalls(self, plan: GridPlan) -> list[Event]:
        return reserve_events(self.start, self.min_reserve_kw, plan.reserve_kw)


def differs(*pairs: tuple[Floats | Complexes, Floats | Complexes]) -> Bools:
    """The steps in which any pair of powers differs by more than a solver's rounding."""
    return np.vstack([np.abs(one - other) for one, other in pairs]).max(axis=0) > 1e-3


class Passes:
    """One planning of Phases 2 and 3. Arrays have a row for each microgrid and a column for each step."""

    def __init__(
        self,
        model: NetworkModel,
        settings: Phase2Settings,
        horizon: Horizon,
        tariff: phase3.Tariff,
        last: GridPlan,
    ) -> None:
        """`last` is the plan to start the search from."""
        self._model, self._settings, self._horizon, self._tariff = model, settings, horizon, tariff
        self._tap, self._q_kvar = last.tap.copy(), last.microgrid_kva.imag.copy()
        self._needed_kw = horizon.min_reserve_kw - horizon.outside_reserve_kw
        self._floor_kw, self._ceiling_kw = (
            np.full_like(self._q_kvar, -np.inf),
            np.full_like(self._q_kvar, np.inf),
        )
        self._fell_short = np.zeros(self._q_kvar.shape, dtype=int)  # the sign of a dp that was not met
        self._foreseen = np.zeros(len(self._tap))  # the excess that Phase 2 itself could not remove
        self._insist: Bools = np.zeros(len(self._tap), dtype=bool)
        self.cut_kw: Floats = np.zeros_like(self._q_kvar)  # for the network's sake, over all passes
        self.passes = self.rounds = 0
        self.phase2_seconds = 0.0

    def hold(self, commitment: GridPlan, cut_kw: Floats) -> Dialogue[Report]:
        """Begin a re-plan: how near can each microgrid stay to its commitment, and with what reserves?

        A commitment may rest on curtailment. That goes on only as far as the network still needs it.
        """
        committed_kw, self.cut_kw = commitment.microgrid_kva.real, cut_kw
        yield from self._track(committed_kw)
        reports = yield from self._share()
        withheld_kw = np.minimum(reports.withheld_kw, cut_kw)
        steps = differs((reports.p_kw, committed_kw), (self._horizon.outside_kva, commitment.outside_kva))
        steps &= withheld_kw.sum(axis=0) >= DEAD_BAND_KW
        released = replace(
            reports,
            p_kw=reports.p_kw + withheld_kw,
            p_high_kw=reports.p_kw + withheld_kw,
            p_most_kw=reports.p_most_kw + withheld_kw,
        )
        needed_kw = (released.p_kw - self._correct(released, steps, trial=True)[0]).sum(axis=0)
        eased = steps & (withheld_kw.sum(axis=0) - needed_kw >= DEAD_BAND_KW)
        if eased.any():
            share = (
                (needed_kw >= DEAD_BAND_KW) * needed_kw / np.maximum(withheld_kw.sum(axis=0), DEAD_BAND_KW)
            )
            self.cut_kw = np.where(eased, share * withheld_kw, cut_kw)
            yield from self._track(committed_kw)
            reports = yield from self._share()
        return reports

    def run(self, reports: Report, steps: Bools) -> Dialogue[tuple[GridPlan, GridPlan, list[Event]]]:
        """Phase 2's first plan, the final plan, and the limits that this breaks. `steps` need Phase 2."""
        horizon, first = self._horizon, None
        while True:
            self.passes += 1
            p_kw, failed = self._correct(reports, steps)
            if horizon.start > 0 and (failed := failed & ~self._insist).any():
                # Nobody else can relieve the network there, so now it outranks reserve and end-of-day charge.
                again = failed & self._fell_short.any(axis=0)
                self._insist, self._fell_short[:, failed] = self._insist | failed, 0
                p_kw[:, again] = self._correct(reports, again)[0][:, again]
            first = first or horizon.plan(self._tap, p_kw, self._q_kvar, reports)
            # A repeat has no dead band: on a small network, 0.1 kW may be why the check failed.
            dp_kw = p_kw - reports.p_kw
            dp_kw *= (np.abs(dp_kw) > 1e-3) & (
                (np.abs(dp_kw).max(axis=0) >= DEAD_BAND_KW) | (self.passes > 1)
            )
            if dp_kw.any() or np.any(self._spare_reserve_kw(reports) < -TOLERANCE_KW):
                target_kw = reports.p_kw + dp_kw
                self._floor_kw = np.where(dp_kw > 0, target_kw, np.minimum(self._floor_kw, target_kw))
                self._ceiling_kw = np.where(dp_kw < 0, target_kw, np.maximum(self._ceiling_kw, target_kw))
                self.cut_kw = self.cut_kw + np.maximum(-dp_kw, 0)
                yield from self._track(target_kw)
                reports = yield from self._share()
                missed = np.sign(dp_kw) * (target_kw - reports.p_kw) > np.minimum(
                    TOLERANCE_KW, np.abs(dp_kw) / 2
                )
                # Where the limit breaks anyway, a rise that costs reactive power is not repeated.
                missed |= (
                    (dp_kw > 0)
                    & (np.abs(reports.q_kvar - self._q_kvar) > TOLERANCE_KW)
                    & (self._foreseen > CHECK_POINTS)
                )
                self._fell_short[missed] = np.sign(dp_kw[missed])
            else:
                reports = yield from self._share()
            plan = horizon.plan(self._tap, reports.p_kw, reports.q_kvar, reports)
            excess = self._model.excess(plan.member_kva, plan.tap.tolist())
            steps = excess.max(axis=0) > self._foreseen + CHECK_POINTS
            if not steps.any() or self.passes == MAX_PASSES:
                return first, plan, self._model.breaches(horizon.start, excess) + horizon.shortfalls(plan)

    def _spare_reserve_kw(self, reports: Report) -> Floats:
        return np.array([reports.up_kw.sum(axis=0), reports.down_kw.sum(axis=0)]) - self._needed_kw

    def _correct(self, reports: Report, steps: Bools, trial: bool = False) -> tuple[Floats, Bools]:
        """Phase 2 on the given steps: the outputs, and where not all limits held. A trial keeps nothing."""
        began, p_kw, failed = perf_counter(), reports.p_kw.copy(), np.zeros_like(steps)
        spare_kw = np.maximum(self._spare_reserve_kw(reports), 0) + (np.inf if trial else 0)
        explore = self._horizon.start == 0 and self.passes == 1  # later searches start from this one
        for t in np.flatnonzero(steps):
            report = Report(*(rows[:, t] for rows in vars(reports).values()))
            leeway = Leeway(report, self._fell_short[:, t], spare_kw[:, t], self._horizon.outside_kva[:, t])
            start = self._tap[t], np.clip(self._q_kvar[:, t], report.q_low_kvar, report.q_high_kvar)
            step = plan_step(self._model, leeway.within_reserves(), self._settings, *start, explore)
            if step.excess > CHECK_POINTS and (
                wider := leeway.stretched(step.p_kw > report.p_kw + TOLERANCE_KW)
            ):
                other = plan_step(self._model, wider, self._settings, step.tap, start[1], False)
                if other.excess < step.excess - CHECK_POINTS / 2:
                    # If some excess is left, the next pass sees whether more can be had from there.
                    step = replace(other, excess=0.0)
            p_kw[:, t], failed[t] = step.p_kw, not step.feasible
            if not trial:
                self._tap[t], self._q_kvar[:, t] = step.tap, step.q_kvar
                self._foreseen[t] = max(step.excess, 0)
        self.phase2_seconds += perf_counter() - began
        return p_kw, failed

    def _track(self, target_kw: Floats) -> Dialogue[None]:
        rows = zip(target_kw, self._floor_kw, self._ceiling_kw, self.cut_kw, strict=True)
        orders = [Order(*row, insist=self._insist) for row in rows]
        self.rounds += yield from phase3.track(orders, self._needed_kw, self._tariff)

    def _share(self) -> Dialogue[Report]:
        reports = yield from phase3.gather([Share(q_kvar.copy()) for q_kvar in self._q_kvar])
        if self._horizon.start > 0:  # reserve that was not to be had is not negotiated for again
            self._needed_kw = self._needed_kw + np.minimum(self._spare_reserve_kw(reports) + TOLERANCE_KW, 0)
        return reports
