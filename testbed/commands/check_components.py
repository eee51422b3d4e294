"""A scenario's components, their connections and the testbed's ports, in words."""

import asyncio
import textwrap
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from controllers.errors import printable
from scenarios.components.conversions import LinkUnits
from scenarios.components.ports import Port
from scenarios.components.wiring import Component, Link
from scenarios.loading.connection_checks import check_variables
from scenarios.loading.connections import all_ports
from scenarios.loading.diagnostics import Diagnostics
from scenarios.plugins.fmu_description import Fmu
from scenarios.scenario import Portfolio
from simulators.components.calls import Watchdog
from simulators.remote.peer import START_S, Peer
from testbed.world.fmu_hosts import fmu_of
from testbed.world.simulator_hosts import host_simulator

_WIDTH = 110
_MOST_LISTED = 60


def describe_components(portfolio: Portfolio, allow_code: bool) -> list[str]:
    """With `allow_code`, Modelica sources are compiled, and simulators are asked for their models."""
    wiring = portfolio.wiring
    if not wiring.components and portfolio.spec.components is None:
        return []
    diagnostics = Diagnostics(portfolio.document)
    fmus = {}
    lines = ["Components:"]
    for name, component in wiring.components.items():
        lines.append(f"  {name}")
        with diagnostics.at(component.key):
            if component.kind == "fmu" or (component.kind == "modelica" and allow_code):
                fmus[name] = fmu_of(component, portfolio.document.folder)
                lines += _variables(fmus[name])
            elif component.spec.connect is not None:
                lines.append("    Its variables are checked as the run starts.")
            elif allow_code:
                lines += _models(_meta(component, portfolio))
            else:
                lines.append("    Its variables are checked as the run starts. --allow-code lists them here.")
    units = check_variables(wiring, fmus, diagnostics)
    diagnostics.raise_errors()
    lines += ["Connections:", *(f"  {_link(link, units.get(link))}" for link in wiring.links)]
    ports = all_ports(portfolio)
    lines += ["Input ports of the testbed:", *_ports(port for port in ports if port.needed is not None)]
    lines += ["Output ports of the testbed:", *_ports(port for port in ports if port.known is not None)]
    return lines + [f"Warning: {each}" for each in diagnostics.warnings if each not in portfolio.warnings]


def _variables(fmu: Fmu) -> list[str]:
    lines = []
    for causality in "input", "output", "parameter":
        names = [name for name, variable in fmu.variables.items() if variable.causality == causality]
        with_units = [f"{name} ({fmu.unit_of(name)})" if fmu.unit_of(name) else name for name in names]
        lines += _listed(f"    {causality}s: ", with_units)
    return [*lines, f"    It takes steps of {fmu.spec.step_s / fmu.substeps:g} s."]


def _meta(component: Component, portfolio: Portfolio) -> Any:
    """Its reply to `init`. No entity is created, since a recorder would then empty its file."""
    with ExitStack() as stack:

        def new_peer(name: str) -> Peer:
            return stack.enter_context(Peer(name, START_S))

        hosted = host_simulator(component, portfolio, 0, new_peer, Watchdog(START_S))
        call = hosted.calls.call("init", component.name, time_resolution=hosted.resolution_s, **hosted.params)
        with ThreadPoolExecutor(1) as pool:  # a notebook's own thread already runs an event loop
            return pool.submit(asyncio.run, call).result()


def _models(meta: Any) -> list[str]:
    models = meta.get("models") if isinstance(meta, Mapping) else None
    lines = []
    for name, model in models.items() if isinstance(models, Mapping) else ():
        keys = "attrs", "trigger", "non-trigger", "persistent", "non-persistent"
        attributes = list(dict.fromkeys(str(each) for key in keys for each in model.get(key, ())))
        if model.get("any_inputs"):
            attributes.append("any input")
        lines += _listed(f"    model {printable(name)}: ", attributes or ["no attributes"])
    return lines


def _link(link: Link, units: LinkUnits | None) -> str:
    notes = []
    if units is not None and units.source and units.target and units.source != units.target:
        notes.append(f"{units.source} to {units.target}")
    elif units is not None and (units.source or units.target):
        notes.append(f"in {units.source or units.target}")
    if link.scale != 1:
        notes.append(f"times {link.scale:g}")
    if link.delay_s:
        notes.append("a step late" if link.is_a_step_late else f"{link.delay_s} s late")
    if link.initial is not None:
        notes.append(f"at first {link.initial}")
    return f"{link}: {', '.join(notes)}" if notes else str(link)


def _ports(ports: Iterable[Port]) -> list[str]:
    """Those of a microgrid, or of one kind, together."""
    groups: dict[tuple[str, str], list[str]] = {}
    for port in ports:
        groups.setdefault((port.microgrid, "" if port.microgrid else port.owner), []).append(str(port))
    return [line for names in groups.values() for line in _listed("  ", names)]


def _listed(head: str, names: list[str]) -> list[str]:
    shown = [printable(name).replace(" ", "\0") for name in names[:_MOST_LISTED]]  # a name is not broken
    text = ", ".join(shown) + (f" and {len(names) - len(shown)} more" if len(names) > len(shown) else "")
    indent = " " * (len(head) - len(head.lstrip()) + 2)
    lines = textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=head,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace("\0", " ") for line in lines]
