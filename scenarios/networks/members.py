"""A network's own loads, static generators and storage, as members of the aggregation."""

import math
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Complexes, Floats
from scenarios.errors import InputError
from scenarios.networks.network import MEMBER_TABLES, Network
from scenarios.spec.forecast_errors import Kind

_WIND = re.compile(r"wind|^w[pt]", re.IGNORECASE)


@dataclass(frozen=True)
class OwnMember:
    """Its fields are those of a profile."""

    name: str
    bus: str
    kind: Kind
    level: Floats
    max_level: float
    kva_per_level: complex
    fixed_kva: Complexes | None


def own_members(network: Network, factors: Mapping[str, Floats], taken: Container[str]) -> list[OwnMember]:
    """Named like `network load 3`, after their index. `factors` has each table's factor on nominal power."""
    members = []
    for table in MEMBER_TABLES:
        rows = network.net[table]
        for row in rows[rows.in_service].itertuples():
            if (name := f"network {table} {row.Index}") in taken:
                raise InputError(f"it has a member {name!r}; rename yours.")
            kva = 1e3 * row.scaling * complex(row.p_mw, row.q_mvar) * (1 if table == "sgen" else -1)
            level, fixed_kva, most = factors[table], None, math.inf
            if network.profiles and (own := network.profiles.of(table, getattr(row, "profile", None))):
                power_kva = level * (kva.real * own[0] + 1j * kva.imag * own[1])
                level = level * np.maximum(own[0], 0) * (table != "storage")
                fixed_kva = power_kva - kva * level
            kind: Kind = "load"
            if table == "sgen":
                kind = "wind" if _WIND.search(str(getattr(row, "type", ""))) else "solar"
                if kva != 0 and row.sn_mva > 0:
                    most = max(1e3 * row.sn_mva / abs(kva), level.max())
            members.append(OwnMember(name, network.bus_name(row.bus), kind, level, most, kva, fixed_kva))
    return members
