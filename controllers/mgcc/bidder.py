"""An MGCC's side of the negotiation a day ahead."""

from dataclasses import replace

import numpy as np

from controllers.errors import SolverError
from controllers.mgcc.day_ahead import SCIP_NODES, SCIP_S, DayAheadModel, solve_firmly
from controllers.mgcc.model import PlanningInputs
from controllers.protocol.messages import Offer, Proposal, Terms, Tiers
from controllers.signals import Dispatch
from controllers.solvers.miqp import solve_miqp
from controllers.solvers.program import NO_SCHEDULE
from scenarios.arrays import Floats
from scenarios.model.market import Market
from scenarios.model.physics import achievable


def alone(market: Market) -> Tiers:
    """A microgrid on its own: at the market's prices, with no minimum of reserve to hold."""
    low, high = (np.vstack([price, market.reserve_price]) for price in (market.sell_price, market.buy_price))
    return Tiers(market.price_scale, low, 0 * high[None], high[None])


def best_answer(inputs: PlanningInputs, tiers: Tiers) -> tuple[DayAheadModel, Floats | None]:
    """The cheapest day that the units can really run, with the model that holds its choices."""
    model = DayAheadModel(inputs, tiers.price_scale, tiers=tiers)
    units, decisions = model.units, model.units.decisions
    if (units.switches or units.directions) and (x := model.program.solve()) is not None:
        on, burning = units.on(x, above=1e-3), units.burning(x)
        if burning.any() or not units.is_whole(x):
            binary = [*units.switches, *units.directions * bool(burning.any())]
            if (found := solve_miqp(model.program, binary, SCIP_S, SCIP_NODES).x) is not None:
                on, decisions = units.on(found), units.directed(found, burning)
        model = model.rebuilt(replace(decisions, on=achievable(inputs.microgrid, inputs.state, on)))
    return solve_firmly(model, lambda _: ())


class Bidder:
    """Its choices are open until it is asked to `decide`."""

    def __init__(self, inputs: PlanningInputs, price_scale: float) -> None:
        self._model, self._is_firm = DayAheadModel(inputs, price_scale), False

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
        inputs = self._model.inputs
        model, x = best_answer(inputs, tiers)
        self._model, self._is_firm = DayAheadModel(inputs, tiers.price_scale, model.units.decisions), True
        return _outcome(model, x)


def _outcome(model: DayAheadModel, x: Floats | None) -> tuple[Dispatch, Offer]:
    if x is None:
        raise SolverError(NO_SCHEDULE)
    kind = Offer if model.units.is_whole(x) and not model.units.burning(x).any() else Proposal
    return model.units.dispatch(x), kind(*(kw.at(x) for kw in model.offer_kw))
