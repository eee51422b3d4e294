"""Result tables as CSV text and back."""

import io

import pandas as pd
from pandas.api.types import is_float_dtype, is_numeric_dtype

_TIMES = {"time", "issued", "arrival", "departure"}
_TEXTS = {"stage", "name", "bus", "branch", "microgrid", "unit", "kind", "element", "detail"}
_TEXTS |= {"date", "role", "from_bus", "to_bus"}
_TEXTS |= {"component", "variable", "source", "source_kind", "source_variable", "source_unit"}
_TEXTS |= {"target", "target_kind", "target_variable", "target_unit"}
_COUNTS = {"tap", "round", "steps", "slack", "closed", "tap_moves"}
_COUNTS |= {"iterations", "tap_change", "violated_before", "delay_s"}
# A spreadsheet runs a cell that starts like a formula. An apostrophe in front keeps it text; one is also
# put before an apostrophe, so that reading back can always take it off again.
_FORMULA = r"^(?=\s*[=+\-@]|')"


def to_csv(table: pd.DataFrame, header: bool = True) -> str:
    table = table.copy()
    for name in table:
        if name in _TIMES:
            table[name] = table[name].map({time: time.isoformat() for time in table[name].unique()})
        elif not is_numeric_dtype(table[name]):
            table[name] = table[name].astype(str).str.replace(_FORMULA, "'", regex=True)
        elif is_float_dtype(table[name]):
            table[name] += 0.0  # no negative zeros
    return str(table.to_csv(index=False, header=header, float_format="%.10g", lineterminator="\n"))


def from_csv(text: str, timezone: str) -> pd.DataFrame:
    table = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    for name in table:
        if name in _TIMES:
            table[name] = pd.to_datetime(table[name], utc=True, format="ISO8601").dt.tz_convert(timezone)
        elif name in _TEXTS:
            table[name] = table[name].str.removeprefix("'")
        else:
            is_count = name in _COUNTS or name.endswith("_steps")
            table[name] = table[name].replace("", "nan").astype(int if is_count else float)
    return table
