"""A network's own loads, static generators and storage, as members of the aggregation."""

import math
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.arrays import Complexes, Floats
from scenarios.errors import InputError
from scenarios.networks.network import MEMBER_TABLES, Network
from scenarios.spec.forecast_errors import Kind

_WIND = re.compile(r"wind|^w[pt]", re.IGNORECASE)


@dataclass(frozen=True)
class OwnMember:
    """A member that comes from the network's own tables. The fields mean what they do in a Profile."""

    name: str
    bus: str
    kind: Kind
    level: Floats
    max_level: float
    kva_per_level: complex
    fixed_kva: Complexes | None


def own_members(network: Network, factors: Mapping[str, Floats], taken: Container[str]) -> list[OwnMember]:
    """The members, named like `network load 3` after their index, which must not be a name in `taken`.

    `factors` has each table's factor on nominal power, a value a step.
    """
    members = []
    for table in MEMBER_TABLES:
        rows = network.net[table]
        for row in rows[rows.in_service].itertuples():
            name = f"network {table} {row.Index}"
            if name in taken:
                raise InputError(f"it has a member {name!r}; rename yours.")
            members.append(_member(network, table, row, name, factors[table]))
    return members


def _member(network: Network, table: str, row: Any, name: str, factor: Floats) -> OwnMember:
    sign = 1 if table == "sgen" else -1  # delivered power is positive
    kva = 1e3 * row.scaling * complex(row.p_mw, row.q_mvar) * sign
    level = factor
    fixed_kva = None
    profile = network.profiles.of(table, getattr(row, "profile", None)) if network.profiles else None
    if profile is not None:
        p_factor, q_factor = profile
        power_kva = factor * (kva.real * p_factor + 1j * kva.imag * q_factor)
        level = factor * np.maximum(p_factor, 0)
        if table == "storage":  # all of its power is fixed, and so has no forecast error
            level = level * 0.0
        fixed_kva = power_kva - kva * level
    kind: Kind = "load"
    max_level = math.inf
    if table == "sgen":
        kind = "wind" if _WIND.search(str(getattr(row, "type", ""))) else "solar"
        if kva != 0 and row.sn_mva > 0:
            max_level = max(1e3 * row.sn_mva / abs(kva), level.max())
    return OwnMember(
        name=name,
        bus=network.bus_name(row.bus),
        kind=kind,
        level=level,
        max_level=max_level,
        kva_per_level=kva,
        fixed_kva=fixed_kva,
    )
