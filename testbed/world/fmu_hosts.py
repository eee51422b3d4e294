"""Starting each FMU in a process of its own."""

import re
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from controllers.errors import SimulatorError, printable
from scenarios.clock import STEP_S
from scenarios.components.conversions import LinkUnits
from scenarios.components.wiring import Component, Link, SeriesEnd, Variable, Wiring
from scenarios.errors import InputError
from scenarios.plugins.fmu_description import Fmu, read_fmu
from scenarios.scenario import Portfolio
from scenarios.spec.components import EntitySpec
from simulators.components.calls import RemoteCalls
from simulators.components.fmu_files import unpack
from simulators.components.modelica import compiled
from simulators.remote.peer import START_S, Peer
from testbed.world.processes import launch_module
from testbed.world.simulator_hosts import Hosted

_LOG_LINES = 3  # the last so many go into an error message
_CHATTER = re.compile(r"LOG_SOLVER *\| info")  # OpenModelica describes its integrator
_LOG_BYTES = 2**20  # that are read


def fmu_of(component: Component, folder: Path) -> Fmu:
    """A Modelica source is compiled for it."""
    spec = component.spec
    if spec.modelica is not None:
        return read_fmu(spec, compiled(folder / spec.modelica, spec.model))
    return read_fmu(spec, folder / str(spec.fmu))


def _exchange_s(component: Component, wiring: Wiring) -> float:
    """The testbed's values hold for a step, so an FMU that meets no other component takes a step at once."""
    links = *wiring.links_into(component.name), *wiring.links_from(component.name)
    meets_others = any(
        isinstance(link.source, Variable) and isinstance(link.target, Variable) for link in links
    )
    return component.spec.step_s if meets_others else STEP_S


class FmuCalls(RemoteCalls):
    """Each failure comes with the last lines of the FMU's own log."""

    def __init__(self, label: str, fmu: Fmu, new_peer: Callable[[str], Peer], stack: ExitStack) -> None:
        temporary = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="testbed-fmu-")))
        self.fmu = fmu
        self.folder = temporary / "fmu"
        self._log = temporary / "log.txt"
        self._log.touch()
        try:
            unpack(fmu, self.folder)
        except Exception as error:  # FMPy raises plain exceptions
            raise InputError(f"{label} cannot be started: {printable(error)}") from error
        self.peer = new_peer(label)
        launch_module(self.peer, "testbed.world.fmu_process", str(self._log), PYTHONUNBUFFERED="1")
        super().__init__(self.peer)

    async def call(self, method: str, /, *args: object, **kwargs: object) -> Any:
        try:
            return await super().call(method, *args, **kwargs)
        except SimulatorError as error:
            message = str(error).removesuffix(".")
            if lines := self._lines():
                message += f". It logged: {printable(' '.join(lines[-_LOG_LINES:]))}"
            kind = InputError if method == "init" else SimulatorError
            raise kind(message) from error

    @property
    def doubt(self) -> str | None:
        lines = [line for line in self._lines() if "warning" in line.casefold() or line.startswith("Error")]
        return f"{self.peer.name} logged a warning: {printable(lines[-1])}" if lines else None

    def _lines(self) -> list[str]:
        with self._log.open("rb") as file:
            file.seek(max(self._log.stat().st_size - _LOG_BYTES, 0))
            lines = [line.strip("| \t") for line in file.read().decode(errors="replace").splitlines()]
        return [line for line in lines if line and not _CHATTER.match(line)]


def host_fmu(
    component: Component,
    calls: FmuCalls,
    portfolio: Portfolio,
    wiring: Wiring,
    units: Mapping[Link, LinkUnits],
) -> Hosted:
    """An input starts at its first value if that is known before the run."""
    calls.peer.meet(START_S + 2 * len(wiring.components))
    exchange_s = _exchange_s(component, wiring)
    start_values = dict(component.spec.parameters)
    inputs = []
    for link in wiring.links_into(component.name):
        assert isinstance(link.target, Variable)
        inputs.append(link.target.name)
        first = link.initial
        if isinstance(link.source, SeriesEnd) and not link.delay_s:
            first = float(portfolio.series[link.source.key][0])
        if first is not None:
            start_values[link.target.name] = units[link].convert(first)
    read = [*(link.source for link in wiring.links_from(component.name)), *component.recorded]
    params = {
        "label": component.label,
        "folder": str(calls.folder),
        "substeps": calls.fmu.substeps * round(exchange_s / component.spec.step_s),
        "start_values": start_values,
        "inputs": inputs,
        "outputs": list(dict.fromkeys(each.name for each in read if isinstance(each, Variable))),
    }
    return Hosted(calls=calls, params=params, entities={"": EntitySpec()}, resolution_s=exchange_s)
