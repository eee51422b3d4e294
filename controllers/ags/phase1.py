"""Phase 1 in the AGS: negotiate energy and reserve with the microgrids."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from controllers import priorities
from controllers.ags import phase1_commitment
from controllers.ags.admm import Admm, IntradayAdmm, PaperAdmm, SharingAdmm
from controllers.ags.coupling import Coupling
from controllers.events import Event
from controllers.protocol.messages import Bid, Dialogue, Offer, Order, Proposal
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.model.market import ImbalancePrices, Market
from scenarios.spec.control import Phase1Settings

MAX_INTRADAY_ROUNDS = 150
SWEEPS = 2  # at most, in which all who have choices decide on the others' offers
_UNCHANGED_KW = 1.0  # a sweep that moves no offer by so much is the last


@dataclass(frozen=True)
class Round:
    """A round's prices (rows energy, up and down reserve, in EUR/kWh), and what its offers came to."""

    prices: Floats
    offered_kw: Floats  # by all microgrids together, with the same rows
    residual_kw: float
    price_residual: float


@dataclass(frozen=True)
class Agreement:
    """The internal prices that Phase 1 ends with, and the way there."""

    prices: Floats
    seconds: float
    rounds: tuple[Round, ...] = ()
    converged: bool = True
    has_choices: bool = False  # which make the problem not convex, and ADMM a heuristic
    coupling: Coupling | None = None  # that a negotiation a day ahead was about
    open_eur: float = 0.0  # of a central solve: by how much it may miss the optimum, if SCIP ran out of time

    def events(self, step: int) -> list[Event]:
        if self.converged:
            return []
        detail = f"stopped after {len(self.rounds)} rounds, so the plan may not be the cheapest"
        return [Event("not_converged", "Phase 1", step, self.rounds[-1].residual_kw, "kW", detail=detail)]


def market_coupling(market: Market, outside_kw: Floats, margin_kw: Floats) -> Coupling:
    """What the microgrids are needed for a day ahead, given the others' output and reserves.

    Missing the minimum reserve has a very high price instead of being forbidden. An impossible
    minimum then ends the negotiation with a known shortfall, where it would otherwise diverge.
    A margin on top of it is bought only up to a moderate price.
    """
    none, scale = 0 * market.buy_price, market.price_scale
    firm_kw = np.vstack([none, market.min_reserve_kw]) - outside_kw
    low = np.vstack([market.sell_price, market.reserve_price])
    top = np.vstack([market.buy_price, market.reserve_price + priorities.MIN_RESERVE * scale])
    margin_kw = np.vstack([none, margin_kw])
    high = np.where(margin_kw > 0, low + priorities.MARGIN_A_DAY_AHEAD * scale, top)
    return Coupling(firm_kw + margin_kw, low, high, firm_kw, top, scale)


def imbalance_coupling(
    market: Market, prices: ImbalancePrices, promised_kw: Floats, outside_kw: Floats
) -> Coupling:
    """What they are needed for during the day: the committed output and reserves, at what the bill charges.

    Reserve beyond the commitment earns nothing. Missing some of it loses its price and costs the penalty.
    """
    dearest = max(np.abs(prices.shortage_price).max(), np.abs(prices.surplus_price).max())
    scale, missing_price = (
        max(market.price_scale, dearest / 10),
        market.reserve_price + prices.reserve_shortfall_price,
    )
    firm_kw = np.vstack([promised_kw[0], market.min_reserve_kw]) - outside_kw
    low = np.vstack([prices.surplus_price, 0 * missing_price])
    high = np.vstack([prices.shortage_price, missing_price])
    top = np.vstack([prices.shortage_price, missing_price + priorities.MIN_RESERVE * scale])
    return Coupling(np.maximum(promised_kw - outside_kw, firm_kw), low, high, firm_kw, top, scale)


def negotiate(coupling: Coupling, count: int, settings: Phase1Settings) -> Dialogue[Agreement]:
    """Where offers rest on open choices, their microgrids decide in turn, and the negotiation goes on."""
    opening, began = np.vstack([(coupling.low[0] + coupling.high[0]) / 2, coupling.low[1:]]), perf_counter()
    agreement, deciders = Agreement(opening, 0.0), set[int]()
    for sweep in range(SWEEPS + count + 2):
        admm: Admm
        if settings.method == "paper":
            admm = PaperAdmm(coupling, agreement.prices, count, settings.paper_step_size / STEP_H)
        else:
            admm = SharingAdmm(coupling, agreement.prices, count)
        agreement, offers = yield from _bargain(admm, [None] * count, settings.max_rounds, agreement.rounds)
        undecided = {k for k, offer in enumerate(offers) if isinstance(offer, Proposal)}
        if undecided and not deciders:
            deciders = yield from phase1_commitment.decide_on_curves(
                coupling, agreement.prices, count, undecided
            )
            continue
        deciders, offers_kw = deciders | undecided, phase1_commitment.stacked(offers)
        turns = sorted(deciders if sweep <= SWEEPS else undecided)
        decided_kw = yield from phase1_commitment.decide_on_offers(coupling, offers_kw, turns)
        if not undecided and np.abs(decided_kw - offers_kw).max() < _UNCHANGED_KW:
            break
    return replace(agreement, seconds=perf_counter() - began, has_choices=bool(deciders), coupling=coupling)


def renegotiate(
    coupling: Coupling, last_prices: Floats, orders: Sequence[Order], control_steps: int
) -> Dialogue[Agreement]:
    admm = IntradayAdmm(
        coupling, np.clip(last_prices, coupling.low, coupling.top), len(orders), control_steps
    )
    return (yield from _bargain(admm, orders, MAX_INTRADAY_ROUNDS, ()))[0]


def _bargain(
    admm: Admm, orders: Sequence[Order | None], max_rounds: int, earlier: Sequence[Round]
) -> Dialogue[tuple[Agreement, list[Offer]]]:
    coupling, rounds, hopeless = admm.coupling, list(earlier), False
    while not (admm.converged or hopeless) and admm.round < max_rounds:
        prices = admm.price
        offers = yield [
            Bid(len(rounds) + 1, coupling.price_scale, terms, order)
            for terms, order in zip(admm.terms(), orders, strict=True)
        ]
        admm.update(offers_kw := phase1_commitment.stacked(offers))
        rounds.append(Round(prices, offers_kw.sum(axis=0), admm.residual_kw, admm.price_residual))
        # No price buys the minimum reserve.
        hopeless = admm.residual_kw < priorities.TOLERANCE_KW and bool(np.any(prices[1:] >= coupling.top[1:]))
    return Agreement(rounds[-1].prices, 0.0, tuple(rounds), admm.converged or hopeless), offers
