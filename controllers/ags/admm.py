"""The AGS's side of ADMM: from the microgrids' offers to the next round's terms.

Quantities have the axes microgrid, product and step.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from controllers.ags.coupling import Coupling
from controllers.priorities import TOLERANCE_KW
from controllers.protocol.messages import Terms
from controllers.solvers.anderson import Anderson
from scenarios.arrays import Floats

RESIDUAL_KW = 0.03  # no step's offers may miss what the AGS counts on by more


class Admm(ABC):
    """One negotiation. The first round asks for each microgrid's best answer to the opening price."""

    def __init__(self, coupling: Coupling, opening_price: Floats, count: int) -> None:
        self.coupling, self.price = coupling, opening_price
        self.anchor_kw: Floats = np.zeros((count, *opening_price.shape))
        self.stiffness: Floats = np.zeros_like(opening_price)
        self.round = 0
        self.residual_kw = self.price_residual = float("inf")
        self.converged = False

    def terms(self) -> list[Terms]:
        return [Terms(self.price, anchor, self.stiffness) for anchor in self.anchor_kw]

    @abstractmethod
    def update(self, offers_kw: Floats) -> None:
        """Take a round's offers. Sets the residuals and, unless they have converged, the next terms."""

    def _move_to(self, u_kw: Floats) -> None:
        """The AGS's step of sharing ADMM, from u = offers - price / stiffness."""
        self.price = self.coupling.clear(u_kw.sum(axis=0), self.stiffness / len(u_kw))
        self.anchor_kw = u_kw + self.price / self.stiffness


class PaperAdmm(Admm):
    """Algorithm 1 as printed: a fixed step size, and every MGCC corrects the whole residual at once."""

    def __init__(self, coupling: Coupling, opening_price: Floats, count: int, step_size: float) -> None:
        super().__init__(coupling, opening_price, count)
        self._step_size = step_size
        self._last_offers_kw = self.anchor_kw

    def update(self, offers_kw: Floats) -> None:
        self.round += 1
        price = self.coupling.clear(offers_kw.sum(axis=0), self._step_size, self.price)
        residual_kw = (price - self.price) / self._step_size
        moved_kw = float(np.abs(offers_kw - self._last_offers_kw).max())
        self.residual_kw, self.price_residual = float(np.abs(residual_kw).max()), self._step_size * moved_kw
        self.converged = max(self.residual_kw, moved_kw) < RESIDUAL_KW
        self.price, self.anchor_kw, self._last_offers_kw = price, offers_kw + residual_kw, offers_kw
        self.stiffness = np.full_like(price, self._step_size)


class SharingAdmm(Admm):
    """Sharing ADMM (Boyd et al. 2011, section 7.3): each of N MGCCs corrects 1/N of the residual.

    It is run as a fixed-point iteration on u = anchor - price / stiffness, from which the AGS's step
    gives both the price and the anchors. That form lets Anderson acceleration extrapolate freely.

    The step size (the stiffness) starts at the price scale over a typical reserve offer, so it does
    not depend on the units of money or power. Each product and step then adapts its own: up where the
    price moves and the quantities do not, down where it is the other way round. Once the cost has next to
    nothing left to gain, it also goes up wherever the offers still miss. Adaptation ends after
    `_ADAPT_UNTIL` rounds, since the proof of convergence is for a fixed step size.
    """

    _ADAPT_EVERY, _ADAPT_UNTIL = 4, 400
    _FACTOR = 4.0
    _RANGE = (1e-2, 1e3)  # times the first step size; higher where the price is far above its scale
    _NEIGHBOURHOOD = 25  # steps
    _LITTLE_GAIN = 5e-8  # of the turnover

    def __init__(self, coupling: Coupling, opening_price: Floats, count: int) -> None:
        super().__init__(coupling, opening_price, count)
        self._anderson = Anderson()

    def update(self, offers_kw: Floats) -> None:
        self.round += 1
        if self.round == 1:
            self._open(offers_kw)
            return
        miss_kw = offers_kw - self.anchor_kw
        price_gap = np.abs(self.stiffness * miss_kw)
        self.residual_kw, self.price_residual = (
            float(np.abs(miss_kw.sum(axis=0)).max()),
            float(price_gap.mean()),
        )
        self.converged = self._done(miss_kw, *(distance := self._distance(offers_kw, price_gap)))
        if self.converged:
            return
        weighted_miss = miss_kw * np.sqrt(self.stiffness)
        if (safe := self._anderson.retreat(weighted_miss)) is not None:
            self._move_to(safe)
            return
        plain = offers_kw - self.price / self.stiffness
        self._move_to(plain)
        if (
            self.round - self._adapted_in >= self._ADAPT_EVERY
            and self.round < self._ADAPT_UNTIL
            and self._adapt(miss_kw, distance[2])
        ):
            self._anderson = Anderson()
        else:
            self._move_to(self._anderson.extrapolate(plain, weighted_miss))

    def _open(self, offers_kw: Floats) -> None:
        self._size_kw = max(float(offers_kw[:, -2:].sum(axis=1).mean()), RESIDUAL_KW)
        self._first_stiffness = 2 * self.coupling.price_scale / self._size_kw
        self.stiffness = np.full_like(self.price, self._first_stiffness)
        self._mark(self.price, offers_kw)
        self._move_to(offers_kw - self.price / self.stiffness)
        self.residual_kw = float(np.abs((self.anchor_kw - offers_kw).sum(axis=0)).max())
        self.price_residual = 0.0  # each offer is a best answer to the opening price itself

    def _done(self, miss_kw: Floats, relative_gap: float, mismatch: float, gain: float) -> bool:
        return self.residual_kw < RESIDUAL_KW and relative_gap < 1e-3 and mismatch < 3e-6 and gain < 2e-8

    def _distance(self, offers_kw: Floats, price_gap: Floats) -> tuple[float, float, float]:
        """How far the cost is from its optimum, as far as the AGS can tell without knowing any cost.

        These are the gap between the MGCCs' marginal costs and the price; and, as shares of the turnover,
        what the remaining mismatch costs at the market's terms and what the last round still gained.
        """
        coupling, (needed_kw, low, high) = self.coupling, self.coupling.tier(self.price)
        shortage_kw, above_low = needed_kw - offers_kw.sum(axis=0), self.price - low
        below_high = np.minimum(high - self.price, np.maximum(above_low, coupling.price_scale))
        mismatch = np.maximum(below_high * shortage_kw, -above_low * shortage_kw).sum()
        gain = np.sum(price_gap**2 / self.stiffness)
        turnover = coupling.price_scale * self._size_kw * offers_kw[:, 0].size
        relative_gap = np.mean(price_gap / np.maximum(np.abs(self.price), coupling.price_scale))
        return float(relative_gap), float(mismatch / turnover), float(gain / turnover)

    def _mark(self, price: Floats, anchor_kw: Floats) -> None:
        self._adapted_in, self._marked_price, self._marked_kw = self.round, price, anchor_kw

    def _adapt(self, miss_kw: Floats, gain: float) -> bool:
        """Compare how far prices and quantities have moved since the last time. True if anything changed."""
        price_move_kw = (
            np.sqrt(len(self.anchor_kw)) * np.abs(self.price - self._marked_price) / self.stiffness
        )
        move_kw = np.linalg.norm(self.anchor_kw - self._marked_kw, axis=0)
        self._mark(self.price, self.anchor_kw)
        direction = (price_move_kw > 2 * move_kw).astype(float) - (move_kw > 2 * price_move_kw)
        direction *= np.maximum(price_move_kw, move_kw) > RESIDUAL_KW / 10
        _, lowest, highest = self.coupling.tier(self.price)
        free = (self.price > lowest) & (self.price < highest)
        if gain < self._LITTLE_GAIN:
            direction = np.maximum(direction, free * (np.abs(miss_kw.sum(axis=0)) > RESIDUAL_KW / 2))
        low, high = self._first_stiffness * np.array(self._RANGE)
        dearness = np.clip(np.abs(self.price) / self.coupling.price_scale, 1, 300)
        stiffness = np.clip(self.stiffness * self._FACTOR**direction, low, high * dearness**2)
        # Where the price is free to move, a step much softer than its neighbours would attract all
        # of the batteries' swings, and the mismatch would wander through the day a step at a time.
        neighbours = maximum_filter1d(stiffness * free, self._NEIGHBOURHOOD, axis=1)
        before, self.stiffness = self.stiffness, np.maximum(stiffness, free * neighbours / self._FACTOR)
        return bool((self.stiffness != before).any())


class IntradayAdmm(SharingAdmm):
    """Phase 1 during the day. It stops sooner, because what the offers miss is priced, not forbidden.

    Only the first `steps` are lived before the next re-plan, so only they must be settled to the kW.
    """

    def __init__(self, coupling: Coupling, opening_price: Floats, count: int, steps: int) -> None:
        super().__init__(coupling, opening_price, count)
        self._steps = steps

    def _done(self, miss_kw: Floats, relative_gap: float, mismatch: float, gain: float) -> bool:
        near = np.abs(miss_kw.sum(axis=0)[:, : self._steps]).max() < 2e-3 * self._size_kw
        return bool(near) and relative_gap < 1e-2 and mismatch < 1e-4 and gain < 1e-5


class RepairAdmm(Admm):
    """Sharing ADMM for Phase 3(b), which restores the minimum reserves at a premium that starts at zero.

    There the MGCCs' costs are close to linear, with a kink where they leave their targets, at
    `kink_price`. The step size therefore only rises, and only where offers fall short: at once to what
    lifts the premium to the kink within a round, then doubling while the shortage persists. It ends as
    soon as the minimums hold with little to spare, without waiting for the premium to settle.
    """

    _MARGIN_KW = 0.2  # aiming this far above the minimum reaches it sooner
    _SPARE_KW = 0.5

    def __init__(self, coupling: Coupling, count: int, kink_price: float) -> None:
        needed_kw, firm_kw = coupling.needed_kw + self._MARGIN_KW, coupling.firm_kw + self._MARGIN_KW
        super().__init__(replace(coupling, needed_kw=needed_kw, firm_kw=firm_kw), coupling.low, count)
        self._kink_price = kink_price
        self._shortages_kw: list[Floats] = []

    def update(self, offers_kw: Floats) -> None:
        self.round += 1
        needed_kw, _, highest = self.coupling.tier(self.price)
        shortage_kw = needed_kw - self._MARGIN_KW - offers_kw.sum(axis=0)
        short = (shortage_kw > TOLERANCE_KW * 0.9) & (self.price < highest)
        if self.round == 1:
            self._pressing = len(offers_kw) * self._kink_price / max(float(shortage_kw.max()), 1.0)
            self.stiffness = np.full_like(self.price, 1e-6 * self._pressing)
            self.converged = not short.any()
        else:
            miss_kw = (offers_kw - self.anchor_kw) * (self.stiffness >= self._pressing)
            self.residual_kw = float(np.abs(miss_kw.sum(axis=0)).max())
            settled = np.abs(self.stiffness * miss_kw) < np.maximum(self.price, self._kink_price) / 2
            self.converged = not short.any() and self.residual_kw < self._SPARE_KW and bool(settled.all())
        recent = self._shortages_kw = [*self._shortages_kw[-2:], shortage_kw]
        stalled = short & (len(recent) == 3) & (np.min(recent, axis=0) > 0) & (shortage_kw > 0.7 * recent[0])
        self.stiffness = np.clip(self.stiffness * (1 + stalled), self._pressing * short, 1e3 * self._pressing)
        self._move_to(offers_kw - self.price / self.stiffness)
