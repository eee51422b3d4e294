"""One day's arrays and records as long tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from controllers.events import Event
from scenarios.scenario import Portfolio
from testbed.accounting.unit_series import UnitSeries


def labelled(table: pd.DataFrame, position: int, **label: object) -> pd.DataFrame:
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
        soc_percent, available_kw, on = [], [], []
        for site in sites:
            microgrid, (count, steps) = site.microgrid, site.running.shape
            soc, (available, switched) = (
                np.full((count, steps + 1), np.nan),
                np.full((2, count, steps), np.nan),
            )
            capacity_kwh = np.array([battery.capacity_kwh for battery in microgrid.batteries])
            soc[microgrid.battery_rows] = 100 * site.trajectory.stored_kwh / capacity_kwh[:, None]
            available[microgrid.forecast_rows], switched[microgrid.generator_rows] = (
                site.available_kw,
                site.trajectory.on,
            )
            soc_percent.append(soc)
            available_kw.append(available)
            on.append(switched + 0 * site.trajectory.p_kw)
        owners = [site.microgrid.name for site in sites for _ in site.microgrid.unit_names]
        names = [name for site in sites for name in site.microgrid.unit_names]
        return self.long(
            {"microgrid": owners, "unit": names},
            start,
            p_kw=np.vstack([site.trajectory.p_kw for site in sites]),
            q_kvar=np.vstack([site.q_kvar for site in sites]),
            soc_percent=np.vstack(soc_percent)[:, :-1],
            soc_end_percent=np.vstack(soc_percent)[:, 1:],
            available_kw=np.vstack(available_kw),
            on=np.vstack(on),
        )

    def events(self, found: Iterable[tuple[int, str, Event]]) -> pd.DataFrame:
        """From each event with the step in which it was issued, and its stage."""
        rows = [{"issued": step, "stage": stage, **asdict(event)} for step, stage, event in found]
        table = pd.DataFrame(rows, columns=["issued", "stage", *(field.name for field in fields(Event))])
        table["issued"] = self.time[table.issued.to_numpy(int)]
        return labelled(table, 1, time=self.time[table.pop("step").to_numpy(int)]).astype(
            {"amount": float, "steps": int}
        )
