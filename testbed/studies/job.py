"""One run, as a worker does it. All that it needs comes with the call, and all that it finds goes back."""

import base64
import pickle
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from testbed.studies.design import is_own, policy_of
from testbed.versions import METHOD_REVISION, versions

OBJECTS = "objects"  # among a job's files: the plug-ins that came from Python, pickled. It is never stored
OWN_SCENARIO_FILE = "own-scenario.yaml"  # in a benchmark: the case with the user's settings
# cvxpy and the limit on BLAS threads are global, so a worker with several threads must do one run at a time.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    status: str  # ok, infeasible or failed
    reason: str = ""
    figures: dict[str, float | None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0
    versions: dict[str, str] = field(default_factory=dict)
    control: dict[str, Any] = field(default_factory=dict)  # the switches in force, if it has figures
    method_revision: int = METHOD_REVISION


def execute(files: Mapping[str, str], policy: str, seed: int) -> Outcome:
    """Never raises: a run that fails is an outcome too."""
    from controllers.errors import InfeasibleError

    try:
        with _ONE_AT_A_TIME:
            return _run(files, policy, seed)
    except InfeasibleError as error:
        return Outcome("infeasible", one_line(error), versions=versions())
    except Exception as error:
        return Outcome("failed", f"{type(error).__name__}: {one_line(error)}", versions=versions())


def _run(files: Mapping[str, str], entry: str, seed: int) -> Outcome:
    # Imported here, so that a Dask scheduler can pass jobs on without loading the solvers.
    from scenarios.loading.loader import load_snapshot
    from scenarios.loading.snapshot import SCENARIO_FILE
    from testbed.accounting.day import Day
    from testbed.accounting.settlement import settle
    from testbed.accounting.summary import day_figures, summarise
    from testbed.cautions import cautions
    from testbed.world.days import run_days

    if OWN_SCENARIO_FILE in files and is_own(entry):
        files = {**files, SCENARIO_FILE: files[OWN_SCENARIO_FILE]}
    elif OWN_SCENARIO_FILE in files:  # nothing of the user's runs with a built-in entry
        files = {name: text for name, text in files.items() if name != OBJECTS}
    objects = pickle.loads(base64.b64decode(files[OBJECTS])) if OBJECTS in files else {}
    scenario = load_snapshot(files, policy_of(entry), seed, objects)
    days = []

    def keep(day: Day) -> None:
        days.append(day_figures(day, settle(day)) if day.is_whole else {})

    run_warnings = run_days(scenario, True, lambda *_: None, keep)
    summary = summarise(scenario, days)
    actual = summary["actual"]
    figures = {name: value for name, value in actual.items() if not isinstance(value, dict)}
    figures |= {f"{item}_eur": eur for item, eur in actual["bill_eur"].items()}
    figures |= {"planned_cost_eur": summary["planned"]["cost_eur"], "steps": summary["steps"]}
    figures["messages"] = summary["messages"]["sent"]
    return Outcome(
        status="ok",
        reason="",
        figures=figures,
        warnings=cautions(summary) + run_warnings,
        seconds=summary["seconds"]["total"],
        versions=summary["versions"],
        control=summary["control"],
    )


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split())
