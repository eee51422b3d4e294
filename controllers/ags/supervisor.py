"""The aggregation supervisor: it decides when to plan, and leads each plan's dialogue with the MGCCs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controllers.ags import triggers
from controllers.ags.activation import share_out
from controllers.ags.infeasibility import refused
from controllers.ags.planner import Planner, Standing
from controllers.ags.records import Aggregation, Minutes, News
from controllers.ags.requests import Calls, Turns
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


class Ags:
    """After each step it has the `tap`, its `minutes`, and any `cuts_kw` of the other members."""

    def __init__(self, aggregation: Aggregation, policy: OwnPolicy | None = None) -> None:
        self._aggregation, self._policy, self._planner = aggregation, policy, Planner(aggregation)
        self._names = list(aggregation.microgrid_buses)
        self._calls = Calls(self._names, aggregation.control.tries)
        self._spreads: dict[int, Spread] = {}  # a day ahead
        self._heard: dict[
            int, Report
        ] = {}  # each microgrid's plan for the day, apart from any loss of supply
        self._last: News | None = None
        self.minutes, self.tap = Minutes(), 0
        self.cuts_kw: Floats = np.zeros(len(aggregation.outside_buses))

    def act(self, step: int, news: News) -> Turns[None]:
        """Do what is due in this step."""
        self.minutes, view = Minutes(), None
        changes = self._take_in(news)
        supplied = news.network.supplied[len(self._names) :, None]
        news = replace(news, forecast=news.forecast * supplied)
        if step == 0:
            ahead = news if self._policy is None else replace(news, uncertainty=None)
            self._standing: Standing = yield from self._lead(
                step, news, lambda minutes: self._planner.plan_day(ahead, minutes)
            )
        else:
            action, fired = self._action(step, news, changes)
            if self._policy is not None:
                action = self._policy.decide(view := self._view(step, news, action))
            if action != "keep":
                yield from self._replan(step, news, action)
                self.minutes.events[:0] = fired
        self.minutes.exposed, self.tap = self._standing.exposed, int(self._standing.plan.tap[step])
        if self._policy is not None and view is not None:
            self.tap = self._policy.tap(view, self.tap, self._aggregation.limits.max_tap)
        self.cuts_kw = 0 * self.cuts_kw
        if news.call_kw:
            yield from self._activate(step, news)

    def _activate(self, step: int, news: News) -> Turns[None]:
        """Share a call among those who answer. The others are taken to follow their plans."""
        count, network, steps = len(self._names), news.network, news.forecast.shape[1]
        replies = yield from self._calls.make(
            [Poll() if on else None for on in network.supplied[:count]], step, steps
        )
        planned_kva = self._standing.plan.microgrid_kva[:, step] * network.supplied[:count]
        rooms = [
            reply if isinstance(reply, Headroom) else Headroom(kva.real, kva.imag, 0.0, 0.0, 0.0)
            for reply, kva in zip(replies, planned_kva, strict=True)
        ]
        tap, is_plant = (
            self.tap if network.stuck_tap is None else network.stuck_tap,
            self._aggregation.outside_is_plant,
        )
        moves_kw = share_out(self._planner.model, tap, news.call_kw, rooms, news.forecast[:, 0], is_plant)
        self.cuts_kw = -moves_kw[count:]
        yield from self._calls.make(
            [Activate(kw) if kw else None for kw in moves_kw[:count].tolist()], step, steps
        )

    def _take_in(self, news: News) -> list[str]:
        """What has changed since the last step, of the things that every plan rests on."""
        last, self._last = self._last, news
        changes = [
            n for n in ("network", "market", "imbalance") if last and vars(news)[n] is not vars(last)[n]
        ]
        if last is None or "network" in changes:
            self._planner.adapt(news.network)
        if changes:
            self._standing = replace(self._standing, stale=np.ones_like(self._standing.stale))
        return changes

    def _action(self, step: int, news: News, changes: list[str]) -> tuple[str, list[Event]]:
        """What the built-in policy does, and the triggers that made it."""
        control = self._aggregation.control
        if not control.replans:
            return "keep", []
        action = "replan" if control.policy == "custom" else control.policy
        if triggers.is_due(control, step):
            return action, []
        fired = [Event("trigger", change, step) for change in changes]
        if news.measured is not None:
            fired += triggers.fired(control.replan_on, step, news.measured, self._expected_kw(step - 1))
        return action if fired else "keep", fired

    def _expected_kw(self, step: int) -> float:
        return float(self._planner.exchange_kw(self._standing.plan.during(slice(step, step + 1)))[0])

    def _view(self, step: int, news: News, default: str) -> PolicyView:
        assert news.measured is not None and news.imbalance is not None
        return PolicyView(
            step=step,
            time=self._aggregation.clock.times[step],
            default=default,
            exchange_kw=news.measured.exchange_kw,
            expected_kw=self._expected_kw(step - 1),
            violated=news.measured.violated,
            committed_kw=self._standing.committed_kw.copy(),
            buy_price=news.market.buy_price.copy(),
            sell_price=news.market.sell_price.copy(),
            shortage_price=news.imbalance.shortage_price.copy(),
            surplus_price=news.imbalance.surplus_price.copy(),
        )

    def _replan(self, step: int, news: News, action: str) -> Turns[None]:
        if action != "robust":
            news = replace(news, uncertainty=None)

        def plan(minutes: Minutes) -> Dialogue[Standing]:
            return self._planner.replan(step, news, self._standing, minutes, action == "reschedule")

        try:
            self._standing = yield from self._lead(step, news, plan)
        except (SolverError, np.linalg.LinAlgError) as error:
            detail = f"{error}; the last plan stays in force"
            self.minutes.events.append(Event("solver_failure", "re-plan", step, detail=detail))

    def _lead(self, step: int, news: News, plan: Callable[[Minutes], Dialogue[Standing]]) -> Turns[Standing]:
        """Lead a dialogue with those who answer. If one falls silent, it begins again without that one."""
        at, silent = slice(step, step + news.forecast.shape[1]), list[int]()
        dark = np.flatnonzero(~news.network.supplied[: len(self._names)]).tolist()
        while True:
            stand_ins = {k: self._stand_in(k, at, news.network) for k in (*dark, *silent)}
            self.minutes = Minutes(absent=sorted(stand_ins))
            assumed = "it is taken to follow its last plan" if step else "it commits nothing for the day"
            self.minutes.events += [Event("no_answer", self._names[k], step, detail=assumed) for k in silent]
            outcome = yield from self._converse(plan(self.minutes), stand_ins, at)
            if isinstance(outcome, Standing):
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
        self, dialogue: Dialogue[Standing], stand_ins: dict[int, StandIn], at: slice
    ) -> Turns[Standing | list[int]]:
        """The plan, or else those who fell silent. A refusal or failure ends it with an error."""
        requests = next(dialogue)
        while True:
            asked = [None if k in stand_ins else request for k, request in enumerate(requests)]
            replies = yield from self._calls.make(asked, at.start, at.stop - at.start)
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
                standing: Standing = finished.value
                return standing

    def _require_agreeable(self, replies: list[Reply | None]) -> None:
        named = dict(zip(self._names, replies, strict=True))
        if refusals := {name: reply for name, reply in named.items() if isinstance(reply, Refusal)}:
            raise refused(refusals, self._aggregation.clock)
        for name, reply in named.items():
            if isinstance(reply, Failure):
                raise SolverError(f"the MGCC of {name} failed: {printable(reply.reason)}")
