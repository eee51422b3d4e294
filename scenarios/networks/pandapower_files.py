"""pandapower's JSON and Excel files, read without running anything that they name.

pandapower's decoder imports whichever module a file gives beside an object. So it is only ever shown JSON
that was written here, from the tables and plain values of the user's file.
"""

import io
import json
from collections.abc import Iterable
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from scenarios.errors import InputError
from scenarios.files.workbook import open_workbook
from scenarios.networks.checks import MODELLED

_TABLES = {("pandas.core.frame", "DataFrame"), ("pandas.core.series", "Series")}
_TABLES |= {("pandas", "DataFrame"), ("pandas", "Series")}
_NET = "pandapower.auxiliary", "pandapowerNet"
_NUMBERS = [f"{kind}{bits}" for kind in ("int", "uint", "float") for bits in (8, 16, 32, 64)]
_PLAIN = {("numpy", name) for name in (*_NUMBERS, "bool", "bool_", "array", "intc", "longlong")}
_PLAIN |= {("builtins", name) for name in ("tuple", "set", "frozenset", "complex", "bool")}
# Controllers, characteristics, graphs and shapes. The power flow needs none, so they are left out unread.
_LEFT_OUT = {"pandapower", "geopandas", "shapely", "networkx", "geojson"}
_TABLE_OPTIONS = {"orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
_TABLE_OPTIONS |= {"index_name", "index_names", "column_name", "column_names"}
_JSON_COLUMNS = "object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo"
_CHECKED_SHEETS = ("gen", "switch", *MODELLED)
_NOT_A_NETWORK = "this is not a pandapower JSON network"


def vetted(text: str) -> str:
    """The same JSON with nothing in it but tables and plain values."""
    try:
        return json.dumps(json.loads(text, object_hook=_vetted_object))
    except json.JSONDecodeError as error:
        raise InputError(f"{_NOT_A_NETWORK}: {error.msg} in line {error.lineno}.") from None
    except RecursionError:
        raise InputError(f"{_NOT_A_NETWORK}: it is nested too deeply.") from None


def _vetted_object(item: dict[str, Any]) -> dict[str, Any] | None:
    if "_module" not in item or "_class" not in item:
        return item
    module, name = str(item["_module"]), str(item["_class"])
    kind = module, name
    if kind not in _TABLES | _PLAIN | {_NET}:
        if module.split(".")[0] in _LEFT_OUT or (module.startswith("pandas.") and name.endswith("Index")):
            return None
        raise InputError(
            f"the network names the Python object {f'{module}.{name}'[:80]!r}, and loading that "
            "would run code. Remove it, and save the network again."
        )
    content = item.get("_object", {key: value for key, value in item.items() if not key.startswith("_")})
    if kind not in _PLAIN and isinstance(content, str):  # JSON within JSON
        content = vetted(content)
        if kind in _TABLES and item.get("orient") == "split" and isinstance(item.get("dtype"), dict):
            _check_stored(json.loads(content), item["dtype"])
    options = {key: value for key, value in item.items() if kind in _TABLES and key in _TABLE_OPTIONS}
    return {"_module": module, "_class": name, "_object": content, **options}


def _check_stored(table: Any, types: dict[str, Any]) -> None:
    with suppress(LookupError, TypeError):  # pandapower refuses what is not a table
        for at, name in enumerate(table["columns"]):
            cells = zip(table["index"], (row[at] for row in table["data"]), strict=False)
            _check_cells("a table", name, str(types.get(name)), cells)


def _check_cells(table: str, column: str, kind: str, cells: Iterable[tuple[Any, Any]]) -> None:
    """pandapower forces each cell into its column's type, which makes `no` true and bus 2.5 bus 2."""
    is_flag = column in ("in_service", "closed", "slack")
    is_whole = kind.startswith(("int", "uint"))
    if not (is_flag or is_whole or kind.startswith("float")):
        return
    for index, cell in cells:
        is_number = isinstance(cell, Real)
        if is_flag:
            need = None if is_number and cell in (0, 1) else "true or false"
        elif is_whole:
            need = None if is_number and float(cell).is_integer() else "a whole number"
        else:
            need = None if is_number or cell is None else "a number"
        if need:
            is_empty = cell is None or cell != cell  # only NaN differs from itself
            found = "is empty" if is_empty else f"is {cell!r}"
            raise InputError(f"in {table}, {column} of row {index} {found}, but must be {need}.")


def from_json(text: str) -> pp.pandapowerNet:
    """`text` must have been vetted."""
    try:
        net = pp.from_json_string(text)
        if isinstance(net, pp.pandapowerNet):
            pp.convert_format(net)
    except Exception as error:  # pandapower raises whatever its decoder runs into
        raise InputError(f"{_NOT_A_NETWORK}: {error}") from None
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"{_NOT_A_NETWORK}.")
    return net


def from_excel(data: bytes, path: Path) -> pp.pandapowerNet:
    with open_workbook(data, path):
        # Names stay as typed: left alone, pandas makes 007 a number and NA an empty cell.
        sheets = pd.read_excel(
            io.BytesIO(data),
            sheet_name=None,
            index_col=0,
            engine="calamine",
            dtype={"name": object},
            keep_default_na=False,
            na_values=[""],
        )
    if missing := {"bus", "parameters"} - set(sheets):
        raise InputError(
            f"this is not a workbook from pandapower.to_excel: it has no sheet {min(missing)!r}."
        )
    for table in sheets.values():
        table.dropna(how="all", inplace=True)
        table.columns = [name.strip() if isinstance(name, str) else name for name in table.columns]
        for name in table.columns.intersection(_JSON_COLUMNS):
            blank = None if name == "geo" else "null"
            cells = table[name].mask(table[name] == "NaN")  # as pandapower writes an empty one
            table[name] = [vetted(cell) if isinstance(cell, str) else blank for cell in cells]
    types = sheets.get("dtypes", pd.DataFrame()).reindex(columns=["element", "column", "dtype"])
    for name, column, kind in types.itertuples(index=False):
        if name in _CHECKED_SHEETS and column in sheets.get(name, ()):
            cells = sheets[name][column]
            _check_cells(
                f"the sheet {name}", column, str(kind), zip(cells.index, cells.tolist(), strict=True)
            )
    try:
        net = from_dict_of_dfs(sheets)
        pp.convert_format(net)
    except Exception as error:  # pandapower raises whatever its decoder runs into
        raise InputError(f"pandapower cannot read this workbook: {type(error).__name__}: {error}") from None
    return net
