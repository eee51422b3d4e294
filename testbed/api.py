"""Loading, checking, planning and running a scenario. The command line is a thin layer over these."""

import warnings
from collections.abc import Mapping
from pathlib import Path

from scenarios.loading.loader import is_owners_file, load_portfolio, load_scenario
from scenarios.scenario import Scenario
from testbed.cautions import cautions
from testbed.commands.check import describe
from testbed.execution import execute
from testbed.results import Results

Source = str | Path | Scenario
Overrides = Mapping[str, object] | None


def load(scenario: Source, *, overrides: Overrides = None) -> Scenario:
    """Read and validate a scenario file or a bundled scenario.

    `overrides` maps dotted keys to values, such as {"forecast_error.load.std": 0.2}. Overriding a
    scenario that is already loaded reads its data files again. Raises InputError for bad input, and gives a
    UserWarning for doubtful input.
    """
    return load_and_warn(scenario, overrides)


def check(scenario: Source, *, overrides: Overrides = None, allow_code: bool = False) -> str:
    """Validate a scenario, or an owner's file, and say what was read.

    With `allow_code`, it also compiles the Modelica sources, and asks each mosaik simulator for its models.
    """
    load = load_portfolio if is_owners_file(scenario) else load_scenario
    return describe(load(scenario, overrides), allow_code is True)


def plan(
    scenario: Source,
    *,
    out: str | Path | None = None,
    overrides: Overrides = None,
    allow_code: bool = False,
    progress: bool = False,
) -> Results:
    """Plan each day, and save the results if `out` is given. Raises InfeasibleError if no plan holds.

    A scenario that names plug-ins or components runs only with `allow_code`.
    """
    loaded = load_and_warn(scenario, overrides)
    results = execute(loaded, simulated=False, out=out, allow_code=allow_code, progress=progress)
    return _warn_and_save(results, out)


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
    loaded = load_and_warn(scenario, overrides, policy, seed)
    results = execute(loaded, simulated=True, out=out, allow_code=allow_code, progress=progress)
    return _warn_and_save(results, out)


def load_and_warn(
    source: Source, overrides: Overrides, policy: object = None, seed: int | None = None
) -> Scenario:
    scenario = load_scenario(source, overrides, policy, seed)
    already_given = source.warnings if isinstance(source, Scenario) else ()
    for message in scenario.warnings:
        if message not in already_given:
            warnings.warn(message, UserWarning, stacklevel=3)
    return scenario


def _warn_and_save(results: Results, out: str | Path | None) -> Results:
    for caution in cautions(results.summary):
        warnings.warn(caution, RuntimeWarning, stacklevel=3)
    if out is not None:
        results.save(out)
    return results
