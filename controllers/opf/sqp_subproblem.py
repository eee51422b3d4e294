"""One convex step of Phase 2's sequential quadratic programming, solved by Clarabel."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy.sparse import csc_array

from controllers.network.model import Expansion, NetworkModel, OperatingPoint
from controllers.solvers.box_qp import convex
from controllers.solvers.program import settings
from scenarios.arrays import Bools, Floats

_NEAR_POINTS = 2.0  # limits with more room than this are left out until a move would break them
_FAR = 1e4  # in units of `scale`: a bound further off than this only spoils the solver's accuracy
_SMALL, _LARGE = settings(), settings(direct_solve_method="faer")
_DWARFED = 0.01
_MANY = 100  # variables, from which on a dense matrix is factorised faster in blocks


@dataclass(frozen=True)
class Subproblem:
    """Minimise gradient . d + d' hessian d / 2 over the move d in the microgrids' p and q.

    The move stays in its box, the sum of its p in `total_kw`, and the network, with every phasor linear
    in d, within its limits. With a `reserve_weight` the last two are elastic: excess costs 1 a point,
    and leaving `total_kw` costs that weight a kW.
    """

    model: NetworkModel
    point: OperatingPoint
    expansion: Expansion
    low: Floats
    high: Floats
    total_kw: tuple[float, float]
    trade_off: tuple[Floats, Floats]  # matrix @ d <= bounds, like the box never elastic
    scale: Floats  # a typical size of each variable
    cost_scale: float
    reserve_weight: float | None

    def solve(self) -> tuple[Floats, Floats] | None:
        """The move and each limit's multiplier, or None if there is no such move."""
        model, watched = self.model, self.point.excess > -_NEAR_POINTS
        while (solution := self._solve_with(watched)) is not None:
            moved = np.abs(self.point.phasor) + self.expansion.d_phasor @ solution[0]
            broken = model.sign * (np.where(model.is_current, np.abs(moved), moved.real) - model.bound) > 0
            if not (broken & ~watched).any():
                break
            watched = watched | broken
        return solution

    def _solve_with(self, watched: Bools) -> tuple[Floats, Floats] | None:
        model, free = self.model, self.high - self.low > 1e-9
        scale, size = self.scale[free], int(free.sum())
        flat, round_ = np.flatnonzero(watched & ~model.is_current), np.flatnonzero(watched & model.is_current)
        d_phasor = self.expansion.d_phasor[:, free] * scale
        adds_p = (np.arange(len(free)) < len(free) // 2)[free] * scale
        p_size = adds_p.max(initial=0) or 1.0

        # Rows of A x <= b, then a cone (bound, along the current, across it) for each current.
        cones = np.zeros((len(round_), 3, size))
        cones[:, 1], cones[:, 2] = -d_phasor[round_].real, -d_phasor[round_].imag
        tips = np.column_stack(
            [model.bound[round_], np.abs(self.point.phasor[round_]), np.zeros(len(round_))]
        )
        voltages = model.sign[flat, None] * d_phasor[flat].real
        trade = self.trade_off[0][:, free] * scale
        a = np.vstack(
            [np.eye(size), -np.eye(size), adds_p / p_size, -adds_p / p_size, trade, voltages, *cones]
        )
        room = [
            self.high[free] / scale,
            -self.low[free] / scale,
            np.array([self.total_kw[1], -self.total_kw[0]]) / p_size,
        ]
        b = np.concatenate(
            [
                np.minimum(np.concatenate(room), _FAR),
                self.trade_off[1],
                -self.point.excess[flat],
                tips.ravel(),
            ]
        )
        linear = len(a) - 3 * len(round_)
        limit_rows = np.concatenate(
            [np.arange(linear - len(flat), linear), linear + 3 * np.arange(len(round_))]
        )

        p = np.triu(self._curvature(free))
        q = self.expansion.gradient[free] * scale / self.cost_scale
        kinds = [clarabel.NonnegativeConeT(linear), *[clarabel.SecondOrderConeT(3)] * len(round_)]
        if self.reserve_weight is not None:
            soft = np.concatenate([[2 * size, 2 * size + 1], limit_rows])
            a = np.block([[a, -np.eye(len(a))[:, soft]], [np.zeros((len(soft), size)), -np.eye(len(soft))]])
            b, p = np.pad(b, (0, len(soft))), np.pad(p, (0, len(soft)))
            prices = np.concatenate([[self.reserve_weight * p_size] * 2, np.ones(len(limit_rows))])
            q = np.concatenate([q, prices / self.cost_scale])
            kinds.append(clarabel.NonnegativeConeT(len(soft)))

        chosen = _LARGE if size > _MANY else _SMALL
        result = clarabel.DefaultSolver(_compressed(p), q, _compressed(a), b, kinds, chosen).solve()
        if result.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return None
        move, multipliers = np.zeros(len(free)), np.zeros(len(watched))
        move[free] = np.array(result.x[:size]) * scale
        multipliers[np.concatenate([flat, round_])] = np.array(result.z)[limit_rows] * self.cost_scale
        return np.clip(move, self.low, self.high), multipliers

    def _curvature(self, free: Bools) -> Floats:
        """With many microgrids, a p whose own weight dwarfs all else in its row is taken by itself.

        That changes the way to the optimum a little, and not where it is. It leaves an eighth of the work.
        """
        hessian = self.expansion.hessian[free][:, free]
        own, apart = hessian.diagonal(), np.zeros(len(hessian), dtype=bool)
        if len(hessian) > _MANY:
            apart = np.abs(hessian).sum(axis=1) - own < _DWARFED * own
            apart &= np.flatnonzero(free) < len(free) // 2
        scale, rest = self.scale[free] / np.sqrt(self.cost_scale), np.ix_(~apart, ~apart)
        found = np.diag(own * scale**2)
        found[rest] = convex((hessian * np.outer(scale, scale))[rest])
        return found


def _compressed(matrix: Floats) -> csc_array:
    """Several times as fast as scipy's own conversion, at this size."""
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    return csc_array((matrix[rows, columns], np.ascontiguousarray(rows), starts), shape=matrix.shape)
