"""The AGS's plans: the one a day ahead, and each re-plan (receding-horizon control)."""

from dataclasses import dataclass, fields, replace
from time import perf_counter

import numpy as np

from controllers.ags import phase1
from controllers.ags.chance_constraints import ChanceConstraints
from controllers.ags.coupling import Coupling
from controllers.ags.horizon import Horizon, differs
from controllers.ags.infeasibility import infeasible
from controllers.ags.nodal.network_step import NetworkStep
from controllers.ags.passes import Outcome, Passes
from controllers.ags.phase2 import Phase2
from controllers.ags.phase2_taps import tap_budget
from controllers.ags.phase3 import Phase3, Tariff
from controllers.ags.records import Aggregation, AgsInputs, AgsRecord, PlanState
from controllers.ags.reports import gather
from controllers.ags.reserve_commitment import sold_reserve_kw
from controllers.ags.triggers import steps_to_next_replan
from controllers.events import flagged, margin_events
from controllers.network.model import NetworkModel
from controllers.opf.tap_schedule import TapBudget
from controllers.priorities import MARGIN_A_DAY_AHEAD, TOLERANCE_KW
from controllers.protocol.messages import Adopt, Assess, Dialogue, Report, Spread, Stage
from controllers.signals import GridPlan, NetworkState
from scenarios.arrays import Bools, Floats, during, spliced
from scenarios.model.market import Market


@dataclass(frozen=True)
class _Tightening:
    """The chance constraints of a plan, if its policy has any."""

    chance_constraints: ChanceConstraints | None
    reserve_margin_kw: Floats  # on the minimum up and down reserve, by step


class Planner:
    """Each plan is a dialogue with the MGCCs. It fills in a record, and returns the state that it leaves."""

    def __init__(self, aggregation: Aggregation) -> None:
        self._aggregation = aggregation
        self._control = aggregation.control
        self._count = len(aggregation.microgrid_buses)

    def use_network(self, network: NetworkState) -> None:
        buses = [*self._aggregation.microgrid_buses.values(), *self._aggregation.outside_buses]
        self.model = NetworkModel(network.circuit, self._aggregation.limits, buses, network.stuck_tap)

    def exchange_kw(self, plan: GridPlan) -> Floats:
        return self.model.exchange_kw(plan.member_kva, plan.tap)

    def plan_day(self, inputs: AgsInputs, record: AgsRecord) -> Dialogue[PlanState]:
        """Phases 1, 2 and 3 a day ahead. The outcome is the day's commitment."""
        horizon = self._horizon(0, inputs, record)
        switches, confidence = self._control.switches, self._control.reserve_confidence
        spreads = yield from self._assess(inputs)
        if switches.coordinated:
            tightening = self._tightening(horizon, inputs, spreads if switches.uses_margins else None)
            state = yield from self._plan_coordinated(horizon, inputs, tightening, record)
        else:
            state = yield from self._plan_uncoordinated(horizon, record)
        if confidence is None:
            return state
        assert spreads is not None and inputs.uncertainty is not None
        errors = ChanceConstraints(1 - confidence, spreads, inputs.uncertainty)
        sold_kw = sold_reserve_kw(state.commitment, horizon.outside_is_plant, errors, switches)
        record.committed_reserve_kw = sold_kw
        return replace(state, committed_reserve_kw=sold_kw.sum(axis=0))

    def _plan_coordinated(
        self, horizon: Horizon, inputs: AgsInputs, tightening: _Tightening, record: AgsRecord
    ) -> Dialogue[PlanState]:
        clock = self._aggregation.clock
        taps = np.zeros(clock.steps, dtype=int)
        taps[0] = self._aggregation.tap
        budget = tap_budget(self._aggregation.limits, horizon.steps, inputs, taps)
        network = self._network_step(horizon, None, budget, tightening)

        agreement = inputs.agreement
        if agreement is None or record.absent:  # a central solve has counted on everyone
            margin_kw = tightening.reserve_margin_kw
            coupling = phase1.market_coupling(inputs.market, horizon.outside_offer_kw, margin_kw)
            agreement = yield from phase1.negotiate(coupling, self._count, self._control.phase1, network)
        unchecked, reports = yield from self._adopt_unchecked("phase1", horizon)
        record.events += agreement.events(0)
        shortfalls = horizon.shortfalls(unchecked)
        if network is not None:  # its capped prices leave the last word on the minimums to Phase 3
            unchecked = replace(unchecked, tap=network.tap)
        elif agreement.converged and shortfalls:
            if not horizon.soft_limits:
                raise infeasible(shortfalls, clock)
            agreement = _with_capped_reserve_prices(agreement, inputs.market)
        phase1_ended = perf_counter()

        price_scale = max(inputs.market.price_scale, np.abs(agreement.prices).max())
        tariff = Tariff(reserve_price=agreement.prices[1:], price_scale=price_scale)
        start = replace(unchecked, tap=taps)
        passes = self._passes(horizon, tightening, last=start, budget=budget, tariff=tariff)
        if network is None:
            passes.phase3.accept(reports)
        else:
            passes.phase2.follow(network)
        outcome = yield from passes.run(reports, np.ones(clock.steps, dtype=bool))
        if outcome.broken and not horizon.soft_limits:
            raise infeasible(outcome.broken, clock)
        reports = yield from self._adopt("phase3")

        exposed = _record_passes(record, horizon, passes, outcome, tightening)
        record.plans = {"phase1": unchecked, "phase2": outcome.first, "phase3": outcome.plan}
        record.agreement = agreement
        phase3_s = perf_counter() - phase1_ended - passes.phase2.seconds
        record.seconds = {"phase1": agreement.seconds, "phase2": passes.phase2.seconds, "phase3": phase3_s}
        return PlanState(
            tariff=tariff,
            commitment=outcome.plan,
            committed_kw=self.exchange_kw(outcome.plan),
            committed_reserve_kw=outcome.plan.reserve_kw,
            cut_kw=passes.phase3.cut_kw,
            plan=outcome.plan,
            reports=reports,
            prices=agreement.prices,
            warm_start=agreement.warm_start,
            exposed=exposed,
            stale=np.zeros_like(exposed),
        )

    def replan(
        self, step: int, inputs: AgsInputs, state: PlanState, record: AgsRecord, *, renegotiate: bool
    ) -> Dialogue[PlanState]:
        """Phases 2 and 3 again from this step on; with `renegotiate`, Phase 1 before them."""
        horizon = self._horizon(step, inputs, record)
        at = horizon.steps
        last = state.plan.during(at)
        commitment = state.commitment.during(at)
        tightening = self._tightening(horizon, inputs, (yield from self._assess(inputs)))
        unsettled = state.stale[at]
        if tightening.chance_constraints is not None:
            unsettled = unsettled | tightening.chance_constraints.uncertain

        tariff = during(state.tariff, at)
        budget = tap_budget(self._aggregation.limits, at, inputs, state.plan.tap)
        passes = self._passes(horizon, tightening, last=last, budget=budget, tariff=tariff)
        if renegotiate:
            opening = phase1.Opening(
                prices=state.prices[:, at],
                network=self._network_step(horizon, last, budget, tightening),
                warm_start=None if state.warm_start is None else during(state.warm_start, at),
            )
            reports = yield from passes.renegotiate(
                self._imbalance_coupling(horizon, inputs, state), commitment, opening
            )
            # A negotiation after a cut prices only what makes up for it, and may jump to an imbalance price.
            record.agreement = passes.phase3.agreement
            unsettled = unsettled | (opening.network is not None)
        else:
            reports = yield from passes.hold_commitment(commitment, state.cut_kw[:, at], unsettled)
        # A step keeps its tap and reactive power if nothing that Phase 2 reads has changed.
        reported = _field_pairs(reports, during(state.reports, at))
        changed = unsettled | differs(*reported, (horizon.outside_kva, last.outside_kva))
        if self._tap_is_off_schedule(step, inputs, state):
            changed[:] = True
        outcome = yield from passes.run(reports, changed)
        reports = yield from self._adopt("replan")

        stale = state.stale.copy()
        stale[at] = False
        exposed = state.exposed.copy()
        exposed[at] = _record_passes(record, horizon, passes, outcome, tightening)
        record.plans = {"replan": outcome.plan}
        prices = state.prices.copy()
        warm_start = state.warm_start
        if passes.held_kw is not None:
            record.ordered_kw = outcome.plan.microgrid_kva.real - passes.held_kw
        agreement = passes.phase3.agreement
        if agreement is not None:
            prices[:, at] = agreement.prices
            record.events += agreement.events(step)
            if warm_start is not None and agreement.warm_start is not None:
                warm_start = spliced(warm_start, step, agreement.warm_start)
        return replace(
            state,
            plan=spliced(state.plan, step, outcome.plan),
            reports=spliced(state.reports, step, reports),
            prices=prices,
            warm_start=warm_start,
            exposed=exposed,
            stale=stale,
        )

    def _plan_uncoordinated(self, horizon: Horizon, record: AgsRecord) -> Dialogue[PlanState]:
        """Each microgrid keeps the schedule that it made alone, with no internal prices and no check."""
        yield from self._adopt("phase1")
        plan, reports = yield from self._adopt_unchecked("phase3", horizon)
        prices = np.full_like(horizon.outside_offer_kw, np.nan)
        record.plans = dict.fromkeys(("phase1", "phase2", "phase3"), plan)
        record.agreement = phase1.Agreement(prices=prices, seconds=0.0)
        record.seconds = dict.fromkeys(record.plans, 0.0)
        record.events += horizon.shortfalls(plan)
        return PlanState(
            tariff=Tariff(reserve_price=prices[1:], price_scale=np.nan),
            commitment=plan,
            committed_kw=self.exchange_kw(plan),
            committed_reserve_kw=plan.reserve_kw,
            cut_kw=np.zeros_like(reports.p_kw),
            plan=plan,
            reports=reports,
            prices=prices,
            warm_start=None,
            exposed=np.zeros(len(plan.tap), dtype=bool),
            stale=np.zeros(len(plan.tap), dtype=bool),
        )

    def _horizon(self, step: int, inputs: AgsInputs, record: AgsRecord) -> Horizon:
        soft_limits = (
            step > 0
            # The actual day may allow no plan, and a yardstick must not be missing on the worst days.
            or self._control.switches.perfect_foresight
            or self._aggregation.disturbed
            or bool(record.absent)
        )
        return Horizon(
            start=step,
            outside_kva=inputs.forecast,
            outside_is_plant=self._aggregation.outside_is_plant,
            outside_offer_kw=self._aggregation.outside_offer_kw(inputs.forecast),
            min_reserve_kw=inputs.market.min_reserve_kw[:, step : step + inputs.forecast.shape[1]],
            control_steps=steps_to_next_replan(self._control, step),
            soft_limits=soft_limits,
        )

    def _assess(self, inputs: AgsInputs) -> Dialogue[list[Spread] | None]:
        """Each microgrid's errors, if this plan has a use for them."""
        if inputs.uncertainty is None:
            return None
        return (yield [Assess()] * self._count)

    def _tightening(self, horizon: Horizon, inputs: AgsInputs, spreads: list[Spread] | None) -> _Tightening:
        if spreads is None or inputs.uncertainty is None:
            return _Tightening(None, np.zeros_like(horizon.min_reserve_kw))
        chance_constraints = ChanceConstraints(self._control.risk, spreads, inputs.uncertainty)
        margin_kw = chance_constraints.reserve_kw(horizon.min_reserve_kw)
        if horizon.start > 0:  # only a re-plan spends up reserve
            margin_kw[0, : horizon.control_steps] = 0
        return _Tightening(chance_constraints, margin_kw)

    def _imbalance_coupling(self, horizon: Horizon, inputs: AgsInputs, state: PlanState) -> Coupling:
        """The members must cover the committed export and the losses.

        A uniform price knows no network, so the losses are then taken to be those of the last plan.
        """
        assert inputs.imbalance is not None
        at = horizon.steps
        last = state.plan.during(at)
        losses_kw = np.zeros(len(last.tap))
        if not self._control.switches.has_nodal_prices:
            losses_kw = last.member_kva.real.sum(axis=0) - self.exchange_kw(last)
        committed_kw = np.vstack([state.committed_kw[at] + losses_kw, state.committed_reserve_kw[:, at]])
        return phase1.imbalance_coupling(
            during(inputs.market, at), during(inputs.imbalance, at), committed_kw, horizon.outside_offer_kw
        )

    def _tap_is_off_schedule(self, step: int, inputs: AgsInputs, state: PlanState) -> bool:
        """Whether a tap whose moves count is not where the plan had it."""
        if not self._aggregation.limits.counts_moves or inputs.measured is None:
            return False
        return bool(inputs.measured.tap != state.plan.tap[step - 1])

    def _network_step(
        self, horizon: Horizon, last: GridPlan | None, budget: TapBudget | None, tightening: _Tightening
    ) -> NetworkStep | None:
        if not self._control.switches.has_nodal_prices:
            return None
        return NetworkStep(self.model, horizon, last, budget, tightening.chance_constraints)

    def _passes(
        self,
        horizon: Horizon,
        tightening: _Tightening,
        *,
        last: GridPlan,
        budget: TapBudget | None,
        tariff: Tariff,
    ) -> Passes:
        phase2 = Phase2(
            model=self.model,
            settings=self._control.phase2,
            horizon=horizon,
            last=last,
            chance_constraints=tightening.chance_constraints,
            budget=budget,
        )
        phase3 = Phase3(horizon, count=self._count, tariff=tariff, margin_kw=tightening.reserve_margin_kw)
        return Passes(horizon, phase2, phase3, deliverable=self._control.min_reserve == "deliverable")

    def _adopt(self, stage: Stage) -> Dialogue[Report]:
        return (yield from gather([Adopt(stage)] * self._count))

    def _adopt_unchecked(self, stage: Stage, horizon: Horizon) -> Dialogue[tuple[GridPlan, Report]]:
        """The microgrids' schedules as they stand, with the tap at 0 and no check of the network."""
        reports = yield from self._adopt(stage)
        taps = np.zeros(reports.p_kw.shape[1], dtype=int)
        return horizon.plan(taps, reports.p_kw, reports.q_kvar, reports), reports


def _record_passes(
    record: AgsRecord, horizon: Horizon, passes: Passes, outcome: Outcome, tightening: _Tightening
) -> Bools:
    """Write down which constraints were relaxed. Returns the steps that lack some of their margins."""
    margin_kw = tightening.reserve_margin_kw
    missing_kw = np.clip(horizon.min_reserve_kw + margin_kw - outcome.plan.reserve_kw, 0, margin_kw)
    share = np.ones_like(outcome.share) if tightening.chance_constraints is None else outcome.share
    record.events += outcome.broken
    record.events += margin_events(horizon.start, share, missing_kw)
    record.events += flagged("scip_failure", "Phase 2", horizon.start, passes.phase2.unproven)
    record.passes = passes.count
    record.phase3_rounds = passes.phase3.rounds
    return (share < 1) | (missing_kw > 2 * TOLERANCE_KW).any(axis=0)


def _field_pairs(one: Report, other: Report) -> list[tuple[Floats, Floats]]:
    return [(getattr(one, field.name), getattr(other, field.name)) for field in fields(Report)]


def _with_capped_reserve_prices(agreement: phase1.Agreement, market: Market) -> phase1.Agreement:
    """The reserve price at which a negotiation gave up is no price to plan or to settle with."""
    cap = market.reserve_price + MARGIN_A_DAY_AHEAD * market.price_scale
    reserve_prices = np.minimum(agreement.prices[1:], cap)
    return replace(agreement, prices=np.vstack([agreement.prices[0], reserve_prices]))
