"""What a network holds and a run does not use: its warnings, and `network.ignore`, which settles them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandapower as pp
import pandas as pd

from scenarios.errors import InputError, suggestion
from scenarios.networks.checks import (
    MEMBER_TABLES,
    RATED_TABLES,
    TRANSFORMER_TABLES,
    VOLTAGE_DEPENDENCE,
    element_tables,
    naming,
)

EXCHANGE_LIMITS = "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"  # of the slack
_REFERENCE_CELSIUS = 20.0  # at which pandapower takes a line's resistance
_OLD_VOLTAGE_DEPENDENCE = "const_z_percent", "const_i_percent"  # which pandapower 3 no longer reads
_NEEDED = "bus", "ext_grid", *RATED_TABLES
# The columns that can be ignored, each with the value that has no effect.
_NO_EFFECT: dict[str, object] = {
    "scaling": 1.0,
    "controllable": False,
    "in_ka": np.nan,
    "tap_pos": np.nan,
    "tap2_pos": np.nan,
    "tap_dependent_impedance": False,
    "temperature_degree_celsius": _REFERENCE_CELSIUS,
    **dict.fromkeys((*VOLTAGE_DEPENDENCE, *_OLD_VOLTAGE_DEPENDENCE), 0.0),
    **dict.fromkeys(EXCHANGE_LIMITS, np.nan),
}
_OPTIONS = "user_pf_options"
# Stored options about how to solve, which the defaults replace. These values of them would change a result.
_SOLVER_OPTIONS: dict[str, object] = {
    **dict.fromkeys(("algorithm", "check_connectivity", "init", "lightsim2grid", "max_iteration", "numba")),
    **dict.fromkeys(("tolerance_mva", "voltage_depend_loads")),
    "calculate_voltage_angles": False,
    "enforce_p_lims": True,
    "enforce_q_lims": True,
}


def ignore(net: pp.pandapowerNet, names: Sequence[str]) -> str:
    """Take these tables out of service, give these columns or cells no effect, and say so."""
    tables = [table for table, rows in element_tables(net) if table not in _NEEDED]
    columns = [
        f"{table}.{column}"
        for table in (*tables, *_NEEDED, "switch")
        for column in _NO_EFFECT
        if column in net[table] and len(net[table])
    ]
    for name in names:
        table, _, column = name.partition(".")
        index, _, cell_column = column.partition(".")
        if name == _OPTIONS:
            net[_OPTIONS] = {}
        elif name in tables:
            net[table]["in_service"] = False
        elif name in columns:
            net[table][column] = _without_effect(net[table], column)
        elif f"{table}.{cell_column}" in columns and (is_row := net[table].index.astype(str) == index).any():
            rows = net[table]
            rows[cell_column] = rows[cell_column].mask(is_row, _without_effect(rows, cell_column))
        else:
            choices = [*(table for table in tables if len(net[table])), *columns, _OPTIONS]
            raise InputError(
                f"network.ignore: {name!r} is nothing to ignore here. {suggestion(name, choices)}"
            )
    return f"ignored: {', '.join(names)}"


def ignore_key(net: pp.pandapowerNet, table: str, column: str, which: pd.Series | np.ndarray) -> str:
    """The key that gives the column no effect in these rows, and changes no other row."""
    rows = net[table]
    has_effect = rows.in_service & rows[column].notna() & (rows[column] != _without_effect(rows, column))
    names = [f"{table}.{column}"]
    if (has_effect & ~which).any():
        names = [f"{table}.{index}.{column}" for index in rows.index[which]]
    return f"`network.ignore: [{', '.join(names)}]`"


def _without_effect(rows: pd.DataFrame, column: str) -> pd.Series:
    neutral = column.replace("_pos", "_neutral")
    if column.endswith("_pos") and neutral in rows:
        return rows[neutral]
    return pd.Series(_NO_EFFECT[column], rows.index)


def drop_unused(net: pp.pandapowerNet) -> list[str]:
    """Take out the controllers and the solver's options. Returns a warning for all that goes unused."""
    found = [*_controllers(net), *_solver_options(net), *_columns(net)]
    net.controller["in_service"] = False
    net[_OPTIONS] = {name: value for name, value in net[_OPTIONS].items() if name not in _SOLVER_OPTIONS}
    return found


def accept(*names: str) -> str:
    return f"To accept that, set `network.ignore: [{', '.join(names)}]`"


def _controllers(net: pp.pandapowerNet) -> Iterator[str]:
    problem = (
        "controllers are not run, so what they control keeps its stored value. network.oltc plans a tap, "
        f"and control.realtime: local has Volt/VAr and a tap relay. {accept('controller')}"
    )
    yield from naming(net, "controller", net.controller.in_service.astype(bool), problem)


def _solver_options(net: pp.pandapowerNet) -> Iterator[str]:
    for name, value in net[_OPTIONS].items():
        if isinstance(value, bool) and value is _SOLVER_OPTIONS.get(name):
            yield f"{_OPTIONS} has {name}={value}, which is not applied. {accept(_OPTIONS)}."


def _columns(net: pp.pandapowerNet) -> Iterator[str]:
    def unused(table: str, column: str, which: pd.Series, problem: str) -> Iterator[str]:
        return naming(net, table, which, f"{problem}. {accept(f'{table}.{column}')}")

    def flagged(table: str, column: str) -> pd.Series:
        rows = net[table]
        return rows.in_service & rows.get(column, pd.Series(False, rows.index)).eq(True)

    for table in MEMBER_TABLES:
        problem = "it is controllable, but only the units of microgrids are dispatched"
        yield from unused(table, "controllable", flagged(table, "controllable"), problem)
    for table in TRANSFORMER_TABLES:
        problem = "its impedance does not follow its tap here, since pandapower 3 has a table for that"
        yield from unused(
            table, "tap_dependent_impedance", flagged(table, "tap_dependent_impedance"), problem
        )
    for column in net.load.columns.intersection(_OLD_VOLTAGE_DEPENDENCE):
        is_dependent = net.load.in_service & (pd.to_numeric(net.load[column], errors="coerce").fillna(0) != 0)
        yield from unused("load", column, is_dependent, f"it has constant power, whatever its {column}")
    if "in_ka" in net.switch:
        is_rated = net.switch.closed & (pd.to_numeric(net.switch.in_ka, errors="coerce") > 0)
        yield from unused("switch", "in_ka", is_rated, "a switch's rating in_ka is not checked")
    column = "temperature_degree_celsius"
    if column in net.line and not net[_OPTIONS].get("consider_line_temperature"):
        celsius = pd.to_numeric(net.line[column], errors="coerce").fillna(_REFERENCE_CELSIUS)
        problem = (
            f"the resistance is that at {_REFERENCE_CELSIUS:g} °C, not at {column}, as in pandapower without "
            "the option consider_line_temperature"
        )
        yield from unused("line", column, net.line.in_service & (celsius != _REFERENCE_CELSIUS), problem)
