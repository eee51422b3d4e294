"""A network's own loads, plants and storage, as members of the aggregation."""

import math
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.arrays import Complexes, Floats
from scenarios.errors import InputError
from scenarios.networks.checks import MEMBER_TABLES, PLANT_TABLES
from scenarios.networks.network import Network
from scenarios.spec.forecast_errors import MemberKind
from scenarios.spec.members import PlantKind

_KIND_WORDS: dict[PlantKind, re.Pattern[str]] = {
    "wind": re.compile(r"wind|^w(p|t|ka|ea)(?![a-z])|[eé]olic|[eé]olien", re.IGNORECASE),
    "solar": re.compile(r"(?<![a-z])pv|solar|solaire|[fp]h?otovolta|^lv_res$", re.IGNORECASE),
    "other": re.compile(
        r"bio|hydro|water|wasser|river|(?<![a-z])(chp|bhkw|kwk|gas|oil)(?![a-z])|diesel|fuel|coal|batter"
        r"|nuclear|geotherm|waste|engine|^(generator|a?sync)$",
        re.IGNORECASE,
    ),
}
# A name may be that of a place, such as Swindon or Riverside, so only whole words count in it.
_NAME_WORDS: dict[PlantKind, set[str]] = {
    "solar": {"pv", "solar", "solarpark", "photovoltaic", "photovoltaik"},
    "wind": {"wind", "windpark", "windfarm", "windkraft", "wka", "wea", "wp", "wt"},
    "other": {"biomass", "biomasse", "biogas", "hydro", "wasserkraft", "chp", "bhkw", "kwk", "diesel"},
}
_WIND_TYPE = re.compile(r"wind|^w[pt]", re.IGNORECASE)
_SAYS_NOTHING = "", "wye", "delta"  # pandapower's own values of `type`, which are ways to connect


@dataclass(frozen=True, kw_only=True)
class OwnMember:
    """A member that comes from the network's own tables. Most fields mean what they do in a Profile."""

    table: str
    index: int
    bus: str
    kind: MemberKind
    kind_is_assumed: bool
    profile_keys: tuple[str, ...]  # of `network`, whose factors apply to it
    level: Floats
    max_level: float
    kva_per_level: complex
    fixed_kva: Complexes | None
    has_own_profile: bool
    is_scaled_to_zero: bool  # though it has a power
    is_reread: bool  # as in a Scenario

    @property
    def name(self) -> str:
        return f"network {self.table} {self.index}"


def own_members(
    network: Network, factors: Mapping[str, Floats], taken: Container[str], sgen_kind: PlantKind | None
) -> list[OwnMember]:
    """The members, named like `network load 3` after their index, which must not be a name in `taken`.

    `factors` has a value a step for each profile key. `sgen_kind` is for plants that do not say their own.
    """
    members = []
    for table in MEMBER_TABLES:
        rows = network.net[table]
        members += [
            _member(network, table, row, factors, sgen_kind) for row in rows[rows.in_service].itertuples()
        ]
    for member in members:
        if member.name in taken:
            raise InputError(f"it has a member {member.name!r}; rename yours.")
    return members


def _member(
    network: Network, table: str, row: Any, factors: Mapping[str, Floats], sgen_kind: PlantKind | None
) -> OwnMember:
    nominal_kva = 1e3 * _nominal_mva(table, row)
    scaling = getattr(row, "scaling", 1.0)
    kva = scaling * nominal_kva * (1 if table in PLANT_TABLES else -1)  # delivered power is positive

    kind: MemberKind = "load"
    stated = None
    if table in PLANT_TABLES and kva.real >= 0:  # a plant that draws power is a load
        stated = _stated_kind(row) or sgen_kind
        has_type = _text(getattr(row, "type", None)).lower() not in _SAYS_NOTHING
        kind = stated or ("other" if has_type else "solar")
    keys = _profile_keys(table, kind)
    factor = np.prod([factors[key] for key in keys], axis=0)

    p_factor = q_factor = np.ones_like(factor)
    profile = network.profiles.of(table, getattr(row, "profile", None)) if network.profiles else None
    if profile is not None:
        p_factor, q_factor = profile
    level = factor * np.maximum(p_factor, 0)
    if table == "storage":  # all of its power is fixed, and so has no forecast error
        level = np.zeros_like(factor)
    fixed_kva = None
    if profile is not None or table == "storage":
        fixed_kva = factor * (kva.real * p_factor + 1j * kva.imag * q_factor) - kva * level

    max_level = math.inf
    if kind != "load" and kva != 0 and row.sn_mva > 0:
        max_level = max(1e3 * row.sn_mva / abs(kva), level.max())
    return OwnMember(
        table=table,
        index=row.Index,
        bus=network.bus_name(row.bus),
        kind=kind,
        kind_is_assumed=kind != "load" and stated is None,
        profile_keys=keys,
        level=level,
        max_level=max_level,
        kva_per_level=kva,
        fixed_kva=fixed_kva,
        has_own_profile=profile is not None,
        is_reread=table == "sgen"
        and kind != ("wind" if _WIND_TYPE.search(_text(getattr(row, "type", None))) else "solar"),
        is_scaled_to_zero=scaling == 0 and nominal_kva != 0,
    )


def _nominal_mva(table: str, row: Any) -> complex:
    """Before its `scaling`, as pandapower's balanced power flow takes it."""
    if table.startswith("asymmetric"):
        return complex(row.p_a_mw + row.p_b_mw + row.p_c_mw, row.q_a_mvar + row.q_b_mvar + row.q_c_mvar)
    if table == "motor":
        p_mw = row.pn_mech_mw * row.loading_percent / row.efficiency_percent
        return complex(p_mw, p_mw * math.tan(math.acos(row.cos_phi)))
    if table == "ward":  # its constant impedance stays in the network
        return complex(row.ps_mw, row.qs_mvar)
    return complex(row.p_mw, row.q_mvar)


def _profile_keys(table: str, kind: MemberKind) -> tuple[str, ...]:
    if table == "storage":
        return ("storage_profile",)
    if table not in PLANT_TABLES:
        return ("load_profile",)
    if kind in ("solar", "wind"):
        return "sgen_profile", f"{kind}_profile"
    return ("sgen_profile",)


def _stated_kind(row: Any) -> PlantKind | None:
    """By its type. If that is no more than `RES` or the like, by its profile's name, or else by its own."""
    plant_type, profile, name = (_text(getattr(row, column, None)) for column in ("type", "profile", "name"))
    if _WIND_TYPE.search(plant_type):
        return "wind"
    for text in plant_type, profile:
        for kind, pattern in _KIND_WORDS.items():
            if pattern.search(text):
                return kind
    words = set(re.findall(r"[^\W\d_]+", name.lower()))
    return next((kind for kind, its_words in _NAME_WORDS.items() if words & its_words), None)


def _text(cell: object) -> str:
    return cell.strip() if isinstance(cell, str) else ""
