"""Sharing ADMM with the network in the AGS's step for energy. Reserve clears as under uniform pricing."""

from dataclasses import replace

import numpy as np

from controllers import priorities
from controllers.ags.admm.base import WarmStart
from controllers.ags.admm.price_update import update_price
from controllers.ags.admm.sharing import SharingAdmm, Suboptimality
from controllers.ags.coupling import Coupling
from controllers.ags.nodal.network_step import NEGLIGIBLE, NetworkStep, NodalPrices
from controllers.ags.reports import share
from controllers.protocol.messages import Dialogue
from controllers.solvers.anderson import Anderson
from scenarios.arrays import Bools, Floats

# Looser than under uniform pricing, because Phase 2 takes up what the offers miss at the negotiated prices.
_A_DAY_AHEAD = Suboptimality(price_gap=1e-2, mismatch=2e-5, gain=1e-6)
_INTRADAY = Suboptimality(price_gap=3e-2, mismatch=3e-4, gain=1e-4)  # most of a re-plan is never carried out
_ROUND_TAPS_AT_GAIN = 1e-4
_ROUND_TAPS_BY = 30  # rounds
_TAKE_MARGINS_EVERY = 5  # rounds
_TAKE_MARGINS_UNTIL = 100
_OUTSIDE_SHARE = 0.05  # of the power that the microgrids would balance: the least that counts as their size


class NodalAdmm(SharingAdmm):
    """`price` has the energy price at the grid connection. Each microgrid is sent its own.

    The tap may lie between positions until the cost has little left to gain. It is then rounded and fixed.
    """

    def __init__(
        self, coupling: Coupling, opening_price: Floats, step: NetworkStep, warm: WarmStart | None
    ) -> None:
        coupling = _with_capped_reserve_prices(coupling)
        super().__init__(coupling, np.clip(opening_price, coupling.low, coupling.top), len(step.q_kvar), warm)
        self._step = step
        self._tolerance = _INTRADAY if step.is_replan else _A_DAY_AHEAD
        self._energy_price = np.tile(self.price[0], (len(self.target_kw), 1))
        if warm is not None:
            self._energy_price = warm.prices[:, 0]

    @property
    def prices_by_microgrid(self) -> Floats:
        prices = super().prices_by_microgrid.copy()
        prices[:, 0] = self._energy_price
        return prices

    def consult(self) -> Dialogue[None]:
        """The ranges of p and q go with an offer, and only a report has them."""
        self._step.linearise((yield from share(self._step.q_kvar)))

    def update(self, offers_kw: Floats) -> None:
        if self.round % _TAKE_MARGINS_EVERY == 0 and self.round < _TAKE_MARGINS_UNTIL:
            self._step.take_margins()
        super().update(offers_kw)
        if self.round == 1 and self._step.is_replan:
            self._step.choose_taps()

    def minimum_is_unreachable(self, prices: Floats) -> bool:
        """A capped price does not show that, and the rounds converge all the same."""
        return False

    def finish(self) -> NodalPrices:
        """After the last round. One that came too soon may have left the tap between positions."""
        if not self._step.taps_are_whole:
            self._step.choose_taps()
        return self._step.prices()

    def _size_kw(self, offers_kw: Floats) -> float:
        """Units that are off offer no reserve, and the network may still need them to match some power."""
        outside_kw = _OUTSIDE_SHARE * np.abs(self.coupling.needed_kw[0]).mean() / len(offers_kw)
        return float(max(super()._size_kw(offers_kw), np.abs(offers_kw[:, 0]).mean(), outside_kw))

    def _update_terms(self, u_kw: Floats) -> None:
        """A cut is down reserve that the aggregation does not have."""
        step = self._step
        self._energy_price = step.solve(
            self.coupling, u_kw[:, 0], self.rho[0], down_price=self.price[2], typical_kw=self._typical_kw
        )
        supply_kw = u_kw.sum(axis=0)
        supply_kw[2] -= step.cut_kw.sum(axis=0)
        self.price = update_price(self.coupling, supply_kw, rho=self.rho / len(u_kw), price=0.0)
        self.price[0] = step.price
        self.target_kw = u_kw + self.prices_by_microgrid / self.rho

    def _supply_kw(self, offers_kw: Floats) -> Floats:
        return super()._supply_kw(offers_kw) - self._step.withheld_kw

    def _mismatch(self, offers_kw: Floats) -> float:
        """What the offers miss at a congested limit is worth that limit's price too."""
        miss_kw = (offers_kw - self.target_kw)[:, 0]
        return super()._mismatch(offers_kw) + float(
            np.abs((self._step.congestion * miss_kw).sum(axis=0)).sum()
        )

    def _has_converged(self, miss_kw: Floats, suboptimality: Suboptimality) -> bool:
        step = self._step
        if not step.taps_are_whole:
            if suboptimality.gain < _ROUND_TAPS_AT_GAIN or self.round >= _ROUND_TAPS_BY:
                step.choose_taps()
                self._anderson = Anderson()
            return False
        if not suboptimality.is_below(self._tolerance):
            return False
        return self.round >= _TAKE_MARGINS_UNTIL or not step.take_margins()

    def _price_is_free(self) -> Bools:
        """The energy price comes from a solver, so it is only near its bounds. Congestion frees it too."""
        near = NEGLIGIBLE * self.coupling.price_scale
        price = self.price[0]
        _, low, high = (each[0] for each in self.coupling.tier(self.price))
        is_free = super()._price_is_free()
        is_free[0] = ((price > low + near) & (price < high - near)) | self._step.pressure.any(axis=0)
        return is_free

    def _least_rho(self) -> Floats:
        least_rho = super()._least_rho()
        least_rho[0] = np.maximum(least_rho[0], self._step.least_rho)
        return least_rho


def _with_capped_reserve_prices(coupling: Coupling) -> Coupling:
    """The network outranks the minimum reserves, so their premium stays below the cap on its prices."""
    top = coupling.top.copy()
    cap = coupling.low[1:] + priorities.NODAL_RESERVE * coupling.price_scale
    top[1:] = np.minimum(top[1:], cap)
    return replace(coupling, high=np.minimum(coupling.high, top), top=top)
