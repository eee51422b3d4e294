"""Phase 2's objective for one step, in kW^2. SQP, the tap search and `certify` evaluate it here.

    sum over branches of loss^2  +  dp_weight * sum over microgrids of dp^2  +  tap_weight * (tap - neutral)^2

Losses and dp are in kW, and the tap counts positions. Paper: (41a), with one zeta for all microgrids.
The derivatives of the loss term need the network's, and so are in `controllers.network.model`.
SCIP needs it in Pyomo's variables: `Minlp.objective` states that, with these weights.
"""

from dataclasses import dataclass
from typing import overload

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.spec.control import Phase2Settings


@dataclass(frozen=True, kw_only=True)
class Phase2Objective:
    dp_weight: float  # the paper's zeta: so high that dp is used only to keep the limits
    tap_weight: float  # the paper's w_s, in kW^2
    neutral_tap: int = 0

    @classmethod
    def of(cls, settings: Phase2Settings, neutral_tap: int = 0) -> "Phase2Objective":
        return cls(
            dp_weight=settings.curtailment_weight, tap_weight=settings.tap_weight, neutral_tap=neutral_tap
        )

    def without_tap(self, loss_kw: Floats, dp_kw: Floats) -> Floats:
        """The first two terms, which are what is minimised at a fixed tap. Each step is a column."""
        return self.loss_term_by_step(loss_kw) + self.dp_weight * (dp_kw**2).sum(axis=0)

    def loss_term_by_step(self, loss_kw: Floats) -> Floats:
        """The first term for many steps. `loss_kw` has a row for each branch and a column for each step."""
        return np.asarray((loss_kw**2).sum(axis=0))

    @overload
    def tap_term(self, tap: int) -> float: ...

    @overload
    def tap_term(self, tap: Ints) -> Floats: ...

    def tap_term(self, tap: int | Ints) -> float | Floats:
        return self.tap_weight * (tap - self.neutral_tap) ** 2

    @overload
    def total(self, without_tap: float, tap: int) -> float: ...

    @overload
    def total(self, without_tap: Floats, tap: Ints) -> Floats: ...

    def total(self, without_tap: float | Floats, tap: int | Ints) -> float | Floats:
        """The whole objective, from the value of the first two terms."""
        return without_tap + self.tap_term(tap)

    def dp_derivatives(self, dp_kw: Floats, factor: Floats) -> tuple[Floats, Floats]:
        """The first and second derivatives of `factor` times the dp term in each p, by step and microgrid."""
        curvature = np.broadcast_to(2 * self.dp_weight * factor[:, None], dp_kw.shape)
        return curvature * dp_kw, curvature

    def largest_dp_kw(self, value: Floats | float) -> Floats:
        """The most dp that one microgrid can have where the objective is at most `value`."""
        return np.asarray(np.sqrt(value / self.dp_weight))
