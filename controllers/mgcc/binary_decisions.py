"""Making a microgrid's binary decisions: its unit commitment, and the direction of each lossy battery."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, Self, TypeVar

from controllers.mgcc.model import SLIGHTLY_ON, BinaryDecisions, MicrogridModel, PlanningInputs
from controllers.solvers.affine import Affine
from controllers.solvers.miqp import solve_miqp
from controllers.solvers.program import Cost, Program
from scenarios.arrays import Floats

_SCIP_NODES = 100
_SCIP_S = 20.0
_PIECEMEAL_ATTEMPTS = 2  # in which batteries are given a direction only where they need one


class Problem(Protocol):
    model: MicrogridModel

    def with_decisions(self, decisions: BinaryDecisions) -> Self: ...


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


def best_decisions(model: MicrogridModel, inputs: PlanningInputs, relaxed: Floats) -> BinaryDecisions:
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
