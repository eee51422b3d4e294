"""The aggregation supervisor: it leads the day-ahead plan and every re-plan."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np

from controllers import phase1, phase3
from controllers.errors import SolverError
from controllers.events import Event
from controllers.infeasibility import infeasible, refused
from controllers.messages import Adopt, Dialogue, Failure, Offer, Refusal, Reply, Report, Request
from controllers.network_model import NetworkModel
from controllers.passes import Horizon, Passes, differs
from controllers.policies import replans_at
from controllers.signals import GridPlan
from scenarios.arrays import Bools, Complexes, Floats
from scenarios.circuit import Circuit
from scenarios.clock import Clock
from scenarios.limits import Limits
from scenarios.market import Market
from scenarios.spec import Control


@dataclass(frozen=True)
class Aggregation:
    """All that the AGS is told at the start. Of a microgrid, that is its name and its bus."""

    clock: Clock
    circuit: Circuit
    limits: Limits
    control: Control
    microgrid_buses: dict[str, str]
    outside_buses: tuple[str, ...]
    outside_is_plant: Bools

    def outside_offer_kw(self, outside_kva: Complexes) -> Floats:
        """Output, up reserve and down reserve of the members outside the microgrids."""
        p_kw = outside_kva.real
        return np.array([p_kw.sum(axis=0), np.zeros(p_kw.shape[1]), p_kw[self.outside_is_plant].sum(axis=0)])


@dataclass
class Minutes:
    """What the AGS decided in one step."""

    plans: dict[str, GridPlan] = field(default_factory=dict)  # by stage
    events: list[Event] = field(default_factory=list)
    agreement: phase1.Agreement | None = None
    passes: int = 0
    phase3_rounds: int = 0
    seconds: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class _Standing:
    """What one plan hands on to the next."""

    tariff: phase3.Tariff
    commitment: GridPlan
    cut_kw: Floats  # of the commitment, for the network's sake
    plan: GridPlan  # in force
    reports: Report  # that this plan rests on


class Ags:
    def __init__(self, aggregation: Aggregation) -> None:
        self._aggregation, self._count = aggregation, len(aggregation.microgrid_buses)
        buses = [*aggregation.microgrid_buses.values(), *aggregation.outside_buses]
        self._model = NetworkModel(aggregation.circuit, aggregation.limits, buses)
        self.minutes = Minutes()

    def tap(self, step: int) -> int:
        return int(self._standing.plan.tap[step - self._standing.plan.start])

    def act(
        self, step: int, market: Market, outside_kva: Complexes, agreed: phase1.Agreement | None = None
    ) -> Generator[list[Request], list[Reply], None]:
        """Do what is due in this step, given the forecast for the members outside the microgrids.

        Phase 1 is not negotiated if its prices come `agreed`, from the central solve.
        """
        self.minutes, offer_kw = Minutes(), self._aggregation.outside_offer_kw(outside_kva)
        horizon = Horizon(step, outside_kva, offer_kw[1:], market.min_reserve_kw[:, step:])
        if step == 0:
            yield from self._checked(self._plan_day(horizon, market, agreed))
        elif replans_at(self._aggregation.control, step):
            try:
                yield from self._checked(self._replan(horizon))
            except (SolverError, np.linalg.LinAlgError) as error:
                detail = f"{error}; the last plan stays in force"
                self.minutes.events.append(Event("solver_failure", "re-plan", step, detail=detail))

    def _checked(self, dialogue: Dialogue[None]) -> Generator[list[Request], list[Reply], None]:
        """Lead a dialogue, ending it with an error at the first reply that is not an offer."""
        requests = next(dialogue)
        while True:
            replies = dict(zip(self._aggregation.microgrid_buses, (yield requests), strict=True))
            if refusals := {name: reply for name, reply in replies.items() if isinstance(reply, Refusal)}:
                raise refused(refusals, self._aggregation.clock)
            for name, reply in replies.items():
                if isinstance(reply, Failure):
                    raise SolverError(f"the MGCC of {name} failed: {reply.reason}")
            try:
                requests = dialogue.send([reply for reply in replies.values() if isinstance(reply, Offer)])
            except StopIteration:
                return

    def _plan_day(
        self, horizon: Horizon, market: Market, agreement: phase1.Agreement | None
    ) -> Dialogue[None]:
        control, clock, minutes = self._aggregation.control, self._aggregation.clock, self.minutes
        if agreement is None:
            coupling = phase1.market_coupling(market, self._aggregation.outside_offer_kw(horizon.outside_kva))
            agreement = yield from phase1.negotiate(coupling, self._count, control.phase1)
        reports = yield from phase3.gather([Adopt("phase1")] * self._count)
        unchecked = horizon.plan(np.zeros(clock.steps, dtype=int), reports.p_kw, reports.q_kvar, reports)
        if not agreement.converged:
            last = agreement.rounds[-1]
            detail = f"stopped after {len(agreement.rounds)} rounds, so the plan may not be the cheapest"
            minutes.events.append(Event("not_converged", "Phase 1", 0, last.residual_kw, "kW", detail=detail))
        elif shortfalls := horizon.shortfalls(unchecked):
            raise infeasible(shortfalls, clock)
        negotiated = perf_counter()

        tariff = phase3.Tariff(agreement.prices[1:], max(market.price_scale, np.abs(agreement.prices).max()))
        passes = Passes(self._model, control.phase2, horizon, tariff, unchecked)
        first, plan, broken = yield from passes.run(reports, np.ones(clock.steps, dtype=bool))
        if broken:
            raise infeasible(broken, clock)
        reports = yield from phase3.gather([Adopt("phase3")] * self._count)
        self._standing = _Standing(tariff, plan, passes.cut_kw, plan, reports)
        minutes.plans = {"phase1": unchecked, "phase2": first, "phase3": plan}
        minutes.agreement, minutes.passes, minutes.phase3_rounds = agreement, passes.passes, passes.rounds
        phase3_seconds = perf_counter() - negotiated - passes.phase2_seconds
        minutes.seconds = {
            "phase1": agreement.seconds,
            "phase2": passes.phase2_seconds,
            "phase3": phase3_seconds,
        }

    def _replan(self, horizon: Horizon) -> Dialogue[None]:
        standing, step = self._standing, horizon.start
        last = standing.plan.from_step(step)
        tariff = replace(standing.tariff, reserve_price=standing.tariff.reserve_price[:, step:])
        passes = Passes(self._model, self._aggregation.control.phase2, horizon, tariff, last)
        reports = yield from passes.hold(standing.commitment.from_step(step), standing.cut_kw[:, step:])
        # A step keeps its tap and reactive power if nothing that Phase 2 reads has changed.
        before = (rows[:, step - standing.plan.start :] for rows in vars(standing.reports).values())
        pairs = zip(vars(reports).values(), before, strict=True)
        _, plan, broken = yield from passes.run(
            reports, differs(*pairs, (horizon.outside_kva, last.outside_kva))
        )
        reports = yield from phase3.gather([Adopt("replan")] * self._count)
        self._standing = replace(standing, plan=plan, reports=reports)
        self.minutes.plans, self.minutes.events = {"replan": plan}, broken
        self.minutes.passes, self.minutes.phase3_rounds = passes.passes, passes.rounds
