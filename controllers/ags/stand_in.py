"""What the AGS assumes of a microgrid that it cannot ask: that it does as it last reported, and no more."""

from dataclasses import dataclass, fields, replace

import numpy as np

from controllers.protocol.messages import Assess, Bid, Offer, Reply, Report, Request, Spread, Track
from scenarios.arrays import Floats


@dataclass(frozen=True)
class StandIn:
    report: Report
    spread: Spread

    @classmethod
    def idle(cls, steps: int) -> "StandIn":
        """For one that has no supply, or has not been heard from."""
        row, rows = np.zeros(steps), np.zeros((3, steps))
        return cls(Report(*(row for _ in fields(Report))), Spread(row, row, row, rows, rows, rows))

    def following(self, last: Report, spread: Spread | None) -> "StandIn":
        held: dict[str, Floats] = {"p_kw": last.p_kw, "up_kw": last.up_kw, "down_kw": last.down_kw}
        held |= dict.fromkeys(("p_low_kw", "p_high_kw", "p_least_kw", "p_most_kw"), last.p_kw)
        held |= dict.fromkeys(("q_kvar", "q_low_kvar", "q_high_kvar"), last.q_kvar)
        return StandIn(replace(self.report, **held), spread or self.spread)

    def answer(self, request: Request) -> Reply:
        if isinstance(request, Bid | Track):
            return Offer(self.report.p_kw, self.report.up_kw, self.report.down_kw)
        return self.spread if isinstance(request, Assess) else self.report
