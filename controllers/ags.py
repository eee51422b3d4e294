"""The aggregation supervisor: it decides when to plan, and leads each plan's dialogue with the MGCCs."""

from collections.abc import Generator

import numpy as np

from controllers import policies
from controllers.aggregation import Aggregation, Minutes, News
from controllers.errors import SolverError
from controllers.events import Event
from controllers.infeasibility import refused
from controllers.messages import Dialogue, Failure, Refusal, Reply, Request
from controllers.planner import Planner, Standing


class Ags:
    def __init__(self, aggregation: Aggregation) -> None:
        self._aggregation, self._planner = aggregation, Planner(aggregation)
        self.minutes = Minutes()

    def tap(self, step: int) -> int:
        return int(self._standing.plan.tap[step])

    def act(self, step: int, news: News) -> Generator[list[Request], list[Reply], None]:
        """Do what is due in this step."""
        minutes = self.minutes = Minutes()
        if step == 0:
            self._standing: Standing = yield from self._checked(self._planner.plan_day(news, minutes))
        elif self._replans_at(step, news):
            try:
                dialogue = self._planner.replan(step, news, self._standing, minutes)
                self._standing = yield from self._checked(dialogue)
            except (SolverError, np.linalg.LinAlgError) as error:
                detail = f"{error}; the last plan stays in force"
                minutes.events.append(Event("solver_failure", "re-plan", step, detail=detail))
        minutes.exposed = self._standing.exposed

    def _replans_at(self, step: int, news: News) -> bool:
        control = self._aggregation.control
        if not control.replans:
            return False
        if policies.is_due(control, step):
            return True
        if news.measured is not None:
            [expected_kw] = self._planner.exchange_kw(self._standing.plan.during(slice(step - 1, step)))
            self.minutes.events += policies.fired(control.replan_on, step, news.measured, expected_kw)
        return bool(self.minutes.events)

    def _checked(self, dialogue: Dialogue[Standing]) -> Generator[list[Request], list[Reply], Standing]:
        """Lead a dialogue, ending it with an error at the first refusal or failure."""
        requests = next(dialogue)
        while True:
            replies = dict(zip(self._aggregation.microgrid_buses, (yield requests), strict=True))
            if refusals := {name: reply for name, reply in replies.items() if isinstance(reply, Refusal)}:
                raise refused(refusals, self._aggregation.clock)
            for name, reply in replies.items():
                if isinstance(reply, Failure):
                    raise SolverError(f"the MGCC of {name} failed: {reply.reason}")
            try:
                requests = dialogue.send(list(replies.values()))
            except StopIteration as finished:
                return finished.value
