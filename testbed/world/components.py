"""Starting a scenario's components, and their world."""

import os
import shlex
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

from scenarios.arrays import Floats
from scenarios.clock import STEP_S
from scenarios.components.wiring import Component, Wiring
from scenarios.errors import InputError
from scenarios.loading.connection_checks import check_variables
from scenarios.loading.diagnostics import Diagnostics
from scenarios.plugins.fmu_description import Fmu
from scenarios.plugins.references import folder_of, parts
from scenarios.scenario import Portfolio, Scenario
from scenarios.spec.components import EntitySpec
from scenarios.spec.microgrid import Battery
from simulators.components.assembly import ComponentParts
from simulators.components.calls import Calls, LocalCalls, RemoteCalls, Watchdog
from simulators.components.doubts import doubts
from simulators.components.exchange import Exchange
from simulators.components.proxy import Supervised
from simulators.components.ticks import Ticks
from simulators.components.world import ComponentWorld
from simulators.remote.peer import START_S, Peer
from testbed.world.fmu_hosts import FmuCalls, exchange_s, fmu_of, fmu_params
from testbed.world.plugins import make

_SAME_SOC_PERCENT = 0.5


def read_fmus(portfolio: Portfolio, wiring: Wiring, diagnostics: Diagnostics) -> dict[str, Fmu]:
    """Of every component that runs as an FMU. This compiles the Modelica sources."""
    fmus = {}
    for name, component in wiring.components.items():
        if component.spec.is_fmu:
            with diagnostics.at(component.key):
                fmus[name] = fmu_of(component, portfolio.document.folder)
    return fmus


class Components:
    """All that it starts is ended by the `stack`."""

    def __init__(
        self,
        portfolio: Portfolio,
        wiring: Wiring,
        *,
        seed: int,
        drawn: Floats,
        timeout_s: float,
        new_peer: Callable[[str], Peer],
        stack: ExitStack,
    ) -> None:
        self._portfolio = portfolio
        self._seed = seed
        self._new_peer = new_peer
        self._watchdog = Watchdog(timeout_s)
        diagnostics = Diagnostics(portfolio.document)
        fmus = read_fmus(portfolio, wiring, diagnostics)
        units = check_variables(wiring, fmus, diagnostics)
        diagnostics.raise_errors()
        self._late_warnings = [each for each in diagnostics.warnings if each not in portfolio.warnings]

        resolutions_s = {
            name: exchange_s(component, wiring) if name in fmus else component.spec.time_resolution
            for name, component in wiring.components.items()
        }
        ticks = Ticks.fitting(portfolio.clock, resolutions_s.values())
        self._fmu_calls = {
            name: FmuCalls(wiring.components[name].label, fmu, new_peer, stack) for name, fmu in fmus.items()
        }
        proxies = {}
        entities = {}
        for name, component in wiring.components.items():
            calls: Calls
            if name in fmus:
                calls = self._fmu_calls[name]
                calls.peer.meet(START_S + 2 * len(fmus))
                params = fmu_params(component, fmus[name], calls.folder, portfolio, wiring, units)
                entities[name] = {"": EntitySpec()}
            else:
                calls = self._simulator(component)
                params = self._filled(component, component.spec.params)
                entities[name] = self._entities(component)
            proxies[name] = Supervised(component.label, calls, params, resolutions_s[name], ticks)
        world_parts = ComponentParts(
            document=portfolio.document,
            wiring=wiring,
            ticks=ticks,
            proxies=proxies,
            entities=entities,
            fmus=fmus,
            units=units,
        )
        world = ComponentWorld(world_parts, self._watchdog)
        stack.push(world.close)
        world.start()
        self._require_initial_socs(world)
        self.exchange = Exchange(portfolio, world, drawn)

    @property
    def doubts(self) -> list[str]:
        logged = [calls.doubt for calls in self._fmu_calls.values()]
        return [*self._late_warnings, *doubts(self.exchange), *filter(None, logged)]

    def _simulator(self, component: Component) -> Calls:
        spec, document = component.spec, self._portfolio.document
        if spec.python is not None:
            maker = partial(make, spec.python, {}, ["step"], document.folder, document.objects)
            return LocalCalls(component.label, maker, self._watchdog)
        if spec.connect is not None:
            peer = self._new_peer(f"{component.label} at {spec.connect}")
            peer.connect(spec.connect)
            return RemoteCalls(peer)
        arguments = _split(str(spec.cmd))
        peer = self._new_peer(component.label)
        peer.launch(
            lambda address: [str(each) for each in self._filled(component, arguments, addr=address)],
            str(folder_of(spec, document.folder)),
            {},
        )
        peer.meet(START_S)
        return RemoteCalls(peer)

    def _entities(self, component: Component) -> dict[str, EntitySpec]:
        """The component's own `model` and `model_params` hold for each entity that does not say otherwise."""
        spec = component.spec
        return {
            name: EntitySpec(
                model=entity.model or spec.model,
                model_params=self._filled(component, spec.model_params | entity.model_params),
            )
            for name, entity in (spec.entities or {"": EntitySpec()}).items()
        }

    def _filled(self, component: Component, value: Any, **more: str) -> Any:
        portfolio = self._portfolio
        words: dict[str, object] = {
            "folder": str(folder_of(component.spec, portfolio.document.folder)),
            "start": f"{portfolio.clock.times[0]:%Y-%m-%d %H:%M:%S}",
            "python": sys.executable,
            "duration": round(portfolio.clock.steps * STEP_S / component.spec.time_resolution),
            "seed": self._seed,
        }
        if isinstance(portfolio, Scenario):
            words["policy"] = portfolio.spec.control.policy
        return _filled(value, words | more)

    def _require_initial_socs(self, world: ComponentWorld) -> None:
        for key, member, part in parts(self._portfolio.spec):
            port = world.parts.wiring.real_units.get(member, {}).get("soc_percent")
            if port is None or not isinstance(part, Battery):
                continue
            [link] = world.parts.wiring.driven[port]
            if link in world.assembled.at_start:
                percent = world.parts.units[link].convert(world.assembled.at_start[link])
                if abs(percent - part.soc_initial_percent) > _SAME_SOC_PERCENT:
                    problem = f"its FMU starts at {percent:.4g} %. Set that in the FMU's `parameters`."
                    raise self._portfolio.document.error((*key, "soc_initial_percent"), problem)


def _split(command: str) -> list[str]:
    try:
        return shlex.split(command, posix=os.name == "posix")
    except ValueError as error:
        raise InputError(f"cannot read the command {command!r}: {error}.") from None


def _filled(value: Any, words: Mapping[str, object]) -> Any:
    """With each %(word)s replaced. One that stands alone keeps its type, and other percent signs stay."""
    if isinstance(value, dict):
        return {key: _filled(item, words) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, words) for item in value]
    if isinstance(value, str):
        for word, meaning in words.items():
            if value == f"%({word})s":
                return meaning
            value = value.replace(f"%({word})s", str(meaning))
    return value
