"""A pandapower network, checked and ready to simulate."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import unsupplied_buses

from scenarios import library
from scenarios.errors import InputError, suggestion
from scenarios.text import read_text

RATED_TABLES = ("line", "trafo", "trafo3w")
_MODELLED = {"bus", "ext_grid", "load", "sgen", "shunt", "impedance", *RATED_TABLES}
# Stored power-flow options that leave the equations and the meaning of loading as the planner has them.
_HARMLESS_OPTIONS = {
    "calculate_voltage_angles", "check_connectivity", "consider_line_temperature", "enforce_p_lims",
    "enforce_q_lims", "init", "lightsim2grid", "max_iteration", "numba", "switch_rx_ratio", "tolerance_mva",
    "trafo3w_losses", "trafo_model", "voltage_depend_loads",
}  # fmt: skip


@dataclass(frozen=True)
class Network:
    """A network with one slack and only elements that the planner models."""

    json: str  # as given, before any limit of the scenario is applied
    net: pp.pandapowerNet
    buses: dict[str, int]  # the pandapower index of each bus that has supply
    dead_buses: tuple[str, ...]  # out of service or cut off, with nothing on them

    def require_bus(self, name: str) -> None:
        if name in self.dead_buses:
            raise InputError("this bus is out of service or has no path to the slack.")
        if name not in self.buses:
            by_index = (
                ""
                if _has_names(self.net.bus)
                else " Its bus names are missing or repeated, so use the index."
            )
            raise InputError(f"the network has no such bus.{by_index} {suggestion(name, self.buses)}")

    def labels(self, table: str) -> pd.Series:
        """How results and messages name the elements of a table, such as `line 650-632`."""
        return table + " " + _names(self.net[table])

    def branches(self) -> dict[str, pd.Series]:
        """The labels of the lines and transformers in service, by table."""
        return {table: self.labels(table)[self.net[table].in_service] for table in RATED_TABLES}

    @property
    def branch_names(self) -> list[str]:
        return [name for names in self.branches().values() for name in names]

    def bus_name(self, index: int) -> str:
        return str(_names(self.net.bus)[index])

    def passive(self) -> pp.pandapowerNet:
        """A copy without its own loads and static generators, which take part as members."""
        net = copy.deepcopy(self.net)
        net.load, net.sgen = net.load.iloc[:0].copy(), net.sgen.iloc[:0].copy()
        return net


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    """Hold back pandapower's advice on numba and its own deprecations, which users cannot act on."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def load_network(source: str, folder: Path, max_current_a: float | None) -> Network:
    with quiet_pandapower():
        text = _read(source, folder)
        net = _parse(text)
    if max_current_a is not None:
        net.line["max_i_ka"] = max_current_a / 1e3
    _refuse_unmodelled(net)
    _check_references(net)
    _check_values(net)
    names = _names(net.bus)
    dead = set(net.bus.index[~net.bus.in_service]) | unsupplied_buses(net)
    for table in "ext_grid", "load", "sgen", "shunt":
        stranded = net[table].in_service & net[table].bus.isin(dead)
        _refuse(
            net, table, stranded, "in service, but on a bus that is out of service or cut off from the slack"
        )
    live = {names[index]: int(index) for index in net.bus.index if index not in dead}
    return Network(text, net, live, tuple(names[index] for index in sorted(dead)))


def _read(source: str, folder: Path) -> str:
    if source.startswith("pandapower:"):
        return str(pp.to_json(_build(source.removeprefix("pandapower:"))))
    path = library.feeders().get(source, folder / source)
    if not path.suffix and not path.is_file():
        raise InputError(f"not a file or a bundled feeder. {suggestion(source, library.feeders())}")
    if path.suffix.lower() != ".json":
        raise InputError("a network file must be pandapower JSON; write one with pandapower.to_json.")
    return read_text(path)


def _parse(text: str) -> pp.pandapowerNet:
    try:
        net = pp.from_json_string(text, convert=True)
    except Exception as error:  # pandapower raises whatever its decoder runs into
        raise InputError(f"this is not a pandapower JSON network: {error}") from None
    if not isinstance(net, pp.pandapowerNet):
        raise InputError("this is not a pandapower JSON network.")
    return net


def _build(name: str) -> pp.pandapowerNet:
    import pandapower.networks  # slow to import, and rarely needed

    builders = {
        key: value
        for key, value in vars(pandapower.networks).items()
        if callable(value) and getattr(value, "__module__", "").startswith("pandapower.networks")
    }
    if name not in builders:
        raise InputError(f"pandapower.networks has no such network. {suggestion(name, sorted(builders))}")
    try:
        net = builders[name]()
    except TypeError:
        net = None
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"pandapower.networks.{name}() does not give a network without arguments.")
    return net


def _refuse_unmodelled(net: pp.pandapowerNet) -> None:
    for table, rows in net.items():
        elements = (
            isinstance(rows, pd.DataFrame) and "in_service" in rows and not table.startswith(("_", "res_"))
        )
        if elements and table not in _MODELLED:
            problem = "this kind of element is not modelled. Remove it or take it out of service"
            _refuse(net, table, rows.in_service.astype(bool), problem)
    dependent = (net.load.filter(regex="^const_[zi]").fillna(0) != 0).any(axis=1)
    _refuse(net, "load", net.load.in_service & dependent, "voltage-dependent loads are not modelled")
    if not net.ext_grid.in_service.any():
        raise InputError("the network needs one ext_grid in service, as its slack, and has none.")
    if net.ext_grid.in_service.sum() > 1:
        _refuse(net, "ext_grid", net.ext_grid.in_service, "only one slack can be in service")
    if options := sorted(set(net.get("user_pf_options", {})) - _HARMLESS_OPTIONS):
        raise InputError(f"the network's user_pf_options {', '.join(options)} are not modelled. Remove them.")


def _check_references(net: pp.pandapowerNet) -> None:
    for table in sorted(_MODELLED | {"switch"}):
        ends = net[table].filter(regex="^((from|to|hv|mv|lv)_)?bus$")
        _refuse(
            net, table, ~ends.isin(list(net.bus.index)).all(axis=1), "refers to a bus that does not exist"
        )


def _check_values(net: pp.pandapowerNet) -> None:
    ratings = {
        "line": ["max_i_ka", "df", "parallel"],
        "trafo": ["sn_mva", "df", "parallel"],
        "trafo3w": ["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"],
    }
    for table, columns in ratings.items():
        unrated = net[table].in_service & ~(net[table][columns] > 0).all(axis=1)
        hint = ", or set network.max_current_a" if table == "line" else ""
        _refuse(net, table, unrated, f"no rating. Give {', '.join(columns)} positive values{hint}")
    impedance = net.line.length_km * np.hypot(net.line.r_ohm_per_km, net.line.x_ohm_per_km)
    _refuse(net, "line", net.line.in_service & ~(impedance > 0), "no impedance. Use a bus-bus switch instead")
    for table in "load", "sgen":
        known = np.isfinite(net[table][["p_mw", "q_mvar", "scaling"]].astype(float)).all(axis=1)
        _refuse(net, table, net[table].in_service & ~known, "p_mw, q_mvar and scaling must be numbers")


def _refuse(net: pp.pandapowerNet, table: str, which: pd.Series, problem: str) -> None:
    rows = net[table][which]
    if len(rows):
        given = rows["name"] if "name" in rows else [None] * len(rows)
        names = [
            f"{table} {index}" + ("" if pd.isna(name) else f" ({str(name)!r})")
            for index, name in zip(rows.index, given, strict=True)
        ]
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        raise InputError(f"{', '.join(names[:5])}{more}: {problem}.")


def _has_names(table: pd.DataFrame) -> bool:
    return bool(table.name.notna().all() and table.name.astype(str).is_unique)


def _names(table: pd.DataFrame) -> pd.Series:
    """Each element's name as text, or its index if any name is missing or repeated."""
    return table.name.astype(str) if _has_names(table) else pd.Series(table.index.astype(str), table.index)
