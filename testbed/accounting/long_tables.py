"""One day's arrays and records as long tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from controllers.events import Event
from scenarios.arrays import Floats
from scenarios.scenario import Portfolio
from testbed.accounting.unit_series import UnitSeries


def labelled(table: pd.DataFrame, position: int, **label: object) -> pd.DataFrame:
    """The table, with one more column at this position."""
    [(name, value)] = label.items()
    table.insert(position, name, value)
    return table


def rounded(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Solvers' rounding below a milliwatt is noise. Prices can be small, so they keep their digits."""
    return {name: t.round(dict.fromkeys(t.filter(regex="_kw$|_kvar$"), 6)) for name, t in tables.items()}


def join_days(days: Sequence[dict[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    filled = {name: [day[name] for day in days if len(day[name])] for name in days[0]}
    return {name: pd.concat(parts or [days[0][name]], ignore_index=True) for name, parts in filled.items()}


class Tabulator:
    def __init__(self, today: Portfolio) -> None:
        self.date = today.clock.times[0].date().isoformat()
        self.time = pd.to_datetime(today.clock.times, utc=True).tz_convert(today.spec.time.timezone)
        self._is_last_day = (
            today.clock.times[0].date() - today.spec.time.start
        ).days + 1 == today.spec.time.days

    def long(
        self, labels: Mapping[str, Sequence[object]], start: int = 0, /, **values: np.ndarray
    ) -> pd.DataFrame:
        """Arrays with a row for each label and a column for each step from `start` on, time first."""
        arrays = {name: np.atleast_2d(array) for name, array in values.items()}
        rows, steps = next(iter(arrays.values())).shape
        columns = {"time": self.time[start : start + steps].repeat(rows)}
        columns |= {
            name: pd.Series(list(label) * steps, dtype=None if label else object)
            for name, label in labels.items()
        }
        return pd.DataFrame(columns | {name: array.T.ravel() for name, array in arrays.items()})

    def units(self, sites: Sequence[UnitSeries], start: int = 0) -> pd.DataFrame:
        soc_percent = np.vstack([_soc_percent(site) for site in sites])
        owners = [site.microgrid.name for site in sites for _ in site.microgrid.unit_names]
        names = [name for site in sites for name in site.microgrid.unit_names]
        return self.long(
            {"microgrid": owners, "unit": names},
            start,
            p_kw=np.vstack([site.trajectory.p_kw for site in sites]),
            q_kvar=np.vstack([site.q_kvar for site in sites]),
            soc_percent=soc_percent[:, :-1],
            soc_end_percent=soc_percent[:, 1:],
            available_kw=np.vstack([_available_kw(site) for site in sites]),
            on=np.vstack([_status(site) for site in sites]),
            **_own_columns(sites),
        )

    def unit_records(self, sites: Sequence[UnitSeries], is_whole: bool) -> dict[str, pd.DataFrame]:
        """The tables that kinds of unit have of their own, from a simulated day."""
        midnight = self.time[0].tz_convert("UTC").to_pydatetime()
        rows: dict[str, list[dict[str, object]]] = {}
        for site in sites:
            for operation in site.trajectory.operations:
                unit = operation.unit
                if unit.table:
                    records = unit.records(operation, midnight, is_last=self._is_last_day or not is_whole)
                    label = {"microgrid": site.microgrid.name, "unit": unit.name}
                    rows.setdefault(unit.table, []).extend(label | record for record in records)
        tables = {
            name: pd.DataFrame(own, columns=None if own else ["microgrid", "unit"])
            for name, own in rows.items()
        }
        for table in tables.values():
            for name in table.select_dtypes("datetimetz"):
                table[name] = table[name].dt.tz_convert(self.time.tz)
        return tables

    def events(self, found: Iterable[tuple[int, str, Event]]) -> pd.DataFrame:
        """From each event with the step in which it was issued, and its stage."""
        rows = [{"issued": step, "stage": stage, **asdict(event)} for step, stage, event in found]
        table = pd.DataFrame(rows, columns=["issued", "stage", *(field.name for field in fields(Event))])
        table["issued"] = self.time[table.issued.to_numpy(int)]
        times = self.time[table.pop("step").to_numpy(int)]
        return labelled(table, 1, time=times).astype({"amount": float, "steps": int})


def _own_columns(sites: Sequence[UnitSeries]) -> dict[str, Floats]:
    """Those that only some kinds of unit have. They are NaN for the others."""
    shape = sum(len(site.running) for site in sites), sites[0].trajectory.steps
    columns: dict[str, Floats] = {}
    first_row = 0
    for site in sites:
        for row, operation in enumerate(site.trajectory.operations, first_row):
            for name, values in operation.unit.columns(operation).items():
                columns.setdefault(name, np.full(shape, np.nan))[row] = values
        first_row += len(site.running)
    return columns


def _soc_percent(site: UnitSeries) -> Floats:
    """At the start of each step, and after the last. NaN for what stores no energy."""
    rows, steps = site.running.shape
    soc_percent = np.full((rows, steps + 1), np.nan)
    for row, operation in enumerate(site.trajectory.operations):
        percent = operation.unit.soc_percent(operation.states)
        if percent is not None:
            soc_percent[row] = percent
    return soc_percent


def _available_kw(site: UnitSeries) -> Floats:
    """NaN for the dispatchable units."""
    available_kw = np.full(site.running.shape, np.nan)
    available_kw[site.microgrid.forecast_rows] = site.available_kw
    return available_kw


def _status(site: UnitSeries) -> Floats:
    """1 while a unit is on and 0 while it is off. NaN if it has no such status, or its power is unknown."""
    status = np.full(site.running.shape, np.nan)
    for row, operation in enumerate(site.trajectory.operations):
        if operation.unit.has_status:
            status[row] = np.where(np.isnan(operation.p_kw), np.nan, operation.on)
    return status
