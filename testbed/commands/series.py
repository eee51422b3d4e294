"""The verb `series`: one column of a data file, as it is read."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from scenarios.errors import InputError
from scenarios.loading.validation import wording
from scenarios.series.files import DataFile, DataFiles
from scenarios.spec.series import DataSource
from scenarios.spec.time_zones import shown

_FILL = "A scenario fills gaps on request, with its key `gaps`."


def read_series(file: str | Path, column: str | None = None, **keys: Any) -> pd.Series:
    """A column by the UTC start of its intervals, ascending, in the file's own intervals and unit.

    `keys` are those of a series that say how to read a file, such as `timezone` and `decimal`. A missing
    value is NaN, with a warning. A file with only times of day is indexed by those, and one without times
    by its steps. `attrs` has the `unit` that the file states and `notes` on how it was read.
    """
    source = open_data(file, column, keys)
    chosen, line = source.column(column), source.timeline
    if line is None:
        rows, values, doubts = source.rows, chosen.numbers(source.rows), []
        index = pd.RangeIndex(len(values), name="time")
    else:
        data, doubts = chosen.read(line), [f"{source.place}: {doubt}" for doubt in line.warnings]
        rows, values = data.rows, data.values
        index = pd.to_timedelta(data.starts_s.astype("int64"), unit="s").rename("time")
        index = (index + pd.Timestamp(0, tz="UTC")) if line.dated else index
        if len(gaps := np.flatnonzero(data.ends_s[:-1] < data.starts_s[1:])):
            lines = source.table.sheet.between(*rows[gaps[0] : gaps[0] + 2])
            when = f" from {shown(data.ends_s[gaps[0]], None)}" * line.dated
            more = f", and in {len(gaps) - 1} more gaps" * (len(gaps) > 1)
            doubts.append(f"{lines}: rows are missing{when}{more}. {_FILL}")
    if (blank := np.isnan(values)).any():
        first = chosen.where(rows[blank].min())
        doubts.append(f"{first} has a missing value; {blank.sum()} of {len(values)} are missing. {_FILL}")
    for doubt in doubts:
        warnings.warn(doubt, UserWarning, stacklevel=2)
    series, unit = pd.Series(values, index, name=chosen.name), chosen.unit
    series.attrs = {"unit": unit and unit.text, "notes": line.notes if line else ["no times"]}
    return series


def open_data(file: str | Path, column: str | None, keys: dict[str, Any]) -> DataFile:
    """A file outside any scenario, where no time zone goes without saying."""
    try:
        source = DataSource(
            file=str(file), **{name: value for name, value in keys.items() if value is not None}
        )
    except ValidationError as error:
        raise InputError("\n".join(wording(error, DataSource))) from None
    return DataFiles(Path(), None).open(source, column)


def as_csv(series: pd.Series) -> str:
    index = series.index
    if isinstance(index, pd.DatetimeIndex):
        times = np.datetime_as_string(index.tz_localize(None).to_numpy(), "s", "UTC")
    else:
        times = (
            (index + pd.Timestamp(0)).strftime("%H:%M:%S") if isinstance(index, pd.TimedeltaIndex) else index
        )
    cells = ("" if np.isnan(value) else repr(value) for value in series.tolist())
    return "\n".join(["time,value", *(f"{time},{cell}" for time, cell in zip(times, cells, strict=True))])
