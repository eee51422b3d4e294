"""A network many times over, as islands of one network, so that one power flow solves many steps."""

import numpy as np
import pandapower as pp
import pandas as pd

from scenarios.arrays import Ints
from scenarios.networks.checks import MODELLED, SWITCHED, bus_columns, element_tables


def multiply(net: pp.pandapowerNet, copies: int) -> None:
    """Repeat the network in place. Of a table with n rows, row r of copy k gets the index k n + r."""
    indices = {table: net[table].index for table in (*MODELLED, "switch")}
    for table, rows in list(element_tables(net)):
        if table not in indices and len(rows):  # these are all out of service
            net[table] = rows.iloc[:0]
    for table, index in indices.items():
        if not len(index):
            continue
        rows = net[table].iloc[np.tile(np.arange(len(index)), copies)].reset_index(drop=True)
        copy = np.repeat(np.arange(copies), len(index))
        for column in bus_columns(rows):
            rows[column] = _renumbered(rows[column], indices["bus"], copy)
        if table == "switch":
            targets = [_renumbered(rows.element, indices[target], copy) for target in SWITCHED.values()]
            rows["element"] = np.select([rows.et == kind for kind in SWITCHED], targets)
        net[table] = rows


def _renumbered(references: pd.Series, index: pd.Index, copy: Ints) -> Ints:
    """References to a table that had this index, each pointing into its own copy."""
    return index.get_indexer(references) + len(index) * copy
