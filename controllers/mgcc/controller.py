"""The microgrid central controller (MGCC): it answers the AGS and keeps the units' schedule."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from controllers.errors import SolverError
from controllers.events import Event, worst
from controllers.mgcc.activation import AvailableReserve
from controllers.mgcc.bidder import Bidder
from controllers.mgcc.binary_decisions import solve_with_directions, with_reserve_if_paid
from controllers.mgcc.correction import Corrector
from controllers.mgcc.day_ahead import best_response, refusal
from controllers.mgcc.flexibility import report_on, share_reactive_power
from controllers.mgcc.meters import Meters
from controllers.mgcc.model import Decisions, PlanningInputs, TerminalCondition
from controllers.mgcc.prospect import paced, prospect_of
from controllers.mgcc.relaxation import with_least_shortfalls
from controllers.mgcc.schedule import Dispatch, Schedule, Timetable
from controllers.mgcc.shortfalls import microgrid_events
from controllers.mgcc.tracking import TrackingProblem, fills_order, reserve_price_of
from controllers.mgcc.trade import trading_alone
from controllers.priorities import TOLERANCE
from controllers.protocol.messages import (
    Activate,
    Adopt,
    Assess,
    Bid,
    Check,
    Correct,
    Decide,
    Failure,
    Flexibility,
    Headroom,
    Offer,
    Order,
    Pace,
    Poll,
    Probe,
    Proposal,
    Refusal,
    Reply,
    Report,
    Request,
    Share,
    Status,
    Track,
)
from controllers.signals import Uncertainty, spread_of
from controllers.solvers.program import NO_SCHEDULE
from scenarios.arrays import Bools, Complexes, Floats
from scenarios.model.devices.kinds import UnitConditions
from scenarios.model.market import Market
from scenarios.model.microgrid import Microgrid
from scenarios.model.set_points import SetPoints
from scenarios.model.trajectory import MicrogridState


@dataclass
class MgccRecord:
    """What an MGCC decided in one step. It goes to the recorder, not to the AGS."""

    adopted: dict[str, Schedule] = field(default_factory=dict)  # by stage
    events: list[Event] = field(default_factory=list)
    alone: Schedule | None = None  # its day if it traded alone
    bid_costs_eur: list[float] = field(default_factory=list)  # of its units, in each round a day ahead


class Mgcc:
    """Requests change a draft. Only `Adopt` puts it in force, so a failed re-plan harms nothing."""

    _phase1: Schedule  # the last realisable schedule of the day-ahead negotiation
    _commitment: Timetable  # the final day-ahead schedule, as promised to the AGS
    _in_force: Timetable
    _reserve_is_traded: bool
    # The steps of the day in which a price made it curtail or shed. It goes on doing so, to keep its offer.
    _curtails_by_price: Bools
    _sheds_by_price: Bools

    def __init__(self, microgrid: Microgrid) -> None:
        self._whole = microgrid
        self.microgrid = microgrid  # less the units that have tripped
        self.record = MgccRecord()
        self._planned_in = [0]  # the steps of the day in which it has adopted a plan
        self._bidder: Bidder | None = None
        self._tracking: TrackingProblem | None = None
        self._draft: Schedule | None = None
        self._changed: SetPoints | None = None  # this step's set-points, if they are not the plan's
        self._corrector: Corrector | None = None
        self._impasse: Refusal | Failure | None = None  # the answer to every request, if it has no plan

    def observe(
        self,
        step: int,
        state: MicrogridState,
        forecast_kva: Complexes,
        conditions: UnitConditions,
        uncertainty: Uncertainty | None = None,
    ) -> None:
        """Begin a step, with the forecasts of the renewables, the load and the units' conditions.

        It plans as far as the first two reach. A unit that has tripped is taken to stay out of service.
        A plan goes on from the powers that there would have been without activated reserve, or it would make
        the activation permanent.
        """
        self._whole = self._whole.under(conditions)
        self.microgrid = self._whole.without(state.tripped)
        self._step = step
        self._horizon = slice(step, step + forecast_kva.shape[1])
        self._measured = state
        self._state = state.without_activation
        self._forecast_kw = forecast_kva.real
        self._uncertainty = uncertainty
        self.record = MgccRecord()
        self._draft = None
        self._changed = None
        self._corrector = None
        self._impasse = None
        self._pace: Floats | None = None  # as the AGS has set it for this step's plan
        self._is_negotiating = False  # from a day-ahead offer until it is adopted
        if step == 0:
            self._day_ahead_kw = self._forecast_kw
            self._curtails_by_price = np.zeros(forecast_kva.shape[1], dtype=bool)
            self._sheds_by_price = np.zeros(forecast_kva.shape[1], dtype=bool)

    def plan_alone(self, market: Market) -> None:
        """Plan the day that the microgrid would have on its own. That stands unless the AGS offers better.

        Output limits that cannot hold are a reason to refuse, unless a tripped unit is the cause.
        """
        self._reserve_is_traded = bool(market.reserve_price.any() or market.min_reserve_kw.any())
        tiers = trading_alone(market)
        problem, x = best_response(self._inputs, tiers)
        if x is None:  # the output limits may leave no room to win back the energy that activations took
            self._whole = self._whole.aiming_for(self._state.units)
            self.microgrid = self._whole.without(self._state.tripped)
            problem, x = best_response(self._inputs, tiers)
        if x is None:
            if not self._state.tripped:
                self._impasse = refusal(self._inputs) or Failure(reason=NO_SCHEDULE)
            self.microgrid = replace(self.microgrid, output_limits_kw=None)
            problem, x = best_response(self._inputs, tiers)
        if x is None:
            raise SolverError(f"the MGCC of {self.microgrid.name} failed: {NO_SCHEDULE}")
        self.take_dispatch(problem.model.dispatch(x))
        self.record.alone = self._phase1
        self._in_force = self._commitment = Timetable(self._phase1, self._whole)

    def answer(self, request: Request) -> Reply:
        if self._impasse is not None:
            return self._impasse
        try:
            match request:
                case Bid(order=None) | Probe() | Decide():
                    return self._bid(request)
                case Bid() | Track():
                    return self._track(request)
                case Assess():
                    assert self._uncertainty is not None
                    return spread_of(self._uncertainty)
                case Share():
                    return self._share(request.q_kvar)
                case Adopt():
                    return self._adopt(request.stage)
                case Poll() | Activate():
                    return self._activate(request)
                case Pace():
                    self._pace = request.factor
                    return prospect_of(self._inputs, self._day_ahead_kw)
                case Check():
                    return Status(wants_replan=self._is_surprised())
                case Correct():
                    return self._correct(request)
        except SolverError as error:
            return Failure(reason=str(error))

    def take_dispatch(self, dispatch: Dispatch) -> None:
        """Draft a schedule out of a bid or the central solve."""
        self._draft = self._phase1 = self._inputs.schedule(dispatch)
        self._note_price_response(self._draft)
        self._is_negotiating = True

    def set_points(self) -> SetPoints:
        return self._planned_set_points() if self._changed is None else self._changed

    def read_meters(self, meters: Meters, set_points: SetPoints) -> None:
        """Begin real-time control, with the units under these set-points."""
        # It is not told the AGS's timetable, and takes the last interval between two plans to go on.
        *earlier, last = self._planned_in
        will_replan = bool(earlier) and 2 * last - earlier[-1] < self._commitment.schedule.steps
        self._corrector = Corrector(self._whole, self._measured, set_points, meters, will_replan=will_replan)
        self._changed = set_points

    def _planned_set_points(self) -> SetPoints:
        plan = self._in_force.schedule
        if self._step >= plan.start + plan.steps:  # beyond the last re-plan's look-ahead
            return self._commitment.at(self._step)
        return self._in_force.at(self._step)

    def _is_surprised(self) -> bool:
        """Whether something has arrived that the plan in force does not know."""
        planned: Sequence[Any] = self._in_force.schedule.conditions
        pairs = zip(self._whole.conditions, planned, strict=True)
        return any(now is not None and now.surprises(before) for now, before in pairs)

    def _bid(self, request: Bid | Probe | Decide) -> Offer:
        """Phase 1 a day ahead."""
        if self._bidder is None or (isinstance(request, Bid) and request.round == 1):
            self._bidder = Bidder(self._inputs, request.price_scale)
            self.record.bid_costs_eur = []
        if isinstance(request, Probe):
            return self._bidder.probe(request.price)
        if isinstance(request, Decide):
            dispatch, offer = self._bidder.decide(request)
        else:
            dispatch, offer = self._bidder.bid(request.terms)
        cost_eur = np.nan
        if not isinstance(offer, Proposal):
            self.take_dispatch(dispatch)
            cost_eur = self._phase1.cost_eur(self.microgrid)
        if isinstance(request, Bid):
            self.record.bid_costs_eur.append(cost_eur)
        return offer

    def _track(self, request: Track | Bid) -> Offer:
        """Phase 3(b), or Phase 1 during the day."""
        latest = self._latest()
        if request.round == 1:
            self._tracking = None
        if isinstance(request, Track) and request.terms is None and self._still_best(latest, request.order):
            self._draft = latest
            report = report_on(self.microgrid, latest)
            return Offer(p_kw=report.p_kw, up_kw=report.up_kw, down_kw=report.down_kw)
        if self._tracking is None:
            self._tracking = self._tracking_problem(request)
        self._tracking = with_reserve_if_paid(self._tracking, reserve_price_of(request), request.price_scale)
        self._tracking, x = solve_with_directions(self._tracking, lambda each: each.round_costs(request))
        if x is None:
            raise SolverError(NO_SCHEDULE)
        dispatch, offer = self._tracking.outcome(x)
        self._draft = self._inputs.schedule(dispatch)
        if isinstance(request, Bid):
            self._note_price_response(self._draft)
        return offer

    def _tracking_problem(self, request: Track | Bid) -> TrackingProblem:
        """Generators are on and off as Phase 1 decided, as far as they can still follow that."""
        inputs = self._inputs
        reference = self._phase1 if self._step == 0 else self._committed()
        decisions = replace(Decisions.open(inputs), on=inputs.achievable_status(reference.on))
        if isinstance(request, Track):
            decisions = replace(
                decisions,
                may_curtail=self._curtails_by_price[self._horizon].copy(),
                may_shed=self._sheds_by_price[self._horizon].copy(),
            )
        assert request.order is not None
        terminal = self._terminal_condition()
        insisted_kw = np.where(request.order.insist, request.order.floor_kw, -np.inf)
        floor_kw = np.maximum(insisted_kw, self.microgrid.output_range_kw[0])
        decisions = with_least_shortfalls(inputs, terminal, decisions, floor_kw)
        return TrackingProblem(inputs, request, terminal, decisions, reference.p_kw)

    def _still_best(self, schedule: Schedule, order: Order) -> bool:
        return fills_order(schedule, order, self._inputs, self._curtails_by_price[self._horizon])

    def _share(self, q_kvar: Floats) -> Report:
        """Phase 3(a). Under nodal pricing, reactive power is a part of Phase 1 too."""
        draft = self._latest()
        units_kvar = share_reactive_power(self.microgrid, draft.p_kw, draft.on, q_kvar)
        self._draft = replace(draft, q_kvar=units_kvar)
        if self._is_negotiating:
            self._phase1 = self._draft
        return report_on(self.microgrid, self._draft)

    def _adopt(self, stage: str) -> Report:
        """The AGS may begin a dialogue anew, so a stage may be adopted more than once."""
        self._draft = self._phase1 if stage == "phase1" else self._latest()
        self.record.adopted[stage] = self._draft
        self._is_negotiating = False
        if stage == "phase3":
            self._commitment = Timetable(self._draft, self._whole)
        if stage != "phase1":  # which has not been checked against the network
            self._in_force = Timetable(self._draft, self._whole)
            self._planned_in = sorted({*self._planned_in, self._step})
            self.record.events = self._shortfalls(self._draft)
        return report_on(self.microgrid, self._draft)

    def _activate(self, request: Poll | Activate) -> Headroom:
        reserve = AvailableReserve(replace(self._inputs, state=self._measured), self._planned_set_points())
        self._changed = reserve.activate(request.kw) if isinstance(request, Activate) else None
        return reserve.headroom

    def _correct(self, request: Correct) -> Flexibility:
        if self._corrector is None:
            raise SolverError("it was asked for a correction before its meters showed anything")
        self._changed, reply = self._corrector.correct(request)
        return reply

    def _note_price_response(self, plan: Schedule) -> None:
        self._curtails_by_price[self._horizon] = self.microgrid.curtailed_kw(plan.p_kw, plan.forecast_kw) > 0
        self._sheds_by_price[self._horizon] = self.microgrid.shed_kw(plan.p_kw, plan.forecast_kw) > 0

    def _shortfalls(self, plan: Schedule) -> list[Event]:
        moved_kw = (plan.p_kw - self._committed().p_kw).sum(axis=0)
        tolerance_kw = TOLERANCE * self.microgrid.base_kw
        events = worst("committed_output", self.microgrid.name, plan.start, moved_kw, "kW", tolerance_kw)
        terminal_states = self._terminal_condition().states
        return events + microgrid_events(plan.trajectory(self._whole), plan.forecast_kw, terminal_states)

    @property
    def _inputs(self) -> PlanningInputs:
        inputs = PlanningInputs(
            microgrid=self.microgrid,
            state=self._state,
            forecast_kw=self._forecast_kw,
            reserve_is_traded=self._reserve_is_traded,
        )
        return paced(inputs, self._day_ahead_kw, self._pace)

    def _latest(self) -> Schedule:
        return self._committed() if self._draft is None else self._draft

    def _committed(self) -> Schedule:
        """The commitment in the steps being planned, with the state that it expected by now."""
        commitment = self._commitment.schedule
        expected = commitment.trajectory(self._whole).state_after(self._step)
        return replace(commitment.during(self._horizon), state=expected)

    def _terminal_condition(self) -> TerminalCondition:
        end = self._horizon.stop
        commitment = self._commitment.schedule
        if end == commitment.steps:
            return TerminalCondition.at_midnight(self.microgrid)
        expected = commitment.trajectory(self._whole).state_after(end)
        return TerminalCondition(states=expected.units, next_kw=commitment.p_kw[:, end])
