"""The versions of Python and of the libraries that a result depends on."""

import platform
from importlib.metadata import PackageNotFoundError, version

OWN = "microgrid-testbed"
_LIBRARIES = (OWN, "mosaik", "pandapower", "cvxpy", "clarabel", "pyscipopt", "numpy", "scipy", "pandas")


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: _version(name) for name in _LIBRARIES}


def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:  # run from a source tree
        return "unknown"
