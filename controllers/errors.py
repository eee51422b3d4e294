"""How planning can fail."""


class InfeasibleError(Exception):
    """No day-ahead plan keeps every limit. The message names the limit, element, step and shortfall."""


class SolverError(RuntimeError):
    """A solver gave no usable answer."""
