"""Listening for an AGS, and serving it one run."""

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

_FIRST_CALL_S = 10.0  # for whoever has connected to say what it wants
_THEIRS = EOFError, TimeoutError, MalformedError, RefusedError


def serve_run(
    portfolio: Portfolio, host: str, port: int, out: Path, say: Callable[[str], None]
) -> dict[str, Any]:
    """Returns the summary. A caller that is turned away, or leaves before the first step, uses nothing up."""
    require_usable(out, records.FILES)
    with _listen(host, port) as listener, threadpool_limits(1):
        host, port = listener.getsockname()[:2]
        say(f"Serving {portfolio.microgrids[0].name} on {f'[{host}]' if ':' in host else host}:{port}")
        while True:
            connection = Connection(listener.accept()[0])
            with ExitStack() as stack, closing(connection):
                site = OwnersSite(portfolio, stack, listener.close)
                try:
                    _converse(connection, site)
                except BaseException as error:
                    if not site.days and isinstance(error, SimulatorError) and error.__cause__ is None:
                        say(f"{error}. Still listening")
                        continue
                    if site.settings and (days := [day for day in site.days if day.readings]):
                        error.add_note(
                            kept(records.save(out, portfolio, site.settings, days, cause_of(error)), out)
                        )
                    raise
            assert site.settings is not None
            for doubt in site.doubts:
                warnings.warn(doubt, UserWarning, stacklevel=1)
            portfolio = replace(portfolio, warnings=(*portfolio.warnings, *site.doubts))
            return records.save(out, portfolio, site.settings, site.days, None)


def _converse(connection: Connection, site: OwnersSite) -> None:
    """Whatever is the other side's doing becomes a SimulatorError without a cause."""
    try:
        serve(connection, site, _told, _FIRST_CALL_S)
    except (EOFError, TimeoutError):
        pass
    except MalformedError as error:
        raise SimulatorError(f"The AGS sent a malformed message: {error}") from None
    except RefusedError as error:
        raise SimulatorError(f"A run was refused: {error}") from None
    if not site.is_done:
        raise SimulatorError("The AGS left before the end of the run")


def _told(error: Exception) -> str:
    """An error of this side may name a unit or a cost."""
    return str(error) if isinstance(error, _THEIRS) else "the details are with its owner"


def _listen(host: str, port: int) -> socket.socket:
    if not host.strip():
        raise InputError("--host is empty. To listen on every interface, give 0.0.0.0.")
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, TypeError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot listen on {host}, port {port}: {str(cause).partition(' (while')[0]}."
        ) from None
    if not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        warnings.warn(
            "mosaik's protocol has no authentication or encryption. Whoever can reach this port can drive "
            "the "
            "microgrid and read its offers. Stay on 127.0.0.1 and use a tunnel: see docs/remote.md.",
            UserWarning,
            stacklevel=1,
        )
    return listener
