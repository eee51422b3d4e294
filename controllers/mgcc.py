"""The microgrid controller: it answers the AGS and keeps the units' schedule."""

from dataclasses import dataclass, field, replace

import numpy as np

from controllers.bidding import DayAheadModel
from controllers.errors import SolverError
from controllers.events import Event, microgrid_events, worst
from controllers.margins import spread_of
from controllers.messages import (
    Adopt,
    Assess,
    Bid,
    Failure,
    Offer,
    Order,
    Refusal,
    Reply,
    Report,
    Request,
    Share,
    Track,
)
from controllers.priorities import TOLERANCE_KW
from controllers.program import NO_SCHEDULE
from controllers.reporting import report_on
from controllers.signals import Handover, Schedule, SetPoints, Uncertainty, UnitState
from controllers.solo import solve_alone
from controllers.tracking import Tracking
from scenarios.arrays import Complexes, Floats, during
from scenarios.market import Market
from scenarios.microgrid import Microgrid

_SAME = 1e-4  # kW or kWh: no more than a solver's rounding


@dataclass
class Journal:
    """What an MGCC decided in one step. It goes to the recorder, not to the AGS."""

    adopted: dict[str, Schedule] = field(default_factory=dict)  # by stage
    events: list[Event] = field(default_factory=list)
    alone: Schedule | None = None  # its day if it traded alone
    bid_costs_eur: list[float] = field(default_factory=list)  # of its units, in each round a day ahead


class Mgcc:
    """Requests change a draft. Only `Adopt` puts it in force, so a failed re-plan harms nothing."""

    def __init__(self, microgrid: Microgrid) -> None:
        self._whole = self.microgrid = microgrid
        self.journal = Journal()
        self._tracking: Tracking | None = None
        self._impasse: Refusal | Failure | None = None
        self._bidding: DayAheadModel | None = None
        self._draft: Schedule | None = None

    def observe(
        self, step: int, state: UnitState, forecast_kva: Complexes, uncertainty: Uncertainty | None = None
    ) -> None:
        """Begin a step, with the forecast of the renewables and the load. It plans as far as that reaches.

        A unit that has tripped is taken to stay out of service.
        """
        self.microgrid = self._whole.without(state.tripped)
        self._step, self._state, self._forecast_kva = step, state, forecast_kva
        self._uncertainty = uncertainty
        self.journal, self._draft, self._impasse = Journal(), None, None
        if step == 0:
            self._day_steps = forecast_kva.shape[1]

    def plan_alone(self, market: Market) -> None:
        """Plan the day that the microgrid would have on its own. That stands unless the AGS offers better.

        Output limits that cannot hold are a reason to refuse, unless a tripped unit is the cause.
        """
        model = DayAheadModel(self.microgrid, self._forecast_kva.real, market.price_scale)
        if (unit_kw := solve_alone(model, market)) is None:
            if not self._state.tripped:
                self._impasse = model.refusal() or Failure(NO_SCHEDULE)
            self.microgrid = replace(self.microgrid, output_limits_kw=None)
            model = DayAheadModel(self.microgrid, self._forecast_kva.real, market.price_scale)
            if (unit_kw := solve_alone(model, market)) is None:
                raise SolverError(f"the MGCC of {self.microgrid.name} failed: {NO_SCHEDULE}")
        self.take_dispatch(unit_kw)
        self.journal.alone = self._in_force = self._commitment = self._dispatched

    def answer(self, request: Request) -> Reply:
        if self._impasse is not None:
            return self._impasse
        try:
            match request:
                case Bid(order=None):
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
        except SolverError as error:
            return Failure(str(error))

    def take_dispatch(self, unit_kw: Floats) -> None:
        """Draft a schedule from the generators' and batteries' power, out of a bid or the central solve."""
        self._draft = self._dispatched = self._schedule(unit_kw, np.zeros(unit_kw.shape[1]))

    def set_points(self) -> SetPoints:
        plan = self._in_force
        if self._step >= plan.start + len(plan.curtailed):  # beyond the last re-plan's look-ahead
            plan = self._commitment
        k = self._step - plan.start
        p_kw = plan.p_kw[:, k].copy()
        if not plan.curtailed[k]:
            p_kw[self.microgrid.renewable_rows] = np.inf
        return SetPoints(p_kw, plan.q_kvar[:, k])

    def _bid(self, request: Bid) -> Reply:
        if self._bidding is None or request.round == 1:
            self._bidding = DayAheadModel(self.microgrid, self._forecast_kva.real, request.price_scale)
            self.journal.bid_costs_eur = []
        model = self._bidding
        if (x := model.bid(request.terms)) is None:
            return Failure(NO_SCHEDULE)
        self.take_dispatch(unit_kw := model.units.solution_kw(x))
        running = np.isin(np.arange(len(unit_kw)), self._state.tripped, invert=True)
        self.journal.bid_costs_eur.append(
            self.microgrid.fuel_cost_eur(unit_kw, running) + self.microgrid.battery_cost_eur(unit_kw)
        )
        return Offer(*(kw.at(x) for kw in model.offer_kw))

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
            state, forecast_kw = self._state if self._step else None, self._forecast_kva.real
            self._tracking = Tracking(
                self.microgrid, request, state, self._handover(), forecast_kw, reference.p_kw
            )
        unit_kw, curtailed_kw, offer = self._tracking.solve(request)
        self._draft = self._schedule(unit_kw, curtailed_kw)
        return offer

    def _still_best(self, schedule: Schedule, order: Order) -> bool:
        """Whether a schedule fills the order and was planned on what is known now."""
        pairs = (
            (schedule.forecast_kva, self._forecast_kva),
            (schedule.state.stored_kwh, self._state.stored_kwh),
            (schedule.state.last_battery_kw, self._state.last_battery_kw),
            (schedule.p_kw.sum(axis=0), order.target_kw),
        )
        curtailed_kw = self.microgrid.curtailed_kw(schedule.p_kw, schedule.forecast_kva.real)
        allowed = bool(np.all(curtailed_kw <= order.may_curtail_kw + TOLERANCE_KW))
        allowed &= schedule.state.tripped == self._state.tripped
        return allowed and all(np.abs(a - b).max(initial=0) <= _SAME for a, b in pairs)

    def _share(self, q_kvar: Floats) -> Report:
        self._draft = self._draft or self._committed()
        units_kvar = self._load_kvar(self._draft.p_kw)
        capability = self.microgrid.q_capability_kvar(self._draft.p_kw)
        share = (q_kvar - units_kvar.sum(axis=0)) / np.maximum(capability.sum(axis=0), 1e-9)
        units_kvar += capability * np.clip(share, -1, 1)
        self._draft = replace(self._draft, q_kvar=units_kvar)
        return report_on(self.microgrid, self._draft)

    def _adopt(self, stage: str) -> Report:
        """The AGS may begin a dialogue anew, so a stage may be adopted more than once."""
        self._draft = self._dispatched if stage == "phase1" else self._draft or self._committed()
        self._in_force = self.journal.adopted[stage] = self._draft
        if self._step == 0:
            self._commitment = self._draft
        if stage != "phase1":
            self.journal.events = self._given_way(self._draft)
        return report_on(self.microgrid, self._draft)

    def _given_way(self, plan: Schedule) -> list[Event]:
        moved_kw = (plan.p_kw - self._committed().p_kw).sum(axis=0)
        events = worst("committed_output", self.microgrid.name, plan.start, moved_kw)
        end_kwh = self.microgrid.stored_kwh(plan.state.stored_kwh, plan.p_kw)[:, -1]
        curtailed_kw = self.microgrid.curtailed_kw(plan.p_kw, plan.forecast_kva.real)
        errors_kwh = end_kwh - self._handover().stored_kwh
        return events + microgrid_events(self._whole, plan.start, plan.p_kw, curtailed_kw, errors_kwh)

    def _schedule(self, unit_kw: Floats, curtailed_kw: Floats) -> Schedule:
        p_kw = np.vstack([unit_kw, self._forecast_kva.real])
        sun_kw = p_kw[self.microgrid.renewable_rows]
        curtailed = curtailed_kw > 1e-3  # a cap set by rounding would hold back real sun
        sun_kw[:, curtailed] *= 1 - curtailed_kw[curtailed] / sun_kw[:, curtailed].sum(axis=0)
        return Schedule(self._step, self._state, self._forecast_kva, p_kw, self._load_kvar(p_kw), curtailed)

    def _load_kvar(self, p_kw: Floats) -> Floats:
        q_kvar = np.zeros_like(p_kw)
        q_kvar[self.microgrid.forecast_rows] = self._forecast_kva.imag
        return q_kvar

    def _committed(self) -> Schedule:
        """The commitment in the steps being planned, with the state that it expected by now."""
        plan, step = self._commitment, self._step
        if step == 0:
            return plan
        stored_kwh = self.microgrid.stored_kwh(plan.state.stored_kwh, plan.p_kw)[:, step]
        state = UnitState(stored_kwh, plan.p_kw[self.microgrid.battery_rows, step - 1], plan.state.tripped)
        return replace(during(plan, slice(step, step + self._forecast_kva.shape[1])), start=step, state=state)

    def _handover(self) -> Handover:
        end = self._step + self._forecast_kva.shape[1]
        if end == self._day_steps:
            return Handover(self.microgrid.initial_kwh, None)
        plan = self._commitment
        stored_kwh = self.microgrid.stored_kwh(plan.state.stored_kwh, plan.p_kw)[:, end]
        return Handover(stored_kwh, plan.p_kw[self.microgrid.battery_rows, end])
