"""Sharing ADMM with an adaptive step size and Anderson acceleration: Phase 1's default method."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from controllers.ags.admm.base import Admm, WarmStart
from controllers.ags.admm.price_update import update_price_and_targets
from controllers.ags.coupling import Coupling
from controllers.solvers.anderson import Anderson
from scenarios.arrays import Bools, Floats

_ADAPT_EVERY = 4  # rounds
_ADAPT_UNTIL = 400  # rounds: the proof of convergence is for a fixed step size
_FACTOR = 4.0  # by which one adaptation changes rho
_LEAST_RHO = 1e-2  # times the first rho
_MOST_RHO = 1e3  # likewise; higher where the price is far above its scale
_MOST_PRICE_RATIO = 300  # of a price to the price scale, as far as it raises that
_NEIGHBOURHOOD = 25  # steps
_LITTLE_GAIN = 5e-8  # of the turnover
_STALLED_ROUNDS = 24  # in which the least residual so far has not fallen by a tenth


@dataclass(frozen=True)
class Suboptimality:
    """How far the cost is from its optimum, as far as the AGS can tell without knowing any cost."""

    price_gap: float  # between the MGCCs' marginal costs and the price, relative to the price
    mismatch: float  # what the remaining mismatch costs at the market's terms, as a share of the turnover
    gain: float  # what the last round still gained, as a share of the turnover

    def is_below(self, tolerance: "Suboptimality") -> bool:
        return (
            self.price_gap < tolerance.price_gap
            and self.mismatch < tolerance.mismatch
            and self.gain < tolerance.gain
        )


_TOLERANCE = Suboptimality(price_gap=1e-3, mismatch=3e-6, gain=2e-8)


class SharingAdmm(Admm):
    """Sharing ADMM (Boyd et al. 2011, section 7.3): each of N MGCCs corrects 1/N of the residual.

    It is run as a fixed-point iteration on u = target - price / rho, from which the price update gives both
    the price and the targets. That form lets Anderson acceleration extrapolate freely.

    The step size rho starts at the price scale over a typical reserve offer, so it does not depend on the
    units of money or power. Each product and step then adapts its own: up where the price moves and the
    quantities do not, down where it is the other way round. Once the cost has next to nothing left to gain,
    it also goes up wherever the offers still miss.
    """

    def __init__(
        self, coupling: Coupling, opening_price: Floats, count: int, warm: WarmStart | None = None
    ) -> None:
        super().__init__(coupling, opening_price, count)
        self._anderson = Anderson()
        self._residuals_kw: list[float] = []
        if warm is not None:
            self.target_kw = warm.target_kw
            self.rho = warm.rho

    def update(self, offers_kw: Floats) -> None:
        self.round += 1
        if self.round == 1:
            self._first_update(offers_kw)
            return
        miss_kw = offers_kw - self.target_kw
        price_gap = np.abs(self.rho * miss_kw)
        self.residual_kw = float(np.abs(miss_kw.sum(axis=0)).max())
        self._residuals_kw.append(self.residual_kw)
        self.price_residual = float(price_gap.mean())
        suboptimality = self._suboptimality(offers_kw, price_gap)
        self.converged = self._has_converged(miss_kw, suboptimality)
        if self.converged:
            return

        weighted_miss = miss_kw * np.sqrt(self.rho)
        fallback_kw = self._anderson.fallback(weighted_miss)
        if fallback_kw is not None:
            self._update_terms(fallback_kw)
            return
        u_kw = offers_kw - self.prices_by_microgrid / self.rho
        if self.round - self._adapted_in >= _ADAPT_EVERY and self.round < _ADAPT_UNTIL:
            self._update_terms(u_kw)
            if self._adapt_rho(miss_kw, suboptimality.gain):
                self._anderson = Anderson()  # its history was for another rho
                return
        self._update_terms(self._anderson.extrapolate(u_kw, weighted_miss))

    def _update_terms(self, u_kw: Floats) -> None:
        self.price, self.target_kw = update_price_and_targets(self.coupling, u_kw, self.rho)

    def _first_update(self, offers_kw: Floats) -> None:
        """Choose rho from the size of the first offers."""
        self._typical_kw = self._size_kw(offers_kw)
        self._first_rho = 2 * self.coupling.price_scale / self._typical_kw
        self.rho = self._opening_rho()
        self._note_adaptation(offers_kw)
        self._update_terms(offers_kw - self.prices_by_microgrid / self.rho)
        self.residual_kw = float(np.abs((self.target_kw - offers_kw).sum(axis=0)).max())
        self.price_residual = 0.0  # each offer is a best answer to the opening price itself

    def _opening_rho(self) -> Floats:
        return np.full_like(self.price, self._first_rho)

    def _size_kw(self, offers_kw: Floats) -> float:
        """How far a typical microgrid can move."""
        reserve_kw = offers_kw[:, -2:].sum(axis=1)
        return max(float(reserve_kw.mean()), self.most_residual_kw)

    def _has_converged(self, miss_kw: Floats, suboptimality: Suboptimality) -> bool:
        """`miss_kw` is each offer less its target."""
        return self.residual_kw < self.most_residual_kw and suboptimality.is_below(_TOLERANCE)

    def _suboptimality(self, offers_kw: Floats, price_gap: Floats) -> Suboptimality:
        price_scale = self.coupling.price_scale
        gain = np.sum(price_gap**2 / self.rho)
        turnover = price_scale * self._typical_kw * offers_kw[:, 0].size
        return Suboptimality(
            price_gap=float(np.mean(price_gap / np.maximum(np.abs(self.price), price_scale))),
            mismatch=self._mismatch(offers_kw) / turnover,
            gain=float(gain / turnover),
        )

    def _mismatch(self, offers_kw: Floats) -> float:
        """What it costs at the market's terms that the offers are not what the prices are for, in EUR/h."""
        needed_kw, lowest, highest = self.coupling.tier(self.price)
        shortage_kw = needed_kw - self._supply_kw(offers_kw)
        above_lowest = self.price - lowest
        below_highest = np.minimum(highest - self.price, np.maximum(above_lowest, self.coupling.price_scale))
        return float(np.maximum(below_highest * shortage_kw, -above_lowest * shortage_kw).sum())

    def _supply_kw(self, offers_kw: Floats) -> Floats:
        return np.asarray(offers_kw.sum(axis=0))

    def _note_adaptation(self, quantity_kw: Floats) -> None:
        """The next adaptation measures the moves of prices and quantities from here."""
        self._adapted_in = self.round
        self._adapted_at_price = self.prices_by_microgrid
        self._adapted_at_kw = quantity_kw

    def _adapt_rho(self, miss_kw: Floats, gain: float) -> bool:
        """Returns whether any rho has changed."""
        direction = self._balancing_direction()
        self._note_adaptation(self.target_kw)
        price_is_free = self._price_is_free()
        if gain < _LITTLE_GAIN:
            still_misses = np.abs(miss_kw.sum(axis=0)) > self.most_residual_kw / 2
            direction = np.maximum(direction, (price_is_free | self._has_stalled()) & still_misses)

        most_rho = self._first_rho * _MOST_RHO
        price_ratio = np.clip(np.abs(self.price) / self.coupling.price_scale, 1, _MOST_PRICE_RATIO)
        rho = np.clip(self.rho * _FACTOR**direction, self._least_rho(), most_rho * price_ratio**2)
        # Where the price is free to move, a step with a much lower rho than its neighbours would attract all
        # of the batteries' swings, and the mismatch would wander through the day a step at a time.
        neighbours_rho = maximum_filter1d(rho * price_is_free, _NEIGHBOURHOOD, axis=1)
        rho = np.maximum(rho, price_is_free * neighbours_rho / _FACTOR)

        has_changed = bool((rho != self.rho).any())
        self.rho = rho
        return has_changed

    def _has_stalled(self) -> bool:
        """Demand has no quadratic cost, and so creeps between two steps of nearly equal price."""
        if not self.has_demand:
            return False
        earlier_kw, latest_kw = np.split(self._residuals_kw, [-_STALLED_ROUNDS])
        return len(earlier_kw) > 0 and bool(latest_kw.min() > 0.9 * earlier_kw.min())

    def _price_is_free(self) -> Bools:
        _, lowest, highest = self.coupling.tier(self.price)
        return (self.price > lowest) & (self.price < highest)

    def _least_rho(self) -> Floats:
        return np.full_like(self.rho, self._first_rho * _LEAST_RHO)

    def _balancing_direction(self) -> Floats:
        """Residual balancing: 1 where prices have moved far more than quantities, -1 where far less, or 0."""
        price_move_kw = np.linalg.norm(self.prices_by_microgrid - self._adapted_at_price, axis=0) / self.rho
        move_kw = np.linalg.norm(self.target_kw - self._adapted_at_kw, axis=0)
        direction = (price_move_kw > 2 * move_kw).astype(float) - (move_kw > 2 * price_move_kw)
        has_moved = np.maximum(price_move_kw, move_kw) > self.most_residual_kw / 10
        return direction * has_moved
