"""Overrides from Python as the plain data of a scenario file."""

import hashlib
from collections.abc import Mapping
from datetime import date, datetime, time
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

_CODE_KEYS = "policy", "forecaster", "mgcc"


class Objects(dict[str, object]):
    """The caller's own objects, by the names that stand for them. A copy of a scenario shares them."""

    def __deepcopy__(self, memo: object) -> "Objects":
        return Objects(self)

    def name(self, thing: object) -> str:
        kind = (thing if isinstance(thing, type) else type(thing)).__name__
        names = (f"<{kind}{f' {number}' * (number > 1)} from Python>" for number in count(1))
        self[name := next(name for name in names if self.get(name, thing) is thing)] = thing
        return name


def as_plain(value: Any, attached: dict[str, str], objects: Objects, key: str = "") -> Any:
    """A copy with arrays, tuples and paths as lists and text.

    A pandapower network, or a pandas series with times, goes into `attached` as the text of a file, and its
    name there takes its place. Likewise, a plug-in goes into `objects`.
    """
    if key in (*_CODE_KEYS, "python") and not isinstance(value, str | Mapping | int | float | list | None):
        return objects.name(value) if key == "python" else {"python": objects.name(value)}
    if any(kind.__name__ == "pandapowerNet" for kind in type(value).__mro__):
        import pandapower  # the caller has it loaded; others should not pay for it

        return _attach("pandapower network", pandapower.to_json(value), attached)
    if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex | pd.PeriodIndex):
        times = value.index.to_timestamp() if isinstance(value.index, pd.PeriodIndex) else value.index
        table = pd.DataFrame({"start": [moment.isoformat() for moment in times]})
        table.insert(
            1, "value" if value.name is None else str(value.name), value.to_numpy(), allow_duplicates=True
        )
        return {"file": _attach("pandas series", table.to_csv(index=False), attached), "column": "column 2"}
    if isinstance(value, Mapping):
        return {name: as_plain(item, attached, objects, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item, attached, objects) for item in value]
    if isinstance(value, date):  # pandas gives a day as its midnight
        return (value.date() if isinstance(value, datetime) and value.time() == time() else value).isoformat()
    if isinstance(value, Path):
        return str(value.absolute())
    return value.tolist() if hasattr(value, "tolist") else value


def _attach(kind: str, text: str, attached: dict[str, str]) -> str:
    name = f"<{kind} {hashlib.sha256(text.encode()).hexdigest()[:12]}>"
    attached[name] = text
    return name
