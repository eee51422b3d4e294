"""What lasts through all days of a run: the actual values, other people's models, and other processes."""

import os
import shlex
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.files.document import Key
from scenarios.model.microgrid import Microgrid
from scenarios.model.trajectory import MicrogridState
from scenarios.plugins.fmu_description import read_fmu
from scenarios.plugins.references import Part, folder_of, parts
from scenarios.scenario import Portfolio
from scenarios.spec.members import Follower
from scenarios.spec.microgrid import Battery
from scenarios.spec.plugins import Code, SimulatorSpec
from simulators.forecast import Forecasts
from simulators.models.actuals import Actuals, Source
from simulators.models.fmu import Drive, Instance
from simulators.models.forecasts import Insight
from simulators.models.random_draws import realise
from simulators.models.third_party import Call, ThirdPartySimulator, local_calls
from simulators.plant import Levels, Plant
from simulators.remote.peer import START_S, Peer
from testbed.world.plugins import make

_SAME_SOC_PERCENT = 0.5


class Resources:
    """All that it starts is ended by the `stack`. A plan alone drives no unit's FMU."""

    def __init__(
        self, portfolio: Portfolio, *, seed: int, simulated: bool, timeout_s: float, stack: ExitStack
    ) -> None:
        self._portfolio = portfolio
        self._timeout_s = timeout_s
        self._stack = stack
        self._reality = realise(portfolio, seed)
        self.event_schedule = self._reality.event_schedule
        self.peers: list[Peer] = []
        self._third_party: list[ThirdPartySimulator] = []
        self._drives: dict[str, dict[int, Drive]] = {microgrid.name: {} for microgrid in portfolio.microgrids}
        self._forecaster = self.plugin(portfolio.spec.plugins.forecaster, Forecasts.METHODS)
        sources = {}
        rows = {profile.key: row for row, profile in enumerate(portfolio.profiles)}
        units = {microgrid.name: microgrid.unit_names for microgrid in portfolio.microgrids}
        for key, (owner, name), part in parts(portfolio.spec):
            label = f"{owner} {name}".strip()
            if isinstance(part, Follower) and part.simulator is not None:
                sources[rows[owner, name]] = self._simulator(f"the simulator of {label}", part.simulator)
            elif part.fmu is not None:
                instance = self._fmu(f"the FMU of {label}", key, part)
                if isinstance(part, Follower):
                    sources[rows[owner, name]] = Source(instance.name, partial(_mean_kw, instance))
                elif simulated:
                    self._drives[owner][units[owner].index(name)] = Drive(instance)
        self._actuals = Actuals(
            portfolio.profiles, portfolio.clock, self._reality.levels, self.event_schedule, sources
        )

    @property
    def doubts(self) -> list[str]:
        return [each.doubt for each in self._third_party if each.doubt is not None]

    def plugin(self, code: Code | None, methods: Sequence[str]) -> Any:
        if code is None:
            return None
        document = self._portfolio.document
        return make(code.python, code.params, methods, document.folder, document.objects)

    def peer(self, name: str) -> Peer:
        peer = Peer(name, self._timeout_s)
        self.peers.append(peer)
        self._stack.callback(peer.close)
        self._stack.callback(peer.stop)
        return peer

    def levels(self, at: slice, owner: str) -> Levels:
        rows = self._rows(owner)

        def levels(step: int) -> Floats:
            self._actuals.reach(at.start + step + 1)
            return self._actuals.levels[rows, at.start + step]

        return levels

    def plant(self, today: Portfolio, at: slice, microgrid: Microgrid, state: MicrogridState) -> Plant:
        return Plant(
            microgrid=microgrid,
            profiles=today.profiles_of(microgrid.name),
            levels=self.levels(at, microgrid.name),
            event_schedule=self.event_schedule.during(at),
            drives=self._drives[microgrid.name],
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
            if (perfect or skilled) and row in self._actuals.sources:
                self._actuals.reach(at.stop)
            if perfect:
                no_error = np.zeros_like(profile.forecast)
                actual = self._actuals.levels[row, at]
                profile = replace(profile, forecast=actual, error_mean=no_error, error_size=no_error)
            elif skilled:
                insights[profile.key] = Insight(self._actuals.levels[row, at], self._reality.blur[row, at])
            profiles.append(profile)
        return Forecasts(profiles, today.clock, look_ahead, insights, None if perfect else self._forecaster)

    def _rows(self, owner: str) -> list[int]:
        return [row for row, profile in enumerate(self._portfolio.profiles) if profile.microgrid == owner]

    def _simulator(self, name: str, spec: SimulatorSpec) -> Source:
        document = self._portfolio.document
        clock = self._portfolio.clock
        folder = str(folder_of(spec, document.folder))
        words = {"folder": folder, "start": f"{clock.times[0]:%Y-%m-%d %H:%M:%S}", "python": sys.executable}
        call: Call
        if spec.python is not None:
            simulator = make(spec.python, {}, ["step"], document.folder, document.objects)
            call = local_calls(name, simulator)
            if hasattr(simulator, "finalize"):
                self._stack.callback(call, "finalize")
        else:
            peer = self.peer(name if spec.connect is None else f"{name} at {spec.connect}")
            if spec.connect is not None:
                peer.connect(spec.connect)
            else:
                arguments = _split(str(spec.cmd))
                peer.launch(lambda address: _filled(arguments, words | {"addr": address}), folder, {})
                peer.meet(START_S)
            call = peer.call
        third_party = ThirdPartySimulator(name, call, spec, lambda value: _filled(value, words), clock)
        self._third_party.append(third_party)
        return Source(name, third_party.power_kw, spec.clip)

    def _fmu(self, name: str, key: Key, part: Part) -> Instance:
        assert part.fmu is not None
        series = [
            self._portfolio.series[*key, "fmu", "series", k, "value"] for k in range(len(part.fmu.series))
        ]
        instance = Instance(name, read_fmu(part.fmu, self._portfolio.document.folder, part), series)
        self._stack.callback(instance.close)
        first = instance.start()
        if (
            isinstance(part, Battery)
            and abs(first["soc_percent"] - part.soc_initial_percent) > _SAME_SOC_PERCENT
        ):
            problem = f"its FMU starts at {first['soc_percent']:.4g} %. Set that in fmu.parameters."
            raise self._portfolio.document.error((*key, "soc_initial_percent"), problem)
        return instance


def _mean_kw(instance: Instance, step: int, otherwise_kw: float) -> float:
    return float(np.mean(instance.advance({"p_kw": otherwise_kw})["p_kw"]))


def _split(command: str) -> list[str]:
    try:
        return shlex.split(command, posix=os.name == "posix")
    except ValueError as error:
        raise InputError(f"cannot read the command {command!r}: {error}.") from None


def _filled(value: Any, words: dict[str, str]) -> Any:
    """With each %(word)s replaced. Any other percent sign stays, as in a date's format."""
    if isinstance(value, dict):
        return {key: _filled(item, words) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, words) for item in value]
    if isinstance(value, str):
        for word, text in words.items():
            value = value.replace(f"%({word})s", text)
    return value
