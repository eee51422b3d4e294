"""The network's limits, and when a step counts as breaking them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats

VOLTAGE_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PERCENT = 0.1


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Buses and branches are in the order of the network's. The tap's moves may be limited too."""

    v_min_pu: dict[str, float]  # by bus
    v_max_pu: dict[str, float]
    max_loading_percent: dict[str, float]  # by branch
    move_eur: float = 0.0  # for each position that the tap moves
    max_moves: int | None = None  # in a day

    @property
    def counts_moves(self) -> bool:
        return self.move_eur > 0 or self.max_moves is not None

    def overvoltage_pu(self, v_pu: Floats) -> Floats:
        """How far each bus is above its limit. Arrays have a row for each bus, and any number of steps."""
        return (v_pu.T - self._v_max_pu).T

    def undervoltage_pu(self, v_pu: Floats) -> Floats:
        return (self._v_min_pu - v_pu.T).T

    def overload_percent(self, loading_percent: Floats) -> Floats:
        """Likewise, with a row for each branch."""
        return (loading_percent.T - self._max_loading_percent).T

    def violated(self, v_pu: Floats, loading_percent: Floats) -> Bools:
        """Which steps are violations. A step whose power flow has no solution is one."""
        return np.logical_not(
            (self.undervoltage_pu(v_pu).max(axis=0) <= VOLTAGE_TOLERANCE_PU)
            & (self.overvoltage_pu(v_pu).max(axis=0) <= VOLTAGE_TOLERANCE_PU)
            & (self.overload_percent(loading_percent).max(axis=0) <= LOADING_TOLERANCE_PERCENT)
        )

    @cached_property
    def _v_min_pu(self) -> Floats:
        return np.array(list(self.v_min_pu.values()))

    @cached_property
    def _v_max_pu(self) -> Floats:
        return np.array(list(self.v_max_pu.values()))

    @cached_property
    def _max_loading_percent(self) -> Floats:
        return np.array(list(self.max_loading_percent.values()))
