"""Three of this distribution's packages have common names, which a user's own module can shadow."""

from importlib.util import find_spec
from pathlib import Path


def require_own_packages() -> None:
    home = Path(__file__).resolve().parents[1]
    for name in "scenarios", "controllers", "simulators":
        spec = find_spec(name)
        found = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if found and Path(found).resolve().parent != home / name:
            raise ImportError(f"{found} hides microgrid-testbed's own package {name!r}; rename or move it.")
