"""From a scenario to its results, whole or as far as the run got."""

import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

from scenarios.loading.snapshot import snapshot
from scenarios.networks import topology
from scenarios.plugins.references import require_permission
from scenarios.scenario import Scenario
from testbed.accounting.day import Day
from testbed.accounting.long_tables import join_days
from testbed.accounting.optimality_gap import day_gap
from testbed.accounting.summary import Figures, cause_of, day_figures, summarise
from testbed.accounting.tables import day_tables
from testbed.progress import show_progress
from testbed.results import FILES, Results
from testbed.storage.folder import require_usable
from testbed.summary_text import kept
from testbed.world.days import run_days


def execute(
    scenario: Scenario,
    simulated: bool,
    out: str | Path | None,
    allow_code: bool,
    progress: bool,
    report: bool = True,
) -> Results:
    """Only a run that stops early is saved here. Its exception gets the `results`, and a note on them."""
    require_permission(scenario.spec, scenario.document, allow_code)
    if out is not None:
        require_usable(Path(out), FILES)
    ledger = _Ledger(scenario)
    try:
        with show_progress(progress, "steps" if simulated else "plans") as update:
            doubts = run_days(scenario, simulated, update, ledger.add)
    except BaseException as error:
        vars(error)["results"] = results = ledger.results(cause_of(error), [])
        if results is not None and out is not None:
            results.save(out, report=report)
        if results is not None:
            error.add_note(kept(results.summary, out))
        raise
    for doubt in doubts:
        warnings.warn(doubt, UserWarning, stacklevel=3)
    results = ledger.results(None, doubts)
    assert results is not None
    return results


class _Ledger:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._inputs = scenario, snapshot(scenario)  # with its code as it was when it ran
        self._days: list[tuple[Figures, dict[str, pd.DataFrame], int]] = []

    def add(self, day: Day) -> None:
        try:
            self._days.append(_entry(day))
        except KeyboardInterrupt:  # the day was finished, so it is kept
            self._days.append(_entry(day))
            raise
        if figures := self._days[-1][0]:
            figures["phase1"] |= day_gap(day, figures["phase1"]["cost_eur"])

    def results(self, stopped_by: str | None, doubts: list[str]) -> Results | None:
        if not self._days:
            return None
        figures, tables, steps = zip(*self._days, strict=True)
        scenario = replace(self._scenario, warnings=(*self._scenario.warnings, *doubts))
        network = {"nodes": topology.nodes(scenario.network), "links": topology.links(scenario.network)}
        summary = summarise(scenario, figures, stopped_by, sum(steps))
        return Results(summary=summary, _inputs=self._inputs, **network, **join_days(tables))


def _entry(day: Day) -> tuple[Figures, dict[str, pd.DataFrame], int]:
    figures = day_figures(day) if day.is_whole else {}
    return figures, day_tables(day, figures), len(day.records) * day.simulated
