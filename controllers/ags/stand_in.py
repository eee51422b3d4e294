"""What the AGS assumes of a microgrid that it cannot ask: that it does as it last reported, and no more."""

from dataclasses import dataclass, fields, replace

import numpy as np

from controllers.protocol.messages import Assess, Bid, Offer, Reply, Report, Request, Spread, Track


@dataclass(frozen=True)
class StandIn:
    """It answers the AGS's requests in the microgrid's place."""

    report: Report
    spread: Spread

    @classmethod
    def idle(cls, steps: int) -> "StandIn":
        """For a microgrid that has no supply, or has not been heard from."""
        row = np.zeros(steps)
        rows = np.zeros((3, steps))
        report = Report(**{field.name: row for field in fields(Report)})
        spread = Spread(
            p_shift_kw=row,
            q_shift_kvar=row,
            down_shift_kw=row,
            own_kva2=rows,
            shared_kw=rows,
            shared_kvar=rows,
        )
        return cls(report, spread)

    @classmethod
    def following(cls, last: Report, spread: Spread | None) -> "StandIn":
        """For one that keeps to its last report: it holds its reserves, but Phase 2 cannot move it."""
        idle = cls.idle(len(last.p_kw))
        report = replace(
            idle.report,
            p_kw=last.p_kw,
            up_kw=last.up_kw,
            down_kw=last.down_kw,
            p_low_kw=last.p_kw,
            p_high_kw=last.p_kw,
            p_least_kw=last.p_kw,
            p_most_kw=last.p_kw,
            q_kvar=last.q_kvar,
            q_low_kvar=last.q_kvar,
            q_high_kvar=last.q_kvar,
        )
        return cls(report, idle.spread if spread is None else spread)

    def answer(self, request: Request) -> Reply:
        if isinstance(request, Bid | Track):
            return Offer(p_kw=self.report.p_kw, up_kw=self.report.up_kw, down_kw=self.report.down_kw)
        if isinstance(request, Assess):
            return self.spread
        return self.report
