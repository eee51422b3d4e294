"""The function `benchmark`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from testbed.progress import show_progress
from testbed.reports.report import Report
from testbed.scoring.layout import lay_out
from testbed.scoring.scores import cautions
from testbed.scoring.settings import Settings
from testbed.studies.api import carry_out, require_one_pool
from testbed.studies.findings import report_of


def benchmark(
    policies: Sequence[str],
    *,
    suite: str = "quick",
    overrides: Mapping[str, object] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    allow_code: bool = False,
    progress: bool = False,
) -> Report:
    """Score policies on the fixed suite `quick` or `full`. The report's `table` is scores.csv.

    `overrides` may set the keys of `control` and `plugins`, and `microgrids.*.mgcc`. Each policy is then
    scored as it is and, as POLICY+set, with them. The other arguments are those of `study`.
    """
    require_one_pool(workers, scheduler)
    settings = Settings({} if overrides is None else overrides)
    with show_progress(progress, "cases", lines=0) as update:
        design, files = lay_out(suite, policies, settings, allow_code, update)
    result = carry_out(design, files, workers=workers, scheduler=scheduler, out=out, progress=progress)
    for caution in cautions(result):
        warnings.warn(caution, RuntimeWarning, stacklevel=2)
    return replace(report_of(result), _home=None if out is None else Path(out).resolve())
