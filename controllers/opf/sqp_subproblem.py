"""One convex step of Phase 2's sequential quadratic programming (SQP), solved by Clarabel.

Clarabel minimises q . x + x' P x / 2 subject to b - A x lying in a list of cones. Here x is the move d of
the microgrids' p and q, each over its scale, less those whose range is a single value.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy.sparse import csc_array

from controllers.network.model import Expansion, NetworkModel, OperatingPoint
from controllers.solvers.box_qp import convex
from controllers.solvers.program import settings
from scenarios.arrays import Bools, Floats, Ints

_NEAR_POINTS = 2.0  # limits with more room than this are left out until a move would break them
_FIXED = 1e-9  # kW or kvar: a narrower range is a single value
_FAR = 1e4  # in units of `scale`: a bound further off than this only spoils the solver's accuracy
_MANY_VARIABLES = 100  # from which on a dense matrix is factorised faster in blocks
_SETTINGS = settings()
_SETTINGS_FOR_MANY = settings(direct_solve_method="faer")
_DWARFED = 0.01  # of a Hessian's diagonal entry, for the rest of its row


@dataclass(frozen=True)
class Subproblem:
    """Minimise gradient . d + d' hessian d / 2 over the move d in the microgrids' p and q.

    The move stays in its box, the sum of its p in `total_kw`, and the network, with every phasor linear
    in d, within its limits. With a `reserve_weight` the last two are soft constraints (elastic mode).
    """

    model: NetworkModel
    point: OperatingPoint
    expansion: Expansion
    low: Floats
    high: Floats
    total_kw: tuple[float, float]
    trade_off: tuple[Floats, Floats]  # matrix @ d <= bounds, like the box never soft
    scale: Floats  # a typical size of each variable
    cost_scale: float
    reserve_weight: float | None

    def solve(self) -> tuple[Floats, Floats] | None:
        """The move and each limit's multiplier, or None if there is no such move."""
        watched = self.point.excess > -_NEAR_POINTS
        while True:
            solution = _ConeProgram(self, watched).solve()
            if solution is None:
                return None
            move, _ = solution
            broken = self._limits_broken_by(move)
            if not (broken & ~watched).any():
                return solution
            watched = watched | broken

    def _limits_broken_by(self, move: Floats) -> Bools:
        model = self.model
        phasor = np.abs(self.point.phasor) + self.expansion.d_phasor @ move
        size = np.where(model.is_current, np.abs(phasor), phasor.real)
        return np.asarray(model.sign * (size - model.bound) > 0)


class _Rows(NamedTuple):
    a: Floats
    b: Floats


class _Data(NamedTuple):
    """The program in Clarabel's terms."""

    p: Floats
    q: Floats
    a: Floats
    b: Floats
    cones: list[Any]


class _ConeProgram:
    """The subproblem with only the `watched` limits of the network."""

    def __init__(self, problem: Subproblem, watched: Bools) -> None:
        self._problem = problem
        self._free = problem.high - problem.low > _FIXED
        self._scale = problem.scale[self._free]
        self._size = len(self._scale)
        self._is_p = (np.arange(len(self._free)) < len(self._free) // 2)[self._free]
        self._p_scale = (self._is_p * self._scale).max(initial=0) or 1.0  # of the sum of p
        self._d_phasor = problem.expansion.d_phasor[:, self._free] * self._scale
        self._voltages = np.flatnonzero(watched & ~problem.model.is_current)
        self._currents = np.flatnonzero(watched & problem.model.is_current)

    def solve(self) -> tuple[Floats, Floats] | None:
        problem = self._problem
        constraints = [
            self._power_limits(),
            self._minimum_reserves(),
            self._capability_trade_off(),
            self._voltage_limits(),
            self._current_limits(),
        ]
        a = np.vstack([rows.a for rows in constraints])
        b = np.concatenate([rows.b for rows in constraints])
        linear = len(b) - 3 * len(self._currents)  # the rows before the second-order cones
        cones = [clarabel.NonnegativeConeT(linear), *[clarabel.SecondOrderConeT(3)] * len(self._currents)]
        voltage_rows = np.arange(linear - len(self._voltages), linear)
        current_rows = linear + 3 * np.arange(len(self._currents))
        limit_rows = np.concatenate([voltage_rows, current_rows])

        p, q = self._objective()
        data = _Data(p=p, q=q, a=a, b=b, cones=cones)
        if problem.reserve_weight is not None:
            reserve_rows = len(constraints[0].b) + np.arange(2)
            data = self._with_slacks(data, reserve_rows, limit_rows, problem.reserve_weight)

        options = _SETTINGS_FOR_MANY if self._size > _MANY_VARIABLES else _SETTINGS
        solver = clarabel.DefaultSolver(
            _compressed(data.p), data.q, _compressed(data.a), data.b, data.cones, options
        )
        result = solver.solve()
        if result.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return None
        move = np.zeros(len(self._free))
        move[self._free] = np.array(result.x[: self._size]) * self._scale
        multipliers = np.zeros(len(problem.model.bound))
        limits = np.concatenate([self._voltages, self._currents])
        multipliers[limits] = np.array(result.z)[limit_rows] * problem.cost_scale
        return np.clip(move, problem.low, problem.high), multipliers

    def _objective(self) -> tuple[Floats, Floats]:
        """(gradient . d + d' hessian d / 2) / cost_scale, as P and q. Paper: (41a), to second order."""
        problem = self._problem
        gradient = problem.expansion.gradient[self._free] * self._scale / problem.cost_scale
        return np.triu(self._convex_hessian()), gradient

    def _power_limits(self) -> _Rows:
        """low <= d <= high, in kW and kvar. Paper: (27) and (28)."""
        problem = self._problem
        identity = np.eye(self._size)
        room_up = problem.high[self._free] / self._scale
        room_down = -problem.low[self._free] / self._scale
        return _Rows(np.vstack([identity, -identity]), np.minimum(np.concatenate([room_up, room_down]), _FAR))

    def _minimum_reserves(self) -> _Rows:
        """least <= sum of the moves of p <= most, in kW. Paper: (29) and (30)."""
        least_kw, most_kw = self._problem.total_kw
        total = self._is_p * self._scale / self._p_scale
        room = np.array([most_kw, -least_kw]) / self._p_scale
        return _Rows(np.array([total, -total]), np.minimum(room, _FAR))

    def _capability_trade_off(self) -> _Rows:
        """matrix @ d <= bounds, in kvar: the range of q depends on p. Beyond the paper."""
        matrix, bounds = self._problem.trade_off
        return _Rows(matrix[:, self._free] * self._scale, bounds)

    def _voltage_limits(self) -> _Rows:
        """excess + sign Re(dV/dx . d) <= 0, in points. Paper: (39), to first order.

        The sign is 1 for an upper limit and -1 for a lower one.
        """
        problem = self._problem
        slopes = problem.model.sign[self._voltages, None] * self._d_phasor[self._voltages].real
        return _Rows(slopes, -problem.point.excess[self._voltages])

    def _current_limits(self) -> _Rows:
        """abs(I + dI/dx . d) <= bound, in points. Paper: (40), with the phasor to first order.

        Each is a second-order cone with three rows: the bound, the part along I, and the part across it.
        """
        problem, count = self._problem, len(self._currents)
        a = np.zeros((count, 3, self._size))
        a[:, 1] = -self._d_phasor[self._currents].real
        a[:, 2] = -self._d_phasor[self._currents].imag
        b = np.zeros((count, 3))
        b[:, 0] = problem.model.bound[self._currents]
        b[:, 1] = np.abs(problem.point.phasor[self._currents])
        return _Rows(a.reshape(3 * count, self._size), b.ravel())

    def _with_slacks(self, data: _Data, reserve_rows: Ints, limit_rows: Ints, reserve_weight: float) -> _Data:
        """Elastic mode: each of these rows gets a slack >= 0. Beyond the paper.

        A limit's slack costs 1 a point, and that of a minimum reserve costs `reserve_weight` a kW.
        """
        soft_rows = np.concatenate([reserve_rows, limit_rows])
        count = len(soft_rows)
        relaxes = -np.eye(len(data.a))[:, soft_rows]
        prices = np.ones(count)
        prices[: len(reserve_rows)] = reserve_weight * self._p_scale
        return _Data(
            p=np.pad(data.p, (0, count)),
            q=np.concatenate([data.q, prices / self._problem.cost_scale]),
            a=np.block([[data.a, relaxes], [np.zeros((count, self._size)), -np.eye(count)]]),
            b=np.pad(data.b, (0, count)),
            cones=[*data.cones, clarabel.NonnegativeConeT(count)],
        )

    def _convex_hessian(self) -> Floats:
        """With many microgrids, a p whose own weight dwarfs all else in its row keeps only that weight.

        That changes the way to the optimum a little, and not where it is. It leaves an eighth of the work.
        """
        hessian = self._problem.expansion.hessian[self._free][:, self._free]
        diagonal = hessian.diagonal()
        decoupled = np.zeros(self._size, dtype=bool)
        if self._size > _MANY_VARIABLES:
            off_diagonal = np.abs(hessian).sum(axis=1) - diagonal
            decoupled = self._is_p & (off_diagonal < _DWARFED * diagonal)
        scale = self._scale / np.sqrt(self._problem.cost_scale)
        coupled = np.ix_(~decoupled, ~decoupled)
        scaled = np.diag(diagonal * scale**2)
        scaled[coupled] = convex((hessian * np.outer(scale, scale))[coupled])
        return scaled


def _compressed(matrix: Floats) -> csc_array:
    """The sparse form. This is several times as fast as scipy's own conversion, at this size."""
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    return csc_array((matrix[rows, columns], np.ascontiguousarray(rows), starts), shape=matrix.shape)
