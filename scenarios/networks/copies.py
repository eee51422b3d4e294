"""A network many times over, as islands of one network, so that one power flow solves many steps."""

import numpy as np
import pandapower as pp
import pandas as pd

from scenarios.networks.checks import MODELLED, SWITCHED, bus_columns, element_tables


def multiply(net: pp.pandapowerNet, copies: int) -> None:
    """In place. Of a table with n rows, row r of copy k becomes row k n + r, and has that index."""
    own = {table: net[table].index for table in (*MODELLED, "switch")}
    for table, rows in list(element_tables(net)):
        if table not in own and len(rows):  # these are all out of service
            net[table] = rows.iloc[:0]
    for table, index in own.items():
        if not len(index):
            continue
        rows = net[table].iloc[np.tile(np.arange(len(index)), copies)].reset_index(drop=True)
        copy = np.repeat(np.arange(copies), len(index))

        def moved(references: pd.Series, to: str, copy: np.ndarray = copy) -> np.ndarray:
            return own[to].get_indexer(references) + len(own[to]) * copy

        for column in bus_columns(rows):
            rows[column] = moved(rows[column], "bus")
        if table == "switch":
            targets = [moved(rows.element, to) for to in SWITCHED.values()]
            rows["element"] = np.select([rows.et == kind for kind in SWITCHED], targets)
        net[table] = rows
