"""The positions of the on-load tap changer."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Taps:
    """On `transformers`, a position is their `tap_pos`. Without any, it scales the slack's voltage.

    The defaults describe a network with no tap changer.
    """

    lowest: int = 0
    highest: int = 0
    neutral: int = 0
    initial: int = 0  # as a run begins
    step_pu: float = 0.0  # about how far one position moves the voltage
    transformers: tuple[str, ...] = ()

    @classmethod
    def about(cls, neutral: int, step_percent: float, max_percent: float) -> "Taps":
        """With as many positions to either side of neutral as fit into `max_percent`."""
        count = int(max_percent / step_percent + 1e-9)
        return cls(
            lowest=neutral - count,
            highest=neutral + count,
            neutral=neutral,
            initial=neutral,
            step_pu=step_percent / 100,
        )

    @property
    def positions(self) -> range:
        return range(self.lowest, self.highest + 1)

    @property
    def can_move(self) -> bool:
        return self.highest > self.lowest

    @property
    def slack_step(self) -> float:
        """The share of its own voltage that each position adds to the slack."""
        return 0.0 if self.transformers else self.step_pu

    def slack_factor(self, taps: Ints | Floats) -> Floats:
        """Paper: (31)."""
        return np.asarray(1.0 + taps * self.slack_step)
