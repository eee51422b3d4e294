"""The AGS's plans: the one a day ahead, and each re-plan."""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from controllers.ags import phase1, phase3
from controllers.ags.chance_constraints import ChanceConstraints
from controllers.ags.horizon import Horizon, differs
from controllers.ags.infeasibility import infeasible
from controllers.ags.orders import Phase3
from controllers.ags.passes import Outcome, Passes
from controllers.ags.phase2 import Phase2
from controllers.ags.records import Aggregation, AgsInputs, AgsRecord
from controllers.ags.triggers import steps_to_next_replan
from controllers.events import flagged, margin_events
from controllers.network.model import NetworkModel
from controllers.opf.tap_schedule import TapBudget
from controllers.priorities import MARGIN_A_DAY_AHEAD, TOLERANCE_KW
from controllers.protocol.messages import Adopt, Assess, Dialogue, Report, Stage
from controllers.signals import GridPlan, NetworkState
from scenarios.arrays import Bools, Floats, Ints, during, spliced
from scenarios.model.market import Market


@dataclass(frozen=True)
class PlanState:
    """What one plan hands on to the next. Every part spans the whole day."""

    tariff: phase3.Tariff
    commitment: GridPlan
    committed_kw: Floats  # its export
    cut_kw: Floats  # of the commitment, for the network's sake
    plan: GridPlan  # in force
    reports: Report  # that this plan rests on
    prices: Floats  # of the last negotiation
    exposed: Bools  # where this plan lacks some of its margins
    stale: Bools  # where it was made for another network or market


class Planner:
    def __init__(self, aggregation: Aggregation) -> None:
        self._aggregation, self._control = aggregation, aggregation.control
        self._count = len(aggregation.microgrid_buses)

    def adapt(self, network: NetworkState) -> None:
        """Plan on this network from now on."""
        buses = [*self._aggregation.microgrid_buses.values(), *self._aggregation.outside_buses]
        self._model = NetworkModel(network.circuit, self._aggregation.limits, buses, network.stuck_tap)

    @property
    def model(self) -> NetworkModel:
        return self._model

    def exchange_kw(self, plan: GridPlan) -> Floats:
        return self._model.exchange_kw(plan.member_kva, plan.tap)

    def plan_day(self, inputs: AgsInputs, record: AgsRecord) -> Dialogue[PlanState]:
        if not self._control.switches.coordinated:
            return (yield from self._stand_by(inputs, record))
        horizon, clock, agreement = (
            self._horizon(0, inputs, record),
            self._aggregation.clock,
            inputs.agreement,
        )
        margins, margin_kw = yield from self._assess(horizon, inputs)
        if agreement is None or record.absent:  # a central solve has counted on everyone
            coupling = phase1.market_coupling(inputs.market, horizon.outside_offer_kw, margin_kw)
            agreement = yield from phase1.negotiate(coupling, self._count, self._control.phase1)
        unchecked, reports = yield from self._adopt_unchecked("phase1", horizon)
        record.events += agreement.events(0)
        if agreement.converged and (shortfalls := horizon.shortfalls(unchecked)):
            if not horizon.soft_limits:
                raise infeasible(shortfalls, clock)
            agreement = _affordable(agreement, inputs.market)
        negotiated = perf_counter()

        price_scale = max(inputs.market.price_scale, np.abs(agreement.prices).max())
        tariff, taps = phase3.Tariff(agreement.prices[1:], price_scale), unchecked.tap.copy()
        taps[0] = self._aggregation.tap
        budget = self._budget(horizon, inputs, taps)
        passes = self._passes(horizon, replace(unchecked, tap=taps), tariff, margins, margin_kw, budget)
        passes.orders.accept(reports)
        outcome = yield from passes.run(reports, np.ones(clock.steps, dtype=bool))
        if outcome.broken and not horizon.soft_limits:
            raise infeasible(outcome.broken, clock)
        reports = yield from self._adopt("phase3")
        exposed = self._record(record, horizon, passes, outcome, margin_kw)
        record.plans = {"phase1": unchecked, "phase2": outcome.first, "phase3": outcome.plan}
        record.agreement, phase2_s = agreement, passes.corrections.seconds
        phase3_s = perf_counter() - negotiated - phase2_s
        record.seconds = {"phase1": agreement.seconds, "phase2": phase2_s, "phase3": phase3_s}
        return self._first(tariff, outcome.plan, passes.orders.cut_kw, reports, agreement.prices, exposed)

    def replan(
        self, step: int, inputs: AgsInputs, state: PlanState, record: AgsRecord, trade: bool
    ) -> Dialogue[PlanState]:
        """Phases 2 and 3 again; to `trade`, Phase 1 before them."""
        horizon = self._horizon(step, inputs, record)
        at = horizon.steps
        last, commitment, prices = state.plan.during(at), state.commitment.during(at), state.prices
        margins, margin_kw = yield from self._assess(horizon, inputs)
        unsettled = state.stale[at] | (margins is not None and margins.uncertain)
        budget = self._budget(horizon, inputs, state.plan.tap)
        passes = self._passes(horizon, last, during(state.tariff, at), margins, margin_kw, budget)
        if trade:
            assert inputs.imbalance is not None
            # The losses are taken to be those of the last plan.
            losses_kw = last.member_kva.real.sum(axis=0) - self.exchange_kw(last)
            promised_kw = np.vstack([state.committed_kw[at] + losses_kw, commitment.reserve_kw])
            coupling = phase1.imbalance_coupling(
                during(inputs.market, at), during(inputs.imbalance, at), promised_kw, horizon.outside_offer_kw
            )
            reports = yield from passes.trade(coupling, commitment, prices[:, at])
        else:
            reports = yield from passes.hold(commitment, state.cut_kw[:, at], unsettled)
        # A step keeps its tap and reactive power if nothing that Phase 2 reads has changed.
        pairs = zip(vars(reports).values(), vars(during(state.reports, at)).values(), strict=True)
        changed = unsettled | differs(*pairs, (horizon.outside_kva, last.outside_kva))
        outcome = yield from passes.run(reports, changed | self._off_course(inputs, state, at))
        reports = yield from self._adopt("replan")

        exposed, stale, prices = state.exposed.copy(), state.stale.copy(), prices.copy()
        stale[at] = False
        exposed[at] = self._record(record, horizon, passes, outcome, margin_kw)
        record.plans = {"replan": outcome.plan}
        if (agreement := passes.orders.agreement) is not None:
            prices[:, at] = agreement.prices
            record.events += agreement.events(step)
        plan, reports = spliced(state.plan, step, outcome.plan), spliced(state.reports, step, reports)
        return replace(state, plan=plan, reports=reports, prices=prices, exposed=exposed, stale=stale)

    def _stand_by(self, inputs: AgsInputs, record: AgsRecord) -> Dialogue[PlanState]:
        """Each microgrid keeps the schedule that it made alone, with no internal prices and no check."""
        horizon = self._horizon(0, inputs, record)
        yield from self._adopt("phase1")
        plan, reports = yield from self._adopt_unchecked("phase3", horizon)
        prices, none = np.full_like(horizon.outside_offer_kw, np.nan), np.zeros_like(reports.p_kw)
        record.plans = dict.fromkeys(("phase1", "phase2", "phase3"), plan)
        record.agreement, record.seconds = phase1.Agreement(prices, 0.0), dict.fromkeys(record.plans, 0.0)
        record.events += horizon.shortfalls(plan)
        return self._first(phase3.Tariff(prices[1:], np.nan), plan, none, reports, prices, none[0] > 0)

    def _first(
        self,
        tariff: phase3.Tariff,
        plan: GridPlan,
        cut_kw: Floats,
        reports: Report,
        prices: Floats,
        exposed: Bools,
    ) -> PlanState:
        fresh = np.zeros_like(exposed)
        return PlanState(tariff, plan, self.exchange_kw(plan), cut_kw, plan, reports, prices, exposed, fresh)

    def _horizon(self, step: int, inputs: AgsInputs, record: AgsRecord) -> Horizon:
        minimum_kw = inputs.market.min_reserve_kw[:, step : step + inputs.forecast.shape[1]]
        offer_kw = self._aggregation.outside_offer_kw(inputs.forecast)
        # The actual day may allow no plan, and a yardstick must not be missing on the worst days.
        soft_limits = step > 0 or self._control.switches.perfect_foresight
        soft_limits |= self._aggregation.disturbed or bool(record.absent)
        return Horizon(
            step,
            inputs.forecast,
            self._aggregation.outside_is_plant,
            offer_kw,
            minimum_kw,
            steps_to_next_replan(self._control, step),
            soft_limits,
        )

    def _assess(
        self, horizon: Horizon, inputs: AgsInputs
    ) -> Dialogue[tuple[ChanceConstraints | None, Floats]]:
        """The margins of the policy `robust`, and those on the minimum reserves in kW."""
        if inputs.uncertainty is None:
            return None, np.zeros_like(horizon.min_reserve_kw)
        margins = ChanceConstraints(self._control.risk, (yield [Assess()] * self._count), inputs.uncertainty)
        margin_kw = margins.reserve_kw(horizon.min_reserve_kw)
        if horizon.start > 0:  # only a re-plan spends up reserve
            margin_kw[0, : horizon.control_steps] = 0
        return margins, margin_kw

    def _budget(self, horizon: Horizon, inputs: AgsInputs, taps: Ints) -> TapBudget | None:
        """`taps` is the whole day's course so far. What it has beyond the horizon stands."""
        limits, at, market = self._aggregation.limits, horizon.steps, inputs.market
        if not limits.counts_moves or inputs.network.stuck_tap is not None:
            return None
        assert inputs.measured is not None
        beyond, most = taps[at.stop :], limits.max_moves
        left = None if most is None else most - inputs.measured.tap_moves - int(np.abs(np.diff(beyond)).sum())
        price = np.maximum(np.abs(market.buy_price[at]), market.price_scale / 10)
        return TapBudget(
            inputs.measured.tap, limits.move_eur, left, int(beyond[0]) if len(beyond) else None, price
        )

    def _off_course(self, inputs: AgsInputs, state: PlanState, at: slice) -> bool:
        """Whether a tap whose moves count is not where the plan had it."""
        counts = self._aggregation.limits.counts_moves
        return bool(
            counts and inputs.measured is not None and inputs.measured.tap != state.plan.tap[at.start - 1]
        )

    def _passes(
        self,
        horizon: Horizon,
        last: GridPlan,
        tariff: phase3.Tariff,
        margins: ChanceConstraints | None,
        margin_kw: Floats,
        budget: TapBudget | None,
    ) -> Passes:
        corrections = Phase2(self._model, self._control.phase2, horizon, last, margins, budget)
        return Passes(
            horizon,
            corrections,
            Phase3(horizon, self._count, tariff, margin_kw),
            self._control.min_reserve == "deliverable",
        )

    def _adopt(self, stage: Stage) -> Dialogue[Report]:
        return (yield from phase3.gather([Adopt(stage)] * self._count))

    def _adopt_unchecked(self, stage: Stage, horizon: Horizon) -> Dialogue[tuple[GridPlan, Report]]:
        reports = yield from self._adopt(stage)
        taps = np.zeros(reports.p_kw.shape[1], dtype=int)
        return horizon.plan(taps, reports.p_kw, reports.q_kvar, reports), reports

    def _record(
        self, record: AgsRecord, horizon: Horizon, passes: Passes, outcome: Outcome, margin_kw: Floats
    ) -> Bools:
        """Write down what gave way. Returns the steps that lack some of their margins."""
        missing_kw = np.clip(horizon.min_reserve_kw + margin_kw - outcome.plan.reserve_kw, 0, margin_kw)
        share = outcome.share if passes.corrections.is_robust else np.ones_like(outcome.share)
        record.events += outcome.broken + margin_events(horizon.start, share, missing_kw)
        record.events += flagged("scip_failure", "Phase 2", horizon.start, passes.corrections.unproven)
        record.passes, record.phase3_rounds = passes.count, passes.orders.rounds
        return (share < 1) | (missing_kw > 2 * TOLERANCE_KW).any(axis=0)


def _affordable(agreement: phase1.Agreement, market: Market) -> phase1.Agreement:
    """The reserve price at which a negotiation gave up is no price to plan or to settle with."""
    most = market.reserve_price + MARGIN_A_DAY_AHEAD * market.price_scale
    return replace(agreement, prices=np.vstack([agreement.prices[0], np.minimum(agreement.prices[1:], most)]))
