"""Loads and renewable plants: whatever follows a forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scenarios.arrays import Complexes, Floats
from scenarios.spec import ErrorModel


@dataclass(frozen=True)
class Profile:
    """A load or plant with its day-ahead forecast. It holds no actual values.

    Its power is its level times `kva_per_level`. The level is in kW, except for a network's own loads
    and static generators, where it is the factor on their nominal power.
    """

    microgrid: str  # empty outside the microgrids
    name: str
    bus: str
    kind: Literal["load", "solar", "wind"]
    forecast: Floats
    max_level: float
    kva_per_level: complex  # delivered power is positive
    error: ErrorModel

    @property
    def is_plant(self) -> bool:
        return self.kind != "load"

    @property
    def key(self) -> tuple[str, str]:
        return self.microgrid, self.name


def power_kva(profiles: Sequence[Profile], levels: Floats) -> Complexes:
    """Active plus j times reactive power, from levels with a row for each profile."""
    return np.array([profile.kva_per_level for profile in profiles], dtype=complex)[:, None] * levels
