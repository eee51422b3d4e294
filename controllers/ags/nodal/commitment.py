"""Unit commitment under nodal pricing: what the network makes of one microgrid's offer."""

from dataclasses import replace

import numpy as np

from controllers import priorities
from controllers.ags.nodal.network_step import NetworkStep
from controllers.network.model import CHECK_POINTS
from controllers.protocol.messages import Tiers
from scenarios.arrays import Floats

_FELT = 0.05  # of the most that a kW can do to a limit: a microgrid that does less leaves it to others


class NetworkValue:
    """It amends the energy row of the tiers that a microgrid decides on."""

    def __init__(self, step: NetworkStep, offers_kw: Floats, targets_kw: Floats) -> None:
        """From the last offers, and the targets that the AGS had set for them."""
        self._step = step
        self._problem = step.problem
        self._offered_kw = offers_kw[:, 0].copy()
        # What the market gets beyond the sum of the offers: ADMM's remaining miss, less losses and cuts.
        self.extra_kw = (targets_kw - offers_kw).sum(axis=0) - step.withheld_kw
        self._x = step.solution.x.copy()
        self._parts = step.prices()
        # What a kW of each microgrid does against a step's congestion, where the most that any does is 1.
        congestion = step.congestion * (step.pressure != 0)
        self._relief = congestion / np.maximum(np.abs(congestion).max(axis=0), 1e-12)

    def own_prices(self, prices: Floats) -> Floats:
        """The negotiated prices, by microgrid, product and step."""
        count = len(self._offered_kw)
        own = np.repeat(prices[None], count, axis=0)
        own[:, 0] += (self._parts.loss + self._parts.congestion)[:count]
        return own

    def energy_ladder(self, market_ladder: Floats, premiums: Floats) -> Floats:
        """The energy prices at which to ask each microgrid for its supply, by microgrid, rung and step.

        In a congested step, the rungs are rising premiums on relief of that congestion.
        """
        loss = self._parts.loss[: len(self._offered_kw), None]
        congested_ladder = self._step.price + self._relief[:, None] * premiums[:, None]
        return loss + np.where(self._relief.any(axis=0), congested_ladder, market_ladder)

    def on_curves(self, k: int, tiers: Tiers, ladder: Floats, supply_kw: Floats) -> Tiers:
        """The market's tiers with k's part for losses or, in a congested step, the demand for its relief.

            relief . (the microgrids' outputs) >= what the negotiation came to

        At each rung of the `energy_ladder`, the others' `supply_kw` leaves the rest of that to k.
        """
        problem, relief = self._problem, self._relief
        cut_price = problem.cut_price.transpose(2, 1, 0)[:, :, None]
        cuttable_kw = problem.cut_kw.transpose(2, 1, 0)[:, :, None]
        cut_kw = (cuttable_kw * (ladder[:, None] < -cut_price)).sum(axis=1)
        relieved_kw = relief[:, None] * (supply_kw - cut_kw)
        needed_kw = (relief * self._step.solution.p_kw.T).sum(axis=0)
        is_felt = np.abs(relief[k]) > _FELT
        others_kw = relieved_kw.sum(axis=0) - relieved_kw[k]
        levels_kw = cut_kw[k] + (needed_kw - others_kw) / np.where(is_felt, relief[k], 1)

        # Each level parts two prices. They run from the first rung's to the cap, and must rise.
        own = ladder[k]
        at_cap = own[0] + relief[k] * priorities.NODAL_LIMIT * problem.price_scale
        prices = np.array([own[0], *(own[:-1] + own[1:]) / 2, at_cap, at_cap])
        levels_kw = np.array([*levels_kw, levels_kw[-1]])
        prices = np.where(is_felt, np.where(relief[k] > 0, prices, prices[::-1]), own[0])
        levels_kw = np.where(relief[k] > 0, levels_kw, levels_kw[::-1])

        is_congested = relief.any(axis=0)
        amended = replace(
            tiers, low=tiers.low.copy(), levels_kw=tiers.levels_kw.copy(), prices=tiers.prices.copy()
        )
        amended.low[0] = np.where(is_congested, prices[0], tiers.low[0] + self._parts.loss[k])
        amended.prices[:, 0] = np.where(is_congested, prices[1:], tiers.prices[:, 0] + self._parts.loss[k])
        amended.levels_kw[:, 0] = np.where(is_congested, levels_kw, tiers.levels_kw[:, 0])
        return amended

    def within_room(self, k: int, tiers: Tiers) -> Tiers:
        """The market's tiers within the room that the network leaves to k, if no one else moves.

        Below that room a kW is worth the cap on nodal prices. Above it a kW is cut while anything is left to
        cut, and then costs the cap.
        """
        problem = self._problem
        fall_kw, rise_kw = self._room_kw(k)
        offered_kw = self._offered_kw[k]
        uncut_kw = offered_kw - self._step.cut_kw[k]
        most_kw = uncut_kw + rise_kw
        least_kw = np.minimum(uncut_kw + fall_kw, most_kw)
        cuttable_kw = problem.cut_kw[:, 0].sum(axis=1)

        delivered = 1 - problem.network.loss_gradient[:, k]
        low, high = delivered * tiers.low[0], delivered * tiers.prices[0, 0]
        cap = priorities.NODAL_LIMIT * problem.price_scale
        has_most, has_least = np.isfinite(most_kw), np.isfinite(least_kw)
        cut = np.where(has_most, np.minimum(-problem.cut_price[:, 0, k], low), low)
        levels_kw = [
            most_kw + cuttable_kw,
            most_kw,
            np.clip(tiers.levels_kw[0, 0], least_kw, most_kw),
            least_kw,
        ]
        prices = [cut, low, high, np.where(has_least, np.maximum(cap, high), high)]

        # The reserves keep their tiers, and repeat the last one.
        repeated = np.minimum(np.arange(len(prices)), len(tiers.prices) - 1)
        amended = replace(
            tiers, low=tiers.low.copy(), levels_kw=tiers.levels_kw[repeated], prices=tiers.prices[repeated]
        )
        amended.low[0] = np.where(has_most, np.minimum(-cap, cut), low)
        amended.levels_kw[:, 0] = np.where(np.isfinite(levels_kw), levels_kw, offered_kw)
        amended.prices[:, 0] = prices
        return amended

    def note(self, k: int, decided_kw: Floats) -> None:
        """Microgrid k now offers this, which changes the room of those who decide after it."""
        self._x[:, k] += decided_kw - self._offered_kw[k]
        self._offered_kw[k] = decided_kw

    def _room_kw(self, k: int) -> tuple[Floats, Floats]:
        """The least and the most move d of k's power that keeps every limit that it bears on, by step.

        voltage:  sign (Re(phasor + slope d) - bound) + margin <= 0
        current:  abs(phasor + slope d) + margin <= bound,  between the roots of a quadratic in d
        """
        problem, network = self._problem, self._problem.network
        model = network.model
        phasor = network.phasor(self._x)
        one_kw = np.zeros_like(self._x)
        one_kw[:, k] = 1
        slope = network.times(one_kw)
        bound = model.bound + model.sign * (CHECK_POINTS - problem.margin)
        along = np.where(model.is_current, np.abs(slope), np.abs(slope.real))
        is_felt = along > _FELT * self._step.points_per_kw(problem.typical_kw)
        slope = np.where(is_felt, slope, 1)

        nearest_kw = -(phasor * np.conj(slope)).real / np.abs(slope) ** 2  # where the current is least
        least_current = np.abs(phasor + slope * nearest_kw)
        half_kw = np.sqrt(np.maximum(bound**2 - least_current**2, 0)) / np.abs(slope)
        with np.errstate(divide="ignore", invalid="ignore"):  # a current's slope may have no real part
            at_bound_kw = (bound - phasor.real) / slope.real
        worsens = model.sign * slope.real > 0
        fall_kw = np.where(model.is_current, nearest_kw - half_kw, np.where(worsens, -np.inf, at_bound_kw))
        rise_kw = np.where(model.is_current, nearest_kw + half_kw, np.where(worsens, at_bound_kw, np.inf))
        return np.where(is_felt, fall_kw, -np.inf).max(axis=1), np.where(is_felt, rise_kw, np.inf).min(axis=1)
