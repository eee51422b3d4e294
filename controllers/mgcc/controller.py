"""The microgrid controller: it answers the AGS and keeps the units' schedule."""

from dataclasses import dataclass, field, replace

import numpy as np

from controllers.errors import SolverError
from controllers.events import Event, microgrid_events, worst
from controllers.mgcc.activation import Standby
from controllers.mgcc.bidder import Bidder, alone, best_answer
from controllers.mgcc.day_ahead import solve_firmly
from controllers.mgcc.flexibility import report_on, shared_kvar
from controllers.mgcc.model import BinaryDecisions, PlanningInputs
from controllers.mgcc.tracking import Tracking
from controllers.priorities import TOLERANCE_KW
from controllers.protocol.messages import (
    Activate,
    Adopt,
    Assess,
    Bid,
    Decide,
    Failure,
    Offer,
    Order,
    Poll,
    Probe,
    Proposal,
    Refusal,
    Reply,
    Report,
    Request,
    Share,
    Track,
)
from controllers.signals import Dispatch, Schedule, TerminalCondition, Uncertainty, spread_of
from controllers.solvers.program import NO_SCHEDULE
from scenarios.arrays import Bools, Complexes, Floats, during
from scenarios.model.market import Market
from scenarios.model.microgrid import Microgrid
from scenarios.model.physics import MicrogridState, achievable
from scenarios.model.set_points import SetPoints

_SAME = 1e-4  # kW or kWh: no more than a solver's rounding


@dataclass
class MgccRecord:
    """What an MGCC decided in one step. It goes to the recorder, not to the AGS."""

    adopted: dict[str, Schedule] = field(default_factory=dict)  # by stage
    events: list[Event] = field(default_factory=list)
    alone: Schedule | None = None  # its day if it traded alone
    bid_costs_eur: list[float] = field(default_factory=list)  # of its units, in each round a day ahead


class Mgcc:
    """Requests change a draft. Only `Adopt` puts it in force, so a failed re-plan harms nothing."""

    def __init__(self, microgrid: Microgrid) -> None:
        self._whole = self.microgrid = microgrid
        self.record = MgccRecord()
        self._tracking: Tracking | None = None
        self._impasse: Refusal | Failure | None = None
        self._bidder: Bidder | None = None
        self._draft: Schedule | None = None
        self._called: SetPoints | None = None

    def observe(
        self,
        step: int,
        state: MicrogridState,
        forecast_kva: Complexes,
        uncertainty: Uncertainty | None = None,
    ) -> None:
        """Begin a step, with the forecast of the renewables and the load. It plans as far as that reaches.

        A unit that has tripped is taken to stay out of service. A plan goes on from the powers that there
        would have been without a call, or it would take the call into itself.
        """
        self.microgrid = self._whole.without(state.tripped)
        self._step, self._forecast_kw = step, forecast_kva.real
        self._measured, self._state = state, state.uncalled
        self._uncertainty, self._steps = uncertainty, slice(step, step + forecast_kva.shape[1])
        self.record, self._draft, self._impasse, self._called = MgccRecord(), None, None, None
        if step == 0:
            self._by_price: Bools = np.zeros((2, forecast_kva.shape[1]), dtype=bool)  # spilling, and shedding

    def plan_alone(self, market: Market) -> None:
        """Plan the day that the microgrid would have on its own. That stands unless the AGS offers better.

        Output limits that cannot hold are a reason to refuse, unless a tripped unit is the cause.
        """
        model, x = best_answer(self._inputs, alone(market))
        if x is None:  # they may leave no room to win back what calls took
            self._whole = self._whole.aiming_for(self._state.stored_kwh)
            self.microgrid = self._whole.without(self._state.tripped)
            model, x = best_answer(self._inputs, alone(market))
        if x is None:
            if not self._state.tripped:
                self._impasse = model.refusal() or Failure(NO_SCHEDULE)
            self.microgrid = replace(self.microgrid, output_limits_kw=None)
            model, x = best_answer(self._inputs, alone(market))
        if x is None:
            raise SolverError(f"the MGCC of {self.microgrid.name} failed: {NO_SCHEDULE}")
        self.take_dispatch(model.units.dispatch(x))
        self.record.alone = self._in_force = self._commitment = self._dispatched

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
                    standby = Standby(replace(self._inputs, state=self._measured), self._planned())
                    self._called = standby.called(request.kw) if isinstance(request, Activate) else None
                    return standby.headroom
        except SolverError as error:
            return Failure(str(error))

    def take_dispatch(self, dispatch: Dispatch) -> None:
        """Draft a schedule out of a bid or the central solve."""
        self._draft = self._dispatched = self._schedule(dispatch)
        self._note_prices(self._draft)

    def set_points(self) -> SetPoints:
        return self._called or self._planned()

    def _planned(self) -> SetPoints:
        plan = self._in_force
        if self._step >= plan.start + plan.steps:  # beyond the last re-plan's look-ahead
            plan = self._commitment
        k = self._step - plan.start
        return SetPoints(plan.set_kw(self._whole)[:, k], plan.q_kvar[:, k], plan.on[:, k])

    @property
    def _inputs(self) -> PlanningInputs:
        return PlanningInputs(self.microgrid, self._state, self._forecast_kw)

    def _note_prices(self, plan: Schedule) -> None:
        """Where a price made it spill or shed, it goes on doing so to keep to what it has offered."""
        spilt_kw = self.microgrid.curtailed_kw(plan.p_kw, plan.forecast_kw)
        self._by_price[:, self._steps] = spilt_kw > 0, self.microgrid.shed_kw(plan.p_kw, plan.forecast_kw) > 0

    def _bid(self, request: Bid | Probe | Decide) -> Offer:
        if self._bidder is None or (isinstance(request, Bid) and request.round == 1):
            self._bidder, self.record.bid_costs_eur = Bidder(self._inputs, request.price_scale), []
        if isinstance(request, Probe):
            return self._bidder.probe(request.price)
        if isinstance(request, Decide):
            dispatch, offer = self._bidder.decide(request)
        else:
            dispatch, offer = self._bidder.bid(request.terms)
            cost_eur = self._schedule(dispatch).cost_eur(self.microgrid)
            self.record.bid_costs_eur.append(np.nan if isinstance(offer, Proposal) else cost_eur)
        if not isinstance(offer, Proposal):
            self.take_dispatch(dispatch)
        return offer

    def _track(self, request: Track | Bid) -> Offer:
        last = self._draft or self._committed()
        if request.round == 1:
            self._tracking = None
        if isinstance(request, Track) and request.terms is None and self._still_best(last, request.order):
            self._draft = last
            report = report_on(self.microgrid, last)
            return Offer(report.p_kw, report.up_kw, report.down_kw)
        if self._tracking is None:
            reference = self._committed() if self._step else self._dispatched
            decisions = replace(
                BinaryDecisions.open(self._inputs), on=achievable(self.microgrid, self._state, reference.on)
            )
            if isinstance(request, Track):
                may_spill, may_shed = self._by_price[:, self._steps].copy()
                decisions = replace(decisions, may_spill=may_spill, may_shed=may_shed)
            self._tracking = Tracking(self._inputs, request, self._terminal(), decisions, reference.p_kw)
        self._tracking, x = solve_firmly(self._tracking, lambda tracking: tracking.costs(request))
        if x is None:
            raise SolverError(NO_SCHEDULE)
        dispatch, offer = self._tracking.outcome(x)
        self._draft = self._schedule(dispatch)
        if isinstance(request, Bid):
            self._note_prices(self._draft)
        return offer

    def _still_best(self, schedule: Schedule, order: Order) -> bool:
        """Whether a schedule fills the order and was planned on what is known now."""
        then, now = schedule.state, self._state
        pairs = (
            (schedule.forecast_kw, self._forecast_kw),
            (schedule.p_kw.sum(axis=0), order.target_kw),
            (then.stored_kwh, now.stored_kwh),
            (then.due_kwh, now.due_kwh),
            (np.nan_to_num(then.last_kw), np.nan_to_num(now.last_kw)),
        )
        curtailed_kw = self.microgrid.curtailed_kw(schedule.p_kw, schedule.forecast_kw)
        spilling = self._by_price[0, self._steps] & any(
            plant.curtailable for plant in self.microgrid.renewables
        )
        allowed = bool(np.all((curtailed_kw <= order.may_curtail_kw + TOLERANCE_KW) | spilling))
        allowed &= then.tripped == now.tripped and np.array_equal(
            achievable(self.microgrid, now, schedule.on), schedule.on
        )
        return allowed and all(np.abs(a - b).max(initial=0) <= _SAME for a, b in pairs)

    def _share(self, q_kvar: Floats) -> Report:
        draft = self._draft or self._committed()
        self._draft = replace(draft, q_kvar=shared_kvar(self.microgrid, draft.p_kw, draft.on, q_kvar))
        return report_on(self.microgrid, self._draft)

    def _adopt(self, stage: str) -> Report:
        """The AGS may begin a dialogue anew, so a stage may be adopted more than once."""
        self._draft = self._dispatched if stage == "phase1" else self._draft or self._committed()
        self.record.adopted[stage] = self._draft
        if stage == "phase3":
            self._commitment = self._draft
        if stage != "phase1":  # which the network has not passed
            self._in_force = self._draft
            self.record.events = self._given_way(self._draft)
        return report_on(self.microgrid, self._draft)

    def _given_way(self, plan: Schedule) -> list[Event]:
        moved_kw = (plan.p_kw - self._committed().p_kw).sum(axis=0)
        events = worst("committed_output", self.microgrid.name, plan.start, moved_kw)
        return events + microgrid_events(
            plan.trajectory(self._whole), plan.forecast_kw, self._terminal().stored_kwh
        )

    def _schedule(self, dispatch: Dispatch) -> Schedule:
        return Schedule(
            self._state,
            self._forecast_kw,
            dispatch.p_kw,
            self.microgrid.load_kvar(dispatch.p_kw),
            dispatch.on,
        )

    def _committed(self) -> Schedule:
        """The commitment in the steps being planned, with the state that it expected by now."""
        plan = self._commitment
        return replace(during(plan, self._steps), state=plan.trajectory(self._whole).state(self._step))

    def _terminal(self) -> TerminalCondition:
        if (end := self._steps.stop) == self._commitment.steps:
            return TerminalCondition.at_midnight(self.microgrid)
        state = self._commitment.trajectory(self._whole).state(end)
        return TerminalCondition(state.stored_kwh, state.due_kwh, self._commitment.p_kw[:, end])
