"""The command `series`: one column of a data file, as it is read."""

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
    chosen = source.column(column)
    timeline = source.timeline
    messages = []
    if timeline is None:
        rows = source.rows
        values = chosen.numbers(rows)
        index = pd.RangeIndex(len(values), name="time")
    else:
        data = chosen.read(timeline)
        messages += [f"{source.place}: {message}" for message in timeline.warnings]
        rows, values = data.rows, data.values
        index = pd.to_timedelta(data.starts_s.astype("int64"), unit="s").rename("time")
        if timeline.dated:
            index = index + pd.Timestamp(0, tz="UTC")
        gaps = np.flatnonzero(data.ends_s[:-1] < data.starts_s[1:])
        if len(gaps):
            lines = source.table.sheet.between(rows[gaps[0]], rows[gaps[0] + 1])
            message = f"{lines}: rows are missing"
            if timeline.dated:
                message += f" from {shown(data.ends_s[gaps[0]], None)}"
            if len(gaps) > 1:
                message += f", and in {len(gaps) - 1} more gaps"
            messages.append(f"{message}. {_FILL}")
    blank = np.isnan(values)
    if blank.any():
        first = chosen.where(rows[blank].min())
        messages.append(f"{first} has a missing value; {blank.sum()} of {len(values)} are missing. {_FILL}")
    for message in messages:
        warnings.warn(message, UserWarning, stacklevel=2)
    series = pd.Series(values, index, name=chosen.name)
    series.attrs = {
        "unit": None if chosen.unit is None else chosen.unit.text,
        "notes": ["no times"] if timeline is None else timeline.notes,
    }
    return series


def open_data(file: str | Path, column: str | None, keys: dict[str, Any]) -> DataFile:
    """Open a data file outside any scenario, and so without a default time zone."""
    given = {name: value for name, value in keys.items() if value is not None}
    try:
        source = DataSource(file=str(file), **given)
    except ValidationError as error:
        raise InputError("\n".join(wording(error, DataSource))) from None
    return DataFiles(Path(), None).open(source, column)


def as_csv(series: pd.Series) -> str:
    index = series.index
    if isinstance(index, pd.DatetimeIndex):
        times = np.datetime_as_string(index.tz_localize(None).to_numpy(), "s", "UTC")
    elif isinstance(index, pd.TimedeltaIndex):
        times = (index + pd.Timestamp(0)).strftime("%H:%M:%S")
    else:
        times = index
    cells = ("" if np.isnan(value) else repr(value) for value in series.tolist())
    return "\n".join(["time,value", *(f"{time},{cell}" for time, cell in zip(times, cells, strict=True))])
