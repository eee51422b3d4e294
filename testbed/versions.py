"""The versions of Python and of the libraries that a result depends on."""

import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version

from scenarios.spec.policies import Policy

OWN = "microgrid-testbed"
# Raised when a correction changes what a policy does. Results that state none have revision 0.
# 1: re-plans keep their headroom and their tap, and `perfect` has nodal prices. Stored taps are applied,
# and a network's plants have weather only if they are solar or wind.
METHOD_REVISION = 1
_LIBRARIES = (OWN, "mosaik", "pandapower", "cvxpy", "clarabel", "pyscipopt", "numpy", "scipy", "pandas")


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: _version(name) for name in _LIBRARIES}


def is_superseded(policy: Policy, revision: int, is_reread: bool = False) -> bool:
    """Whether the policy would now act otherwise than in a run of that revision of the method.

    Any policy would on a scenario that `is_reread`.
    """
    return revision < METHOD_REVISION and (policy.replans or policy.perfect_foresight or is_reread)


@cache
def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:  # run from a source tree
        return "unknown"
