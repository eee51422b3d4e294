"""From a scenario to its results, whole or as far as the run got."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from scenarios.loading.snapshot import snapshot
from scenarios.networks import topology
from scenarios.plugins.references import require_permission
from scenarios.scenario import Scenario
from testbed.accounting.day import Day
from testbed.accounting.long_tables import join_days
from testbed.accounting.optimality_gap import day_gap
from testbed.accounting.settlement import settle
from testbed.accounting.summary import Figures, cause_of, day_figures, summarise
from testbed.accounting.tables import day_tables
from testbed.progress import Progress, show_progress
from testbed.results import FILES, Results
from testbed.storage.folder import require_usable
from testbed.summary_text import kept
from testbed.world.days import run_days


def execute(
    scenario: Scenario,
    *,
    simulated: bool,
    out: str | Path | None,
    allow_code: bool,
    progress: bool,
    report: bool = True,
) -> Results:
    """Plan each day and, if `simulated`, simulate it. The caller saves a complete run.

    A run that stops early is saved here. Its exception gets the `results`, and a note on them.
    """
    require_permission(scenario.spec, scenario.document, allow_code)
    if out is not None:
        require_usable(Path(out), FILES)
    ledger = _Ledger(scenario)
    try:
        with show_progress(progress, "steps" if simulated else "plans") as update:
            run_warnings = run_days(scenario, simulated, update, ledger.add)
    except BaseException as error:
        results = ledger.results(cause_of(error), [])
        error.results = results  # type: ignore[attr-defined]
        if results is not None:
            if out is not None:
                results.save(out, report=report)
            error.add_note(kept(results.summary, out))
        raise
    for message in run_warnings:
        warnings.warn(message, UserWarning, stacklevel=3)
    results = ledger.results(None, run_warnings)
    assert results is not None
    return results


def run_whole(scenario: Scenario, progress: Progress) -> Results:
    """A run that is of use only if it is complete. `progress` may raise to end it. It gives no warning."""
    ledger = _Ledger(scenario)

    def keep(day: Day) -> None:
        if day.is_whole:
            ledger.add(day)

    results = ledger.results(None, run_days(scenario, True, progress, keep))
    assert results is not None
    return results


@dataclass(frozen=True)
class _DayEntry:
    figures: Figures  # empty unless the day is whole
    tables: dict[str, pd.DataFrame]
    simulated_steps: int


class _Ledger:
    """Collects the figures and tables of each day as it ends."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._inputs = snapshot(scenario)  # with its code as it was when it ran
        self._days: list[_DayEntry] = []

    def add(self, day: Day) -> None:
        try:
            self._days.append(_entry(day))
        except KeyboardInterrupt:  # the day was finished, so it is kept
            self._days.append(_entry(day))
            raise
        figures = self._days[-1].figures
        if figures:
            figures["phase1"] |= day_gap(day, figures["phase1"]["cost_eur"])

    def results(self, stopped_by: str | None, run_warnings: list[str]) -> Results | None:
        if not self._days:
            return None
        scenario = replace(self._scenario, warnings=(*self._scenario.warnings, *run_warnings))
        steps = sum(day.simulated_steps for day in self._days)
        nodes, links, limits = (
            topology.nodes(scenario.network),
            topology.links(scenario.network),
            scenario.limits,
        )
        if scenario.spec.network.limits == "own":
            nodes = nodes.assign(
                v_min_pu=nodes.bus.map(limits.v_min_pu), v_max_pu=nodes.bus.map(limits.v_max_pu)
            )
            links = links.assign(max_loading_percent=links.branch.map(limits.max_loading_percent))
        return Results(
            summary=summarise(scenario, [day.figures for day in self._days], stopped_by, steps),
            nodes=nodes,
            links=links,
            _inputs=self._inputs,
            **join_days([day.tables for day in self._days]),
        )


def _entry(day: Day) -> _DayEntry:
    settled = settle(day)
    figures = day_figures(day, settled) if day.is_whole else {}
    steps = len(day.records) if day.simulated else 0
    return _DayEntry(figures=figures, tables=day_tables(day, settled, figures), simulated_steps=steps)
