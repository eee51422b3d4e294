"""The verbs of the Python API. The command line is a thin layer over them."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from time import perf_counter

from controllers.errors import SolverError
from scenarios.loader import load_scenario
from scenarios.scenario import Scenario
from scenarios.snapshot import snapshot
from testbed.day import gather_stages
from testbed.description import describe
from testbed.digest import cautions
from testbed.folder import require_usable
from testbed.progress import show_progress
from testbed.results import FILES, Results
from testbed.summary import summarise
from testbed.tables import build_tables
from testbed.world import simulate

Source = str | Path | Scenario
Overrides = Mapping[str, object] | None


def load(scenario: Source, *, overrides: Overrides = None) -> Scenario:
    """Read and validate a scenario file or a bundled scenario.

    `overrides` maps dotted keys to values, such as {"forecast_error.load.std": 0.2}. Overriding a
    scenario that is already loaded reads its data files again. Raises InputError for bad input.
    """
    return load_scenario(scenario, overrides)


def check(scenario: Source, *, overrides: Overrides = None) -> str:
    """Validate a scenario and say what was read."""
    return describe(load_scenario(scenario, overrides))


def plan(
    scenario: Source, *, out: str | Path | None = None, overrides: Overrides = None, progress: bool = False
) -> Results:
    """Plan the day ahead, and save the results if `out` is given. Raises InfeasibleError if no plan holds."""
    return _execute(load_scenario(scenario, overrides), False, out, progress)


def run(
    scenario: Source,
    *,
    out: str | Path | None = None,
    policy: str | None = None,
    seed: int | None = None,
    overrides: Overrides = None,
    progress: bool = False,
) -> Results:
    """Plan the day ahead as `plan` does, then simulate it. `policy` and `seed` replace the scenario's own."""
    return _execute(load_scenario(scenario, run_overrides(overrides, policy, seed)), True, out, progress)


def run_overrides(overrides: Overrides, policy: str | None, seed: int | None) -> dict[str, object]:
    """The overrides with a run's policy and seed on top, where those are given."""
    chosen = {key: value for key, value in (("control.policy", policy), ("seed", seed)) if value is not None}
    return {**(overrides or {}), **chosen}


def _execute(scenario: Scenario, lived: bool, out: str | Path | None, progress: bool) -> Results:
    if out is not None:
        require_usable(Path(out), FILES)
    with show_progress(progress) as update:
        began = perf_counter()
        records = simulate(scenario, scenario.clock.steps if lived else 1, update)
        seconds = perf_counter() - began
    stages = gather_stages(scenario, records, lived)
    if stages["phase3"].violated.any():
        step = scenario.clock.label(int(stages["phase3"].violated.argmax()))
        raise SolverError(
            f"pandapower does not confirm the plan in {step}: the planner misreads this network"
        )
    summary = summarise(scenario, records, stages, seconds)
    for caution in cautions(summary):
        warnings.warn(caution, RuntimeWarning, stacklevel=3)
    results = Results(summary=summary, _inputs=snapshot(scenario), **build_tables(scenario, records, stages))
    if out is not None:
        results.save(out)
    return results
