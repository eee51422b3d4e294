"""An MGCC's side of the negotiation a day ahead."""

from dataclasses import replace

import numpy as np

from controllers.ags.coupling import Tiers
from controllers.errors import SolverError
from controllers.mgcc.day_ahead import SCIP_NODES, SCIP_S, DayAheadModel, solve_firmly
from controllers.mgcc.model import Situation
from controllers.protocol.messages import Offer, Proposal, Terms
from controllers.signals import Dispatch
from controllers.solvers.miqp import solve_whole
from controllers.solvers.program import NO_SCHEDULE
from scenarios.arrays import Floats
from scenarios.model.market import Market
from scenarios.model.physics import achievable


def alone(market: Market) -> Tiers:
    """A microgrid on its own: at the market's prices, with no minimum of reserve to hold."""
    low, high = (np.vstack([price, market.reserve_price]) for price in (market.sell_price, market.buy_price))
    return Tiers(market.price_scale, low, 0 * high[None], high[None])


def best_answer(situation: Situation, tiers: Tiers) -> tuple[DayAheadModel, Floats | None]:
    """The cheapest day that the units can really run, with the model that holds its choices."""
    model = DayAheadModel(situation, tiers.price_scale, tiers=tiers)
    units, choices = model.units, model.units.choices
    if (units.switches or units.directions) and (x := model.program.solve()) is not None:
        on, burning = units.on(x, above=1e-3), units.burning(x)
        if burning.any() or not units.is_whole(x):
            binary = [*units.switches, *units.directions * bool(burning.any())]
            if (found := solve_whole(model.program, binary, SCIP_S, SCIP_NODES).x) is not None:
                on, choices = units.on(found), units.directed(found, burning)
        model = model.rebuilt(replace(choices, on=achievable(situation.microgrid, situation.state, on)))
    return solve_firmly(model, lambda _: ())


class Bidder:
    """Its choices are open until it is asked to `decide`."""

    def __init__(self, situation: Situation, price_scale: float) -> None:
        self._model, self._is_firm = DayAheadModel(situation, price_scale), False

    def bid(self, terms: Terms) -> tuple[Dispatch, Offer]:
        if self._is_firm:
            self._model, x = solve_firmly(self._model, lambda model: model.costs(terms))
            return _outcome(self._model, x)
        return _outcome(self._model, self._model.program.solve(self._model.costs(terms)))

    def probe(self, price: Floats) -> Offer:
        return _outcome(
            self._model, self._model.program.solve(self._model.costs(Terms(price, 0 * price, 0 * price)))
        )[1]

    def decide(self, tiers: Tiers) -> tuple[Dispatch, Offer]:
        situation = self._model.situation
        model, x = best_answer(situation, tiers)
        self._model, self._is_firm = DayAheadModel(situation, tiers.price_scale, model.units.choices), True
        return _outcome(model, x)


def _outcome(model: DayAheadModel, x: Floats | None) -> tuple[Dispatch, Offer]:
    if x is None:
        raise SolverError(NO_SCHEDULE)
    kind = Offer if model.units.is_whole(x) and not model.units.burning(x).any() else Proposal
    return model.units.dispatch(x), kind(*(kw.at(x) for kw in model.offer_kw))
