"""What ties the microgrids together: the AGS's cost of their total offer, which is piecewise linear."""

from dataclasses import dataclass

import numpy as np

from controllers.protocol.messages import Tiers
from scenarios.arrays import Floats


@dataclass(frozen=True)
class Coupling:
    """The AGS's cost, in EUR/h, of the microgrids' total supply y of a product:

        g(y) = - low max(y - needed, 0)             a surplus earns `low`
               + high max(needed - y, 0)            a shortage costs `high`
               + (top - high) max(firm - y, 0)      and below `firm_kw` it costs `top`

    Paper: g in (18a), with the constraints (18c) and (18d) taken into it. `phase1` and `phase3` build it.
    Arrays have a row for each product (energy, up and down reserve; in Phase 3 only the reserves) and a
    column for each step. Prices are in EUR/kWh.
    """

    needed_kw: Floats
    low: Floats
    high: Floats
    firm_kw: Floats  # no more than `needed_kw`
    top: Floats
    price_scale: float

    @property
    def tiers(self) -> Tiers:
        """The same cost as a message."""
        return Tiers(
            price_scale=self.price_scale,
            low=self.low,
            levels_kw=np.array([self.needed_kw, self.firm_kw]),
            prices=np.array([self.high, self.top]),
        )

    def tier(self, price: Floats) -> tuple[Floats, Floats, Floats]:
        """The tier that each price is in: the quantity at its kink, and its lowest and highest price."""
        is_firm = (price >= self.high) & (self.top > self.high)
        return (
            np.where(is_firm, self.firm_kw, self.needed_kw),
            np.where(is_firm, self.high, self.low),
            np.where(is_firm, self.top, self.high),
        )


def stacked_couplings(*parts: Coupling) -> Coupling:
    """One coupling with the products of all parts, in order. They share one price scale."""
    return Coupling(
        needed_kw=np.vstack([part.needed_kw for part in parts]),
        low=np.vstack([part.low for part in parts]),
        high=np.vstack([part.high for part in parts]),
        firm_kw=np.vstack([part.firm_kw for part in parts]),
        top=np.vstack([part.top for part in parts]),
        price_scale=parts[0].price_scale,
    )
