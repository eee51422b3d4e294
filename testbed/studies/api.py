"""The function `study`, which runs a Monte Carlo study."""

import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from loky import cpu_count

from scenarios.errors import InputError
from scenarios.loading.snapshot import SCENARIO_FILE
from scenarios.scenario import Scenario
from testbed.progress import show_progress
from testbed.reports.report import write_page
from testbed.storage import table_files
from testbed.studies.cases import Files, lay_out, require_count
from testbed.studies.cluster import ClusterPool
from testbed.studies.design import Design
from testbed.studies.findings import Study, evaluate, publish, report_of
from testbed.studies.job import MANIFEST, OWN_SCENARIO_FILE
from testbed.studies.local import LocalPool
from testbed.studies.manifest import Inventory, Manifest
from testbed.studies.pool import work_through
from testbed.studies.rows import Rows
from testbed.studies.store import RUNS, Store


def study(
    scenario: str | Path | Scenario,
    *,
    runs: int,
    policies: Sequence[str] | None = None,
    vary: Mapping[str, Iterable[object]] | None = None,
    dates: Iterable[object] | None = None,
    overrides: Mapping[str, object] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    allow_code: bool = False,
    progress: bool = False,
) -> Study:
    """Run a Monte Carlo study: `runs` seeds for each policy, combination of the `vary` values and date.

    The runs go to local `workers`, by default one a core, or to the Dask cluster at `scheduler`. With
    `out`, each is stored as it ends, and the same call again takes up where this one stopped.
    """
    require_one_pool(workers, scheduler)
    with show_progress(progress, "cases", lines=0) as update:
        design, files = lay_out(
            scenario,
            runs=runs,
            policies=policies,
            vary={} if vary is None else vary,
            dates=dates,
            overrides={} if overrides is None else overrides,
            allow_code=allow_code,
            progress=update,
        )
    result = carry_out(design, files, workers=workers, scheduler=scheduler, out=out, progress=progress)
    for caution in result.summary["warnings"]:
        warnings.warn(caution, RuntimeWarning, stacklevel=2)
    return result


def require_one_pool(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("give either a number of local workers or a scheduler, not both.")
    if workers is not None:
        require_count(workers, "workers")


def carry_out(
    design: Design,
    files: Mapping[str, Files],
    *,
    workers: int | None,
    scheduler: str | None,
    out: str | Path | None,
    progress: bool,
) -> Study:
    """Do the design's runs that `out` does not hold yet. `files` are each case's, by its fingerprint."""
    inventory = Inventory(to_send=scheduler is not None)
    manifests = {fingerprint: _manifests(own, inventory) for fingerprint, own in files.items()}
    with ExitStack() as stack:
        pool = _pool(workers, scheduler, inventory.contents)
        stack.enter_context(closing(pool))
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        store = Store(Path(folder))
        stack.enter_context(store.claimed())
        design, stored = store.begin(design, files, manifests)
        outcomes = {run: outcome for run, outcome in stored.items() if outcome.status != "failed"}
        rows = Rows(design)
        to_do = [run for run in design.runs() if run not in outcomes]
        store.write(RUNS, table_files.to_csv(rows.table(outcomes, outcomes)))
        files_of = {
            case.number: _with_manifests(files[case.fingerprint], manifests[case.fingerprint])
            for case in design.cases
        }
        total = len(outcomes) + len(to_do)
        update = stack.enter_context(show_progress(progress, "runs", lines=20))

        def tick() -> None:
            update("Running", len(outcomes), total)

        tick()
        for run, outcome in work_through(pool, to_do, lambda run: files_of[run.case], tick):
            store.record(run, outcome)
            outcomes[run] = outcome
            store.append(RUNS, table_files.to_csv(rows.table([run], outcomes), header=False))
        result = evaluate(design, outcomes)
        publish(result, store)
        if out is not None:
            write_page(report_of(result), store.folder)
    return result


def _manifests(files: Files, inventory: Inventory) -> dict[str, Manifest]:
    """By the name of each of a case's scenario files that needs files of the user's."""
    names = [name for name in (SCENARIO_FILE, OWN_SCENARIO_FILE) if name in files]
    return {name: manifest for name in names if (manifest := inventory.manifest(files[name]))}


def _with_manifests(files: Files, manifests: Mapping[str, Manifest]) -> Files:
    return files | {MANIFEST + name: manifest.as_text() for name, manifest in manifests.items()}


def _pool(
    workers: int | None, scheduler: str | None, contents: Mapping[str, bytes]
) -> LocalPool | ClusterPool:
    if scheduler is not None:
        return ClusterPool(scheduler, contents)
    return LocalPool(cpu_count() if workers is None else workers)
