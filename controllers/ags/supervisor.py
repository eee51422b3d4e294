"""The aggregator supervisor (AGS): it decides when to plan, and leads each plan's dialogue with the MGCCs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controllers.ags import triggers
from controllers.ags.activation import share_out
from controllers.ags.changes import changed_inputs
from controllers.ags.infeasibility import refused
from controllers.ags.planner import Planner
from controllers.ags.policy_plugin import OwnPolicy, PolicyView
from controllers.ags.realtime.loop import ControlLoop, ControlTurns, Expected, RealtimeController
from controllers.ags.records import Aggregation, AgsInputs, AgsRecord, PlanState
from controllers.ags.requests import Requester, Turns
from controllers.ags.stand_in import StandIn
from controllers.errors import SolverError, printable
from controllers.events import Event
from controllers.protocol.messages import (
    Activate,
    Check,
    Correct,
    Dialogue,
    Failure,
    Headroom,
    Poll,
    Refusal,
    Reply,
    Report,
    Spread,
    Status,
)
from controllers.signals import NetworkState
from controllers.steady_state import Settled, Trial
from scenarios.arrays import Complexes, during, spliced
from scenarios.model.outside_members import PlantOrders, plant_output_kw
from scenarios.spec.policies import DEFAULT_POLICY, KEEP, Policy


class Ags:
    """After each step it has the planned `tap`, its `record`, the `orders` to the plants outside the
    microgrids, and how its real-time controller `settled`, if it has one.
    """

    _state: PlanState  # from the day-ahead plan on

    def __init__(
        self,
        aggregation: Aggregation,
        plugin: OwnPolicy | None = None,
        realtime: RealtimeController | None = None,
    ) -> None:
        self._aggregation = aggregation
        self._plugin = plugin
        self._realtime = realtime
        self._planner = Planner(aggregation)
        self._names = list(aggregation.microgrid_buses)
        self._requester = Requester(self._names, aggregation.control.tries)
        self._last_inputs: AgsInputs | None = None
        # By microgrid, for its stand-in: its errors a day ahead, and its plan apart from any loss of supply.
        self._spreads: dict[int, Spread] = {}
        self._last_reports: dict[int, Report] = {}

        self.record = AgsRecord()
        self.tap = aggregation.tap
        self.settled: Settled | None = None
        self.orders = PlantOrders.none(len(aggregation.outside_buses))

    def act(self, step: int, inputs: AgsInputs) -> ControlTurns[None]:
        """Do what is due in this step: plan or re-plan, set the tap, activate reserve, and correct."""
        self.record = AgsRecord()
        changes = self._take_in(inputs)
        outside_supplied = inputs.network.supplied[len(self._names) :, None]
        inputs = replace(inputs, forecast=inputs.forecast * outside_supplied)

        view = None
        if step == 0:
            yield from self._plan_day(inputs)
        else:
            action, fired = yield from self._built_in_action(step, inputs, changes)
            if self._plugin is not None:
                view = self._view(step, inputs, action)
                action = self._plugin.decide(view)
            if action != KEEP:
                yield from self._replan(step, inputs, self._aggregation.control.switches_of(action))
                self.record.events = fired + self.record.events
        self.record.exposed = self._state.exposed

        self.tap = int(self._state.plan.tap[step])
        if self._plugin is not None and view is not None:
            self.tap = self._plugin.tap(view, self.tap, self._aggregation.taps)

        most_kw = self._state.plan.outside_most_kw[:, step]
        self.orders = replace(PlantOrders.none(len(most_kw)), most_kw=most_kw)
        if inputs.activation_kw:
            yield from self._activate_reserve(step, inputs)
        if self._realtime is not None:
            self.settled = yield from self._correct(self._realtime, step, inputs)

    def _take_in(self, inputs: AgsInputs) -> list[str]:
        """Returns which of the inputs that every plan rests on have changed in value since the last step."""
        last = self._last_inputs
        self._last_inputs = inputs
        if last is None:
            self._planner.use_network(inputs.network)
            return []
        changes = changed_inputs(last, inputs)
        if "network" in changes:
            self._planner.use_network(inputs.network)
        if changes:
            self._state = replace(self._state, stale=np.ones_like(self._state.stale))
        return changes

    def _built_in_action(
        self, step: int, inputs: AgsInputs, changes: list[str]
    ) -> Turns[tuple[str, list[Event]]]:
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
        if control.replan_on.arrival and not fired:
            fired = yield from self._arrivals(step, inputs)
        if not fired:
            return KEEP, []
        return action, fired

    def _arrivals(self, step: int, inputs: AgsInputs) -> Turns[list[Event]]:
        """A trigger for each microgrid that wants a re-plan. One that does not answer wants none."""
        is_asked = np.array(self._aggregation.accepting(Check)) & inputs.network.supplied[: len(self._names)]
        replies = yield from self._requester.send([Check() if asked else None for asked in is_asked], step, 1)
        return [
            Event("trigger", "arrival", step - 1, detail=name)
            for name, reply in zip(self._names, replies, strict=True)
            if isinstance(reply, Status) and reply.wants_replan
        ]

    def _expected_kw(self, step: int) -> float:
        """The export that the plan in force has in this step."""
        plan = self._state.plan.during(slice(step, step + 1))
        return float(self._planner.exchange_kw(plan)[0])

    def _view(self, step: int, inputs: AgsInputs, default: str) -> PolicyView:
        assert inputs.measured is not None and inputs.imbalance is not None
        return PolicyView(
            step=step,
            time=self._aggregation.clock.times[step],
            default=default,
            exchange_kw=inputs.measured.exchange_kw,
            expected_kw=self._expected_kw(step - 1),
            violated=inputs.measured.violated,
            v_pu=dict(inputs.measured.v_pu),
            loading_percent=dict(inputs.measured.loading_percent),
            committed_kw=self._state.committed_kw.copy(),
            buy_price=inputs.market.buy_price.copy(),
            sell_price=inputs.market.sell_price.copy(),
            shortage_price=inputs.imbalance.shortage_price.copy(),
            surplus_price=inputs.imbalance.surplus_price.copy(),
        )

    def _plan_day(self, inputs: AgsInputs) -> Turns[None]:
        self._state = yield from self._lead(0, inputs, lambda record: self._planner.plan_day(inputs, record))

    def _replan(self, step: int, inputs: AgsInputs, policy: Policy) -> Turns[None]:
        def plan(record: AgsRecord) -> Dialogue[PlanState]:
            return self._planner.replan(step, inputs, self._state, record, policy)

        try:
            self._state = yield from self._lead(step, inputs, plan)
        except (SolverError, np.linalg.LinAlgError) as error:
            detail = f"{error}; the last plan stays in force"
            self.record.events.append(Event("solver_failure", "re-plan", step, detail=detail))

    def _activate_reserve(self, step: int, inputs: AgsInputs) -> Turns[None]:
        """Share the activation among those who answer. The others are taken to follow their plans."""
        count = len(self._names)
        steps = inputs.forecast.shape[1]
        supplied = inputs.network.supplied[:count]
        polls = [Poll() if has_supply else None for has_supply in supplied]
        replies = yield from self._requester.send(polls, step, steps)

        headrooms = []
        for reply, kva in zip(replies, self._state.plan.microgrid_kva[:, step] * supplied, strict=True):
            if not isinstance(reply, Headroom):
                reply = Headroom(p_kw=kva.real, q_kvar=kva.imag, rise_kw=0.0, rise_kvar=0.0, fall_kw=0.0)
            headrooms.append(reply)
        stuck_tap = inputs.network.stuck_tap
        moves_kw = share_out(
            self._planner.model,
            tap=self.tap if stuck_tap is None else stuck_tap,
            asked_kw=inputs.activation_kw,
            headrooms=headrooms,
            outside_kva=self._outside_kva(inputs),
            is_plant=self._aggregation.outside_is_plant,
        )
        self.orders = replace(self.orders, activated_kw=-moves_kw[count:])
        activations = [Activate(kw) if kw else None for kw in moves_kw[:count].tolist()]
        yield from self._requester.send(activations, step, steps)

    def _correct(self, controller: RealtimeController, step: int, inputs: AgsInputs) -> ControlTurns[Settled]:
        """Real-time control. It comes last, so that nothing that it measures reaches this step's plan."""
        plan = self._state.plan
        outside_kva = self._outside_kva(inputs)
        is_plant = self._aggregation.outside_is_plant
        assert self._last_inputs is not None
        # That forecast also has the plants whose supply has just returned.
        plant_peak_kw = plant_output_kw(self._last_inputs.forecast.real, is_plant).max(axis=1)
        expected = Expected(
            member_kva=np.concatenate([plan.microgrid_kva[:, step], outside_kva - self.orders.activated_kw]),
            later_taps=plan.tap[step + 1 :],
            outside_down_kw=float(plant_output_kw(outside_kva.real, is_plant).sum()),
            plant_peak_kw=plant_peak_kw * self._aggregation.curtails_plants,
            min_reserve_kw=inputs.market.min_reserve_kw[:, step],
            price_scale=inputs.market.price_scale,
            base_kw=self._state.base_kw,
        )
        planned = Trial(tap=self.tap, orders=self.orders)
        loop = ControlLoop(step, planned, self._requester, self._names, self._aggregation.accepting(Correct))
        yield from loop.measure()
        return (yield from controller.control(loop, expected))

    def _outside_kva(self, inputs: AgsInputs) -> Complexes:
        """This step's forecast of the members outside the microgrids, with the plan's curtailment."""
        forecast_kva = inputs.forecast[:, 0]
        return np.minimum(forecast_kva.real, self.orders.most_kw) + 1j * forecast_kva.imag

    def _lead(
        self, step: int, inputs: AgsInputs, plan: Callable[[AgsRecord], Dialogue[PlanState]]
    ) -> Turns[PlanState]:
        """Lead a dialogue with those who answer. If one falls silent, it begins again without that one."""
        at = slice(step, step + inputs.forecast.shape[1])
        unsupplied = np.flatnonzero(~inputs.network.supplied[: len(self._names)]).tolist()
        silent: list[int] = []
        assumed = "it is taken to follow its last plan" if step > 0 else "it commits nothing for the day"
        while True:
            stand_ins = {k: self._stand_in(k, at, inputs.network) for k in (*unsupplied, *silent)}
            self.record = AgsRecord(absent=sorted(stand_ins))
            self.record.events += [Event("no_answer", self._names[k], step, detail=assumed) for k in silent]
            outcome = yield from self._converse(plan(self.record), stand_ins, at)
            if isinstance(outcome, PlanState):
                self._remember_reports(during(outcome.reports, at), step, self.record.absent)
                return outcome
            silent += outcome

    def _remember_reports(self, reports: Report, step: int, absent: list[int]) -> None:
        for k in range(len(self._names)):
            if step == 0:
                self._last_reports[k] = reports.of(k)
            elif k not in absent:
                self._last_reports[k] = spliced(self._last_reports[k], step, reports.of(k))

    def _stand_in(self, k: int, at: slice, network: NetworkState) -> StandIn:
        if at.start == 0 or not network.supplied[k]:
            return StandIn.idle(at.stop - at.start)
        spread = during(self._spreads[k], at) if k in self._spreads else None
        return StandIn.following(during(self._last_reports[k], at), spread)

    def _converse(
        self, dialogue: Dialogue[PlanState], stand_ins: dict[int, StandIn], at: slice
    ) -> Turns[PlanState | list[int]]:
        """The plan, or else those who fell silent. A refusal or failure ends it with an error."""
        requests = next(dialogue)
        while True:
            sent = [None if k in stand_ins else request for k, request in enumerate(requests)]
            replies = yield from self._requester.send(sent, at.start, at.stop - at.start)
            self._raise_on_refusal_or_failure(replies)
            silent = [k for k, reply in enumerate(replies) if reply is None and sent[k] is not None]
            if silent:
                return silent
            for k, stand_in in stand_ins.items():
                request = requests[k]
                if request is not None:
                    replies[k] = stand_in.answer(request)
            if at.start == 0:
                self._spreads |= {k: reply for k, reply in enumerate(replies) if isinstance(reply, Spread)}
            try:
                requests = dialogue.send(replies)
            except StopIteration as finished:
                state: PlanState = finished.value
                return state

    def _raise_on_refusal_or_failure(self, replies: list[Reply | None]) -> None:
        named = dict(zip(self._names, replies, strict=True))
        refusals = {name: reply for name, reply in named.items() if isinstance(reply, Refusal)}
        if refusals:
            raise refused(refusals, self._aggregation.clock)
        for name, reply in named.items():
            if isinstance(reply, Failure):
                raise SolverError(f"the MGCC of {name} failed: {printable(reply.reason)}")
