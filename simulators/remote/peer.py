"""A mosaik simulator in another process, which is watched so that it cannot hang a run or outlive it."""

import os
import signal
import socket
import subprocess
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from time import monotonic, sleep
from typing import Any

from mosaik_api_v3.connection import FAILURE, REQUEST, SUCCESS

from controllers.errors import SimulatorError, printable
from controllers.protocol.codec import MalformedError
from scenarios.spec.fields import host_and_port
from simulators.remote.connection import Connection

START_S = 60.0  # the least time that a new process gets to load its libraries
_GRACE_S = 2.0  # for a process to end by itself
_POLL_S = 0.1  # between tries to connect


def stalled(name: str, method: str, limit_s: float) -> str:
    return f"{name} stalled: no answer to `{method}` within {limit_s:g} s (control.timeout_s)"


class Peer:
    """`post` and `result` are the two halves of a `call`, so that several peers can work at once."""

    def __init__(self, name: str, timeout_s: float, grace_s: float = _GRACE_S) -> None:
        self.name = name
        self._grace_s = grace_s
        self._timeout_s = timeout_s
        self._process: subprocess.Popen[bytes] | None = None
        self._listener: socket.socket | None = None
        self._connection: Connection | None = None
        self._number = -1  # of the last call
        self._method = ""  # of the call that is not answered yet
        self._lock = threading.Lock()

    def __enter__(self) -> "Peer":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.stop()
        finally:
            self.close()

    def launch(
        self, command: Callable[[str], Sequence[str]], cwd: str | None, env: Mapping[str, str]
    ) -> None:
        """Start a process, given the address on loopback that it is to connect to. `meet` waits for that."""
        self._listener = socket.create_server(("127.0.0.1", 0))
        arguments = command(f"127.0.0.1:{self._listener.getsockname()[1]}")
        try:
            # In a session of its own it is deaf to Ctrl-C, and can be ended with all that it has started.
            self._process = subprocess.Popen(
                arguments,
                stdin=subprocess.DEVNULL,
                cwd=cwd,
                env={**os.environ, **env},
                start_new_session=True,
            )
        except OSError as error:
            raise SimulatorError(f"{self.name} could not be started: {error}") from None

    def meet(self, within_s: float) -> None:
        """Wait for the launched process to connect."""
        assert self._listener is not None and self._process is not None
        self._listener.settimeout(_POLL_S)
        within_s = max(within_s, self._timeout_s)
        deadline = monotonic() + within_s
        while self._connection is None:
            with suppress(TimeoutError):
                self._connection = Connection(self._listener.accept()[0])
            if self._connection is None and self._process.poll() is not None:
                raise SimulatorError(f"{self._ended()} before it had connected")
            if self._connection is None and monotonic() > deadline:
                raise SimulatorError(f"{self.name} did not connect within {within_s:g} s of its start")
        self._listener.close()

    def connect(self, address: str) -> None:
        """Connect to a served simulator, which may be started later than this side."""
        deadline = monotonic() + self._timeout_s
        while self._connection is None:
            try:
                self._connection = Connection(
                    socket.create_connection(host_and_port(address), self._timeout_s)
                )
            except (OSError, UnicodeError) as error:
                if not isinstance(error, ConnectionRefusedError) or monotonic() > deadline:
                    cause = getattr(error, "strerror", None) or error
                    raise SimulatorError(
                        f"{self.name} could not be reached: {cause}. Is it being served? "
                        f"It is waited for up to {self._timeout_s:g} s (control.timeout_s)"
                    ) from None
                sleep(_POLL_S)

    def call(self, method: str, /, *args: object, **kwargs: object) -> Any:
        self.post(method, *args, **kwargs)
        return self.result()

    def post(self, method: str, /, *args: object, **kwargs: object) -> None:
        assert self._connection is not None
        with self._lock:
            self._number += 1
            self._method = method
        with self.named_errors():
            self._connection.send(REQUEST, self._number, [method, args, kwargs], self._timeout_s)

    def result(self, answer: Callable[[Any], Any] | None = None) -> Any:
        """`answer` gives the result of each call that the peer makes to mosaik meanwhile."""
        assert self._connection is not None
        with self.named_errors():
            deadline = monotonic() + self._timeout_s
            kind, number, content = self._connection.receive(self._timeout_s)
            while kind == REQUEST:
                if answer is None:
                    raise SimulatorError(
                        f"{self.name} made a call of its own to mosaik, which is not supported"
                    )
                self._connection.send(SUCCESS, number, answer(content), self._timeout_s)
                kind, number, content = self._connection.receive(deadline - monotonic())
            if number != self._number:
                raise MalformedError(f"it answers call {number}, not {self._number}")
        if kind == FAILURE:
            raise SimulatorError(self._raised(content))
        self._method = ""
        return content

    @contextmanager
    def named_errors(self) -> Iterator[None]:
        """Turn a timeout, a lost connection or a malformed reply into an error that names this peer."""
        try:
            yield
        except TimeoutError:
            raise SimulatorError(stalled(self.name, self._method, self._timeout_s)) from None
        except EOFError:
            raise SimulatorError(self._ended()) from None
        except MalformedError as error:
            raise SimulatorError(f"{self.name} sent a malformed reply: {printable(error)}") from None

    def require_alive(self) -> None:
        """For a watchdog in another thread. A peer that is being waited for is watched by its caller."""
        with self._lock:
            if not self._method and self._connection is not None and self._connection.is_gone():
                raise SimulatorError(self._ended())

    def cut(self) -> None:
        if self._connection is not None:
            self._connection.cut()

    def stop(self) -> None:
        if self._connection is not None and not self._method:
            with suppress(SimulatorError):
                self.post("stop")

    def close(self) -> None:
        """Close the sockets, and end the launched process with all that it has started."""
        for end in self._listener, self._connection:
            if end is not None:
                end.close()
        process = self._process
        if process is None:
            return
        try:
            with suppress(subprocess.TimeoutExpired):
                process.wait(self._grace_s if self._method == "stop" else 0)
        finally:
            with suppress(OSError):
                if os.name == "posix":
                    os.killpg(process.pid, signal.SIGKILL)
                process.kill()
            process.wait()

    def _raised(self, content: object) -> str:
        """The message for a call that failed at the other side."""
        match content:
            case ["SimulatorError", str(text)] if self._process is not None:  # it names its own culprit
                return printable(text)
            case ["InputError" | "RefusedError", str(text)]:
                return f"{self.name} refused: {printable(text)}"
            case [kind, text, *_]:
                return f"{self.name} raised {printable(kind)}: {printable(text)}"
        return f"{self.name} failed: {printable(content)}"

    def _ended(self) -> str:
        """The message for a peer that is gone."""
        if self._process is not None:
            with suppress(subprocess.TimeoutExpired):
                status = self._process.wait(0.5)
                if status >= 0:
                    return f"{self.name} ended with the status {status}"
                return f"{self.name} was killed by signal {-status} ({signal.strsignal(-status)})"
        return f"{self.name} closed the connection: it was killed or stopped, or its network failed"
