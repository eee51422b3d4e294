"""mosaik's protocol on a socket: JSON frames, each after its length in four bytes.

mosaik's own end of a connection waits for ever, and only logs what went wrong at the other. This one has a
deadline and a limit on size, and says what happened.
"""

import json
import select
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

from mosaik_api_v3.connection import FAILURE, REQUEST, SUCCESS, encode

from controllers.protocol.codec import MalformedError

_HEAD_BYTES = 4
_CHUNK_BYTES = 2**20
_MOST_BYTES = 64 * 2**20


class Connection:
    """Raises EOFError once the other side is gone, TimeoutError, and MalformedError."""

    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    def send(self, kind: int, number: int, content: object, timeout_s: float | None = None) -> None:
        frame = encode([kind, number, content])
        self._io(lambda: self._socket.sendall(frame), timeout_s)

    def receive(self, timeout_s: float | None = None) -> tuple[int, int, Any]:
        """The next frame: its kind, the number of its call, and its content."""
        deadline = None if timeout_s is None else monotonic() + timeout_s
        head = self._read(_HEAD_BYTES, deadline)
        size = int.from_bytes(head, "big")
        if size > _MOST_BYTES:
            raise MalformedError(f"it begins with {head!r}, which is not the length of a mosaik message")
        try:
            frame = json.loads(self._read(size, deadline))
        except (ValueError, RecursionError) as error:
            raise MalformedError(f"it is not JSON ({error})") from None
        match frame:
            case [int(kind), int(number), content] if kind in (REQUEST, SUCCESS, FAILURE):
                return kind, number, content
        raise MalformedError(f"{frame!r:.60} is not a mosaik message")

    def is_gone(self) -> bool:
        """Whether the other side has closed the connection. Ask only while no other thread reads."""
        try:
            readable = select.select([self._socket], [], [], 0)[0]
            return bool(readable) and not self._socket.recv(1, socket.MSG_PEEK)
        except ValueError:  # closed here, or numbered beyond what select takes
            return False
        except OSError:
            return True

    def cut(self) -> None:
        """Shut the connection down, which wakes a thread that waits on it."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._socket.close()

    def _read(self, size: int, deadline: float | None) -> bytes:
        data = bytearray()
        while len(data) < size:
            left_s = None if deadline is None else max(deadline - monotonic(), 1e-6)
            part = self._io(partial(self._socket.recv, min(size - len(data), _CHUNK_BYTES)), left_s)
            if not part:
                raise EOFError
            data += part
        return bytes(data)

    def _io(self, action: Callable[[], Any], timeout_s: float | None) -> Any:
        try:
            self._socket.settimeout(timeout_s)
            return action()
        except TimeoutError:
            raise
        except OSError:
            raise EOFError from None


def serve(
    connection: Connection, simulator: object, told: Callable[[Exception], str], first_within_s: float | None
) -> None:
    """Answer mosaik's calls until `stop`. Of an exception, the caller learns its type and what is `told`."""
    timeout_s = first_within_s
    while True:
        kind, number, content = connection.receive(timeout_s)
        timeout_s = None
        try:
            match content:
                case ["stop", *_]:
                    return
                case [
                    "init" | "create" | "setup_done" | "step" | "get_data" as name,
                    list(args),
                    dict(kwargs),
                ] if kind == REQUEST:
                    result = getattr(simulator, name)(*args, **kwargs)
                case _:
                    raise MalformedError(f"{content!r:.60} is not a call of mosaik's")
        except Exception as error:
            with suppress(EOFError):
                connection.send(FAILURE, number, [type(error).__name__, told(error)])
            raise
        connection.send(SUCCESS, number, result)
