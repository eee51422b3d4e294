"""What ties the microgrids together: the AGS's cost of their total offer, which is piecewise linear."""

from dataclasses import dataclass

import numpy as np

from controllers.protocol.messages import Tiers
from scenarios.arrays import Floats


@dataclass(frozen=True)
class Coupling:
    """Together the microgrids should supply `needed_kw`. A surplus earns `low`; a shortage costs `high`.

    Below `firm_kw`, which is no more than `needed_kw`, a shortage costs `top`. Arrays have a row for each
    product and a column for each step.
    """

    needed_kw: Floats
    low: Floats
    high: Floats
    firm_kw: Floats
    top: Floats
    price_scale: float

    @property
    def tiers(self) -> Tiers:
        return Tiers(
            self.price_scale,
            self.low,
            np.array([self.needed_kw, self.firm_kw]),
            np.array([self.high, self.top]),
        )

    def clear(self, supply_kw: Floats, slope: Floats | float, price: Floats | float = 0.0) -> Floats:
        """The AGS's step of ADMM in closed form: the price rises with the shortage, within each tier."""
        wanted = np.clip(price + slope * (self.needed_kw - supply_kw), self.low, self.high)
        return np.maximum(wanted, np.minimum(price + slope * (self.firm_kw - supply_kw), self.top))

    def tier(self, price: Floats) -> tuple[Floats, Floats, Floats]:
        """The quantity that each price is defending, and the lowest and highest price for that."""
        firm = (price >= self.high) & (self.top > self.high)
        return (
            np.where(firm, self.firm_kw, self.needed_kw),
            np.where(firm, self.high, self.low),
            np.where(firm, self.top, self.high),
        )
