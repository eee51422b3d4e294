"""The scenario keys and input files in which runs differ."""

import io
from collections.abc import Iterable, Iterator
from string import ascii_uppercase
from typing import Any

import pandas as pd

from scenarios.loading.snapshot import FILES, SCENARIO_FILE, SERIES_FILE
from testbed.reports.run_data import RunData

Value = str | tuple[str, ...]  # a key's value as text, or the content of a series or file
_ABSENT = "not set"


def input_differences(runs: Iterable[RunData]) -> list[list[str]]:
    """A row for each key whose values differ: the key, then each run's value. Data is named by a letter."""
    inputs = [_inputs(run) for run in runs]
    rows = []
    for key in dict.fromkeys(key for each in inputs for key in each):
        values = [each.get(key, _ABSENT) for each in inputs]
        distinct = list(dict.fromkeys(values))
        if len(distinct) > 1:
            rows.append([key, *(_shown(value, distinct) for value in values)])
    return rows


def _shown(value: Value, distinct: list[Value]) -> str:
    if isinstance(value, str):
        return value
    letter = ascii_uppercase[distinct.index(value) % len(ascii_uppercase)]
    return f"data {letter}"


def _inputs(run: RunData) -> dict[str, Value]:
    """A run's inputs, by dotted key or file name."""
    files = run.results._inputs
    series = pd.read_csv(io.StringIO(files[SERIES_FILE]), dtype=str)
    inputs: dict[str, Value] = {}
    for key, value in run.scenario.items():
        if key != "description":
            inputs.update(_flattened(key, value, series))
    for name in FILES:
        if name in files and name not in (SCENARIO_FILE, SERIES_FILE):
            inputs[name] = (files[name],)
    return inputs


def _flattened(key: str, value: Any, series: pd.DataFrame) -> Iterator[tuple[str, Value]]:
    if isinstance(value, dict) and value.get("file") == SERIES_FILE:
        yield key, tuple(series[value["column"]])
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(f"{key}.{name}", item, series)
    elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
        for index, item in enumerate(value):
            yield from _flattened(f"{key}.{item.get('name', index)}", item, series)
    else:
        yield key, str(value)
