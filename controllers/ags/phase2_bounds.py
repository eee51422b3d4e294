"""How far Phase 2 may move each microgrid in one step, given its report. Paper: (27) to (30)."""

from dataclasses import dataclass, fields

import numpy as np

from controllers.opf.problem import StepProblem
from controllers.priorities import ROUNDING
from controllers.protocol.messages import Q_CHORD, Report
from scenarios.arrays import Bools, Complexes, Floats, Ints


@dataclass(frozen=True)
class FlexibilityBounds:
    """Arrays have an entry for each microgrid."""

    report: Report
    fell_short: Ints  # the direction in which a microgrid is asked for no more
    spare_reserve_kw: Floats  # up and down, beyond the minimums
    outside_kva: Complexes
    base_kw: float

    @classmethod
    def at(
        cls,
        t: int,
        reports: Report,
        fell_short: Ints,
        spare_kw: Floats,
        outside_kva: Complexes,
        base_kw: float,
    ) -> "FlexibilityBounds":
        """From arrays with a column for each step. `spare_kw` is this step's."""
        columns = {field.name: getattr(reports, field.name)[:, t] for field in fields(Report)}
        return cls(
            report=Report(**columns),
            fell_short=fell_short[:, t],
            spare_reserve_kw=np.maximum(spare_kw, 0),
            outside_kva=outside_kva[:, t],
            base_kw=base_kw,
        )

    def within_reserves(self) -> StepProblem:
        """The paper's problem: each microgrid moves within the reserves that it has reported."""
        report = self.report
        return self._problem(report.p_low_kw, report.p_high_kw, q_per_kw=np.zeros_like(report.p_kw))

    def stretched(self, rising: Bools) -> StepProblem | None:
        """A last resort, if there is any: the flexibility that the reported schedule itself uses up.

        Batteries may be asked for power that they have only if they are rescheduled. Generators that are
        not `rising` may be turned down for the reactive power that this frees. Beyond the paper.
        """
        report = self.report
        q_per_kw = report.q_per_kw * ~rising
        wider_kw = (report.p_most_kw - report.p_least_kw) - (report.p_high_kw - report.p_low_kw)
        if not (np.any(wider_kw > ROUNDING * self.base_kw) or q_per_kw.any()):
            return None
        return self._problem(report.p_least_kw, report.p_most_kw, q_per_kw)

    def _problem(self, least_kw: Floats, most_kw: Floats, q_per_kw: Floats) -> StepProblem:
        low_kw, high_kw = self._active_power_limits(least_kw, most_kw)
        low_kvar, high_kvar = self._reactive_power_limits(low_kw, q_per_kw)
        return StepProblem(
            p_kw=self.report.p_kw,
            low=np.concatenate([low_kw, low_kvar]),
            high=np.concatenate([high_kw, high_kvar]),
            total_dp_kw=self._minimum_reserves(low_kw, high_kw),
            outside_kva=self.outside_kva,
            base_kw=self.base_kw,
            trade_off=self._capability_trade_off(q_per_kw),
        )

    def _active_power_limits(self, least_kw: Floats, most_kw: Floats) -> tuple[Floats, Floats]:
        """least <= p + dp <= most, in kW. Paper: (28).

        Beyond the paper, dp stays at 0 in a direction in which the microgrid has fallen short.
        """
        low_kw = np.where(self.fell_short < 0, self.report.p_kw, least_kw)
        high_kw = np.where(self.fell_short > 0, self.report.p_kw, most_kw)
        return low_kw, high_kw

    def _reactive_power_limits(self, low_kw: Floats, q_per_kw: Floats) -> tuple[Floats, Floats]:
        """q_low - freed <= q <= q_high + freed, in kvar. Paper: (27), in which nothing is freed.

        `freed` is the most that turning the generators down can add.
        """
        report = self.report
        freed_kvar = q_per_kw * (report.p_kw - low_kw) * Q_CHORD
        return report.q_low_kvar - freed_kvar, report.q_high_kvar + freed_kvar

    def _minimum_reserves(self, low_kw: Floats, high_kw: Floats) -> tuple[float, float]:
        """-spare down reserve <= sum of dp <= spare up reserve, in kW. Paper: (29) and (30).

        The part of a range that lies beyond the reported reserves spends none of them, and so is added.
        """
        spare_up_kw, spare_down_kw = self.spare_reserve_kw
        up_kw = spare_up_kw + np.maximum(high_kw - self.report.p_high_kw, 0).sum()
        down_kw = spare_down_kw + np.maximum(self.report.p_low_kw - low_kw, 0).sum()
        return -down_kw, up_kw

    def _capability_trade_off(self, q_per_kw: Floats) -> tuple[Floats, Floats] | None:
        """q_low + q_per_kw dp <= q <= q_high - q_per_kw dp, in kvar. Beyond the paper.

        So the range of q widens as p falls. Returns the matrix and the bounds of matrix @ (p, q) <= bounds.
        """
        if not q_per_kw.any():
            return None
        report = self.report
        trades = q_per_kw > 0
        on_p = np.diag(q_per_kw)[trades]
        on_q = np.eye(len(trades))[trades]
        offset_kvar = q_per_kw * report.p_kw
        upper = (offset_kvar + report.q_high_kvar)[trades]
        lower = (offset_kvar - report.q_low_kvar)[trades]
        return np.block([[on_p, on_q], [on_p, -on_q]]), np.concatenate([upper, lower])
