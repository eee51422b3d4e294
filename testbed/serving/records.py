"""The folder that an owner keeps: its units and its own costs. docs/remote.md describes it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from controllers.events import Event
from scenarios.arrays import Floats
from scenarios.loading import snapshot
from scenarios.scenario import Estate
from simulators.remote.mgcc_client import Terms
from testbed.accounting.events import scenario_events, unit_events
from testbed.accounting.long_tables import Tabulator, join_days, labelled, rounded
from testbed.accounting.settlement import own_costs_eur
from testbed.accounting.summary import combined, completed, identity
from testbed.accounting.unit_series import Units
from testbed.serving.site import OwnDay
from testbed.storage import folder, table_files

FILES = ("units.csv", "replan_units.csv", "events.csv", *snapshot.FILES)
_FIGURES = {"phase1": "phase1", "phase3": "planned", "actual": "actual"}


def save(
    out: Path, estate: Estate, terms: Terms, days: Sequence[OwnDay], stopped_by: str | None
) -> dict[str, Any]:
    """Returns the summary."""
    [microgrid] = estate.microgrids
    head = identity(estate, terms.seed) | {"owner_of": microgrid.name}
    totals = {} if stopped_by else combined([_figures(day, microgrid.initial_kwh) for day in days])
    summary = completed(head, totals, stopped_by, sum(len(day.readings) * day.lived for day in days))
    tables = join_days([_tables(day) for day in days])
    files = {f"{name}.csv": table_files.to_csv(table) for name, table in tables.items()} | snapshot.snapshot(
        estate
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
    table, [microgrid], stages = Tabulator(day.estate), day.estate.microgrids, day.stages
    plans = [journal.adopted["replan"] for journal in day.journals if "replan" in journal.adopted]
    replans = [
        labelled(
            table.units([Units.planned(microgrid, p, p.steps)], p.start),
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


def _events(day: OwnDay, actual: Units | None) -> Iterator[tuple[int, str, Event]]:
    yield from (
        (event.step, "scenario", event)
        for event in scenario_events(
            day.incidents, len(day.readings) if day.lived else day.estate.clock.steps
        )
    )
    for step, journal in enumerate(day.journals):
        yield from ((step, "replan" if step else "day_ahead", event) for event in journal.events)
    if actual is not None:
        yield from ((event.step, "actual", event) for event in unit_events(actual, day.is_whole))
