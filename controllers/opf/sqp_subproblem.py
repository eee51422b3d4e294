"""One convex step of Phase 2's sequential quadratic programming (SQP), for many OPFs at once.

    minimise gradient . dx + dx' hessian dx / 2       over the move dx in the microgrids' p and q

The move stays in its box, the sum of its p keeps the minimum reserves, and the network, with every phasor
linear in dx, stays within its limits. In elastic mode the last two are soft constraints.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controllers.network.linear_limits import DenseSlopes, LinearLimits, solve_within_limits
from controllers.network.model import OperatingPoint
from controllers.opf.node_groups import NodeGroups
from controllers.opf.problem import LEAST_OBJECTIVE, LEAST_RANGE, Candidate, Opf
from controllers.solvers.box_qp import convex
from controllers.solvers.cone_programs import FAR, ConePrograms, Rows
from controllers.solvers.lockstep import Search, batched
from controllers.solvers.program import settings
from scenarios.arrays import Bools, Floats

_NEAR_POINTS = 2.0  # limits with more room than this are left out until a move would break them
_ROUNDING_POINTS = 1e-9
_FIXED = 1e-9  # kW or kvar: a narrower range is a single value
_MANY_VARIABLES = 100  # from which on a dense matrix is factorised faster in blocks
_ATTEMPTS = (settings(iterative_refinement_enable=False), settings())  # the first is a third faster
_ATTEMPTS_FOR_MANY = (settings(direct_solve_method="faer"),)
_DWARFED = 0.01  # of a Hessian's diagonal entry, for the rest of its row
_FLAT = 1e-4  # of the largest curvature
_ELASTIC_COST_SCALE = 1e-2  # points


@dataclass(frozen=True, kw_only=True)
class Move:
    dx: Floats
    multipliers: Floats  # of each limit
    promised: float  # the size of the objective's change, as the subproblem sees it
    is_concave: bool  # whether the Lagrangian is, in some direction of the microgrids' q


class _Request(NamedTuple):
    opf: Opf
    current: Candidate
    multipliers: Floats
    elastic: bool


def best_move(opf: Opf, current: Candidate, multipliers: Floats, elastic: bool) -> Search[Move | None]:
    """From `current`, with the last move's multipliers. None if no move keeps the constraints."""
    request = _Request(opf=opf, current=current, multipliers=multipliers, elastic=elastic)
    return batched(_best_moves, request, (opf.batch_key, opf.problem.trade_off is None))


def _best_moves(requests: list[_Request]) -> list[Move | None]:
    first = requests[0]
    moves = []
    for batch in first.opf.model.batches(len(requests), variables=len(first.current.x)):
        moves += _Subproblems(requests[batch]).solve()
    return moves


class _Subproblems:
    """Arrays have a row for each request. The variables are each microgrid's p, then each group's q."""

    def __init__(self, requests: list[_Request]) -> None:
        self._opfs = opfs = [request.opf for request in requests]
        self._model, self._objective = opfs[0].model, opfs[0].objective
        self._count = count = len(opfs[0].problem.p_kw)
        self._is_elastic = np.array([request.elastic for request in requests])
        self._x = np.array([request.current.x for request in requests])
        self._dp_kw = self._x[:, :count] - [opf.problem.p_kw for opf in opfs]
        self._base_kw = np.array([opf.problem.base_kw for opf in opfs])
        self._point = OperatingPoint.of_steps([request.current.point for request in requests])

        # A trade-off ties a microgrid's own q to its p.
        self._groups = NodeGroups.of(self._model, count)
        if opfs[0].problem.trade_off is not None:
            self._groups = NodeGroups.singly(count)
        self._expand(requests)

        self._members_low, self._members_high = self._power_limits()
        self._low, self._high = self._by_variable(self._members_low), self._by_variable(self._members_high)
        self._is_free = self._high > self._low
        expected = self._expected_objective(np.array([request.current.objective for request in requests]))
        self._cost_scale = np.where(self._is_elastic, _ELASTIC_COST_SCALE, expected)
        largest_dp_kw = np.where(self._is_elastic, np.inf, self._objective.largest_dp_kw(expected))
        self._scale = np.maximum(self._high - self._low, LEAST_RANGE * self._base_kw[:, None])
        self._scale[:, :count] = np.minimum(self._scale[:, :count], largest_dp_kw[:, None])

    def solve(self) -> list[Move | None]:
        size = self._low.shape[1]
        programs = ConePrograms(
            hessian=self._convex_hessian().reshape(-1, size),
            gradient=self._gradient,
            low=self._low,
            high=self._high,
            rows=[self._minimum_reserves(), *self._capability_trade_offs()],
            scale=self._scale,
            cost_scale=self._cost_scale,
            attempts=_ATTEMPTS_FOR_MANY if size > _MANY_VARIABLES else _ATTEMPTS,
        )
        limits = LinearLimits(
            model=self._model,
            idle=np.abs(self._point.phasor).T,
            slopes=DenseSlopes(self._slopes),
            bound=np.array([opf.model.bound for opf in self._opfs]),
            penalty=np.where(self._is_elastic, 1.0, np.inf)[:, None],
        )
        solution = solve_within_limits(programs, limits, self._near_limits(), tolerance=_ROUNDING_POINTS)

        dx = np.clip(solution.x, self._low, self._high)
        first_order = np.abs((self._gradient * dx).sum(axis=1))
        second_order = np.abs(dx[:, None] @ self._hessian @ dx[..., None]).ravel() / 2
        promised = (first_order + second_order).tolist()
        multipliers = np.abs(solution.shadow_prices)
        curvatures = np.linalg.eigvalsh(self._hessian[:, self._count :, self._count :])
        is_concave = (curvatures[:, 0] < -_FLAT * np.abs(curvatures[:, -1])).tolist()
        dx = self._by_microgrid(dx)
        moves: list[Move | None] = [None] * len(dx)
        for k in np.flatnonzero(solution.is_solved).tolist():
            moves[k] = Move(
                dx=dx[k], multipliers=multipliers[k], promised=promised[k], is_concave=is_concave[k]
            )
        return moves

    def _expand(self, requests: list[_Request]) -> None:
        """Take the derivatives. The network's are the same for all microgrids of a group."""
        groups = self._groups
        factor = np.array([each.opf.elastic_weight if each.elastic else 1.0 for each in requests])
        multipliers = np.array([request.multipliers for request in requests]).T
        expansion = self._model.expand(self._point, groups.first, multipliers, factor)
        columns = np.concatenate([groups.group, len(groups.first) + np.arange(len(groups.first))])
        self._slopes = expansion.slopes[..., columns]
        self._gradient = expansion.gradient[:, columns]
        self._hessian = expansion.hessian[:, columns[:, None], columns]
        p = np.arange(self._count)
        dp_slope, dp_curvature = self._objective.dp_derivatives(self._dp_kw, factor)
        self._gradient[:, p] += dp_slope
        self._hessian[:, p, p] += dp_curvature

    def _by_variable(self, dx: Floats) -> Floats:
        return np.hstack([dx[:, : self._count], self._groups.total(dx[:, self._count :])])

    def _by_microgrid(self, moves: Floats) -> Floats:
        """A group's move of q is shared by the room that its microgrids have in that direction."""
        count, groups = self._count, self._groups
        dq_kvar = moves[:, count:]
        rises = dq_kvar[:, groups.group] > 0
        room_kvar = np.where(rises, self._members_high[:, count:], -self._members_low[:, count:])
        return np.hstack([moves[:, :count], groups.shared(dq_kvar, room_kvar)])

    def _expected_objective(self, objective: Floats) -> Floats:
        """The objective jumps by many orders once dp is needed, so this allows for the dp that may be."""
        points_per_kw = np.linalg.norm(self._slopes[..., : self._count].real, axis=2)
        needed_kw = (self._point.excess.T / (points_per_kw + 1e-12)).max(axis=1)
        needed_kw = np.clip(needed_kw, 0, [opf.span_kw for opf in self._opfs])
        least = np.maximum(objective, LEAST_OBJECTIVE * self._base_kw**2)
        return np.maximum(least, self._objective.dp_weight * needed_kw**2)

    def _near_limits(self) -> Bools:
        """One that nothing moves is left out, such as the slack's at the highest tap.

        It has no room, which stalls the solver, and its multiplier could be anything.
        """
        moves = (self._slopes * self._is_free[:, None]).any(axis=2)
        return np.asarray((self._point.excess.T > -_NEAR_POINTS) & moves)

    def _power_limits(self) -> tuple[Floats, Floats]:
        """low <= dx <= high, in kW and kvar. Paper: (27) and (28)."""
        low = np.array([opf.problem.low for opf in self._opfs]) - self._x
        high = np.array([opf.problem.high for opf in self._opfs]) - self._x
        is_free = high - low > _FIXED
        return low * is_free, high * is_free

    def _minimum_reserves(self) -> Rows:
        """least <= sum of dp <= most, in kW, with each row over the scale of p. Paper: (29) and (30)."""
        count = self._count
        scale_kw = (self._scale * self._is_free)[:, :count].max(axis=1, keepdims=True)
        scale_kw[scale_kw == 0] = 1
        total_dp_kw = np.array([opf.problem.total_dp_kw for opf in self._opfs])
        sign = np.array([-1, 1])
        room_kw = sign * (total_dp_kw - self._dp_kw.sum(axis=1, keepdims=True))
        weight = np.full(len(scale_kw), np.inf)
        for k in np.flatnonzero(self._is_elastic).tolist():
            weight[k] = self._opfs[k].reserve_weight
        return Rows(
            program=np.arange(len(scale_kw)).repeat(2),
            a=(sign / scale_kw).reshape(-1, 1).repeat(count, axis=1),
            b=np.minimum(room_kw / scale_kw, FAR).ravel(),
            penalty=(weight * scale_kw[:, 0]).repeat(2),
        )

    def _capability_trade_offs(self) -> list[Rows]:
        """matrix @ x <= bounds, in kvar: the range of q depends on p. Never soft. Beyond the paper."""
        rows = []
        for k, opf in enumerate(self._opfs):
            if opf.problem.trade_off is not None:
                matrix, bounds = opf.problem.trade_off
                rows.append(Rows(program=np.full(len(bounds), k), a=matrix, b=bounds - matrix @ self._x[k]))
        return rows

    def _convex_hessian(self) -> Floats:
        """With many microgrids, a p whose own weight dwarfs all else in its row keeps only that weight.

        That changes the way to the optimum a little, and not where it is. Only the q's stay dense.
        """
        scale = self._scale / np.sqrt(self._cost_scale)[:, None]
        scales = scale[:, :, None] * scale[:, None]
        hessian = self._hessian * (self._is_free[:, :, None] & self._is_free[:, None])
        if hessian.shape[1] <= _MANY_VARIABLES:
            return convex(hessian * scales) / scales
        for matrix, its_scales in zip(hessian, scales, strict=True):
            diagonal = matrix.diagonal().copy()
            is_coupled = np.abs(matrix).sum(axis=1) - diagonal > _DWARFED * diagonal
            is_coupled[self._count :] = True
            coupled = np.ix_(is_coupled, is_coupled)
            block = convex(matrix[coupled] * its_scales[coupled]) / its_scales[coupled]
            matrix[:] = np.diag(diagonal)
            matrix[coupled] = block
        return hessian
