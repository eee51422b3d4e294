"""The network's limits, and when a step counts as breaking them."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats

VOLTAGE_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PERCENT = 0.1


@dataclass(frozen=True)
class Limits:
    """The voltage band, and the tap changer: tap k multiplies the slack voltage by 1 + k tap_step."""

    v_min_pu: float
    v_max_pu: float
    tap_step: float = 0.0
    max_tap: int = 0
    move_eur: float = 0.0  # for each position that the tap moves
    max_moves: int | None = None  # in a day

    @property
    def counts_moves(self) -> bool:
        return self.move_eur > 0 or self.max_moves is not None

    def violated(self, v_min_pu: Floats, v_max_pu: Floats, max_loading_percent: Floats) -> Bools:
        """Which steps are violations. A step whose power flow has no solution is one."""
        return np.logical_not(
            (v_min_pu >= self.v_min_pu - VOLTAGE_TOLERANCE_PU)
            & (v_max_pu <= self.v_max_pu + VOLTAGE_TOLERANCE_PU)
            & (max_loading_percent <= 100 + LOADING_TOLERANCE_PERCENT)
        )
