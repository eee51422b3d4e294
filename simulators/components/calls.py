"""Calls to someone else's mosaik simulator, here or in another process. Each failure names it."""

import inspect
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, Protocol

from controllers.errors import SimulatorError, blamed
from simulators.remote.peer import START_S, Peer, stalled

_OF_MOSAIK = "get_progress", "get_related_entities", "get_data", "set_data", "set_event"


class Calls(Protocol):
    mosaik: Any  # what the simulator may call in its turn

    async def call(self, method: str, /, *args: object, **kwargs: object) -> Any: ...

    def finalize(self) -> None: ...


@dataclass
class Watchdog:
    """A call in this process cannot be cut short. Another thread asks here whether one is overdue."""

    timeout_s: float
    _under_way: list[tuple[str, str, float, float]] = field(default_factory=list)

    @contextmanager
    def watching(self, name: str, method: str) -> Iterator[None]:
        is_stepping = method in ("step", "get_data")
        entry = name, method, monotonic(), self.timeout_s if is_stepping else max(self.timeout_s, START_S)
        self._under_way.append(entry)
        try:
            yield
        finally:
            self._under_way.remove(entry)

    def is_in(self, *, name: str | None = None, method: str | None = None) -> bool:
        """Whether a call to this component, or of this method, is under way."""
        return any(name == each or method == called for each, called, *_ in self._under_way[:])

    def require_in_time(self) -> None:
        for name, method, since, limit_s in self._under_way[-1:]:
            if monotonic() - since > limit_s:
                raise SimulatorError(stalled(name, method, limit_s))


class LocalCalls:
    """They are made as mosaik makes them, to a simulator of API version 2 too."""

    def __init__(self, name: str, make: Callable[[], Any], watchdog: Watchdog) -> None:
        self._name = name
        self._make = make
        self._watchdog = watchdog
        self._simulator: Any = None
        self.mosaik: Any = None

    async def call(self, method: str, /, *args: object, **kwargs: object) -> Any:
        with self._watchdog.watching(self._name, method):
            if self._simulator is None:
                self._simulator = self._make()
            with blamed(self._name):
                function = getattr(self._simulator, method)
                if method == "init":
                    self._simulator.mosaik = self.mosaik
                    self._simulator.time_resolution = kwargs["time_resolution"]
                    if not _accepts(function, "time_resolution"):
                        del kwargs["time_resolution"]
                result = function(*args, **kwargs)
                if not inspect.isgenerator(result):
                    return result
                try:  # it yields its own calls to mosaik
                    request: Any = next(result)
                    while True:
                        request = result.send(await request)
                except StopIteration as finished:
                    return finished.value

    def finalize(self) -> None:
        """The simulator is let go of, since some close their files only then. One that is stuck is left."""
        simulator, self._simulator = self._simulator, None
        if hasattr(simulator, "finalize") and not self._watchdog.is_in(name=self._name):
            with self._watchdog.watching(self._name, "finalize"), blamed(self._name):
                simulator.finalize()


class RemoteCalls:
    """The peer has its own time-outs, and is ended by whoever started it."""

    def __init__(self, peer: Peer) -> None:
        self._peer = peer
        self.mosaik: Any = None

    async def call(self, method: str, /, *args: object, **kwargs: object) -> Any:
        self._peer.post(method, *args, **kwargs)
        return self._peer.result(self._answer)

    def finalize(self) -> None:
        pass

    def _answer(self, request: object) -> Any:
        match request:
            case [str(method), list(args), dict(kwargs)] if method in _OF_MOSAIK:
                with blamed(f"the call `{method}` of {self._peer.name} to mosaik"):
                    return _at_once(getattr(self.mosaik, method)(*args, **kwargs))
        raise SimulatorError(f"{self._peer.name} sent a malformed request: {request!r:.60}")


def _accepts(function: Callable[..., Any], keyword: str) -> bool:
    parameters = inspect.signature(function).parameters
    return keyword in parameters or any(each.kind == each.VAR_KEYWORD for each in parameters.values())


def _at_once(coroutine: Coroutine[Any, Any, Any]) -> Any:
    """The result of one that waits for nothing."""
    try:
        coroutine.send(None)
    except StopIteration as finished:
        return finished.value
    raise RuntimeError("it cannot be answered within the step")
