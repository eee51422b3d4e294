"""Three of this distribution's packages have common names, which a user's own module can shadow."""

from importlib.util import find_spec
from pathlib import Path


def require_own_packages() -> None:
    home = Path(__file__).resolve().parents[1]
    for name in "scenarios", "controllers", "simulators":
        found = _location(name)
        if found and Path(found).resolve().parent != home / name:
            raise ImportError(f"{found} hides microgrid-testbed's own package {name!r}; rename or move it.")


def _location(name: str) -> str | None:
    """The file that `import name` would load, or the first folder of a namespace package."""
    spec = find_spec(name)
    if spec is None:
        return None
    if spec.origin:
        return spec.origin
    if spec.submodule_search_locations:
        return next(iter(spec.submodule_search_locations))
    return None
