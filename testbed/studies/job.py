"""One run, as a worker does it. All that it needs comes with the call, and all that it finds goes back."""

import base64
import pickle
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.studies.design import is_own, policy_of
from testbed.versions import METHOD_REVISION, versions

if TYPE_CHECKING:
    from scenarios.plugins.references import Place

OBJECTS = "objects"  # among a job's files: the plug-ins that came from Python, pickled. It is never stored
OWN_SCENARIO_FILE = "own-scenario.yaml"  # in a benchmark: the case with the user's settings
MANIFEST = "manifest of "  # before a scenario file's name: the user's files that it needs, if any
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
    written: list[str] = field(default_factory=list)  # which of the manifest's data the run wrote


class NotSentError(Exception):
    """The worker does not see the user's files, and has not been sent them yet."""


def execute(files: Mapping[str, str], entry: str, seed: int, sent: Path | None = None) -> Outcome:
    """A run that fails is an outcome too. `sent` is where a cluster's worker keeps the user's files."""
    # Imported here, so that a Dask scheduler can pass jobs on without loading the solvers.
    from scenarios.loading.snapshot import SCENARIO_FILE
    from testbed.studies.manifest import Manifest
    from testbed.studies.workplace import with_files

    chosen = OWN_SCENARIO_FILE if OWN_SCENARIO_FILE in files and is_own(entry) else SCENARIO_FILE
    manifest = files.get(MANIFEST + chosen)
    texts = {name: text for name, text in files.items() if not name.startswith(MANIFEST)}
    texts[SCENARIO_FILE] = files[chosen]
    if OWN_SCENARIO_FILE in files and not is_own(entry):  # nothing of the user's runs with a built-in entry
        texts.pop(OBJECTS, None)
    attempt = partial(_attempt, texts, policy_of(entry), seed)
    with _ONE_AT_A_TIME:
        if manifest is None:
            return attempt(None)
        try:
            return with_files(Manifest.from_text(manifest), sent, attempt)
        except OSError as error:
            return _failed(error)


def _attempt(files: Mapping[str, str], policy: str, seed: int, place: "Place | None") -> Outcome:
    from controllers.errors import InfeasibleError

    try:
        return _run(files, policy, seed, place)
    except InfeasibleError as error:
        return Outcome("infeasible", one_line(error), versions=versions())
    except Exception as error:
        return _failed(error)


def _failed(error: Exception) -> Outcome:
    return Outcome("failed", f"{type(error).__name__}: {one_line(error)}", versions=versions())


def _run(files: Mapping[str, str], policy: str, seed: int, place: "Place | None") -> Outcome:
    from scenarios.loading.loader import load_snapshot
    from testbed.accounting.day import Day
    from testbed.accounting.settlement import settle
    from testbed.accounting.summary import day_figures, summarise
    from testbed.cautions import cautions
    from testbed.world.days import run_days

    objects = pickle.loads(base64.b64decode(files[OBJECTS])) if OBJECTS in files else {}
    scenario = load_snapshot(files, policy, seed, objects, place)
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
