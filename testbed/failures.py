"""How the command line shows warnings and failures, and which exit status it gives."""

import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from controllers.errors import InfeasibleError, SimulatorError, SolverError
from scenarios.errors import InputError

_EXIT_STATUS = {InputError: 2, InfeasibleError: 3, SolverError: 1, SimulatorError: 1, OSError: 1}


class Program(click.Group):
    """Turns the failures that users can meet into one message and an exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        _escape_unprintable_letters()
        try:
            with warnings.catch_warnings(), _sigterm_as_interrupt():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except KeyboardInterrupt as error:
            for note in getattr(error, "__notes__", ()):
                click.echo(f"\n{note}", err=True)
            raise
        except tuple(_EXIT_STATUS) as error:
            lines = [f"Error: {line}" for line in str(error).splitlines()]
            lines += getattr(error, "__notes__", [])
            click.echo("\n".join(lines), err=True)
            ctx.exit(next(status for kind, status in _EXIT_STATUS.items() if isinstance(error, kind)))


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


def _escape_unprintable_letters() -> None:
    """Some code pages lack the dot of kW·h, which must not make a finished run fail."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """A scheduler's SIGTERM ends a command as Ctrl-C does, with its finished work kept."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
