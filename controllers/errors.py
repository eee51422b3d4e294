"""How a run can fail."""


class InfeasibleError(Exception):
    """No day-ahead plan keeps every limit. The message names the limit, element, step and shortfall."""


class SolverError(RuntimeError):
    """A solver gave no usable answer."""


class SimulatorError(RuntimeError):
    """A remote simulator, a plug-in or an FMU failed. The message has its name and the cause."""


def printable(text: object) -> str:
    """Someone else's words on one short line, with nothing in them that could steer a terminal."""
    line = "".join(letter if letter.isprintable() else "?" for letter in " ".join(str(text)[:2000].split()))
    return line[:500] + "..." * (len(line) > 500)
