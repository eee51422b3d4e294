"""Phase 1 in the AGS: negotiate energy and reserve with the microgrids."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from controllers import priorities
from controllers.admm import Admm, Coupling, PaperAdmm, SharingAdmm
from controllers.messages import Bid, Dialogue
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.market import Market
from scenarios.spec import Phase1Settings


@dataclass(frozen=True)
class Round:
    """A round's prices (rows energy, up and down reserve, in EUR/kWh), and how far its offers missed."""

    prices: Floats
    residual_kw: float
    price_residual: float


@dataclass(frozen=True)
class Agreement:
    """The internal prices that Phase 1 ends with, and the way there."""

    prices: Floats
    seconds: float
    rounds: tuple[Round, ...] = ()
    converged: bool = True


def market_coupling(market: Market, outside_kw: Floats) -> Coupling:
    """What the microgrids are needed for, given the others' output, up reserve and down reserve.

    Missing the minimum reserve has a very high price instead of being forbidden. An impossible
    minimum then ends the negotiation with a known shortfall, where it would otherwise diverge.
    """
    needed_kw = np.vstack([0 * market.buy_price, market.min_reserve_kw]) - outside_kw
    shortfall_price = market.reserve_price + priorities.MIN_RESERVE * market.price_scale
    low, high = (
        np.vstack([market.sell_price, market.reserve_price]),
        np.vstack([market.buy_price, shortfall_price]),
    )
    return Coupling(needed_kw, low, high, market.price_scale)


def negotiate(coupling: Coupling, count: int, settings: Phase1Settings) -> Dialogue[Agreement]:
    opening = np.vstack([(coupling.low[0] + coupling.high[0]) / 2, coupling.low[1:]])
    admm: Admm
    if settings.method == "paper":
        admm = PaperAdmm(coupling, opening, count, settings.paper_step_size / STEP_H)
    else:
        admm = SharingAdmm(coupling, opening, count)
    rounds: list[Round] = []
    began = perf_counter()
    while not admm.converged and admm.round < settings.max_rounds:
        prices = admm.price
        offers = yield [Bid(admm.round + 1, coupling.price_scale, terms) for terms in admm.terms()]
        admm.update(np.array([[offer.p_kw, offer.up_kw, offer.down_kw] for offer in offers]))
        rounds.append(Round(prices, admm.residual_kw, admm.price_residual))
        if admm.residual_kw < priorities.TOLERANCE_KW and np.any(prices[1:] >= coupling.high[1:]):
            # No price buys the minimum reserve.
            return Agreement(prices, perf_counter() - began, tuple(rounds))
    return Agreement(rounds[-1].prices, perf_counter() - began, tuple(rounds), admm.converged)
