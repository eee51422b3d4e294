"""The aggregation supervisor: it decides when to plan, and leads each plan's dialogue with the MGCCs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controllers.ags import triggers
from controllers.ags.activation import share_out
from controllers.ags.infeasibility import refused
from controllers.ags.planner import Planner, PlanState
from controllers.ags.records import Aggregation, AgsInputs, AgsRecord
from controllers.ags.requests import Requester, Turns
from controllers.ags.stand_in import StandIn
from controllers.errors import SolverError, printable
from controllers.events import Event
from controllers.plugins import OwnPolicy, PolicyView
from controllers.protocol.messages import (
    Activate,
    Dialogue,
    Failure,
    Headroom,
    Poll,
    Refusal,
    Reply,
    Report,
    Spread,
)
from controllers.signals import NetworkState
from scenarios.arrays import Floats, during, spliced
from scenarios.spec.policies import DEFAULT_POLICY, KEEP, POLICIES, Policy


class Ags:
    """After each step it has the `tap`, its `record`, and any `cuts_kw` of the other members."""

    def __init__(self, aggregation: Aggregation, policy: OwnPolicy | None = None) -> None:
        self._aggregation, self._policy, self._planner = aggregation, policy, Planner(aggregation)
        self._names = list(aggregation.microgrid_buses)
        self._requester = Requester(self._names, aggregation.control.tries)
        self._spreads: dict[int, Spread] = {}  # a day ahead
        self._heard: dict[
            int, Report
        ] = {}  # each microgrid's plan for the day, apart from any loss of supply
        self._last: AgsInputs | None = None
        self.record, self.tap = AgsRecord(), 0
        self.cuts_kw: Floats = np.zeros(len(aggregation.outside_buses))

    def act(self, step: int, inputs: AgsInputs) -> Turns[None]:
        """Do what is due in this step."""
        self.record, view = AgsRecord(), None
        changes = self._take_in(inputs)
        supplied = inputs.network.supplied[len(self._names) :, None]
        inputs = replace(inputs, forecast=inputs.forecast * supplied)
        if step == 0:
            ahead = (
                inputs
                if self._aggregation.control.switches.uses_margins
                else replace(inputs, uncertainty=None)
            )
            self._state: PlanState = yield from self._lead(
                step, inputs, lambda record: self._planner.plan_day(ahead, record)
            )
        else:
            action, fired = self._action(step, inputs, changes)
            if self._policy is not None:
                action = self._policy.decide(view := self._view(step, inputs, action))
            if action != KEEP:
                yield from self._replan(step, inputs, POLICIES[action])
                self.record.events[:0] = fired
        self.record.exposed, self.tap = self._state.exposed, int(self._state.plan.tap[step])
        if self._policy is not None and view is not None:
            self.tap = self._policy.tap(view, self.tap, self._aggregation.limits.max_tap)
        self.cuts_kw = 0 * self.cuts_kw
        if inputs.call_kw:
            yield from self._activate(step, inputs)

    def _activate(self, step: int, inputs: AgsInputs) -> Turns[None]:
        """Share a call among those who answer. The others are taken to follow their plans."""
        count, network, steps = len(self._names), inputs.network, inputs.forecast.shape[1]
        replies = yield from self._requester.make(
            [Poll() if on else None for on in network.supplied[:count]], step, steps
        )
        planned_kva = self._state.plan.microgrid_kva[:, step] * network.supplied[:count]
        rooms = [
            reply if isinstance(reply, Headroom) else Headroom(kva.real, kva.imag, 0.0, 0.0, 0.0)
            for reply, kva in zip(replies, planned_kva, strict=True)
        ]
        tap, is_plant = (
            self.tap if network.stuck_tap is None else network.stuck_tap,
            self._aggregation.outside_is_plant,
        )
        moves_kw = share_out(self._planner.model, tap, inputs.call_kw, rooms, inputs.forecast[:, 0], is_plant)
        self.cuts_kw = -moves_kw[count:]
        yield from self._requester.make(
            [Activate(kw) if kw else None for kw in moves_kw[:count].tolist()], step, steps
        )

    def _take_in(self, inputs: AgsInputs) -> list[str]:
        """What has changed since the last step, of the things that every plan rests on."""
        last, self._last = self._last, inputs
        changes = [
            n for n in ("network", "market", "imbalance") if last and vars(inputs)[n] is not vars(last)[n]
        ]
        if last is None or "network" in changes:
            self._planner.adapt(inputs.network)
        if changes:
            self._state = replace(self._state, stale=np.ones_like(self._state.stale))
        return changes

    def _action(self, step: int, inputs: AgsInputs, changes: list[str]) -> tuple[str, list[Event]]:
        """What the built-in policy does, and the triggers that made it."""
        control = self._aggregation.control
        if not control.switches.replans:
            return KEEP, []
        action = DEFAULT_POLICY.name if control.switches.is_plugin else control.policy
        if triggers.is_due(control, step):
            return action, []
        fired = [Event("trigger", change, step) for change in changes]
        if inputs.measured is not None:
            fired += triggers.fired(control.replan_on, step, inputs.measured, self._expected_kw(step - 1))
        return action if fired else KEEP, fired

    def _expected_kw(self, step: int) -> float:
        return float(self._planner.exchange_kw(self._state.plan.during(slice(step, step + 1)))[0])

    def _view(self, step: int, inputs: AgsInputs, default: str) -> PolicyView:
        assert inputs.measured is not None and inputs.imbalance is not None
        return PolicyView(
            step=step,
            time=self._aggregation.clock.times[step],
            default=default,
            exchange_kw=inputs.measured.exchange_kw,
            expected_kw=self._expected_kw(step - 1),
            violated=inputs.measured.violated,
            committed_kw=self._state.committed_kw.copy(),
            buy_price=inputs.market.buy_price.copy(),
            sell_price=inputs.market.sell_price.copy(),
            shortage_price=inputs.imbalance.shortage_price.copy(),
            surplus_price=inputs.imbalance.surplus_price.copy(),
        )

    def _replan(self, step: int, inputs: AgsInputs, policy: Policy) -> Turns[None]:
        if not policy.uses_margins:
            inputs = replace(inputs, uncertainty=None)

        def plan(record: AgsRecord) -> Dialogue[PlanState]:
            return self._planner.replan(step, inputs, self._state, record, policy.renegotiates)

        try:
            self._state = yield from self._lead(step, inputs, plan)
        except (SolverError, np.linalg.LinAlgError) as error:
            detail = f"{error}; the last plan stays in force"
            self.record.events.append(Event("solver_failure", "re-plan", step, detail=detail))

    def _lead(
        self, step: int, inputs: AgsInputs, plan: Callable[[AgsRecord], Dialogue[PlanState]]
    ) -> Turns[PlanState]:
        """Lead a dialogue with those who answer. If one falls silent, it begins again without that one."""
        at, silent = slice(step, step + inputs.forecast.shape[1]), list[int]()
        dark = np.flatnonzero(~inputs.network.supplied[: len(self._names)]).tolist()
        while True:
            stand_ins = {k: self._stand_in(k, at, inputs.network) for k in (*dark, *silent)}
            self.record = AgsRecord(absent=sorted(stand_ins))
            assumed = "it is taken to follow its last plan" if step else "it commits nothing for the day"
            self.record.events += [Event("no_answer", self._names[k], step, detail=assumed) for k in silent]
            outcome = yield from self._converse(plan(self.record), stand_ins, at)
            if isinstance(outcome, PlanState):
                for k in range(len(self._names)):
                    if k not in stand_ins or step == 0:
                        report = during(outcome.reports, at).of(k)
                        self._heard[k] = spliced(self._heard[k], step, report) if step else report
                return outcome
            silent += outcome

    def _stand_in(self, k: int, at: slice, network: NetworkState) -> StandIn:
        idle = StandIn.idle(at.stop - at.start)
        if at.start == 0 or not network.supplied[k]:
            return idle
        spread = self._spreads.get(k)
        return idle.following(during(self._heard[k], at), spread and during(spread, at))

    def _converse(
        self, dialogue: Dialogue[PlanState], stand_ins: dict[int, StandIn], at: slice
    ) -> Turns[PlanState | list[int]]:
        """The plan, or else those who fell silent. A refusal or failure ends it with an error."""
        requests = next(dialogue)
        while True:
            asked = [None if k in stand_ins else request for k, request in enumerate(requests)]
            replies = yield from self._requester.make(asked, at.start, at.stop - at.start)
            self._require_agreeable(replies)
            for k, stand_in in stand_ins.items():
                replies[k] = None if (request := requests[k]) is None else stand_in.answer(request)
            if silent := [k for k, reply in enumerate(replies) if reply is None and asked[k] is not None]:
                return silent
            if at.start == 0:
                self._spreads |= {k: reply for k, reply in enumerate(replies) if isinstance(reply, Spread)}
            try:
                requests = dialogue.send(replies)
            except StopIteration as finished:
                state: PlanState = finished.value
                return state

    def _require_agreeable(self, replies: list[Reply | None]) -> None:
        named = dict(zip(self._names, replies, strict=True))
        if refusals := {name: reply for name, reply in named.items() if isinstance(reply, Refusal)}:
            raise refused(refusals, self._aggregation.clock)
        for name, reply in named.items():
            if isinstance(reply, Failure):
                raise SolverError(f"the MGCC of {name} failed: {printable(reply.reason)}")
