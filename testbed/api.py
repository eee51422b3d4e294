"""The verbs of the Python API. The command line is a thin layer over them."""

import warnings
from collections.abc import Mapping
from pathlib import Path

from scenarios.loader import load_scenario
from scenarios.networks import topology
from scenarios.scenario import Scenario
from scenarios.snapshot import snapshot
from testbed.days import go_through
from testbed.description import describe
from testbed.digest import cautions
from testbed.folder import require_usable
from testbed.progress import show_progress
from testbed.results import FILES, Results
from testbed.summary import day_figures, summarise
from testbed.tables import day_tables, join_days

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
    """Validate a scenario and say what was read."""
    return describe(load_scenario(scenario, overrides))


def plan(
    scenario: Source, *, out: str | Path | None = None, overrides: Overrides = None, progress: bool = False
) -> Results:
    """Plan each day, and save the results if `out` is given. Raises InfeasibleError if no plan holds."""
    return _execute(load_and_warn(scenario, overrides), False, out, progress)


def run(
    scenario: Source,
    *,
    out: str | Path | None = None,
    policy: str | None = None,
    seed: int | None = None,
    overrides: Overrides = None,
    progress: bool = False,
) -> Results:
    """Plan each day as `plan` does, and simulate it. `policy` and `seed` replace the scenario's own."""
    return _execute(load_and_warn(scenario, overrides, policy, seed), True, out, progress)


def load_and_warn(
    source: Source, overrides: Overrides, policy: str | None = None, seed: int | None = None
) -> Scenario:
    scenario = load_scenario(source, overrides, policy, seed)
    for doubt in scenario.warnings:
        if not (isinstance(source, Scenario) and doubt in source.warnings):
            warnings.warn(doubt, UserWarning, stacklevel=3)
    return scenario


def _execute(scenario: Scenario, lived: bool, out: str | Path | None, progress: bool) -> Results:
    if out is not None:
        require_usable(Path(out), FILES)
    figures, tables = [], []
    with show_progress(progress, "steps" if lived else "plans") as update:
        for day in go_through(scenario, lived, update):
            figures.append(day_figures(day))
            tables.append(day_tables(day, figures[-1]))
    summary = summarise(scenario, figures)
    for caution in cautions(summary):
        warnings.warn(caution, RuntimeWarning, stacklevel=3)
    network = {"nodes": topology.nodes(scenario.network), "links": topology.links(scenario.network)}
    results = Results(summary=summary, _inputs=snapshot(scenario), **network, **join_days(tables))
    if out is not None:
        results.save(out)
    return results
