"""A microgrid's binary decisions: unit commitment, lossy batteries' directions, and planning for reserve."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, Self, TypeVar

from controllers.mgcc.model import SLIGHTLY_ON, Decisions, MicrogridModel, PlanningInputs
from controllers.solvers.affine import Affine
from controllers.solvers.miqp import solve_miqp
from controllers.solvers.program import Cost, Program
from scenarios.arrays import Floats

_SCIP_NODES = 100
_SCIP_S = 20.0
_LEAST_RESERVE_PRICE = 1e-2  # of the price scale: ADMM's iterates stray by less
_PIECEMEAL_ATTEMPTS = 2  # in which batteries are given a direction only where they need one


class Problem(Protocol):
    model: MicrogridModel

    def with_decisions(self, decisions: Decisions) -> Self: ...


SomeProblem = TypeVar("SomeProblem", bound=Problem)


def solve_with_directions(
    problem: SomeProblem, more_costs: Callable[[SomeProblem], Sequence[Cost]]
) -> tuple[SomeProblem, Floats | None]:
    """A solution in which no battery charges and discharges at once, and the problem that it solves.

    Directions are fixed first where a solution does both, and in the end everywhere.
    """
    x = problem.model.program.solve(more_costs(problem))
    for attempt in range(_PIECEMEAL_ATTEMPTS + 1):
        if x is None:
            break
        both = problem.model.charges_and_discharges(x)
        if not both.any():
            break
        where = both if attempt < _PIECEMEAL_ATTEMPTS else True
        problem = problem.with_decisions(problem.model.with_directions(x, where))
        x = problem.model.program.solve(more_costs(problem))
    return problem, x


def with_reserve_if_paid(problem: SomeProblem, reserve_price: Floats, price_scale: float) -> SomeProblem:
    """Reserve that the market does not trade can still get a price, as when an event sets a minimum.

    It is then planned for the rest of the negotiation.
    """
    decisions = problem.model.decisions
    if decisions.plans_reserve or reserve_price.max() <= _LEAST_RESERVE_PRICE * price_scale:
        return problem
    return problem.with_decisions(replace(decisions, plans_reserve=True))


def best_decisions(model: MicrogridModel, inputs: PlanningInputs, relaxed: Floats) -> Decisions:
    """From the solution of the relaxed problem if that is realisable, and otherwise from SCIP's."""
    on = model.on(relaxed, above=SLIGHTLY_ON)
    decisions = model.decisions
    if not model.is_realisable(relaxed):
        both = model.charges_and_discharges(relaxed)
        binary = model.status_variables
        if both.any():
            binary = binary + model.direction_variables
        x = solve_binary(model.program, binary)
        if x is not None:
            on = model.on(x)
            decisions = model.with_directions(x, both)
    return replace(decisions, on=inputs.achievable_status(on))


def solve_binary(program: Program, binary: Sequence[Affine]) -> Floats | None:
    """The best solution that SCIP finds with the effort that one microgrid is worth."""
    return solve_miqp(program, binary, seconds=_SCIP_S, nodes=_SCIP_NODES).x
