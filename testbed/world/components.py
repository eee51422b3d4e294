"""Starting a scenario's components, and their world."""

from collections.abc import Callable
from contextlib import ExitStack

from scenarios.arrays import Floats
from scenarios.components.wiring import Wiring
from scenarios.loading.connection_checks import check_variables
from scenarios.loading.diagnostics import Diagnostics
from scenarios.plugins.references import parts
from scenarios.scenario import Portfolio
from scenarios.spec.microgrid import Battery
from simulators.components.assembly import ComponentParts
from simulators.components.calls import Watchdog
from simulators.components.doubts import doubts
from simulators.components.exchange import Exchange
from simulators.components.proxy import Supervised
from simulators.components.ticks import Ticks
from simulators.components.world import ComponentWorld
from simulators.remote.peer import Peer
from testbed.world.fmu_hosts import FmuCalls, fmu_of, host_fmu
from testbed.world.simulator_hosts import host_simulator

_SAME_SOC_PERCENT = 0.5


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
        watchdog = Watchdog(timeout_s)
        diagnostics = Diagnostics(portfolio.document)
        fmus = {}
        for name, component in wiring.components.items():
            if component.spec.is_fmu:
                with diagnostics.at(component.key):
                    fmus[name] = fmu_of(component, portfolio.document.folder)
        units = check_variables(wiring, fmus, diagnostics)
        diagnostics.raise_errors()
        self._late_warnings = [each for each in diagnostics.warnings if each not in portfolio.warnings]

        # All FMUs' processes are started before any is waited for.
        self._fmu_calls = {
            name: FmuCalls(wiring.components[name].label, fmu, new_peer, stack) for name, fmu in fmus.items()
        }
        hosted = {}
        for name, component in wiring.components.items():
            if name in fmus:
                hosted[name] = host_fmu(component, self._fmu_calls[name], portfolio, wiring, units)
            else:
                hosted[name] = host_simulator(component, portfolio, seed, new_peer, watchdog)
        ticks = Ticks.fitting(portfolio.clock, [each.resolution_s for each in hosted.values()])
        proxies = {
            name: Supervised(wiring.components[name].label, each.calls, each.params, each.resolution_s, ticks)
            for name, each in hosted.items()
        }
        world_parts = ComponentParts(
            document=portfolio.document,
            wiring=wiring,
            ticks=ticks,
            proxies=proxies,
            entities={name: each.entities for name, each in hosted.items()},
            fmus=fmus,
            units=units,
        )
        world = ComponentWorld(world_parts, watchdog)
        stack.push(world.close)
        world.start()
        _require_initial_socs(portfolio, world)
        self.exchange = Exchange(portfolio, world, drawn)

    @property
    def doubts(self) -> list[str]:
        logged = [calls.doubt for calls in self._fmu_calls.values()]
        return [*self._late_warnings, *doubts(self.exchange), *filter(None, logged)]


def _require_initial_socs(portfolio: Portfolio, world: ComponentWorld) -> None:
    """An FMU tells its state of charge before its first step. A mosaik simulator need not."""
    wiring = world.parts.wiring
    for key, member, part in parts(portfolio.spec):
        port = wiring.real_units.get(member, {}).get("soc_percent")
        if port is None or not isinstance(part, Battery):
            continue
        [link] = wiring.driven[port]
        if link in world.assembled.at_start:
            percent = world.parts.units[link].convert(world.assembled.at_start[link])
            if abs(percent - part.soc_initial_percent) > _SAME_SOC_PERCENT:
                problem = f"its FMU starts at {percent:.4g} %. Set that in the FMU's `parameters`."
                raise portfolio.document.error((*key, "soc_initial_percent"), problem)
