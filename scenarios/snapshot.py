"""A scenario written out with its data, so that a results folder can be run again anywhere."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import yaml

from scenarios.document import dotted_key

if TYPE_CHECKING:  # opening results needs the file names below, and should not load pandapower
    from scenarios.scenario import Scenario

SCENARIO_FILE, SERIES_FILE, NETWORK_FILE = (
    "resolved-scenario.yaml",
    "resolved-series.csv",
    "resolved-network.json",
)


def snapshot(scenario: "Scenario") -> dict[str, str]:
    """The text of each file, by name. Overrides and defaults are written out; values keep every digit."""
    data = scenario.spec.model_dump(mode="json", exclude_none=True)
    data["network"]["source"] = NETWORK_FILE
    columns: dict[str, Any] = {"time": [time.isoformat() for time in scenario.clock.times]}
    for key, values in scenario.series.items():
        parent = data
        for part in key[:-1]:
            parent = parent[part]  # type: ignore[index]
        if not isinstance(parent[str(key[-1])], float):
            parent[str(key[-1])] = {"file": SERIES_FILE, "column": dotted_key(key)}
            columns[dotted_key(key)] = values
    return {
        SCENARIO_FILE: yaml.safe_dump(data, sort_keys=False, allow_unicode=True),
        SERIES_FILE: pd.DataFrame(columns).to_csv(index=False, lineterminator="\n"),
        NETWORK_FILE: scenario.network.json,
    }
