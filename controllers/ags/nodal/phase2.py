"""Phase 2 after a nodal negotiation: the AGS's step once more, held close to what the microgrids report.

The paper's objective knows no prices, so it would undo the negotiated tap and reactive power. It is left for
the steps that this cannot bring within the limits.
"""

from dataclasses import replace

import numpy as np

from controllers.ags.horizon import Horizon
from controllers.ags.nodal.network_step import NetworkStep
from controllers.network.linear import LinearNetwork
from controllers.network.model import CHECK_POINTS
from controllers.opf.nodal import solve_nodal
from controllers.opf.tap_search import StepPlan
from controllers.protocol.messages import Report
from scenarios.arrays import Floats, Ints

_STIFFNESS = 200.0  # rho, in price scales for a typical microgrid's range
_MAX_ITERATIONS = 6


class NodalPhase2:
    def __init__(self, step: NetworkStep, horizon: Horizon) -> None:
        self._step = step
        self._outside_kva = horizon.outside_kva
        self._tolerance_kw = horizon.tolerance_kw
        self._cut_kw = step.cut_kw  # that is still to be ordered
        self._x = np.column_stack([step.solution.x[:, :-1], step.tap])
        parts = step.prices()
        self._price = step.price + (parts.loss + parts.congestion)[: len(step.cut_kw)]  # of each microgrid
        self.tap = step.tap
        self.q_kvar = step.q_kvar
        self.margin = step.problem.margin.T

    def plan(self, reports: Report, fell_short: Ints, spare_kw: Floats) -> list[StepPlan]:
        """A plan for every step. Only the `feasible` ones count.

        Active power stays as reported, less the negotiated cuts, in every step in which that keeps the
        limits. In the others it moves within the reported range, at the negotiated prices.
        """
        wanted_kw = np.clip(reports.p_kw - self._cut_kw, reports.p_low_kw, reports.p_kw)
        self._cut_kw = 0 * self._cut_kw
        low_kw = np.where(fell_short < 0, reports.p_kw, reports.p_low_kw)
        high_kw = np.where(fell_short > 0, reports.p_kw, reports.p_high_kw)

        step = self._step
        negotiated = step.problem
        model = negotiated.network.model
        count = len(wanted_kw)
        rho = _STIFFNESS * negotiated.price_scale / negotiated.typical_kw
        x = self._x
        x[:, :count] = wanted_kw.T
        network = LinearNetwork(model, x, self._outside_kva)
        at_start = network.point.excess + self.margin
        moves = at_start.max(axis=0) > CHECK_POINTS / 4
        # Less than that may stay. q alone could remove it only by burning power in the lines.
        tolerated = np.maximum(at_start, 0) * ~moves
        problem = replace(
            negotiated.at_one_price(step.price),  # so that only a limit is a reason to move
            u_kw=(wanted_kw - self._price / rho).T,
            rho=np.full(len(x), rho),
            p_range_kw=(np.where(moves, low_kw, wanted_kw).T, np.where(moves, high_kw, wanted_kw).T),
            q_range_kvar=(reports.q_low_kvar.T, reports.q_high_kvar.T),
            tap_range=(x[:, -1], x[:, -1]),
            cut_kw=0 * negotiated.cut_kw,
            margin=(self.margin - tolerated).T,
        )
        watched = step.solution.watched
        for _ in range(_MAX_ITERATIONS):
            solution = solve_nodal(replace(problem, network=network), watched)
            x, watched = solution.x, solution.watched
            problem = replace(problem, congestion=np.abs(solution.congestion).max(axis=1))
            network = LinearNetwork(model, x, self._outside_kva)
            error = np.abs(network.point.excess.T - solution.excess)[watched].max(initial=0)
            if error < CHECK_POINTS / 10:
                break
        self._x = x

        member_kva = np.vstack([x[:, :count].T + 1j * x[:, count:-1].T, self._outside_kva])
        excess = model.excess(member_kva, self.tap)
        dp_kw = (x[:, :count].T - reports.p_kw).sum(axis=0)
        keeps_reserves = (np.array([dp_kw, -dp_kw]) <= np.maximum(spare_kw, 0) + self._tolerance_kw).all(
            axis=0
        )
        holds = keeps_reserves & ((excess + self.margin).max(axis=0) < CHECK_POINTS / 2)
        return [
            StepPlan(
                tap=int(self.tap[t]),
                p_kw=kva.real,
                q_kvar=kva.imag,
                feasible=bool(holds[t]),
                excess=float(excess[:, t].max()),
            )
            for t, kva in enumerate(member_kva[:count].T)
        ]
