"""The functions `report` and `compare`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from scenarios.errors import InputError
from testbed.cautions import stoppage
from testbed.reports.comparison import compare_runs
from testbed.reports.partial_page import as_far_as_intact
from testbed.reports.report import Report
from testbed.reports.run_page import run_report
from testbed.results import Results, open_results
from testbed.storage.folder import DESIGN
from testbed.switches import notable, switches_of, with_switches

if TYPE_CHECKING:  # studies need scipy's statistics, which are slow to import
    from testbed.studies.findings import Study


def report(source: "str | Path | Results | Study", *, skip_changed: bool = False) -> Report:
    """The report of a run, a plan, a study or a benchmark, or of the folder that holds one.

    `skip_changed` is as in `open_results`. The report then shows what it can without those files.
    """
    opened = _opened(source, skip_changed)
    if isinstance(opened, Results):
        made = as_far_as_intact(partial(run_report, opened), {"": opened})
    else:
        from testbed.studies.findings import report_of

        made = report_of(opened)
    return replace(made, _home=Path(source).resolve()) if isinstance(source, str | Path) else made


def compare(
    *sources: "str | Path | Results | Study", labels: Sequence[str] | None = None, skip_changed: bool = False
) -> Report:
    """Two or more runs and plans, or studies, side by side. `labels` gives them other names.

    `skip_changed` is as in `report`.
    """
    if len(sources) < 2:
        raise InputError("give two or more runs or studies to compare, each as an argument of its own.")
    opened = [_opened(source, skip_changed) for source in sources]
    if labels is None:
        labels = _labels(sources, opened)
    elif isinstance(labels, str) or len(set(map(str, labels))) != len(sources) or len(labels) != len(sources):
        raise InputError(f"give {len(sources)} different labels, one for each run or study.")
    named = dict(zip(map(str, labels), opened, strict=True))
    runs = {label: each for label, each in named.items() if isinstance(each, Results)}
    for label, run in runs.items():
        if not run.summary["complete"]:
            raise InputError(
                f"{label} is incomplete, so it has no totals to compare. {stoppage(run.summary)}"
            )
    studies = {label: each for label, each in named.items() if not isinstance(each, Results)}
    if runs and studies:
        raise InputError(
            f"{next(iter(studies))} is a study and {next(iter(runs))} is a single run. "
            "Compare runs with runs, or studies with studies."
        )
    if runs:
        return as_far_as_intact(partial(compare_runs, runs), runs)
    from testbed.reports.study_comparison import compare_studies

    return compare_studies(studies)


def _opened(source: object, skip_changed: bool) -> "Results | Study":
    if isinstance(source, Results):
        return source
    if isinstance(source, str | Path) and not Path(source).is_dir():
        raise InputError(f"{source} is not a folder. Give the folder of a run or a study.")
    if isinstance(source, str | Path) and not (Path(source) / DESIGN).exists():
        return open_results(source, skip_changed=skip_changed)
    from testbed.studies.findings import Study, open_study

    if not isinstance(source, str | Path | Study):
        raise InputError(f"give a folder, Results or a Study, not {type(source).__name__}.")
    return source if isinstance(source, Study) else open_study(source)


def _labels(sources: Sequence[object], opened: Sequence["Results | Study"]) -> list[str]:
    """Labels from the first property that tells all apart: folder, policy, switches, name, date or seed."""
    summaries = [each.summary for each in opened]
    paths = [Path(source) for source in sources if isinstance(source, str | Path)]
    candidates = [[path.resolve().name for path in paths], [str(path) for path in paths]]
    runs = [summary for summary in summaries if "policy" in summary]
    candidates.append([run["policy"] for run in runs])
    candidates.append(
        [with_switches(run["policy"], notable(run["policy"], switches_of(run))) for run in runs]
    )
    for key in "name", "date":
        candidates.append([summary[key] for summary in summaries if key in summary])
    candidates.append([f"seed {summary['seed']}" for summary in summaries if "seed" in summary])
    for labels in candidates:
        if len(set(labels)) == len(sources):
            return labels
    return [f"{number}: {summary['name']}" for number, summary in enumerate(summaries, 1)]
