"""Refuses, by name, whatever in a pandapower network cannot be modelled."""

import re
from collections.abc import Iterator
from numbers import Real

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import connected_component, create_nxgraph

from scenarios.errors import InputError

TRANSFORMER_TABLES = ("trafo", "trafo3w")
RATED_TABLES = ("line", *TRANSFORMER_TABLES)
PLANT_TABLES = ("sgen", "asymmetric_sgen")
MEMBER_TABLES = ("load", "sgen", "storage", "asymmetric_load", "asymmetric_sgen", "motor", "ward")
VOLTAGE_DEPENDENCE = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}  # by a switch's `et`
MOST_BUSES = 10_000
PLACEHOLDER = 99999.0  # the kA or MVA that stands for "no limit"
MODELLED = {"bus", "ext_grid", "shunt", "impedance", *RATED_TABLES, *MEMBER_TABLES}
# Of a network's stored power-flow options, these choose element models, and hold for the planner too.
_MODEL_OPTIONS = {"consider_line_temperature", "switch_rx_ratio", "trafo3w_losses", "trafo_model"}
_BY_PHASE = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling"
# The columns that a member's power comes from.
_POWER_COLUMNS = {
    **dict.fromkeys(("load", "sgen", "storage"), "p_mw q_mvar scaling"),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), _BY_PHASE),
    "motor": "pn_mech_mw loading_percent efficiency_percent cos_phi scaling",
    "ward": "ps_mw qs_mvar pz_mw qz_mvar",
}
_COLUMNS = {
    **{
        table: f"bus {columns} in_service{' sn_mva' if table in PLANT_TABLES else ''}"
        for table, columns in _POWER_COLUMNS.items()
    },
    "bus": "name vn_kv in_service",
    "ext_grid": "bus vm_pu in_service",
    "gen": "name bus p_mw vm_pu scaling slack type in_service",
    "shunt": "bus p_mw q_mvar step in_service",
    "switch": "bus element et closed",
    "line": "name from_bus to_bus length_km r_ohm_per_km x_ohm_per_km max_i_ka df parallel in_service",
    "trafo": "name hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent df parallel in_service",
    "trafo3w": "name hv_bus mv_bus lv_bus sn_hv_mva sn_mv_mva sn_lv_mva in_service",
}
# Columns that a table may lack, but in which text would be taken for no value.
_OPTIONAL_NUMBERS = re.compile(
    r"^(tap2?_(pos|neutral|min|max|step_.*)|max_loading_percent|(min|max)_(vm_pu|p_mw|q_mvar)|in_ka|z_ohm)$"
)
_TEXT_COLUMNS = {"name", "type", "et"}
_FLAGS = {"in_service", "closed", "slack"}
_MOST_NAMED = 5  # elements in one message
# Ratings from here on are beyond any real line or transformer, as 99999 kA and 9900 MVA are.
_UNREAL_KA = 50
_UNREAL_MVA = 9000


def element_tables(net: pp.pandapowerNet) -> Iterator[tuple[str, pd.DataFrame]]:
    for table, rows in net.items():
        if isinstance(rows, pd.DataFrame) and "in_service" in rows and not table.startswith(("_", "res_")):
            yield table, rows


def bus_columns(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.filter(regex="^((from|to|hv|mv|lv)_)?bus$")


def refuse(problems: Iterator[str]) -> None:
    """Raise one error with all the problems, if there are any."""
    if found := list(problems):
        raise InputError("\n".join(found))


def malformed(net: pp.pandapowerNet) -> Iterator[str]:
    """Problems with the tables' form, which must be sound before anything else can be checked."""
    for table, columns in _COLUMNS.items():
        yield from _malformed_table(net, table, columns.split())
    for name in "f_hz", "sn_mva":
        value = net.get(name)
        if not (isinstance(value, Real) and 0 < float(value) < np.inf):
            yield f"the network's {name} must be a positive number, not {value!r}."
    if len(net.get("bus", ())) > MOST_BUSES:
        yield f"the network has {len(net.bus):,} buses; the limit is {MOST_BUSES:,}."


def _malformed_table(net: pp.pandapowerNet, table: str, columns: list[str]) -> Iterator[str]:
    rows = net.get(table)
    if missing := [name for name in columns if name not in getattr(rows, "columns", ())]:
        yield f"the network's {table} table has no column {', '.join(missing)}."
        return
    if not len(rows):
        return
    if not (rows.index.is_unique and pd.api.types.is_integer_dtype(rows.index)):
        yield f"each row of the network's {table} table needs a whole number of its own as its index."
        return
    for name in sorted({*columns, *rows.filter(regex=_OPTIONAL_NUMBERS)} - _TEXT_COLUMNS):
        if name in _FLAGS:
            yield from naming(net, table, ~rows[name].isin([0, 1]), f"{name} must be true or false")
        else:
            is_text = pd.to_numeric(rows[name], errors="coerce").isna() & rows[name].notna()
            yield from naming(net, table, is_text, f"{name} must be a number")


def normalise_types(net: pp.pandapowerNet) -> None:
    """An edited file may hold 1 for true, or numbers as text."""
    for table, columns in _COLUMNS.items():
        rows = net[table]
        for name in {*columns.split(), *rows.filter(regex=_OPTIONAL_NUMBERS)} - _TEXT_COLUMNS:
            if name in _FLAGS:
                rows[name] = rows[name].astype(bool)
            elif rows[name].dtype == object:
                rows[name] = pd.to_numeric(rows[name])


def dangling(net: pp.pandapowerNet) -> Iterator[str]:
    """References to buses and branches that do not exist."""
    for table in sorted({*_COLUMNS, "impedance"}):
        ends = bus_columns(net[table])
        lost = ~ends.isin(list(net.bus.index)).all(axis=1)
        yield from naming(net, table, lost, "refers to a bus that does not exist")
    found = [
        et in SWITCHED and element in net[SWITCHED[et]].index
        for et, element in zip(net.switch.et, net.switch.element, strict=True)
    ]
    lost = ~pd.Series(found, net.switch.index, bool)
    yield from naming(net, "switch", lost, "its et must be b, l, t or t3, and its element one that exists")


def unmodelled(net: pp.pandapowerNet, bus_names: pd.Series) -> Iterator[str]:
    """Elements and options that the planner does not model."""
    for table, rows in element_tables(net):
        if table not in MODELLED:
            problem = (
                f"this kind of element is not modelled. To leave it out, set `network.ignore: [{table}]`"
            )
            if table == "gen":
                problem = (
                    "voltage control is not modelled. To keep the active power alone, set "
                    "network.generators to static"
                )
            yield from naming(net, table, rows.in_service.astype(bool), problem)
    dependent = net.load.filter(VOLTAGE_DEPENDENCE).fillna(0)[net.load.in_service] != 0
    columns = ", ".join(f"load.{column}" for column in dependent.columns[dependent.any()])
    problem = (
        f"voltage-dependent loads are not modelled. For constant power, set `network.ignore: [{columns}]`"
    )
    yield from naming(net, "load", net.load.index.isin(dependent.index[dependent.any(axis=1)]), problem)
    yield from _not_one_slack(net, bus_names)
    if options := sorted(set(net.get("user_pf_options", {})) - _MODEL_OPTIONS):
        yield (
            f"the network's user_pf_options {', '.join(options)} are not modelled. To go without any, set "
            "`network.ignore: [user_pf_options]`."
        )


def _not_one_slack(net: pp.pandapowerNet, bus_names: pd.Series) -> Iterator[str]:
    slacks = net.ext_grid.in_service
    if not slacks.any():
        yield "the network needs one ext_grid in service, as its slack, and has none."
    if slacks.sum() > 1:
        buses = " or ".join(map(repr, bus_names[net.ext_grid.bus[slacks]][:_MOST_NAMED]))
        graph = create_nxgraph(net)
        slack_buses = set(net.ext_grid.bus[slacks])

        def feeds_alone(bus: int) -> bool:
            return bus in graph and len(slack_buses.intersection(connected_component(graph, bus))) == 1

        if len(slack_buses) == slacks.sum() and any(map(feeds_alone, slack_buses)):
            advice = f"To keep the part that one of them feeds, set network.slack to {buses}"
        else:
            advice = "They are connected, so take all but one out of service"
        yield from naming(net, "ext_grid", slacks, f"only one slack can be in service. {advice}")


def unusable_values(net: pp.pandapowerNet) -> Iterator[str]:
    ratings = {
        "line": ["max_i_ka", "df", "parallel"],
        "trafo": ["sn_mva", "df", "parallel"],
        "trafo3w": ["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"],
    }
    for table, columns in ratings.items():
        unrated = net[table].in_service & ~(net[table][columns] > 0).all(axis=1)
        hint = ", or set network.max_current_a" if table == "line" else ""
        yield from naming(net, table, unrated, f"no rating. Give {', '.join(columns)} positive values{hint}")
    needed = _POWER_COLUMNS | {
        "bus": "vn_kv",
        "ext_grid": "vm_pu",
        "shunt": "p_mw q_mvar step",
        "line": "length_km r_ohm_per_km x_ohm_per_km",
        "trafo": "vn_hv_kv vn_lv_kv vk_percent vkr_percent",
    }
    motor = net.motor
    is_impossible = (motor.cos_phi <= 0) | (motor.cos_phi > 1) | (motor.efficiency_percent <= 0)
    problem = "cos_phi must be above 0 and at most 1, and efficiency_percent above 0"
    yield from naming(net, "motor", motor.in_service & is_impossible, problem)
    is_impossible = net.trafo.vkr_percent.abs() > net.trafo.vk_percent.abs()
    problem = "vkr_percent is a part of vk_percent, so it cannot be larger"
    yield from naming(net, "trafo", net.trafo.in_service & is_impossible, problem)
    for table, names in needed.items():
        known = np.isfinite(net[table][names.split()].astype(float)).all(axis=1)
        yield from naming(
            net, table, net[table].in_service & ~known, f"needs a number in {names.replace(' ', ', ')}"
        )


def warnings(net: pp.pandapowerNet) -> Iterator[str]:
    """Data with which the power flow can be solved, but which is hardly meant."""
    yield from _placeholders(net)
    line = net.line
    kv = net.bus.vn_kv
    yield from naming(net, "line", line.in_service & (line.r_ohm_per_km < 0), "the resistance is negative")
    voltages = [("line", line.from_bus.map(kv) / line.to_bus.map(kv), "its ends are at two voltage levels")]
    for side in "hv", "lv":
        ratio = net.trafo[f"vn_{side}_kv"] / net.trafo[f"{side}_bus"].map(kv)
        voltages.append(("trafo", ratio, f"vn_{side}_kv is far from the voltage of its bus"))
    for table, ratio, problem in voltages:
        yield from naming(net, table, net[table].in_service & ~ratio.between(0.75, 1.33), problem)


def _placeholders(net: pp.pandapowerNet) -> Iterator[str]:
    """Ratings so large that they work as no limit."""
    problem = "the rating is a placeholder, so no overload is ever found there"
    line = net.line
    line_mva = np.sqrt(3) * line.max_i_ka * line.from_bus.map(net.bus.vn_kv)
    huge = line.in_service & ((line.max_i_ka >= _UNREAL_KA) | (line_mva >= _UNREAL_MVA))
    yield from naming(net, "line", huge, f"{problem}. Set network.max_current_a")
    yield from naming(net, "trafo", net.trafo.in_service & (net.trafo.sn_mva >= _UNREAL_MVA), problem)


def naming(net: pp.pandapowerNet, table: str, which: pd.Series | np.ndarray, problem: str) -> Iterator[str]:
    """One message that names the elements with this problem, or none if no element has it."""
    rows = net[table][which]
    if not len(rows):
        return
    names = rows["name"] if "name" in rows else [None] * len(rows)
    labels = [
        f"{table} {index}" if pd.isna(name) else f"{table} {index} ({str(name)!r})"
        for index, name in zip(rows.index, names, strict=True)
    ]
    listed = ", ".join(labels[:_MOST_NAMED])
    if len(labels) > _MOST_NAMED:
        listed += f" and {len(labels) - _MOST_NAMED} more"
    yield f"{listed}: {problem}."
