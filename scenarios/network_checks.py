"""Refuses, by name, whatever in a pandapower network cannot be modelled."""

import numpy as np
import pandapower as pp
import pandas as pd

from scenarios.errors import InputError

RATED_TABLES = ("line", "trafo", "trafo3w")
_MODELLED = {"bus", "ext_grid", "load", "sgen", "shunt", "impedance", *RATED_TABLES}
# Of a network's stored power-flow options, these choose element models, and hold for the planner too.
_MODEL_OPTIONS = {"consider_line_temperature", "switch_rx_ratio", "trafo3w_losses", "trafo_model"}


def check_elements(net: pp.pandapowerNet) -> None:
    _refuse_unmodelled(net)
    _check_references(net)
    _check_values(net)


def _refuse_unmodelled(net: pp.pandapowerNet) -> None:
    for table, rows in net.items():
        elements = (
            isinstance(rows, pd.DataFrame) and "in_service" in rows and not table.startswith(("_", "res_"))
        )
        if elements and table not in _MODELLED:
            problem = "this kind of element is not modelled. Remove it or take it out of service"
            refuse(net, table, rows.in_service.astype(bool), problem)
    dependent = (net.load.filter(regex="^const_[zi]").fillna(0) != 0).any(axis=1)
    refuse(net, "load", net.load.in_service & dependent, "voltage-dependent loads are not modelled")
    if not net.ext_grid.in_service.any():
        raise InputError("the network needs one ext_grid in service, as its slack, and has none.")
    if net.ext_grid.in_service.sum() > 1:
        refuse(net, "ext_grid", net.ext_grid.in_service, "only one slack can be in service")
    if options := sorted(set(net.get("user_pf_options", {})) - _MODEL_OPTIONS):
        raise InputError(f"the network's user_pf_options {', '.join(options)} are not modelled. Remove them.")


def _check_references(net: pp.pandapowerNet) -> None:
    for table in sorted(_MODELLED | {"switch"}):
        ends = net[table].filter(regex="^((from|to|hv|mv|lv)_)?bus$")
        refuse(net, table, ~ends.isin(list(net.bus.index)).all(axis=1), "refers to a bus that does not exist")


def _check_values(net: pp.pandapowerNet) -> None:
    ratings = {
        "line": ["max_i_ka", "df", "parallel"],
        "trafo": ["sn_mva", "df", "parallel"],
        "trafo3w": ["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"],
    }
    for table, columns in ratings.items():
        unrated = net[table].in_service & ~(net[table][columns] > 0).all(axis=1)
        hint = ", or set network.max_current_a" if table == "line" else ""
        refuse(net, table, unrated, f"no rating. Give {', '.join(columns)} positive values{hint}")
    impedance = net.line.length_km * np.hypot(net.line.r_ohm_per_km, net.line.x_ohm_per_km)
    refuse(net, "line", net.line.in_service & ~(impedance > 0), "no impedance. Use a bus-bus switch instead")
    for table in "load", "sgen":
        known = np.isfinite(net[table][["p_mw", "q_mvar", "scaling"]].astype(float)).all(axis=1)
        refuse(net, table, net[table].in_service & ~known, "p_mw, q_mvar and scaling must be numbers")


def refuse(net: pp.pandapowerNet, table: str, which: pd.Series, problem: str) -> None:
    rows = net[table][which]
    if len(rows):
        given = rows["name"] if "name" in rows else [None] * len(rows)
        names = [
            f"{table} {index}" + ("" if pd.isna(name) else f" ({str(name)!r})")
            for index, name in zip(rows.index, given, strict=True)
        ]
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        raise InputError(f"{', '.join(names[:5])}{more}: {problem}.")
