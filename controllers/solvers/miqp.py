"""A program with some variables held to 0 or 1: a mixed-integer quadratic program, solved by SCIP."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.solvers.affine import Affine
from controllers.solvers.program import Cost, Program
from scenarios.arrays import Floats

_GAP = 1e-4
# SCIP's search for symmetries can loop without end, and Ctrl-C is for Python to hear.
_OPTIONS = {"misc/usesymmetry": 0, "misc/catchctrlc": False, "nlp/disable": True, "limits/gap": _GAP}


@dataclass(frozen=True, kw_only=True)
class MiqpResult:
    x: Floats | None  # the best solution that was found
    bound: float  # no solution costs less, constants included


def solve_miqp(program: Program, binary: Sequence[Affine], *, seconds: float, nodes: int = -1) -> MiqpResult:
    """A limit on the `nodes` ends the search at the same place on any machine, as one on time does not."""
    import pyscipopt  # slow to import, and seldom needed

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParams(_OPTIONS | {"limits/time": seconds, "limits/totalnodes": nodes})
    is_binary = {column for each in binary for column in each.columns[each.weights != 0].tolist()}
    x = [scip.addVar(vtype="B") if k in is_binary else scip.addVar(lb=None) for k in range(program.size)]

    def entries(vector: Affine) -> list[Any]:
        found = []
        for columns, weights, constant in zip(
            vector.columns.T.tolist(), vector.weights.T.tolist(), vector.constant.tolist(), strict=True
        ):
            terms = (weight * x[k] for k, weight in zip(columns, weights, strict=True) if weight)
            found.append(pyscipopt.quicksum(terms) + constant)
        return found

    for constraint in program.constraints:
        for entry in entries(constraint.expression[constraint.expression.has_variables]):
            scip.addCons(entry == 0 if constraint.is_equation else entry >= 0)
    objective = []
    for cost in program.costs:
        objective += _cost_terms(scip, cost, entries(cost.amount))
    scip.setObjective(pyscipopt.quicksum(objective))
    scip.optimizeNogil()
    best = scip.getBestSol() if scip.getNSols() else None
    if best is None:
        return MiqpResult(x=None, bound=scip.getDualbound())
    return MiqpResult(x=np.array([best[each] for each in x]), bound=scip.getDualbound())


def _cost_terms(scip: Any, cost: Cost, amounts: list[Any]) -> list[Any]:
    """Each square gets variables of its own, since the square of one variable is what SCIP handles best."""
    linears = np.broadcast_to(cost.linear, len(amounts)).tolist()
    squares = np.broadcast_to(0 if cost.square is None else cost.square, len(amounts)).tolist()
    terms = []
    for amount, linear, square in zip(amounts, linears, squares, strict=True):
        terms.append(linear * amount)
        if square:
            root = scip.addVar(lb=None)
            epigraph = scip.addVar()
            scip.addCons(root == square**0.5 * amount)
            scip.addCons(root * root <= epigraph)
            terms.append(epigraph)
    return terms
