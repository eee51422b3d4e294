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
    from controllers.errors import InfeasibleError, SimulatorError
    from scenarios.errors import InputError
    from scenarios.library import list_scenarios, new
    from scenarios.scenario import Scenario
    from testbed.api import check, load, plan, run
    from testbed.commands.calibrate import calibrate
    from testbed.commands.certify import Certificate, certify
    from testbed.commands.series import read_series
    from testbed.reports.api import compare, report
    from testbed.reports.report import Report
    from testbed.reproduction.api import paper
    from testbed.results import Results, open_results
    from testbed.scoring.api import benchmark
    from testbed.studies.api import study
    from testbed.studies.findings import Study, open_study

__all__ = [
    "Certificate",
    "InfeasibleError",
    "InputError",
    "Report",
    "Results",
    "Scenario",
    "SimulatorError",
    "Study",
    "benchmark",
    "calibrate",
    "certify",
    "check",
    "compare",
    "list_scenarios",
    "load",
    "new",
    "open_results",
    "open_study",
    "paper",
    "plan",
    "read_series",
    "report",
    "run",
    "study",
]
# Each name is imported on first use: the solvers take seconds to load, and `testbed --help` needs none.
_HOMES = {
    "Certificate": "testbed.commands.certify",
    "InfeasibleError": "controllers.errors",
    "InputError": "scenarios.errors",
    "Report": "testbed.reports.report",
    "Results": "testbed.results",
    "Scenario": "scenarios.scenario",
    "SimulatorError": "controllers.errors",
    "Study": "testbed.studies.findings",
    "benchmark": "testbed.scoring.api",
    "calibrate": "testbed.commands.calibrate",
    "certify": "testbed.commands.certify",
    "check": "testbed.api",
    "compare": "testbed.reports.api",
    "list_scenarios": "scenarios.library",
    "load": "testbed.api",
    "new": "scenarios.library",
    "open_results": "testbed.results",
    "open_study": "testbed.studies.findings",
    "paper": "testbed.reproduction.api",
    "plan": "testbed.api",
    "read_series": "testbed.commands.series",
    "report": "testbed.reports.api",
    "run": "testbed.api",
    "study": "testbed.studies.api",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
