"""An MGCC's side of the day-ahead negotiation: its answers to Bid, Probe and Decide."""

from controllers.errors import SolverError
from controllers.mgcc.binary_decisions import solve_with_directions, with_reserve_if_paid
from controllers.mgcc.day_ahead import DayAheadProblem, best_response
from controllers.mgcc.model import INTEGER_TOLERANCE, SLIGHTLY_ON, PlanningInputs
from controllers.mgcc.schedule import Dispatch
from controllers.protocol.messages import Offer, Proposal, Terms, Tiers
from controllers.solvers.program import NO_SCHEDULE
from scenarios.arrays import Floats


class Bidder:
    """Its binary decisions are relaxed until it is asked to `decide`."""

    def __init__(self, inputs: PlanningInputs, price_scale: float) -> None:
        self._price_scale = price_scale
        self._problem = DayAheadProblem(inputs, price_scale)
        self._has_decided = False

    def bid(self, terms: Terms) -> tuple[Dispatch, Offer]:
        self._problem = with_reserve_if_paid(self._problem, terms.price[1:], self._price_scale)
        if not self._has_decided:
            return self._solve_relaxed(terms, tolerance=INTEGER_TOLERANCE)
        self._problem, x = solve_with_directions(self._problem, lambda problem: problem.round_costs(terms))
        return _outcome(self._problem, x)

    def probe(self, price: Floats) -> Offer:
        """No schedule rests on the answer, so the solver's rounding must not pass for an open decision."""
        terms = Terms(price=price, anchor_kw=0 * price, stiffness=0 * price)
        self._problem = with_reserve_if_paid(self._problem, price[1:], self._price_scale)
        _, offer = self._solve_relaxed(terms, tolerance=SLIGHTLY_ON)
        return offer

    def decide(self, tiers: Tiers) -> tuple[Dispatch, Offer]:
        inputs = self._problem.inputs
        decided, x = best_response(inputs, tiers)
        self._problem = DayAheadProblem(inputs, tiers.price_scale, decided.model.decisions)
        self._has_decided = True
        return _outcome(decided, x)

    def _solve_relaxed(self, terms: Terms, tolerance: float) -> tuple[Dispatch, Offer]:
        x = self._problem.program.solve(self._problem.round_costs(terms))
        return _outcome(self._problem, x, tolerance)


def _outcome(
    problem: DayAheadProblem, x: Floats | None, tolerance: float = INTEGER_TOLERANCE
) -> tuple[Dispatch, Offer]:
    if x is None:
        raise SolverError(NO_SCHEDULE)
    model = problem.model
    dispatch = model.dispatch(x)
    p_kw, up_kw, down_kw = model.offered_kw(model.offer_kw, x, dispatch)
    kind = Offer if model.is_realisable(x, tolerance) else Proposal
    return dispatch, kind(p_kw=p_kw, up_kw=up_kw, down_kw=down_kw)
