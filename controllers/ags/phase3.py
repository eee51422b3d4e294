"""Phase 3 in the AGS: have the microgrids follow their orders while the minimum reserves hold."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from controllers import priorities
from controllers.ags.admm import RepairAdmm
from controllers.ags.coupling import Coupling
from controllers.protocol.messages import Dialogue, Offer, Order, Report, Request, Track
from scenarios.arrays import Floats

MAX_ROUNDS = 150


@dataclass(frozen=True)
class Tariff:
    """Phase 1's internal prices of up and down reserve, and the size of its prices as a whole."""

    reserve_price: Floats
    price_scale: float


def track(orders: Sequence[Order], needed_kw: Floats, margin_kw: Floats, tariff: Tariff) -> Dialogue[int]:
    """Phase 3(b). Returns the number of rounds, which is one if the first offers hold enough reserve.

    Otherwise ADMM raises a premium on reserve where it is short, until it outweighs whatever ranks
    below the minimum reserve, or below the margin on top of that.
    """
    none = np.zeros_like(needed_kw)
    top = none + priorities.MIN_RESERVE * tariff.price_scale
    high = np.where(margin_kw > 0, priorities.MARGIN * tariff.price_scale, top)
    coupling = Coupling(needed_kw + margin_kw, none, high, needed_kw, top, tariff.price_scale)
    admm = RepairAdmm(coupling, len(orders), priorities.TARGET * tariff.price_scale)
    while not admm.converged and admm.round < MAX_ROUNDS:
        offers = yield [
            Track(
                admm.round + 1, tariff.price_scale, order, tariff.reserve_price, terms if admm.round else None
            )
            for order, terms in zip(orders, admm.terms(), strict=True)
        ]
        admm.update(np.array([[offer.up_kw, offer.down_kw] for offer in offers]))
    return admm.round


def gather(requests: list[Request]) -> Dialogue[Report]:
    """Send Share or Adopt, and stack the reports into one with a row for each microgrid."""
    reports: list[Offer] = yield requests
    return Report(
        *(np.array([getattr(report, field.name) for report in reports]) for field in fields(Report))
    )
