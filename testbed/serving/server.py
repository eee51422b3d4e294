"""Listening for an aggregator supervisor (AGS), and serving it one run."""

import ipaddress
import socket
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from controllers.errors import SimulatorError
from controllers.protocol.codec import MalformedError
from scenarios.errors import InputError
from scenarios.scenario import Portfolio
from simulators.remote.connection import Connection, serve
from testbed.accounting.summary import cause_of
from testbed.serving import records
from testbed.serving.site import OwnersSite, RefusedError
from testbed.storage.folder import require_usable
from testbed.summary_text import kept

_FIRST_CALL_S = 10.0  # the timeout for a new connection's first request
_PEER_ERRORS = EOFError, TimeoutError, MalformedError, RefusedError


def serve_run(
    portfolio: Portfolio, host: str, port: int, out: Path, say: Callable[[str], None]
) -> dict[str, Any]:
    """Serve one run, save its results and return their summary.

    If a client is refused, or leaves before the first step, the server goes on listening.
    """
    require_usable(out, records.FILES)
    with _listen(host, port) as listener, threadpool_limits(1):
        host, port = listener.getsockname()[:2]
        address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        say(f"Serving {portfolio.microgrids[0].name} on {address}")
        while True:
            connection = Connection(listener.accept()[0])
            with ExitStack() as stack, closing(connection):
                site = OwnersSite(portfolio, stack, listener.close)
                try:
                    _serve_connection(connection, site)
                    doubts = site.doubts
                except BaseException as error:
                    caused_by_peer = isinstance(error, SimulatorError) and error.__cause__ is None
                    if caused_by_peer and not site.days:
                        say(f"{error}. Still listening")
                        continue
                    days = [day for day in site.days if day.readings]
                    if site.settings and days:
                        summary = records.save(out, portfolio, site.settings, days, cause_of(error))
                        error.add_note(kept(summary, out))
                    raise
            assert site.settings is not None
            for message in doubts:
                warnings.warn(message, UserWarning, stacklevel=1)
            portfolio = replace(portfolio, warnings=(*portfolio.warnings, *doubts))
            return records.save(out, portfolio, site.settings, site.days, None)


def _serve_connection(connection: Connection, site: OwnersSite) -> None:
    """Any failure that the AGS caused becomes a SimulatorError without a `__cause__`."""
    try:
        serve(connection, site, _message_for_peer, _FIRST_CALL_S)
    except (EOFError, TimeoutError):
        pass
    except MalformedError as error:
        raise SimulatorError(f"The AGS sent a malformed message: {error}") from None
    except RefusedError as error:
        raise SimulatorError(f"A run was refused: {error}") from None
    if not site.is_done:
        raise SimulatorError("The AGS left before the end of the run")


def _message_for_peer(error: Exception) -> str:
    """What the AGS is told of an error. The owner's own errors are withheld: they may name a unit or cost."""
    return str(error) if isinstance(error, _PEER_ERRORS) else "the details are with its owner"


def _listen(host: str, port: int) -> socket.socket:
    if not host.strip():
        raise InputError("--host is empty. To listen on every interface, give 0.0.0.0.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
        cause = cause.partition(" (while")[0]  # the rest repeats the address
        raise InputError(f"cannot listen on {host}, port {port}: {cause}.") from None
    if not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        warnings.warn(
            "mosaik's protocol has no authentication or encryption. Whoever can reach this port can drive "
            "the microgrid and read its offers. Stay on 127.0.0.1 and use a tunnel: "
            "see docs/how-to/remote-controllers.md.",
            UserWarning,
            stacklevel=1,
        )
    return listener
