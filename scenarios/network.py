"""A pandapower network, checked and ready to simulate."""

import copy
import functools
import logging
import pickle
import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower.topology import unsupplied_buses

from scenarios import library
from scenarios.errors import InputError, suggestion
from scenarios.network_checks import RATED_TABLES, check_elements, refuse
from scenarios.text import read_text

# Stored options about how to solve, or about elements that are refused. The defaults replace them.
_SOLVER_OPTIONS = {
    "algorithm", "calculate_voltage_angles", "check_connectivity", "enforce_p_lims", "enforce_q_lims", "init",
    "lightsim2grid", "max_iteration", "numba", "tolerance_mva", "voltage_depend_loads",
}  # fmt: skip
_COLUMNS = {
    "bus": "name vn_kv in_service",
    "ext_grid": "bus vm_pu in_service",
    "load": "bus p_mw q_mvar scaling in_service",
    "sgen": "bus p_mw q_mvar sn_mva scaling in_service",
    "shunt": "bus in_service",
    "switch": "bus element et closed",
    "line": "name from_bus to_bus length_km r_ohm_per_km x_ohm_per_km max_i_ka df parallel in_service",
    "trafo": "name hv_bus lv_bus sn_mva df parallel in_service",
    "trafo3w": "name hv_bus mv_bus lv_bus sn_hv_mva sn_mv_mva sn_lv_mva in_service",
}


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
        net = pickle.loads(_parsed(text))
    if max_current_a is not None:
        net.line["max_i_ka"] = max_current_a / 1e3
    check_elements(net)
    names = _names(net.bus)
    dead = set(net.bus.index[~net.bus.in_service]) | unsupplied_buses(net)
    for table in "ext_grid", "load", "sgen", "shunt":
        stranded = net[table].in_service & net[table].bus.isin(dead)
        refuse(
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


@functools.lru_cache(maxsize=4)
def _parsed(text: str) -> bytes:
    """Parsing takes half a second, and a study reads one network for every run.

    The result is kept as bytes, because a kept DataFrame gathers a reference to each copy made of it.
    """
    return pickle.dumps(_parse(text))


def _parse(text: str) -> pp.pandapowerNet:
    try:
        net = pp.from_json_string(text, convert=True)
    except Exception as error:  # pandapower raises whatever its decoder runs into
        raise InputError(f"this is not a pandapower JSON network: {error}") from None
    if not isinstance(net, pp.pandapowerNet):
        raise InputError("this is not a pandapower JSON network.")
    for table, columns in _COLUMNS.items():
        if missing := [
            name for name in columns.split() if name not in getattr(net.get(table), "columns", ())
        ]:
            raise InputError(f"the network's {table} table has no column {', '.join(missing)}.")
    options = net.get("user_pf_options") or {}
    net["user_pf_options"] = {name: value for name, value in options.items() if name not in _SOLVER_OPTIONS}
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
    state = random.getstate()
    random.seed(0)  # the Kerber networks draw their cables: a name must mean one network
    try:
        net = builders[name]()
    except TypeError:
        net = None
    finally:
        random.setstate(state)
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"pandapower.networks.{name}() does not give a network without arguments.")
    return net


def _has_names(table: pd.DataFrame) -> bool:
    return bool(table.name.notna().all() and table.name.astype(str).is_unique)


def _names(table: pd.DataFrame) -> pd.Series:
    """Each element's name as text, or its index if any name is missing or repeated."""
    return table.name.astype(str) if _has_names(table) else pd.Series(table.index.astype(str), table.index)
