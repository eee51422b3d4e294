"""A Monte Carlo study's results, in memory and on disk."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from scenarios.clock import STEPS_PER_DAY
from scenarios.spec.policies import POLICIES
from testbed.reports.benchmark_page import benchmark_report
from testbed.reports.report import Report
from testbed.reports.study_page import study_report
from testbed.scoring.scores import scores
from testbed.storage import table_files
from testbed.storage.folder import SUMMARY
from testbed.studies import statistics
from testbed.studies.design import FORMAT, Design, Run, policy_of
from testbed.studies.job import Outcome
from testbed.studies.rows import Rows
from testbed.studies.store import DIFFERENCES, RUNS, SCORES, STATISTICS, Store
from testbed.studies.summary_text import as_text, cautions
from testbed.switches import Switches, paper_switches
from testbed.versions import METHOD_REVISION, is_superseded

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """`summary` is summary.json, and the DataFrames are runs.csv, summary.csv and differences.csv.

    See docs/how-to/monte-carlo-studies.md.
    """

    summary: dict[str, Any]
    runs: pd.DataFrame
    statistics: pd.DataFrame
    differences: pd.DataFrame

    def figure(self, name: str = "distributions", /, **choice: object) -> "Figure":
        """A chart of the report as a matplotlib figure. See docs/how-to/reports-and-figures.md."""
        return study_report(self).figure(name, **choice)

    def __repr__(self) -> str:
        return as_text(self.summary, self.statistics, self.differences)


def report_of(study: Study) -> Report:
    return benchmark_report(study) if "suite" in study.summary else study_report(study)


def evaluate(design: Design, outcomes: Mapping[Run, Outcome]) -> Study:
    places = {case.number: k for k, case in enumerate(design.cases)}
    order = sorted(design.runs(), key=lambda run: (places[run.case], design.policies.index(run.policy)))
    runs = Rows(design).table(order, outcomes)
    software = {json.dumps(outcome.versions) for outcome in outcomes.values() if outcome.versions}
    summary = {
        "format": FORMAT,
        "name": design.name,
        "description": design.description,
        "policies": design.policies,
        "control": {policy: _switches(policy, outcomes) for policy in design.policies},
        "method_revision": _method_revision(outcomes),
        "seeds": [design.seeds[0], design.seeds[-1]],
        "dates": sorted({case.date for case in design.cases}) if "time.start" not in design.keys else [],
        "days": sorted({round(steps / STEPS_PER_DAY) for steps in runs.steps.dropna()}),
        "varied": {key: runs[key].drop_duplicates().tolist() for key in design.keys},
        "runs": {
            status: int((runs.status == status).sum()) for status in ("ok", "infeasible", "failed", "pending")
        },
        "confidence": statistics.CONFIDENCE,
        "warnings": cautions(design, runs, len(software)),
        "versions": [json.loads(text) for text in sorted(software)],
    }
    if design.suite is not None:
        summary["suite"] = design.suite
    return Study(
        summary=summary,
        runs=runs,
        statistics=statistics.by_policy(design, runs),
        differences=statistics.differences(design, runs),
    )


def _switches(policy: str, outcomes: Mapping[Run, Outcome]) -> list[Switches]:
    """Each distinct set of switches that the policy ran with. There are several if one was varied."""
    found = []
    for run in sorted(outcomes):
        if run.policy == policy and outcomes[run].status == "ok":
            switches = outcomes[run].control or paper_switches(policy_of(policy))
            if switches not in found:
                found.append(switches)
    return found


def _method_revision(outcomes: Mapping[Run, Outcome]) -> int:
    """The oldest revision that bears on any result."""
    revisions = [METHOD_REVISION]
    for run, outcome in outcomes.items():
        if outcome.status == "ok" and is_superseded(POLICIES[policy_of(run.policy)], outcome.method_revision):
            revisions.append(outcome.method_revision)
    return min(revisions)


def publish(study: Study, store: Store) -> None:
    """summary.json comes last, and so marks the study as complete."""
    tables = {RUNS: study.runs, STATISTICS: study.statistics, DIFFERENCES: study.differences}
    if "suite" in study.summary:
        tables[SCORES] = scores(study)
    for name, table in tables.items():
        store.write(name, table_files.to_csv(table))
    store.write(SUMMARY, json.dumps(study.summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def open_study(folder: str | Path) -> Study:
    """Read a study's folder. If it is not complete, the runs still to do have the status `pending`."""
    design, _, outcomes = Store(Path(folder)).read()
    return evaluate(design, outcomes)
