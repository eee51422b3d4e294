"""Phase 1 in the AGS: negotiate energy and reserve with the microgrids. Paper: (17), (18) and Algorithm 1.

Prices and offers have the rows energy, up reserve and down reserve, and a column for each step. Prices are
in EUR/kWh. `outside_kw` has the output and the reserves of the members outside the microgrids.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from controllers import priorities
from controllers.ags.admm.base import Admm, WarmStart
from controllers.ags.admm.intraday import IntradayAdmm
from controllers.ags.admm.paper import PaperAdmm
from controllers.ags.admm.sharing import SharingAdmm
from controllers.ags.coupling import Coupling, stacked_couplings
from controllers.ags.horizon import Horizon
from controllers.ags.nodal.admm import NodalAdmm
from controllers.ags.nodal.commitment import NetworkValue
from controllers.ags.nodal.network_step import NetworkStep, NodalPrices
from controllers.ags.phase1_commitment import decide_on_curves, decide_on_offers, stacked
from controllers.events import Event, flagged
from controllers.priorities import MARGIN_A_DAY_AHEAD
from controllers.protocol.messages import Bid, Dialogue, Offer, Order, Proposal
from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from scenarios.model.base_power import base_power_kw
from scenarios.model.market import ImbalancePrices, Market
from scenarios.spec.control import Phase1Settings

MAX_INTRADAY_ROUNDS = 150
SWEEPS = 2  # at most, in which all microgrids with binary decisions revise them on the others' offers
_UNCHANGED = 1e-3  # of the base power: a sweep that moves no offer by so much is the last


@dataclass(frozen=True)
class Round:
    """One round of ADMM: its prices, and what its offers came to."""

    prices: Floats
    offered_kw: Floats  # by all microgrids together
    residual_kw: float
    price_residual: float


@dataclass(frozen=True)
class Agreement:
    """The internal prices that Phase 1 ends with, and the rounds that led to them."""

    prices: Floats
    seconds: float
    rounds: tuple[Round, ...] = ()
    converged: bool = True
    base_kw: float = 0.0  # that the offers showed, or 0 if there were none
    has_binary_decisions: bool = False  # then the problem is not convex, and ADMM is a heuristic
    coupling: Coupling | None = None  # that a negotiation a day ahead was about
    open_eur: float = 0.0  # of a central solve: by how much it may miss the optimum, if SCIP ran out of time
    nodal: NodalPrices | None = None  # with these, `prices` has the energy price at the grid connection
    warm_start: WarmStart | None = None

    def capped_reserve_prices(self, market: Market) -> Floats:
        """The up and down reserve prices to plan and to settle with.

        The price at which a negotiation gave up means nothing. And where a minimum takes all that the members
        can hold, every higher price clears it too, and the negotiation ends at any of them.
        """
        return np.minimum(self.prices[1:], market.reserve_price + MARGIN_A_DAY_AHEAD * market.price_scale)

    def events(self, step: int) -> list[Event]:
        capped = (
            [] if self.nodal is None else flagged("price_cap", "nodal prices", step, self.nodal.is_capped)
        )
        if self.converged:
            return capped
        event = Event(
            kind="not_converged",
            element="Phase 1",
            step=step,
            amount=self.rounds[-1].residual_kw,
            unit="kW",
            detail=f"stopped after {len(self.rounds)} rounds, so the plan may not be the cheapest",
        )
        return [*capped, event]


@dataclass(frozen=True, kw_only=True)
class Opening:
    """What a negotiation during the day starts from. With a `network`, its prices are nodal."""

    prices: Floats
    network: NetworkStep | None = None
    warm_start: WarmStart | None = None


def market_coupling(market: Market, outside_kw: Floats, margin_kw: Floats) -> Coupling:
    """The AGS's side of Phase 1 a day ahead. `margin_kw` tightens the minimum up and down reserve."""
    return stacked_couplings(
        _energy_trade(market, outside_kw[0]),
        _reserve_sale(market, outside_kw[1:], margin_kw),
    )


def _energy_trade(market: Market, outside_kw: Floats) -> Coupling:
    """The power balance, and the cost of the exchange with the main grid.

    export = sum of the microgrids' outputs + outside                  kW       Paper: (17d)
    cost   = buy max(-export, 0) - sell max(export, 0)                 EUR/h    Paper: (17a)
    """
    no_exchange_kw = 0 * market.buy_price
    needed_kw = no_exchange_kw - outside_kw
    return Coupling(
        needed_kw=needed_kw,
        low=market.sell_price,
        high=market.buy_price,
        firm_kw=needed_kw,
        top=market.buy_price,
        price_scale=market.price_scale,
    )


def _reserve_sale(market: Market, outside_kw: Floats, margin_kw: Floats) -> Coupling:
    """The total up and down reserve, their minimums, and what they earn.

        reserve = sum of the microgrids' reserves + outside                kW       Paper: (17c)
        reserve >= minimum + margin                                        kW       Paper: (17b)
        cost    = -reserve_price reserve                                   EUR/h    Paper: (17a)

    The minimum is a soft constraint with a very high price. An impossible minimum then ends the negotiation
    with a known shortfall, where it would otherwise diverge. The margin is beyond the paper, and is bought
    only up to a moderate price.
    """
    firm_kw = market.min_reserve_kw - outside_kw
    minimum_price = market.reserve_price + priorities.MIN_RESERVE * market.price_scale
    margin_price = market.reserve_price + priorities.MARGIN_A_DAY_AHEAD * market.price_scale
    return Coupling(
        needed_kw=firm_kw + margin_kw,
        low=market.reserve_price,
        high=np.where(margin_kw > 0, margin_price, minimum_price),
        firm_kw=firm_kw,
        top=minimum_price,
        price_scale=market.price_scale,
    )


def imbalance_coupling(
    market: Market, prices: ImbalancePrices, committed_kw: Floats, outside_kw: Floats
) -> Coupling:
    """The AGS's side of Phase 1 during the day: the committed output and reserves, priced as on the bill."""
    dearest = max(np.abs(prices.shortage_price).max(), np.abs(prices.surplus_price).max())
    price_scale = max(market.price_scale, dearest / 10)
    return stacked_couplings(
        _energy_imbalance(prices, committed_kw[0] - outside_kw[0], price_scale),
        _reserve_shortfall(
            market, prices, committed_kw=committed_kw[1:], outside_kw=outside_kw[1:], price_scale=price_scale
        ),
    )


def _energy_imbalance(prices: ImbalancePrices, needed_kw: Floats, price_scale: float) -> Coupling:
    """The cost of missing the committed output. Beyond the paper.

    imbalance = sum of the microgrids' outputs - needed                                  kW
    cost      = shortage_price max(-imbalance, 0) - surplus_price max(imbalance, 0)      EUR/h
    """
    return Coupling(
        needed_kw=needed_kw,
        low=prices.surplus_price,
        high=prices.shortage_price,
        firm_kw=needed_kw,
        top=prices.shortage_price,
        price_scale=price_scale,
    )


def with_import_surcharge(coupling: Coupling, committed_kw: Floats, surcharge: Floats) -> Coupling:
    """The cost of imbalance, plus surcharge max(-export, 0). Beyond the paper.

    Energy then has two kinks: at the committed export, and at no exchange. Between them, a shortage
    against a committed export has no surcharge, and a surplus against a committed import saves it.
    """
    needed_kw, high, firm_kw, top = (
        np.copy(each) for each in (coupling.needed_kw, coupling.high, coupling.firm_kw, coupling.top)
    )
    no_exchange_kw = coupling.needed_kw[0] - committed_kw * (surcharge > 0)
    needed_kw[0] = np.maximum(coupling.needed_kw[0], no_exchange_kw)
    firm_kw[0] = np.minimum(coupling.needed_kw[0], no_exchange_kw)
    high[0] = np.where(no_exchange_kw > coupling.needed_kw[0], coupling.low[0] + surcharge, coupling.high[0])
    top[0] += surcharge
    return replace(coupling, needed_kw=needed_kw, high=high, firm_kw=firm_kw, top=top)


def _reserve_shortfall(
    market: Market, prices: ImbalancePrices, *, committed_kw: Floats, outside_kw: Floats, price_scale: float
) -> Coupling:
    """The cost of missing the committed reserves. Beyond the paper, except for the minimum (17b).

        cost = (reserve_price + reserve_shortfall_price) max(committed - reserve, 0)         EUR/h

    Reserve beyond the commitment earns nothing. The minimum is a soft constraint, as a day ahead.
    """
    missing_price = market.reserve_price + prices.reserve_shortfall_price
    firm_kw = market.min_reserve_kw - outside_kw
    return Coupling(
        needed_kw=np.maximum(committed_kw - outside_kw, firm_kw),
        low=0 * missing_price,
        high=missing_price,
        firm_kw=firm_kw,
        top=missing_price + priorities.MIN_RESERVE * price_scale,
        price_scale=price_scale,
    )


def max_negotiations(count: int) -> int:
    """How often ADMM may run a day ahead, with unit commitment in between, among so many microgrids."""
    return SWEEPS + count + 2


def negotiate(
    coupling: Coupling, count: int, settings: Phase1Settings, network: NetworkStep | None, *, has_demand: bool
) -> Dialogue[Agreement]:
    """Phase 1 a day ahead, among `count` microgrids. With a `network`, the prices are nodal.

    Where offers rest on open binary decisions, their microgrids decide in turn, and ADMM runs again.
    """
    began = perf_counter()
    mid_energy_price = (coupling.low[0] + coupling.high[0]) / 2
    agreement = Agreement(prices=np.vstack([mid_energy_price, coupling.low[1:]]), seconds=0.0)
    deciders: set[int] = set()  # the microgrids that have binary decisions
    for sweep in range(max_negotiations(count)):
        admm: Admm
        if network is not None:
            admm = NodalAdmm(coupling, agreement.prices, network, agreement.warm_start)
        elif settings.method == "paper":
            admm = PaperAdmm(coupling, agreement.prices, count, step_size=settings.paper_step_size / STEP_H)
        else:
            admm = SharingAdmm(coupling, agreement.prices, count, agreement.warm_start)
        admm.base_kw, admm.has_demand = agreement.base_kw, has_demand
        agreement, offers = yield from _run_admm(admm, [None] * count, settings.max_rounds, agreement.rounds)

        undecided = {k for k, offer in enumerate(offers) if isinstance(offer, Proposal)}
        offers_kw = stacked(offers)
        value = None if network is None else NetworkValue(network, offers_kw, admm.target_kw)
        if undecided and not deciders:
            deciders = yield from decide_on_curves(coupling, agreement.prices, count, undecided, value)
            continue
        deciders = deciders | undecided
        turns = sorted(deciders if sweep <= SWEEPS else undecided)
        decided_kw = yield from decide_on_offers(coupling, offers_kw, turns, agreement.base_kw, value)
        if not undecided and np.abs(decided_kw - offers_kw).max() < _UNCHANGED * agreement.base_kw:
            break
    return replace(
        agreement, seconds=perf_counter() - began, has_binary_decisions=bool(deciders), coupling=coupling
    )


def renegotiate(
    coupling: Coupling, opening: Opening, orders: Sequence[Order], horizon: Horizon
) -> Dialogue[Agreement]:
    """Phase 1 in a re-plan, within the network's needs that the orders carry."""
    price = np.clip(opening.prices, coupling.low, coupling.top)
    admm: Admm
    if opening.network is None:
        admm = IntradayAdmm(
            coupling, price, count=len(orders), control_steps=horizon.control_steps, warm=opening.warm_start
        )
    else:
        admm = NodalAdmm(coupling, price, opening.network, opening.warm_start)
    admm.base_kw, admm.has_demand = horizon.base_kw, horizon.has_demand
    agreement, _ = yield from _run_admm(admm, orders, MAX_INTRADAY_ROUNDS, earlier=())
    return agreement


def offered_base_kw(offers_kw: Floats) -> float:
    """From the largest output, or range of reserve, in these offers. The AGS knows no ratings."""
    return base_power_kw(max(np.abs(offers_kw[:, 0]).max(), offers_kw[:, 1:].sum(axis=1).max()))


def _run_admm(
    admm: Admm, orders: Sequence[Order | None], max_rounds: int, earlier: Sequence[Round]
) -> Dialogue[tuple[Agreement, list[Offer]]]:
    """The loop of Algorithm 1. Returns the agreement, with the `earlier` rounds too, and the last offers."""
    coupling = admm.coupling
    rounds = list(earlier)
    finished = False
    while not finished and admm.round < max_rounds:
        prices = admm.price
        offers = yield [
            Bid(round=len(rounds) + 1, price_scale=coupling.price_scale, terms=terms, order=order)
            for terms, order in zip(admm.terms(), orders, strict=True)
        ]
        offers_kw = stacked(offers)
        if orders[0] is None:  # a day ahead. A re-plan keeps the base of its day
            admm.base_kw = max(admm.base_kw, offered_base_kw(offers_kw))
        yield from admm.consult()
        admm.update(offers_kw)
        rounds.append(
            Round(
                prices=prices,
                offered_kw=offers_kw.sum(axis=0),
                residual_kw=admm.residual_kw,
                price_residual=admm.price_residual,
            )
        )
        finished = admm.converged or admm.minimum_is_unreachable(prices)
    agreement = Agreement(
        prices=rounds[-1].prices,
        seconds=0.0,
        rounds=tuple(rounds),
        converged=finished,
        base_kw=admm.base_kw,
        warm_start=admm.warm_start,
    )
    if isinstance(admm, NodalAdmm):
        agreement = replace(agreement, prices=admm.price, nodal=admm.finish())
    return agreement, offers
