"""The changes that a scenario asks for, to make a network one that can be planned."""

import pandapower as pp
import pandas as pd
from pandapower.topology import connected_component, create_nxgraph

from scenarios.errors import InputError, suggestion
from scenarios.networks.checks import bus_columns, element_tables

ON_A_BUS = "ext_grid", "gen", "load", "sgen", "shunt", "storage"


def promote_slack_generators(net: pp.pandapowerNet) -> None:
    """A generator marked as the slack is a grid connection by another name."""
    for row in net.gen[net.gen.in_service & net.gen.slack].itertuples():
        pp.create_ext_grid(net, row.bus, vm_pu=row.vm_pu, name=row.name)
        net.gen.loc[row.Index, "in_service"] = False


def keep_part(net: pp.pandapowerNet, slack: str, names: pd.Series) -> str:
    """Take all that the slack at this bus does not feed out of service, and say what that was."""
    live = net.ext_grid[net.ext_grid.in_service]
    choices = list(names[live.bus])
    if slack not in choices:
        raise InputError(f"network.slack: there is no slack at bus {slack!r}. {suggestion(slack, choices)}")
    bus = live.bus.iloc[choices.index(slack)]
    graph = create_nxgraph(net)
    fed = connected_component(graph, bus) if bus in graph else ()
    unfed = set(net.bus.index[~net.bus.index.isin(fed)])
    counts = [f"{len(unfed)} buses"]
    for table, rows in element_tables(net):
        ends = bus_columns(rows)
        if not len(ends.columns):
            continue
        cut = rows.in_service & ends.isin(unfed).all(axis=1)
        if cut.any():
            rows.loc[cut, "in_service"] = False
            if table in ON_A_BUS:
                counts.append(f"{cut.sum()} {table}")
    return f"left out, as not fed from bus {slack}: {', '.join(counts)}" if unfed else ""


def make_generators_static(net: pp.pandapowerNet) -> str:
    """Turn the voltage-controlled generators into static ones, and say so if there were any.

    Each keeps its active power, and gives up voltage control and with it all reactive power.
    """
    rows = net.gen[net.gen.in_service]
    for row in rows.itertuples():
        extra = {"profile": row.profile} if "profile" in rows else {}
        pp.create_sgen(net, row.bus, row.p_mw, scaling=row.scaling, name=row.name, type=row.type, **extra)
    net.gen["in_service"] = False
    if not len(rows):
        return ""
    return f"{len(rows)} voltage-controlled generators made static, at unity power factor"
