"""A pandapower network, checked and ready to simulate."""

import copy
import functools
import itertools
import logging
import pickle
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower.topology import unsupplied_buses

from scenarios.clock import Clock
from scenarios.errors import InputError, suggestion
from scenarios.model.taps import Taps
from scenarios.networks import adapting, checks, unused
from scenarios.networks.pandapower_files import from_json, vetted
from scenarios.networks.sources import network_json
from scenarios.networks.stored_taps import complete_stored_taps
from scenarios.networks.year_profiles import YearProfiles, read_profiles
from scenarios.spec.network import NetworkSource


@dataclass(frozen=True)
class Network:
    """A network with one slack and only elements that the planner models."""

    json: str  # as given, before any limit of the scenario is applied
    net: pp.pandapowerNet
    buses: dict[str, int]  # the pandapower index of each bus that has supply
    dead_buses: tuple[str, ...]  # out of service or cut off, with nothing on them
    profiles: YearProfiles | None
    notes: tuple[str, ...]  # what was made of the source
    warnings: tuple[str, ...]
    cut_off: frozenset[str] = frozenset()  # those of its buses that an event has left without supply
    has_completed_taps: bool = False  # whether a stored tap acts here that pandapower alone would drop
    taps: Taps = field(default_factory=Taps)

    @property
    def slack(self) -> pd.Series:
        """Its row of `ext_grid`."""
        return self.net.ext_grid[self.net.ext_grid.in_service].iloc[0]

    @property
    def slack_bus(self) -> int:
        return int(self.slack.bus)

    def require_bus(self, name: str) -> None:
        if name in self.dead_buses:
            raise InputError("this bus is out of service or has no path to the slack.")
        if name not in self.buses:
            problem = "the network has no such bus."
            if not _has_names(self.net.bus):
                problem += " Its bus names are missing or repeated, so use the index."
            raise InputError(f"{problem} {suggestion(name, self.buses)}")

    def labels(self, table: str) -> pd.Series:
        """How results and messages name the elements of a table, such as `line 650-632`."""
        return table + " " + _names(self.net[table])

    def branches(self) -> dict[str, pd.Series]:
        """The labels of the lines and transformers in service, by table."""
        return {table: self.labels(table)[self.net[table].in_service] for table in checks.RATED_TABLES}

    @property
    def branch_names(self) -> list[str]:
        return [name for names in self.branches().values() for name in names]

    def bus_name(self, index: int) -> str:
        return str(_names(self.net.bus)[index])

    def passive(self) -> pp.pandapowerNet:
        """A copy without its own loads, plants and storage, which take part as members."""
        net = copy.deepcopy(self.net)
        for table in checks.MEMBER_TABLES:
            if table == "ward":  # only its constant power is a member
                net.ward[["ps_mw", "qs_mvar"]] = 0.0
            else:
                net[table] = net[table].iloc[:0].copy()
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


def load_network(
    keys: NetworkSource, folder: Path, clock: Clock | None = None, attached: Mapping[str, str] | None = None
) -> Network:
    """Without a clock, any profiles of the network are not read."""
    with quiet_pandapower():
        text = network_json(keys.source, folder, attached or {})
        net = pickle.loads(_parsed(text))
        profiles = read_profiles(net, clock) if clock else None
        if profiles:  # results and studies store the network, and need only the days in use
            net["profiles"] = profiles.tables
            text = vetted(pp.to_json(net))
        net.pop("profiles", None)
        names = _names(net.bus)
        notes = _adapt(net, keys, names)
        doubts = unused.drop_unused(net)
        dead = set(net.bus.index[~net.bus.in_service]) | unsupplied_buses(net)
        problems = checks.unmodelled(net, names), checks.unusable_values(net), _stranded(net, dead, names)
        checks.refuse(itertools.chain(*problems))
        doubts += checks.warnings(net)
        tap_doubts, has_completed_taps = complete_stored_taps(net)
        notes += adapting.join_short_branches(net)
    by_phase = sum(net[table].in_service.sum() for table in ("asymmetric_load", "asymmetric_sgen"))
    if by_phase:
        notes.append(f"{by_phase} loads or plants by phase are summed, so there is no unbalance")
    if profiles:
        notes.append(f"its own profiles, from {profiles.days[0]:%A %Y-%m-%d}")
    return Network(
        json=text,
        net=net,
        buses={names[index]: int(index) for index in net.bus.index if index not in dead},
        dead_buses=tuple(names[index] for index in sorted(dead)),
        profiles=profiles,
        notes=tuple(notes),
        warnings=(*doubts, *tap_doubts),
        has_completed_taps=has_completed_taps,
    )


def _adapt(net: pp.pandapowerNet, keys: NetworkSource, names: pd.Series) -> list[str]:
    """Make the changes that the scenario asks for, and return notes on them."""
    if keys.max_current_a is not None:
        net.line["max_i_ka"] = keys.max_current_a / 1e3
    if keys.line_rating_factor is not None:
        net.line["max_i_ka"] *= keys.line_rating_factor
    adapting.promote_slack_generators(net)
    notes = []
    if keys.ignore:
        notes.append(unused.ignore(net, keys.ignore))
    if keys.slack:
        notes.append(adapting.keep_part(net, keys.slack, names))
    if keys.generators:
        notes.append(adapting.make_generators_static(net))
    return [note for note in notes if note]


def _stranded(net: pp.pandapowerNet, dead: set[int], names: pd.Series) -> Iterator[str]:
    """Elements in service on buses without supply."""
    slacks = net.ext_grid.bus[net.ext_grid.in_service]
    if not len(slacks):
        return
    advice = f". To leave that part out, set network.slack to {names[slacks.iloc[0]]!r}"
    for table in adapting.ON_A_BUS:
        problem = "in service, but on a bus that is out of service or cut off from the slack"
        if table != "ext_grid":
            problem += advice
        stranded = net[table].in_service & net[table].bus.isin(dead)
        yield from checks.naming(net, table, stranded, problem)


@functools.lru_cache(maxsize=4)
def _parsed(text: str) -> bytes:
    """The network, pickled. Parsing takes half a second, and a Monte Carlo study reads it for every run.

    The result is kept as bytes, because a kept DataFrame gathers a reference to each copy made of it.
    They never leave this process.
    """
    net = from_json(text)
    checks.refuse(checks.malformed(net))
    checks.normalise_types(net)
    checks.refuse(checks.dangling(net))
    net["user_pf_options"] = net.get("user_pf_options") or {}
    return pickle.dumps(net)


def _has_names(table: pd.DataFrame) -> bool:
    texts = table.name.map(_text)
    return bool(table.name.notna().all() and texts.is_unique and texts.all())


def _text(name: object) -> str:
    """A name as text. A column of whole numbers may have become one of floats."""
    return str(int(name)) if isinstance(name, float) and name.is_integer() else str(name)


def _names(table: pd.DataFrame) -> pd.Series:
    """Each element's name as text, or its index if any name is missing or repeated."""
    if _has_names(table):
        return table.name.map(_text).astype(str)
    return pd.Series(table.index.astype(str), table.index)
