"""The verbs of the Python API. The command line is a thin layer over them."""

import warnings
from collections.abc import Mapping
from pathlib import Path

from scenarios.loading.loader import is_owners_file, load_portfolio, load_scenario
from scenarios.scenario import Scenario
from testbed.commands.check import describe
from testbed.execution import execute
from testbed.results import Results
from testbed.summary_text import cautions

Source = str | Path | Scenario
Overrides = Mapping[str, object] | None


def load(scenario: Source, *, overrides: Overrides = None) -> Scenario:
    """Read and validate a scenario file or a bundled scenario.

    `overrides` maps dotted keys to values, such as {"forecast_error.load.std": 0.2}. Overriding a
    scenario that is already loaded reads its data files again. Raises InputError for bad input, and gives a
    UserWarning for doubtful input.
    """
    return load_and_warn(scenario, overrides)


def check(scenario: Source, *, overrides: Overrides = None) -> str:
    """Validate a scenario, or an owner's file, and say what was read."""
    return describe((load_portfolio if is_owners_file(scenario) else load_scenario)(scenario, overrides))


def plan(
    scenario: Source,
    *,
    out: str | Path | None = None,
    overrides: Overrides = None,
    allow_code: bool = False,
    progress: bool = False,
) -> Results:
    """Plan each day, and save the results if `out` is given. Raises InfeasibleError if no plan holds.

    A scenario that names code or an FMU runs only with `allow_code`.
    """
    return _finish(execute(load_and_warn(scenario, overrides), False, out, allow_code, progress), out)


def run(
    scenario: Source,
    *,
    out: str | Path | None = None,
    policy: object = None,
    seed: int | None = None,
    overrides: Overrides = None,
    allow_code: bool = False,
    progress: bool = False,
) -> Results:
    """Plan each day as `plan` does, and simulate it.

    `policy`, a name or an object of your own, and `seed` replace the scenario's own. If the run stops early,
    its finished steps are saved in `out`, and are the `results` of the exception.
    """
    return _finish(
        execute(load_and_warn(scenario, overrides, policy, seed), True, out, allow_code, progress), out
    )


def load_and_warn(
    source: Source, overrides: Overrides, policy: object = None, seed: int | None = None
) -> Scenario:
    scenario = load_scenario(source, overrides, policy, seed)
    for doubt in scenario.warnings:
        if not (isinstance(source, Scenario) and doubt in source.warnings):
            warnings.warn(doubt, UserWarning, stacklevel=3)
    return scenario


def _finish(results: Results, out: str | Path | None) -> Results:
    for caution in cautions(results.summary):
        warnings.warn(caution, RuntimeWarning, stacklevel=3)
    if out is not None:
        results.save(out)
    return results
