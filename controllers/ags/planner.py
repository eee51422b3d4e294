"""The AGS's plans: the one a day ahead, and each re-plan (receding-horizon control)."""

from dataclasses import fields, replace
from time import perf_counter

import numpy as np

from controllers.ags import phase1
from controllers.ags.admm.repair import Repair
from controllers.ags.coupling import Coupling
from controllers.ags.infeasibility import infeasible, own_breach
from controllers.ags.pace import agree_pace
from controllers.ags.phase3 import Tariff
from controllers.ags.planning import Planning
from controllers.ags.records import Aggregation, AgsInputs, AgsRecord, PlanState
from controllers.ags.reserve_commitment import reserve_to_hold_kw, sold_reserve_kw
from controllers.protocol.messages import Dialogue, Pace, Report, later_steps
from controllers.signals import GridPlan, NetworkState
from scenarios.arrays import Floats, Ints, during, spliced
from scenarios.spec.policies import Policy


class Planner:
    """Each plan is a dialogue with the MGCCs. It fills in a record, and returns the state that it leaves."""

    def __init__(self, aggregation: Aggregation) -> None:
        self._aggregation = aggregation
        self._control = aggregation.control

    def use_network(self, network: NetworkState) -> None:
        self.model = self._aggregation.network_model(network)

    def exchange_kw(self, plan: GridPlan) -> Floats:
        return self.model.exchange_kw(plan.member_kva, plan.tap)

    def plan_day(self, inputs: AgsInputs, record: AgsRecord) -> Dialogue[PlanState]:
        """Phases 1, 2 and 3 a day ahead. The outcome is the day's commitment."""
        policy = self._control.switches
        self._day_ahead_outside_kva = inputs.forecast
        taps = self._aggregation.first_taps
        planning = Planning(
            self._aggregation,
            self.model,
            step=0,
            policy=policy,
            inputs=inputs,
            days_taps=taps,
            record=record,
            base_kw=np.nan,
        )
        yield from planning.assess()
        if policy.coordinated:
            yield from self._agree_pace(planning, taps)
            state = yield from self._plan_coordinated(planning, taps)
        else:
            state = yield from self._plan_uncoordinated(planning)
        if planning.reserve_errors is None:
            return state
        is_plant = self._aggregation.outside_is_plant
        sold_kw = sold_reserve_kw(state.commitment, is_plant, planning.reserve_errors, policy)
        record.committed_reserve_kw = sold_kw
        return replace(state, committed_reserve_kw=sold_kw.sum(axis=0))

    def replan(
        self, step: int, inputs: AgsInputs, state: PlanState, record: AgsRecord, policy: Policy
    ) -> Dialogue[PlanState]:
        """Phases 2 and 3 again from this step on; if the policy renegotiates, Phase 1 before them."""
        planning = Planning(
            self._aggregation,
            self.model,
            step=step,
            policy=policy,
            inputs=inputs,
            days_taps=state.plan.tap,
            record=record,
            base_kw=state.base_kw,
        )
        yield from planning.assess()
        yield from self._agree_pace(planning, state.plan.tap)
        at = planning.horizon.steps
        last = state.plan.during(at)
        commitment = state.commitment.during(at)
        unsettled = state.stale[at]
        if planning.chance_constraints is not None:
            unsettled = unsettled | planning.chance_constraints.uncertain

        passes = planning.passes(last, during(state.tariff, at), during(state.last_repair, at))
        if policy.renegotiates:
            opening = phase1.Opening(
                prices=state.prices[:, at],
                network=planning.network_step(last),
                warm_start=None if state.warm_start is None else during(state.warm_start, at),
            )
            reports = yield from passes.renegotiate(
                self._imbalance_coupling(planning, state), commitment, opening
            )
            # A negotiation after a cut prices only what makes up for it, and may jump to an imbalance price.
            record.agreement = passes.phase3.agreement
        else:
            reports = yield from passes.hold_commitment(commitment, state.cut_kw[:, at], unsettled)
        # A step keeps its tap and reactive power if nothing that Phase 2 reads has changed.
        reported = _field_pairs(reports, during(state.reports, at))
        changed = unsettled | planning.horizon.differs(
            *reported, (inputs.forecast, last.outside_forecast_kva)
        )
        if (policy.renegotiates and policy.has_nodal_prices) or self._tap_is_off_schedule(
            step, inputs, state
        ):
            changed[:] = True
        outcome = yield from passes.run(reports, changed)
        reports = yield from planning.adopt("replan")

        stale = state.stale.copy()
        stale[at] = False
        exposed = state.exposed.copy()
        exposed[at] = planning.record_passes(passes, outcome)
        record.plans = {"replan": outcome.plan}
        if passes.held_kw is not None:
            record.ordered_kw = outcome.plan.microgrid_kva.real - passes.held_kw
        if passes.phase3.agreement is not None:
            record.events += passes.phase3.agreement.events(step)
            state = _with_agreement(state, at, passes.phase3.agreement)
        return replace(
            state,
            plan=spliced(state.plan, step, outcome.plan),
            reports=spliced(state.reports, step, reports),
            last_repair=spliced(state.last_repair, step, passes.phase3.last_repair),
            exposed=exposed,
            stale=stale,
        )

    def _agree_pace(self, planning: Planning, days_taps: Ints) -> Dialogue[None]:
        if self._aggregation.has_demand:
            later = later_steps(planning.horizon.steps.stop, len(days_taps))
            outside_kva = self._day_ahead_outside_kva[:, later]
            asked = self._aggregation.accepting(Pace)
            planning.record.pace = yield from agree_pace(self.model, asked, outside_kva, days_taps[later])

    def _plan_coordinated(self, planning: Planning, taps: Ints) -> Dialogue[PlanState]:
        record, market = planning.record, planning.inputs.market
        clock = self._aggregation.clock
        network = planning.network_step(last=None)
        agreement = planning.inputs.agreement
        if agreement is None or record.absent:  # a central solve has counted on everyone
            coupling = phase1.market_coupling(
                market, planning.horizon.outside_offer_kw, planning.reserve_margin_kw
            )
            agreement = yield from phase1.negotiate(
                coupling,
                planning.count,
                self._control.phase1,
                network,
                has_demand=planning.horizon.has_demand,
            )
        unchecked, reports = yield from planning.adopt_unchecked("phase1", network, agreement.base_kw)
        horizon = planning.horizon
        record.events += agreement.events(0)
        shortfalls = horizon.shortfalls(unchecked)
        # Nodal prices are capped, and so leave the last word on the minimum reserves to Phase 3.
        if network is None and agreement.converged and shortfalls:
            if not horizon.soft_limits:
                raise infeasible(shortfalls, clock)
            prices = np.vstack([agreement.prices[0], agreement.capped_reserve_prices(market)])
            agreement = replace(agreement, prices=prices)
        phase1_ended = perf_counter()

        price_scale = max(market.price_scale, np.abs(agreement.prices).max())
        tariff = Tariff(reserve_price=agreement.prices[1:], price_scale=price_scale)
        passes = planning.passes(
            replace(unchecked, tap=taps), tariff, Repair.none(planning.count, clock.steps)
        )
        if network is None:
            passes.phase3.accept(reports)
        else:
            passes.phase2.follow(network)
        outcome = yield from passes.run(reports, np.ones(clock.steps, dtype=bool))
        if outcome.broken and not horizon.soft_limits:
            raise infeasible(outcome.broken, clock, own_breach(self.model, horizon, outcome))
        reports = yield from planning.adopt("phase3")

        exposed = planning.record_passes(passes, outcome)
        record.plans = {"phase1": unchecked, "phase2": outcome.first, "phase3": outcome.plan}
        record.agreement = agreement
        phase3_s = perf_counter() - phase1_ended - passes.phase2.seconds
        record.seconds = {"phase1": agreement.seconds, "phase2": passes.phase2.seconds, "phase3": phase3_s}
        state = self._committed_to(horizon.base_kw, outcome.plan, reports, agreement, tariff)
        return replace(
            state, cut_kw=passes.phase3.cut_kw, last_repair=passes.phase3.last_repair, exposed=exposed
        )

    def _plan_uncoordinated(self, planning: Planning) -> Dialogue[PlanState]:
        """Each microgrid keeps the schedule that it made alone, with no internal prices and no check."""
        yield from planning.adopt("phase1")
        plan, reports = yield from planning.adopt_unchecked("phase3", network=None)
        record = planning.record
        prices = np.full_like(planning.horizon.outside_offer_kw, np.nan)
        record.plans = dict.fromkeys(("phase1", "phase2", "phase3"), plan)
        record.agreement = phase1.Agreement(prices=prices, seconds=0.0)
        record.seconds = dict.fromkeys(record.plans, 0.0)
        record.events += planning.horizon.shortfalls(plan)
        tariff = Tariff(reserve_price=prices[1:], price_scale=np.nan)
        return self._committed_to(record.base_kw, plan, reports, record.agreement, tariff)

    def _committed_to(
        self, base_kw: float, plan: GridPlan, reports: Report, agreement: phase1.Agreement, tariff: Tariff
    ) -> PlanState:
        return PlanState(
            base_kw=base_kw,
            tariff=tariff,
            commitment=plan,
            committed_kw=self.exchange_kw(plan),
            committed_reserve_kw=plan.reserve_kw,
            cut_kw=np.zeros_like(reports.p_kw),
            plan=plan,
            reports=reports,
            prices=agreement.prices,
            warm_start=agreement.warm_start,
            last_repair=Repair.none(*reports.p_kw.shape),
            exposed=np.zeros(len(plan.tap), dtype=bool),
            stale=np.zeros(len(plan.tap), dtype=bool),
        )

    def _imbalance_coupling(self, planning: Planning, state: PlanState) -> Coupling:
        """The members must cover the committed export and the losses, and hold the reserve that was sold.

        A uniform price knows no network, so the losses are then taken to be those of the last plan. Its
        cuts of the plants outside the microgrids are taken to go on.
        """
        horizon, inputs = planning.horizon, planning.inputs
        assert inputs.imbalance is not None
        at = horizon.steps
        export_kw = state.committed_kw[at]
        last = state.plan.during(at)
        if not planning.policy.has_nodal_prices:
            export_kw = export_kw + (last.member_kva.real.sum(axis=0) - self.exchange_kw(last))
        reserve_kw = state.committed_reserve_kw[:, at]
        if planning.reserve_errors is not None:
            reserve_kw = reserve_to_hold_kw(reserve_kw, horizon, planning.reserve_errors)
        committed_kw = np.vstack([export_kw, reserve_kw])
        outside_kw = self._aggregation.outside_offer_kw(
            np.minimum(horizon.outside_kva.real, last.outside_most_kw)
        )
        coupling = phase1.imbalance_coupling(
            during(inputs.market, at), during(inputs.imbalance, at), committed_kw, outside_kw
        )
        surcharge = self._aggregation.import_surcharge
        if surcharge is None:
            return coupling
        return phase1.with_import_surcharge(coupling, state.committed_kw[at], surcharge[at])

    def _tap_is_off_schedule(self, step: int, inputs: AgsInputs, state: PlanState) -> bool:
        """Whether a tap whose moves count is not where the plan had it."""
        if not self._aggregation.limits.counts_moves or inputs.measured is None:
            return False
        return bool(inputs.measured.tap != state.plan.tap[step - 1])


def _with_agreement(state: PlanState, at: slice, agreement: phase1.Agreement) -> PlanState:
    """With the terms that the next negotiation starts from."""
    prices = state.prices.copy()
    prices[:, at] = agreement.prices
    if state.warm_start is None or agreement.warm_start is None:
        return replace(state, prices=prices)
    return replace(state, prices=prices, warm_start=spliced(state.warm_start, at.start, agreement.warm_start))


def _field_pairs(one: Report, other: Report) -> list[tuple[Floats, Floats]]:
    return [(getattr(one, field.name), getattr(other, field.name)) for field in fields(Report)]
