"""Starting a third party's mosaik simulator where the scenario wants it: here, by a command, or elsewhere."""

import os
import shlex
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from scenarios.clock import STEP_S
from scenarios.components.wiring import Component
from scenarios.errors import InputError
from scenarios.plugins.references import folder_of
from scenarios.scenario import Portfolio, Scenario
from scenarios.spec.components import EntitySpec
from simulators.components.calls import Calls, LocalCalls, RemoteCalls, Watchdog
from simulators.remote.peer import START_S, Peer
from testbed.world.plugins import make


@dataclass(frozen=True, kw_only=True)
class Hosted:
    """A component that is ready for mosaik's first call."""

    calls: Calls
    params: Mapping[str, Any]
    entities: Mapping[str, EntitySpec]  # by name; the empty name leaves them their own ids
    resolution_s: float


def host_simulator(
    component: Component, portfolio: Portfolio, seed: int, new_peer: Callable[[str], Peer], watchdog: Watchdog
) -> Hosted:
    spec, document = component.spec, portfolio.document
    folder = str(folder_of(spec, document.folder))
    words: dict[str, object] = {
        "folder": folder,
        "start": f"{portfolio.clock.times[0]:%Y-%m-%d %H:%M:%S}",
        "duration": round(portfolio.clock.steps * STEP_S / spec.time_resolution),
        "python": sys.executable,
        "seed": seed,
    }
    if isinstance(portfolio, Scenario):
        words["policy"] = portfolio.spec.control.policy
    calls: Calls
    if spec.python is not None:
        maker = partial(make, spec.python, {}, ["step"], document.folder, document.objects)
        calls = LocalCalls(component.label, maker, watchdog)
    elif spec.connect is not None:
        peer = new_peer(f"{component.label} at {spec.connect}")
        peer.connect(spec.connect)
        calls = RemoteCalls(peer)
    else:
        arguments = _split(str(spec.cmd))
        peer = new_peer(component.label)
        peer.launch(lambda address: list(map(str, _filled(arguments, words | {"addr": address}))), folder, {})
        peer.meet(START_S)
        calls = RemoteCalls(peer)
    # The component's own `model` and `model_params` hold for each entity that does not say otherwise.
    entities = {
        name: EntitySpec(
            model=entity.model or spec.model,
            model_params=_filled(spec.model_params | entity.model_params, words),
        )
        for name, entity in (spec.entities or {"": EntitySpec()}).items()
    }
    return Hosted(
        calls=calls, params=_filled(spec.params, words), entities=entities, resolution_s=spec.time_resolution
    )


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
