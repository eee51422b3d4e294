"""ADMM as the paper prints it."""

import numpy as np

from controllers.ags.admm.base import Admm
from controllers.ags.admm.price_update import update_price
from controllers.ags.coupling import Coupling
from scenarios.arrays import Floats


class PaperAdmm(Admm):
    """Algorithm 1: a fixed step size, and every MGCC corrects the whole residual at once."""

    def __init__(self, coupling: Coupling, opening_price: Floats, count: int, step_size: float) -> None:
        super().__init__(coupling, opening_price, count)
        self._step_size = step_size
        self._last_offers_kw = self.target_kw

    def update(self, offers_kw: Floats) -> None:
        self.round += 1
        price = update_price(
            self.coupling, supply_kw=offers_kw.sum(axis=0), rho=self._step_size, price=self.price
        )
        residual_kw = (price - self.price) / self._step_size  # of the coupling constraint (18d)
        moved_kw = float(np.abs(offers_kw - self._last_offers_kw).max())
        self._last_offers_kw = offers_kw

        self.residual_kw = float(np.abs(residual_kw).max())
        self.price_residual = self._step_size * moved_kw
        self.converged = max(self.residual_kw, moved_kw) < self.most_residual_kw

        self.price = price
        self.target_kw = offers_kw + residual_kw  # as in (23)
        self.rho = np.full_like(price, self._step_size)
