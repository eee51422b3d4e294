"""Programs with some variables held to 0 or 1, solved by SCIP."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.solvers.affine import Affine
from controllers.solvers.program import Program
from scenarios.arrays import Floats

_GAP = 1e-4
# SCIP's search for symmetries can loop without end, and Ctrl-C is for Python to hear.
_OPTIONS = {"misc/usesymmetry": 0, "misc/catchctrlc": False, "nlp/disable": True, "limits/gap": _GAP}


@dataclass(frozen=True)
class Found:
    x: Floats | None  # the best that was found
    bound: float  # on the program's cost, constants included


def solve_miqp(program: Program, binary: Sequence[Affine], seconds: float, nodes: int = -1) -> Found:
    """A limit on the `nodes` ends the search at the same place on any machine, as one on time does not."""
    import pyscipopt  # slow to import, and seldom needed

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParams(_OPTIONS | {"limits/time": seconds, "limits/totalnodes": nodes})
    whole = {column for each in binary for column in each.columns[each.weights != 0].tolist()}
    x = [scip.addVar(vtype="B") if k in whole else scip.addVar(lb=None) for k in range(program.size)]

    def entries(vector: Affine) -> list[Any]:
        rows = zip(
            vector.columns.T.tolist(), vector.weights.T.tolist(), vector.constant.tolist(), strict=True
        )
        return [
            pyscipopt.quicksum(w * x[k] for k, w in zip(ks, ws, strict=True) if w) + c for ks, ws, c in rows
        ]

    for rule in program.rules:
        for room in entries(rule.room[np.flatnonzero(rule.room.weights.any(axis=0))]):
            scip.addCons(room == 0 if rule.is_equation else room >= 0)
    costs = []
    for cost in program.costs:
        prices = (
            np.broadcast_to(0 if v is None else v, len(cost.amount)).tolist()
            for v in (cost.linear, cost.square)
        )
        for amount, linear, square in zip(entries(cost.amount), *prices, strict=True):
            costs.append(linear * amount)
            if square:  # a square of one variable is what SCIP approximates best
                root, top = scip.addVar(lb=None), scip.addVar()
                scip.addCons(root == square**0.5 * amount)
                scip.addCons(root * root <= top)
                costs.append(top)
    scip.setObjective(pyscipopt.quicksum(costs))
    scip.optimizeNogil()
    best = scip.getBestSol() if scip.getNSols() else None
    return Found(None if best is None else np.array([best[each] for each in x]), scip.getDualbound())
