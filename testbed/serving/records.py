"""The folder that an owner keeps: its units and its own costs. docs/remote.md describes it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from controllers.events import Event
from scenarios.arrays import Floats
from scenarios.loading import snapshot
from scenarios.scenario import Portfolio
from simulators.remote.mgcc_client import RunSettings
from testbed.accounting.events import scenario_events, unit_events
from testbed.accounting.long_tables import Tabulator, join_days, labelled, rounded
from testbed.accounting.settlement import own_costs_eur
from testbed.accounting.summary import combined, completed, identity
from testbed.accounting.unit_series import UnitSeries
from testbed.serving.site import OwnDay
from testbed.storage import folder, table_files

FILES = ("units.csv", "replan_units.csv", "events.csv", *snapshot.FILES)
_FIGURES = {"phase1": "phase1", "phase3": "planned", "actual": "actual"}


def save(
    out: Path, portfolio: Portfolio, settings: RunSettings, days: Sequence[OwnDay], stopped_by: str | None
) -> dict[str, Any]:
    """Returns the summary."""
    [microgrid] = portfolio.microgrids
    head = identity(portfolio, settings.seed) | {"owner_of": microgrid.name}
    totals = {} if stopped_by else combined([_figures(day, microgrid.initial_kwh) for day in days])
    summary = completed(head, totals, stopped_by, sum(len(day.readings) * day.simulated for day in days))
    tables = join_days([_tables(day) for day in days])
    files = {f"{name}.csv": table_files.to_csv(table) for name, table in tables.items()} | snapshot.snapshot(
        portfolio
    )
    folder.write(out, {name: text.encode() for name, text in files.items()}, summary)
    return summary


def _figures(day: OwnDay, first_kwh: Floats) -> dict[str, Any]:
    return {
        _FIGURES[stage]: {
            f"{item}_eur": eur for item, eur in own_costs_eur(units, first_kwh, day.market).items()
        }
        | units.amounts
        for stage, units in day.stages.items()
    }


def _tables(day: OwnDay) -> dict[str, pd.DataFrame]:
    table, [microgrid], stages = Tabulator(day.portfolio), day.portfolio.microgrids, day.stages
    plans = [
        mgcc_record.adopted["replan"] for mgcc_record in day.mgcc_records if "replan" in mgcc_record.adopted
    ]
    replans = [
        labelled(
            table.units([UnitSeries.planned(microgrid, p, p.steps)], p.start),
            0,
            issued=table.time[p.start],
        )
        for p in plans
    ]
    none = labelled(table.units([stages["phase3"]]), 0, issued=table.time[0]).iloc[:0]
    return rounded(
        {
            "units": pd.concat(
                [labelled(table.units([units]), 1, stage=name) for name, units in stages.items()]
            ),
            "replan_units": pd.concat(replans or [none]),
            "events": table.events(_events(day, stages.get("actual"))),
        }
    )


def _events(day: OwnDay, actual: UnitSeries | None) -> Iterator[tuple[int, str, Event]]:
    yield from (
        (event.step, "scenario", event)
        for event in scenario_events(
            day.event_schedule, len(day.readings) if day.simulated else day.portfolio.clock.steps
        )
    )
    for step, mgcc_record in enumerate(day.mgcc_records):
        yield from ((step, "replan" if step else "day_ahead", event) for event in mgcc_record.events)
    if actual is not None:
        yield from ((event.step, "actual", event) for event in unit_events(actual, day.is_whole))
