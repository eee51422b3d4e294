"""The microgrid controller: it answers the AGS and keeps the units' schedule."""

from dataclasses import dataclass, field, replace

import numpy as np

from controllers.bidding import Bidding
from controllers.errors import SolverError
from controllers.events import Event, microgrid_events, worst
from controllers.messages import Adopt, Bid, Failure, Offer, Order, Reply, Report, Request, Share, Track
from controllers.priorities import TOLERANCE_KW
from controllers.reporting import report_on
from controllers.signals import Schedule, SetPoints, UnitState
from controllers.tracking import Tracking
from scenarios.arrays import Complexes, Floats
from scenarios.microgrid import Microgrid

_SAME = 1e-4  # kW or kWh: no more than a solver's rounding


@dataclass
class Journal:
    """What an MGCC decided in one step. It goes to the recorder, not to the AGS."""

    adopted: dict[str, Schedule] = field(default_factory=dict)  # by stage
    events: list[Event] = field(default_factory=list)


class Mgcc:
    """Requests change a draft. Only `Adopt` puts it in force, so a failed re-plan harms nothing."""

    def __init__(self, microgrid: Microgrid) -> None:
        self.microgrid = microgrid
        self.journal = Journal()
        self._in_force: Schedule | None = None
        self._tracking: Tracking | None = None
        self._bidding: Bidding | None = None
        self._draft: Schedule | None = None

    def observe(self, step: int, state: UnitState, forecast_kva: Complexes) -> None:
        """Begin a step, with the forecast of the renewables and the load from it to the end of the day."""
        self._step, self._state, self._forecast_kva = step, state, forecast_kva
        self.journal, self._draft = Journal(), None

    def answer(self, request: Request) -> Reply:
        try:
            match request:
                case Bid():
                    return self._bid(request)
                case Track():
                    return self._track(request)
                case Share():
                    return self._share(request.q_kvar)
                case Adopt():
                    return self._adopt(request.stage)
        except SolverError as error:
            return Failure(str(error))

    def take_dispatch(self, unit_kw: Floats) -> None:
        """Draft a schedule from the generators' and batteries' power, out of a bid or the central solve."""
        self._draft = self._schedule(unit_kw, np.zeros(unit_kw.shape[1]))

    def set_points(self) -> SetPoints | None:
        """This step's set-points, once there is a schedule."""
        if self._in_force is None:
            return None
        plan, k = self._in_force, self._step - self._in_force.start
        p_kw = plan.p_kw[:, k].copy()
        if not plan.curtailed[k]:
            p_kw[self.microgrid.renewable_rows] = np.inf
        return SetPoints(p_kw, plan.q_kvar[:, k])

    def _bid(self, request: Bid) -> Reply:
        if self._bidding is None or request.round == 1:
            self._bidding = Bidding(self.microgrid, self._forecast_kva.real, request.price_scale)
        model = self._bidding.model
        if not self._bidding.solve(request.terms):
            return model.refusal() or Failure("Clarabel found no schedule, though one exists")
        self.take_dispatch(model.units.solution_kw())
        return Offer(*model.offer_kw.value)

    def _track(self, request: Track) -> Offer:
        last = self._draft or self._from_now(self._commitment)
        if request.terms is None and self._still_best(last, request.order):
            self._draft = last
            report = report_on(self.microgrid, last)
            return Offer(report.p_kw, report.up_kw, report.down_kw)
        if self._tracking is None:
            self._tracking = Tracking(self.microgrid, self._step + last.p_kw.shape[1], request.price_scale)
        reference_kw = (
            self._from_now(self._commitment) if self._step else self.journal.adopted["phase1"]
        ).p_kw
        unit_kw, curtailed_kw, offer = self._tracking.solve(
            request, self._state, self._forecast_kva.real, reference_kw
        )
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
        return allowed and all(np.allclose(a, b, rtol=0, atol=_SAME) for a, b in pairs)

    def _share(self, q_kvar: Floats) -> Report:
        assert self._draft is not None
        units_kvar = self._load_kvar(self._draft.p_kw)
        capability = self.microgrid.q_capability_kvar(self._draft.p_kw)
        share = (q_kvar - units_kvar.sum(axis=0)) / np.maximum(capability.sum(axis=0), 1e-9)
        units_kvar += capability * np.clip(share, -1, 1)
        self._draft = replace(self._draft, q_kvar=units_kvar)
        return report_on(self.microgrid, self._draft)

    def _adopt(self, stage: str) -> Report:
        assert self._draft is not None
        self._in_force = self.journal.adopted[stage] = self._draft
        if stage == "phase3":
            self._commitment = self._draft
        if stage != "phase1":
            self.journal.events += self._given_way(self._draft)
        return report_on(self.microgrid, self._draft)

    def _given_way(self, plan: Schedule) -> list[Event]:
        moved_kw = (plan.p_kw - self._from_now(self._commitment).p_kw).sum(axis=0)
        events = worst("committed_output", self.microgrid.name, plan.start, moved_kw)
        forecast_kw = plan.forecast_kva.real
        return events + microgrid_events(
            self.microgrid, plan.start, plan.state.stored_kwh, plan.p_kw, forecast_kw
        )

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

    def _from_now(self, plan: Schedule) -> Schedule:
        """The rest of a schedule, with the state that it expected by now."""
        k = self._step - plan.start
        if k == 0:
            return plan
        stored_kwh = self.microgrid.stored_kwh(plan.state.stored_kwh, plan.p_kw)[:, k]
        state = UnitState(stored_kwh, plan.p_kw[self.microgrid.battery_rows, k - 1])
        rest = plan.forecast_kva[:, k:], plan.p_kw[:, k:], plan.q_kvar[:, k:], plan.curtailed[k:]
        return Schedule(self._step, state, *rest)
