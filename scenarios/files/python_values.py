"""Overrides from Python as the plain data of a scenario file."""

import hashlib
from collections.abc import Mapping
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import pandas as pd

_CODE_KEYS = "policy", "forecaster", "realtime", "mgcc"


class Objects(dict[str, object]):
    """The caller's own objects, by the names that stand for them. A copy of a scenario shares them."""

    def __deepcopy__(self, memo: object) -> "Objects":
        return Objects(self)

    def register(self, thing: object) -> str:
        """Keep an object, and return the name that stands for it. The same object gets the same name."""
        kind = thing.__name__ if isinstance(thing, type) else type(thing).__name__
        name = f"<{kind} from Python>"
        number = 1
        while name in self and self[name] is not thing:
            number += 1
            name = f"<{kind} {number} from Python>"
        self[name] = thing
        return name


def as_plain(value: Any, attached: dict[str, str], objects: Objects, key: str = "") -> Any:
    """A copy with arrays, tuples and paths as lists and text.

    A pandapower network, a pandas series with times or a table of sessions goes into `attached` as the text
    of a file, and its name there takes its place. Likewise, a plug-in goes into `objects`.
    """
    if key in (*_CODE_KEYS, "python") and not isinstance(value, str | Mapping | int | float | list | None):
        name = objects.register(value)
        return name if key == "python" else {"python": name}
    if any(kind.__name__ == "pandapowerNet" for kind in type(value).__mro__):
        import pandapower  # the caller has it loaded; others should not pay for it

        return _attach("pandapower network", pandapower.to_json(value), attached)
    if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex | pd.PeriodIndex):
        return {"file": _attach("pandas series", _as_csv(value), attached), "column": "column 2"}
    if isinstance(value, pd.DataFrame) and key.endswith("sessions"):
        return {"file": _attach("pandas table", value.to_csv(index=False), attached)}
    if isinstance(value, Mapping):
        return {name: as_plain(item, attached, objects, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item, attached, objects) for item in value]
    is_day = key not in ("arrival", "departure")  # pandas gives a day as its midnight
    if isinstance(value, datetime) and value.time() == time() and is_day:
        return value.date().isoformat()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Path):
        return str(value.absolute())
    return value.tolist() if hasattr(value, "tolist") else value


def _as_csv(series: pd.Series) -> str:
    times = series.index.to_timestamp() if isinstance(series.index, pd.PeriodIndex) else series.index
    table = pd.DataFrame({"start": [moment.isoformat() for moment in times]})
    header = "value" if series.name is None else str(series.name)
    table.insert(1, header, series.to_numpy(), allow_duplicates=True)
    return str(table.to_csv(index=False))


def _attach(kind: str, text: str, attached: dict[str, str]) -> str:
    name = f"<{kind} {hashlib.sha256(text.encode()).hexdigest()[:12]}>"
    attached[name] = text
    return name
