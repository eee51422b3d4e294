"""A scenario written out with its data, so that it can be run again anywhere."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import yaml

from scenarios.clock import STEP_S
from scenarios.files.document import Key, dotted_key
from scenarios.plugins.references import extensions, pinned
from scenarios.spec.forecast_errors import Process

if TYPE_CHECKING:  # opening results needs the file names below, and should not load pandapower
    from scenarios.model.profile import Issue
    from scenarios.model.sessions import Session
    from scenarios.scenario import Portfolio
    from scenarios.uncertainty.history import History

SCENARIO_FILE = "resolved-scenario.yaml"
SERIES_FILE = "resolved-series.csv"
NETWORK_FILE = "resolved-network.json"
ISSUES_FILE = "resolved-forecasts.csv"
SESSIONS_FILE = "resolved-sessions.csv"
_HISTORY_FILES = {name: f"resolved-errors-{name}.csv" for name in ("load", "renewable", "solar", "wind")}
FILES = (SCENARIO_FILE, SERIES_FILE, NETWORK_FILE, ISSUES_FILE, SESSIONS_FILE, *_HISTORY_FILES.values())


def snapshot(scenario: "Portfolio") -> dict[str, str]:
    """The text of each file, by name. Overrides and defaults are written out; values keep every digit."""
    data = scenario.spec.model_dump(mode="json", exclude_none=True)
    files = {}
    if network := getattr(scenario, "network", None):
        data["network"]["source"] = NETWORK_FILE
        files[NETWORK_FILE] = network.json
    for key, extension in extensions(scenario.spec).items():
        _parent(data, key)[key[-1]] |= pinned(extension, scenario.document.folder)
    columns: dict[str, Any] = {"time": [time.isoformat() for time in scenario.clock.times]}
    for key, values in scenario.series.items():
        if not isinstance(_parent(data, key)[key[-1]], float):
            _parent(data, key)[key[-1]] = {"file": SERIES_FILE, "column": dotted_key(key)}
            columns[dotted_key(key)] = values
    files[SERIES_FILE] = _csv(pd.DataFrame(columns))
    for key in scenario.issues:
        _parent(data, key)[key[-1]] = {"file": ISSUES_FILE, "column": dotted_key(key), "stamps": "start"}
    if scenario.issues:
        files[ISSUES_FILE] = _csv(_issue_table(scenario.issues, scenario.clock.times[0].timestamp()))
    from_files = {
        key: own
        for key, own in scenario.sessions.items()
        if not isinstance(_parent(data, key)[key[-1]], list)
    }
    for key in from_files:
        _parent(data, key)[key[-1]] = {"file": SESSIONS_FILE, "where": {"key": [dotted_key(key)]}}
    if from_files:
        files[SESSIONS_FILE] = _csv(_session_table(from_files))
    for name, pool in scenario.pools.items():
        table = _history_table(pool.history)
        files[_HISTORY_FILES[name]] = _csv(table)
        model = data["forecast_error"][name]
        model["resample"] = {"file": _HISTORY_FILES[name], "stamps": "start", "season_days": pool.season_days}
        model["resample"] |= {f"{column}_column": column for column in table.columns[1:]}
        for unused in Process.model_fields:
            del model[unused]
    return {SCENARIO_FILE: yaml.safe_dump(data, sort_keys=False, allow_unicode=True), **files}


def _parent(data: Any, key: Key) -> Any:
    """The mapping or list that holds the value at a key."""
    for part in key[:-1]:
        data = data[part]
    return data


def _issue_table(issues: Mapping[Key, tuple["Issue", ...]], start_s: float) -> pd.DataFrame:
    """An issue gets a row for every step that it spans, and a blank one that shows how long the last is."""
    by_time: dict[float, dict[str, pd.Series]] = {}
    for key, own in issues.items():
        for issue in own:
            steps = issue.first + np.arange(len(issue.levels))
            by_time.setdefault(issue.issued_s, {})[dotted_key(key)] = pd.Series(issue.levels, steps)
    parts = []
    for issued_s, columns in sorted(by_time.items()):
        part = pd.DataFrame(columns)
        part = part.reindex(range(part.index.min(), part.index.max() + 2))
        part.insert(0, "issued", _iso(issued_s))
        part.insert(0, "time", [_iso(start_s + STEP_S * step) for step in part.index])
        parts.append(part)
    return pd.concat(parts)


def _session_table(sessions: Mapping[Key, tuple["Session", ...]]) -> pd.DataFrame:
    rows = [
        (_iso(each.arrival_s), _iso(each.departure_s), each.energy_kwh, dotted_key(key))
        for key, own in sessions.items()
        for each in own
    ]
    return pd.DataFrame(rows, columns=["arrival", "departure", "energy_kwh", "key"])


def _history_table(history: "History") -> pd.DataFrame:
    steps = np.arange(0, len(history.forecast), history.row_steps)
    columns = {
        "time": [_iso(history.first_s + STEP_S * step) for step in steps],
        "forecast": history.forecast[steps],
        "measured": history.measured[steps],
    }
    if history.capacity is not None:
        columns["capacity"] = history.capacity[steps]
    return pd.DataFrame(columns)


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def _csv(table: pd.DataFrame) -> str:
    return str(table.to_csv(index=False, lineterminator="\n"))
