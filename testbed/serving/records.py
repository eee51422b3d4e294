"""The folder that an owner keeps: its units and its own costs. See docs/how-to/remote-controllers.md."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from controllers.events import Event
from scenarios.loading import snapshot
from scenarios.model.devices.unit import UnitState
from scenarios.scenario import Portfolio
from simulators.remote.mgcc_client import RunSettings
from testbed.accounting.events import scenario_events, unit_events
from testbed.accounting.long_tables import Tabulator, join_days, labelled, rounded
from testbed.accounting.settlement import own_costs_eur
from testbed.accounting.summary import combined, completed, identity
from testbed.accounting.unit_series import UnitSeries
from testbed.serving.site import OwnDay
from testbed.storage import folder, table_files

FILES = (
    "units.csv",
    "replan_units.csv",
    "events.csv",
    "sessions.csv",
    "components.csv",
    "connections.csv",
    *snapshot.FILES,
)
_FIGURES = {"phase1": "phase1", "phase3": "planned", "actual": "actual"}


def save(
    out: Path, portfolio: Portfolio, settings: RunSettings, days: Sequence[OwnDay], stopped_by: str | None
) -> dict[str, Any]:
    """Returns the summary."""
    [microgrid] = portfolio.microgrids
    head = identity(portfolio, settings.seed) | {"owner_of": microgrid.name}
    totals = {} if stopped_by else combined([_figures(day, microgrid.initial_states) for day in days])
    simulated_steps = sum(len(day.readings) for day in days if day.simulated)
    summary = completed(head, totals, stopped_by, simulated_steps)
    tables = join_days([_tables(day) for day in days])
    files = {f"{name}.csv": table_files.to_csv(table) for name, table in tables.items()}
    files |= snapshot.snapshot(portfolio)
    folder.write(out, {name: text.encode() for name, text in files.items()}, summary)
    return summary


def _figures(day: OwnDay, first_states: Sequence[UnitState]) -> dict[str, Any]:
    figures = {}
    for stage, units in day.stages.items():
        costs_eur = own_costs_eur(units, first_states, day.market)
        figures[_FIGURES[stage]] = {f"{item}_eur": eur for item, eur in costs_eur.items()} | units.amounts
    return figures


def _tables(day: OwnDay) -> dict[str, pd.DataFrame]:
    [microgrid] = day.portfolio.microgrids
    tabulator = Tabulator(day.portfolio)
    stages = day.stages
    by_stage = [labelled(tabulator.units([units]), 1, stage=name) for name, units in stages.items()]
    replans = []
    for record in day.mgcc_records:
        plan = record.adopted.get("replan")
        if plan is not None:
            table = tabulator.units([UnitSeries.planned(microgrid, plan, plan.steps)], plan.start)
            replans.append(labelled(table, 0, issued=tabulator.time[plan.start]))
    if not replans:  # the day-ahead plan lends the empty table its columns
        replans.append(labelled(tabulator.units([stages["phase3"]]), 0, issued=tabulator.time[0]).iloc[:0])
    events = tabulator.events(_events(day, stages.get("actual")))
    tables = {"units": pd.concat(by_stage), "replan_units": pd.concat(replans), "events": events}
    if "actual" in stages:
        tables |= tabulator.unit_records([stages["actual"]], day.is_whole)
    if (components := day.components.recorded(len(day.readings))) is not None:
        tables |= components.tables(tabulator)
    return rounded(tables)


def _events(day: OwnDay, actual: UnitSeries | None) -> Iterator[tuple[int, str, Event]]:
    steps = len(day.readings) if day.simulated else day.portfolio.clock.steps
    yield from ((event.step, "scenario", event) for event in scenario_events(day.event_schedule, steps))
    for step, mgcc_record in enumerate(day.mgcc_records):
        yield from ((step, "replan" if step else "day_ahead", event) for event in mgcc_record.events)
    if actual is not None:
        yield from ((event.step, "actual", event) for event in unit_events(actual, day.is_whole))
