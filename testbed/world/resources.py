"""What lasts through all days of a run: the actual values, the components, and other processes."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scenarios.arrays import Floats
from scenarios.loading.connection_checks import foresight_problem
from scenarios.model.devices.kinds import UnitConditions
from scenarios.model.microgrid import Microgrid
from scenarios.model.trajectory import MicrogridState
from scenarios.scenario import Portfolio
from scenarios.spec.plugins import Code
from simulators.components.exchange import Exchange
from simulators.forecast import Forecasts
from simulators.models.actuals import Actuals
from simulators.models.forecasts import Insight
from simulators.models.random_draws import realise
from simulators.plant import Levels, Plant
from simulators.remote.peer import Peer
from testbed.world.components import Components
from testbed.world.plugins import make


class Resources:
    """All that it starts is ended by the `stack`. A plan alone starts only the components that it can use."""

    def __init__(
        self, portfolio: Portfolio, *, seed: int, simulated: bool, timeout_s: float, stack: ExitStack
    ) -> None:
        self._portfolio = portfolio
        self._timeout_s = timeout_s
        self._stack = stack
        self._reality = realise(portfolio, seed)
        self.event_schedule = self._reality.event_schedule
        self.peers: list[Peer] = []
        self._forecaster = self.plugin(portfolio.spec.plugins.forecaster, Forecasts.METHODS)
        self._components = None
        self.exchange: Exchange | None = None  # with the components, in each simulated step
        sources = {}
        wiring = portfolio.wiring if simulated else portfolio.wiring.for_plans()
        if wiring.components:
            self._components = Components(
                portfolio,
                wiring,
                seed=seed,
                drawn=self._reality.levels,
                timeout_s=timeout_s,
                new_peer=partial(self.peer, grace_s=timeout_s),  # a recorder may write its file as it ends
                stack=stack,
            )
            exchange = self._components.exchange
            self.exchange = exchange if simulated else None
            for row, profile in enumerate(portfolio.profiles):
                if profile.key in wiring.driven_profiles:
                    sources[row] = partial(exchange.available_kw, profile)
        self._actuals = Actuals(
            portfolio.profiles, portfolio.clock, self._reality.levels, self.event_schedule, sources
        )

    @property
    def doubts(self) -> list[str]:
        return [] if self._components is None else self._components.doubts

    def plugin(self, code: Code | None, methods: Sequence[str]) -> Any:
        if code is None:
            return None
        document = self._portfolio.document
        return make(code.python, code.params, methods, document.folder, document.objects)

    def peer(self, name: str, **options: float) -> Peer:
        peer = self._stack.enter_context(Peer(name, self._timeout_s, **options))
        self.peers.append(peer)
        return peer

    def levels(self, at: slice, owner: str) -> Levels:
        rows = self._rows(owner)

        def levels(step: int) -> Floats:
            self._actuals.reach(rows, at.start + step + 1)
            return self._actuals.levels[rows, at.start + step]

        return levels

    def plant(self, today: Portfolio, at: slice, microgrid: Microgrid, state: MicrogridState) -> Plant:
        return Plant(
            microgrid=microgrid.under(self._actual_conditions(at, microgrid)),
            profiles=today.profiles_of(microgrid.name),
            levels=self.levels(at, microgrid.name),
            event_schedule=self.event_schedule.during(at),
            responses=dict if self.exchange is None else partial(self.exchange.responses, microgrid.name),
            state=state,
        )

    def forecasts(
        self, today: Portfolio, at: slice, owner: str, *, perfect: bool, look_ahead: int | None
    ) -> Forecasts:
        """Actual values reach a forecast in two ways only: the policy `perfect`, and a stated skill."""
        profiles = []
        insights = {}
        for row in self._rows(owner):
            profile = today.profiles[row]
            skilled = profile.error.skill and profile.issues is None
            if found := foresight_problem(self._portfolio.wiring, profile, perfect):  # of an owner's file
                link, problem = found
                raise self._portfolio.document.error(link.key, problem)
            if perfect or skilled:
                self._actuals.reach([row], at.stop)
            if perfect:
                no_error = np.zeros_like(profile.forecast)
                actual = self._actuals.levels[row, at]
                profile = replace(profile, forecast=actual, error_mean=no_error, error_size=no_error)
            elif skilled:
                insights[profile.key] = Insight(self._actuals.levels[row, at], self._reality.blur[row, at])
            profiles.append(profile)
        conditions: UnitConditions = ()
        for microgrid in today.microgrids:
            if microgrid.name == owner:
                conditions = self._actual_conditions(at, microgrid) if perfect else microgrid.conditions
        plugin = None if perfect else self._forecaster
        return Forecasts(profiles, today.clock, look_ahead, insights, plugin, conditions)

    def _actual_conditions(self, at: slice, microgrid: Microgrid) -> UnitConditions:
        found = [self._reality.surroundings.get((microgrid.name, unit.name)) for unit in microgrid.units]
        return tuple(None if each is None else each.actual(at) for each in found)

    def _rows(self, owner: str) -> list[int]:
        return [row for row, profile in enumerate(self._portfolio.profiles) if profile.microgrid == owner]
