"""Phase 1 in the MGCC: the cheapest schedule at a round's terms."""

from collections.abc import Sequence

import numpy as np

from controllers.affine import Affine
from controllers.messages import Refusal, Terms
from controllers.program import Cost
from controllers.signals import Handover
from controllers.unit_model import UnitModel
from scenarios.arrays import Floats
from scenarios.microgrid import Microgrid


def terms_costs(
    offer_kw: Sequence[Affine], price: Floats, anchor_kw: Floats, stiffness: Floats
) -> list[Cost]:
    """ADMM's part of an MGCC's objective. The terms have a row for each product."""
    rows = zip(offer_kw, price, anchor_kw, stiffness, strict=True)
    return [Cost(kw - anchor, -paid, pull / 2) for kw, paid, anchor, pull in rows]


class DayAheadModel:
    """A microgrid's offer for the whole day, with the rules on it. It is built once for all rounds."""

    def __init__(
        self, microgrid: Microgrid, forecast_kw: Floats, price_scale: float, limited: bool = True
    ) -> None:
        self.microgrid, self._forecast_kw, self.price_scale = microgrid, forecast_kw, price_scale
        ends_kwh, steps = microgrid.initial_kwh, forecast_kw.shape[1]
        self.units = units = UnitModel(
            microgrid, steps, price_scale, ends_kwh, microgrid.last_battery_kw, Handover(ends_kwh, None)
        )
        self.program, output = units.program, units.output_kw + forecast_kw.sum(axis=0)
        self.offer_kw = [
            output,
            units.up_kw,
            units.down_kw + forecast_kw[: len(microgrid.renewables)].sum(axis=0),
        ]
        self.program.rules += [error.equals(0) for error in units.end_error_kwh]
        if limited and microgrid.output_limits_kw is not None:
            low, high = self._limits_kw()
            self.program.rules += [output >= low - 1e-9, output <= high + 1e-9]

    def bid(self, terms: Terms) -> Floats | None:
        scale = self.price_scale
        return self.program.solve(
            terms_costs(self.offer_kw, terms.price / scale, terms.anchor_kw, terms.stiffness / scale)
        )

    def refusal(self) -> Refusal | None:
        """The worst step of the schedule that comes nearest to the output limits, if it misses them."""
        if self.microgrid.output_limits_kw is None:
            return None
        free, (low, high) = (
            DayAheadModel(self.microgrid, self._forecast_kw, 1.0, limited=False),
            self._limits_kw(),
        )
        program, output = free.program, free.offer_kw[0]
        excess, worst = program.variable(len(output), 0), program.variable(1)
        program.rules += [
            output >= low - excess,
            output <= high + excess,
            excess <= worst[np.zeros(len(output), int)],
        ]
        program.costs = [Cost(excess, 1.0), Cost(worst, 1.0)]
        if (x := program.solve()) is None:
            return None
        step = int(np.abs(excess_kw := self.microgrid.excess_kw(output.at(x))).argmax())
        return Refusal(step, float(excess_kw[step])) if abs(excess_kw[step]) > 1e-6 else None

    def _limits_kw(self) -> tuple[float, float]:
        """A limit written as 1e9, to mean none, would ruin the solver's scaling."""
        assert self.microgrid.output_limits_kw is not None
        far_kw = 2 * (self.microgrid.span_kw + np.abs(self._forecast_kw).sum(axis=0).max()) + 1
        return max(self.microgrid.output_limits_kw[0], -far_kw), min(
            self.microgrid.output_limits_kw[1], far_kw
        )
