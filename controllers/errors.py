"""How a run can fail."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager


class InfeasibleError(Exception):
    """No day-ahead plan keeps every limit. The message names the limit, element, step and shortfall."""


class SolverError(RuntimeError):
    """A solver gave no usable answer."""


class SimulatorError(RuntimeError):
    """A remote controller, a plug-in or a component failed. The message has its name and the cause."""


@contextmanager
def blamed(who: str) -> Iterator[None]:
    """An exception in someone else's code becomes an error that names it, and the line."""
    try:
        yield
    except SimulatorError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        place = ""
        if len(frames) > 2 and not frames[-1].filename.startswith("<"):
            place = f" ({frames[-1].filename}, line {frames[-1].lineno})"
        # contextlib takes a RuntimeError that a StopIteration caused for that StopIteration itself.
        cause = error
        if isinstance(error, StopIteration):
            cause = RuntimeError(repr(error)).with_traceback(error.__traceback__)
        raise SimulatorError(f"{who} raised {type(error).__name__}: {error}{place}") from cause


def printable(text: object) -> str:
    """Someone else's words on one short line, with nothing in them that could steer a terminal."""
    line = "".join(letter if letter.isprintable() else "?" for letter in " ".join(str(text)[:2000].split()))
    if len(line) > 500:
        return line[:500] + "..."
    return line
