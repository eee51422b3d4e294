"""The changes that a scenario asks for, to make a network one that can be planned."""

from collections.abc import Iterator

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import connected_component, create_nxgraph

from scenarios.errors import InputError, suggestion
from scenarios.networks.checks import MEMBER_TABLES, bus_columns, element_tables, naming
from scenarios.networks.unused import EXCHANGE_LIMITS

ON_A_BUS = "ext_grid", "gen", "shunt", *MEMBER_TABLES
# On the network's base power. With less, rounding alone is beyond a power flow's tolerance.
_LEAST_IMPEDANCE_PU = 2e-7
_LEAST_X_OVER_R = 1e-9  # pandapower divides by each reactance to find its first guess


def promote_slack_generators(net: pp.pandapowerNet) -> None:
    """A generator marked as the slack is a grid connection by another name."""
    for row in net.gen[net.gen.in_service & net.gen.slack].itertuples():
        limits = {name: getattr(row, name, np.nan) for name in EXCHANGE_LIMITS}
        pp.create_ext_grid(net, row.bus, vm_pu=row.vm_pu, name=row.name, **limits)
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
        kind = row.type if isinstance(row.type, str) and row.type else "generator"  # so not taken for solar
        pp.create_sgen(net, row.bus, row.p_mw, scaling=row.scaling, name=row.name, type=kind, **extra)
    net.gen["in_service"] = False
    if not len(rows):
        return ""
    return f"{len(rows)} voltage-controlled generators made static, at unity power factor"


def join_short_branches(net: pp.pandapowerNet) -> Iterator[str]:
    """Give a branch with next to no impedance the least that a power flow can solve, and say so.

    Its buses then have one voltage, as if a switch joined them, and the branch keeps its name and rating.
    """
    line, trafo, impedance, switch = net.line, net.trafo, net.impedance, net.switch
    line_ohm = line.length_km.abs() * np.hypot(line.r_ohm_per_km, line.x_ohm_per_km)
    least_ohm_mva = _LEAST_IMPEDANCE_PU * line.from_bus.map(net.bus.vn_kv) ** 2 * line.parallel
    if (line_ohm * net.sn_mva < least_ohm_mva).any():  # on a small base, ordinary lines would count as short
        net.sn_mva = max(net.sn_mva, 1.0)
    base_ohm = net.bus.vn_kv**2 / net.sn_mva

    least_ohm = least_ohm_mva / net.sn_mva
    short_lines = line_ohm < least_ohm
    line.loc[short_lines & (line.length_km == 0), ["c_nf_per_km", "g_us_per_km", "r_ohm_per_km"]] = 0.0
    line["length_km"] = line.length_km.mask(short_lines & (line.length_km == 0), 1.0)
    line["x_ohm_per_km"] = line.x_ohm_per_km.mask(short_lines, least_ohm / line.length_km)
    line["x_ohm_per_km"] = line.x_ohm_per_km.mask(line.x_ohm_per_km == 0, _LEAST_X_OVER_R * line.r_ohm_per_km)

    least_percent = 100 * _LEAST_IMPEDANCE_PU * trafo.sn_mva * trafo.parallel / net.sn_mva
    short_trafos = trafo.vk_percent.abs() < least_percent
    trafo["vk_percent"] = trafo.vk_percent.mask(short_trafos, np.hypot(least_percent, trafo.vkr_percent))

    least_pu = _LEAST_IMPEDANCE_PU * impedance.sn_mva / net.sn_mva
    short_impedances = np.hypot(impedance.rft_pu, impedance.xft_pu) < least_pu
    for r, x in ("rft_pu", "xft_pu"), ("rtf_pu", "xtf_pu"):
        impedance[x] = impedance[x].mask(short_impedances, least_pu)
        impedance[x] = impedance[x].mask(impedance[x] == 0, _LEAST_X_OVER_R * impedance[r])

    if "z_ohm" in switch:
        switch["z_ohm"] = switch.z_ohm.mask(
            switch.z_ohm < _LEAST_IMPEDANCE_PU * switch.bus.map(base_ohm), 0.0
        )
    for table, short in ("line", short_lines), ("trafo", short_trafos), ("impedance", short_impedances):
        for note in naming(net, table, short & net[table].in_service, "next to no impedance, so joined"):
            yield note.removesuffix(".")
