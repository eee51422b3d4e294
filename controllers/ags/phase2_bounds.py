"""How far Phase 2 may move each microgrid in one step, given its report."""

from dataclasses import dataclass

import numpy as np

from controllers.opf.sqp import StepProblem
from controllers.protocol.messages import Q_CHORD, Report
from scenarios.arrays import Bools, Complexes, Floats, Ints


@dataclass(frozen=True)
class FlexibilityBounds:
    """Arrays have an entry for each microgrid."""

    report: Report
    fell_short: Ints  # the direction in which a microgrid is asked for no more
    spare_reserve_kw: Floats  # up and down, beyond the minimums
    outside_kva: Complexes

    @classmethod
    def at(
        cls, t: int, reports: Report, fell_short: Ints, spare_kw: Floats, outside_kva: Complexes
    ) -> "FlexibilityBounds":
        """From arrays with a column for each step. `spare_kw` is this step's."""
        report = Report(*(rows[:, t] for rows in vars(reports).values()))
        return cls(report, fell_short[:, t], np.maximum(spare_kw, 0), outside_kva[:, t])

    def within_reserves(self) -> StepProblem:
        return self._problem(self.report.p_low_kw, self.report.p_high_kw, np.zeros_like(self.report.p_kw))

    def stretched(self, rising: Bools) -> StepProblem | None:
        """A last resort, if there is any: the margins that the reported schedule itself uses up.

        Batteries may be asked for power that they have only if they are rescheduled. Generators that are
        not `rising` may be turned down for the reactive power that this frees.
        """
        report, q_per_kw = self.report, self.report.q_per_kw * ~rising
        wider_kw = (report.p_most_kw - report.p_least_kw) - (report.p_high_kw - report.p_low_kw)
        if not (np.any(wider_kw > 1e-3) or q_per_kw.any()):
            return None
        return self._problem(report.p_least_kw, report.p_most_kw, q_per_kw)

    def _problem(self, low_kw: Floats, high_kw: Floats, q_per_kw: Floats) -> StepProblem:
        report = self.report
        low_kw = np.where(self.fell_short < 0, report.p_kw, low_kw)
        high_kw = np.where(self.fell_short > 0, report.p_kw, high_kw)
        up_kw = self.spare_reserve_kw[0] + np.maximum(high_kw - report.p_high_kw, 0).sum()
        down_kw = self.spare_reserve_kw[1] + np.maximum(report.p_low_kw - low_kw, 0).sum()
        freed_kvar = q_per_kw * (report.p_kw - low_kw) * Q_CHORD
        return StepProblem(
            p_kw=report.p_kw,
            low=np.concatenate([low_kw, report.q_low_kvar - freed_kvar]),
            high=np.concatenate([high_kw, report.q_high_kvar + freed_kvar]),
            total_dp_kw=(-down_kw, up_kw),
            outside_kva=self.outside_kva,
            trade_off=_trade_off(report, q_per_kw) if q_per_kw.any() else None,
        )


def _trade_off(report: Report, q_per_kw: Floats) -> tuple[Floats, Floats]:
    """q stays in its reported range, widened by q_per_kw for each kW by which p falls."""
    some = q_per_kw > 0
    on_p, on_q, base = np.diag(q_per_kw)[some], np.eye(len(some))[some], q_per_kw * report.p_kw
    bounds = np.concatenate([(base + report.q_high_kvar)[some], (base - report.q_low_kvar)[some]])
    return np.block([[on_p, on_q], [on_p, -on_q]]), bounds
