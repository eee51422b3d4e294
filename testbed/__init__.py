"""A co-simulation testbed for aggregations of microgrids.

>>> import testbed
>>> results = testbed.run("ieee13", seed=1)
>>> results.grid.head()

What this module exports is the whole public API.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from testbed.shadowing import require_own_packages

require_own_packages()

if TYPE_CHECKING:
    from controllers.errors import InfeasibleError
    from scenarios.errors import InputError
    from scenarios.library import list_scenarios, new
    from scenarios.scenario import Scenario
    from testbed.api import check, load, plan, run
    from testbed.calibration import calibrate
    from testbed.results import Results, open_results
    from testbed.series import read_series
    from testbed.studies.api import study
    from testbed.studies.findings import Study, open_study

__all__ = [
    "InfeasibleError",
    "InputError",
    "Results",
    "Scenario",
    "Study",
    "calibrate",
    "check",
    "list_scenarios",
    "load",
    "new",
    "open_results",
    "open_study",
    "plan",
    "read_series",
    "run",
    "study",
]
# Each name is imported on first use: the solvers take seconds to load, and `testbed --help` needs none.
_HOMES = {
    "InfeasibleError": "controllers.errors",
    "InputError": "scenarios.errors",
    "Results": "testbed.results",
    "Scenario": "scenarios.scenario",
    "Study": "testbed.studies.findings",
    "calibrate": "testbed.calibration",
    "list_scenarios": "scenarios.library",
    "new": "scenarios.library",
    "open_results": "testbed.results",
    "open_study": "testbed.studies.findings",
    "read_series": "testbed.series",
    "study": "testbed.studies.api",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "testbed.api")), name)


def __dir__() -> list[str]:
    return list(__all__)
