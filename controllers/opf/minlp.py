"""One step of Phase 2 as the exact mixed-integer nonlinear program (MINLP), in Pyomo. Paper: (41).

The AC equations are in their branch-flow form, with nothing relaxed. Powers are in kW and kvar, and w is a
voltage squared, in pu. Each variable is scaled to about 1 at the start, and has the start as its value.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.network.branch_flow import Branches, TapRatios
from controllers.network.model import NetworkModel
from controllers.opf.phase2_objective import Phase2Objective
from controllers.opf.problem import LEAST_OBJECTIVE, Candidate, StepProblem
from scenarios.arrays import Floats

_LOWEST_PU, _HIGHEST_PU = 0.3, 2.0  # of a node that is no bus, and so has no limits
_ROOM = 1.001  # of the objective: only what is no worse than the start is looked for
_ANGLE = 1.0  # the most that load turns a voltage, in radians
_VOLTAGE_SCALE = 1e2  # on equations in w, so that the solver's tolerance is small enough for them


@dataclass(frozen=True)
class _Branch:
    """A branch's constants (see `Branches`), and its variables."""

    index: int
    first: int  # the node at each end
    second: int
    z: complex
    y_first: complex  # the shunt at each end
    y_second: complex
    size_kva: float  # a typical flow
    w_first: Any  # behind the transformer
    w_second: Any
    p: Any  # into the impedance
    q: Any
    i2: Any  # its current squared


class Minlp:
    """`model` is the Pyomo model. Its objective is in units of `unit`, in kW^2."""

    def __init__(
        self,
        network: NetworkModel,
        problem: StepProblem,
        *,
        objective: Phase2Objective,
        tap: int,
        start: Candidate,
    ) -> None:
        self._network = network
        self._problem = problem
        self._objective = objective
        self._start = start
        circuit = network.circuit.at_tap(tap)
        self._branches = Branches.of(circuit)
        self._count = len(problem.p_kw)
        start_total = objective.total(start.objective, tap)
        least = LEAST_OBJECTIVE * problem.base_kw**2
        self.unit = max(start_total, least)
        self._cutoff = _ROOM * start_total + least if start.feasible else np.inf
        # The start may be beyond a limit by the planner's tolerance, and must still count as feasible.
        tolerated = np.maximum(start.point.excess, 0) if start.feasible else np.zeros(len(network.bound))
        rating, low_pu, high_pu = network.limits(tolerated)
        self._rating = rating.reshape(2, -1)  # by end and branch
        self._low_pu = np.maximum(low_pu, _LOWEST_PU)
        self._high_pu = np.minimum(high_pu, _HIGHEST_PU)

        # Moves are of each microgrid's p from its report, then of its q from 0.
        self._base = np.concatenate([problem.p_kw, np.zeros(self._count)])
        reach = np.repeat([objective.largest_dp_kw(self._cutoff), np.inf], self._count)
        self._least_move = np.maximum(problem.low - self._base, -reach)
        self._most_move = np.minimum(problem.high - self._base, reach)

        self.model = pyo.ConcreteModel()
        self.model.x = pyo.VarList()
        self.model.constraints = pyo.ConstraintList()
        self.model.tap = self._tap_positions(tap)
        self._ratios = TapRatios.of(circuit, list(self.model.tap))
        self._moves = self._power_limits()
        self._w = self._voltage_limits()
        self._one_tap_position()
        self._slack_voltage()
        self._minimum_reserves()
        self._capability_trade_off()
        losses_kw = self._power_flow()
        cost = self.objective(losses_kw)
        self.model.objective = pyo.Objective(expr=cost)
        if start.feasible:
            self._add(cost <= self._cutoff / self.unit)

    def answer(self) -> tuple[int, Floats]:
        """The tap, and the microgrids' p and q, that the variables hold."""
        x = self._base + [pyo.value(move) for move in self._moves]
        tap = max(self.model.tap, key=lambda k: self.model.tap[k].value)
        return tap, np.clip(x, self._problem.low, self._problem.high)

    def objective(self, losses_kw: list[Any]) -> Any:
        """(sum of loss^2 + dp_weight sum of dp^2 + sum of tap_term(k) tap_k) / unit. Paper: (41a)."""
        root_weight = float(np.sqrt(self._objective.dp_weight))
        weighted_dp = [root_weight * dp_kw for dp_kw in self._moves[: self._count]]
        squares = sum(self._square(amount) for amount in [*losses_kw, *weighted_dp])
        tap_term = sum(self._objective.tap_term(k) / self.unit * self.model.tap[k] for k in self.model.tap)
        return squares + tap_term

    def _tap_positions(self, start_tap: int) -> Any:
        """A binary tap_k for each position k that could beat the start. Paper: theta in (31)."""
        positions = [k for k in self._network.taps if self._objective.tap_term(k) <= self._cutoff]
        return pyo.Var(positions, domain=pyo.Binary, initialize={k: int(k == start_tap) for k in positions})

    def _power_limits(self) -> list[Any]:
        """The variables dp and q, with low <= (p + dp, q) <= high as their bounds. Paper: (27) and (28)."""
        moves = zip(self._start.x - self._base, self._least_move, self._most_move, strict=True)
        return [self._variable(move, low, high, size=max(abs(low), abs(high))) for move, low, high in moves]

    def _voltage_limits(self) -> list[Any]:
        """Each node's variable w, with low^2 <= w <= high^2 as its bounds. Paper: (39)."""
        nodes = zip(np.abs(self._start.point.voltage), self._low_pu, self._high_pu, strict=True)
        return [self._variable(v_pu**2, low**2, high**2) for v_pu, low, high in nodes]

    def _one_tap_position(self) -> None:
        """sum of tap_k = 1. Paper: (32)."""
        self._add(sum(self.model.tap.values()) == 1)

    def _slack_voltage(self) -> None:
        """The slack's w = sum of tap_k (its voltage at position k)^2. Paper: (31)."""
        flow = self._network.flow
        self._add(
            self._w[flow.slack] == self._at_chosen_tap(flow.slack_pu(np.array(list(self.model.tap))) ** 2)
        )

    def _at_chosen_tap(self, values: Floats) -> Any:
        """sum of tap_k values_k, with a value for each position."""
        return sum(float(value) * self.model.tap[k] for value, k in zip(values, self.model.tap, strict=True))

    def _behind_tap(self, node: int, factors: Floats) -> Any:
        """w sum of tap_k factor_k: the node's w as a branch sees it, through any tap. Beyond the paper."""
        if (factors == 1).all():
            return self._w[node]
        low, high = self._low_pu[node] ** 2 * factors.min(), self._high_pu[node] ** 2 * factors.max()
        behind = self._variable(pyo.value(self._w[node]), low, high)
        self._add(_VOLTAGE_SCALE * (behind - self._w[node] * self._at_chosen_tap(factors)) == 0)
        return behind

    def _minimum_reserves(self) -> None:
        """least <= sum of dp <= most, unless the bounds on dp imply it. Paper: (29) and (30)."""
        count = self._count
        tolerated_kw = self._start.reserve_gap_kw if self._start.feasible else 0.0
        least_kw = float(self._problem.total_dp_kw[0] - tolerated_kw)
        most_kw = float(self._problem.total_dp_kw[1] + tolerated_kw)
        if least_kw > self._least_move[:count].sum():
            self._add(sum(self._moves[:count]) >= least_kw)
        if most_kw < self._most_move[:count].sum():
            self._add(sum(self._moves[:count]) <= most_kw)

    def _capability_trade_off(self) -> None:
        """matrix @ (p + dp, q) <= bounds: the range of q depends on p. Beyond the paper."""
        if self._problem.trade_off is None:
            return
        for row, bound in zip(*self._problem.trade_off, strict=True):
            moved = sum(float(a) * move for a, move in zip(row, self._moves, strict=True))
            self._add(moved <= float(bound - row @ self._base))

    def _power_flow(self) -> list[Any]:
        """Add the AC equations (33) to (38) and the current limits (40). Returns each branch's loss."""
        branches = self._branches
        power_kva, current2 = branches.flows(self._start.point.voltage)
        sizes_kva = np.maximum(
            np.abs(power_kva), max(0.05 * np.abs(power_kva).max(), 1e-6 * self._problem.base_kw)
        )
        # What each node's shunt and branches draw.
        drawn_kw = [float(y.real) * w for y, w in zip(branches.node_shunts, self._w, strict=True)]
        drawn_kvar = [float(-y.imag) * w for y, w in zip(branches.node_shunts, self._w, strict=True)]
        angles = self._angles() if branches.meshed else []
        losses_kw = []
        for b, size_kva in enumerate(sizes_kva.tolist()):
            branch = self._branch(b, power_kva[b], current2[b], size_kva)
            self._branch_current(branch)
            self._voltage_drop(branch)
            for end, (node, kw, kvar) in enumerate(self._end_flows(branch)):
                drawn_kw[node] += kw
                drawn_kvar[node] += kvar
                is_tapped = (self._ratios.w_factor[:, :, b] != 1).any()
                if branch.y_first or branch.y_second or is_tapped:  # otherwise the bound on i2 is the limit
                    self._current_limit(kw, kvar, self._w[node], float(self._rating[end, b]))
            if branches.meshed:
                self._angle_difference(branch, angles)
            losses_kw.append(self._loss(branch))
        self._nodal_balances(drawn_kw, drawn_kvar, float(np.median(sizes_kva)))
        return losses_kw

    def _angles(self) -> list[Any]:
        """Each node's variable for how far its voltage turns from the start, in radians. The slack's is 0."""
        limits = np.full(len(self._w), _ANGLE)
        limits[self._network.flow.slack] = 0
        return [self._variable(0, 0 - limit, limit) for limit in limits]

    def _branch(self, b: int, power_kva: complex, current2: float, size_kva: float) -> _Branch:
        """The variables p, q and i2, bounded by the ratings (40), the voltages and the cutoff."""
        first, second = self._branches.nodes[:, b].tolist()
        y_first, y_second = self._branches.shunts[:, b].tolist()
        z = complex(self._branches.impedance[b])
        ratio = float(abs(self._branches.ratio[b]))
        w_factor = self._ratios.w_factor[:, :, b]
        least_factor, most_factor = np.sqrt(w_factor.min(axis=0)), np.sqrt(w_factor.max(axis=0))
        first_pu, second_pu = self._high_pu[[first, second]] * most_factor / [ratio, 1]
        most_current = min(
            self._rating[0, b] * ratio / least_factor[0] + abs(y_first) * first_pu,
            self._rating[1, b] / least_factor[1] + abs(y_second) * second_pu,
            (first_pu + second_pu) / abs(z),
        )
        if z.real > 0 and min(y_first.real, y_second.real) >= 0:
            most_loss_kw = np.sqrt(self._cutoff)
            most_current = min(most_current, np.sqrt(most_loss_kw / z.real))
        most_kva = most_current * first_pu
        return _Branch(
            index=b,
            first=first,
            second=second,
            z=z,
            y_first=y_first,
            y_second=y_second,
            size_kva=size_kva,
            w_first=self._behind_tap(first, w_factor[:, 0]) / ratio**2,
            w_second=self._behind_tap(second, w_factor[:, 1]),
            p=self._variable(power_kva.real, -most_kva, most_kva, size_kva),
            q=self._variable(power_kva.imag, -most_kva, most_kva, size_kva),
            i2=self._variable(current2, 0, most_current**2, size_kva**2),
        )

    def _branch_current(self, branch: _Branch) -> None:
        """p^2 + q^2 = w_first i2. Paper: (36)."""
        self._add((branch.p**2 + branch.q**2 - branch.w_first * branch.i2) / branch.size_kva**2 == 0)

    def _voltage_drop(self, branch: _Branch) -> None:
        """w_second = w_first - 2 (r p + x q) + |z|^2 i2. Paper: part of (33) and (34)."""
        z = branch.z
        w_second = branch.w_first - 2 * (z.real * branch.p + z.imag * branch.q) + abs(z) ** 2 * branch.i2
        self._add(_VOLTAGE_SCALE * (w_second - branch.w_second) == 0)

    def _angle_difference(self, branch: _Branch, angles: list[Any]) -> None:
        """tan(angle across z) = (x p - r q) / (w_first - r p - x q). Paper: part of (33) and (34).

        It makes the angles add up around a loop, so a radial network does without it.
        """
        voltage, z = self._start.point.voltage, branch.z
        at_start = np.angle(
            voltage[branch.first] / self._branches.ratio[branch.index] / voltage[branch.second]
        )
        angle = float(at_start) + angles[branch.first] - angles[branch.second]
        turn = self._ratios.turn[:, branch.index]
        if turn.any():
            angle += self._at_chosen_tap(turn)
        along = branch.w_first - z.real * branch.p - z.imag * branch.q
        across = z.imag * branch.p - z.real * branch.q
        self._add(_VOLTAGE_SCALE * (across * pyo.cos(angle) - along * pyo.sin(angle)) == 0)

    def _end_flows(self, branch: _Branch) -> list[tuple[int, Any, Any]]:
        """Each end's node, and the kW and kvar into the branch there. Paper: part of (33) and (34)."""
        first_kw = branch.p + branch.y_first.real * branch.w_first
        first_kvar = branch.q - branch.y_first.imag * branch.w_first
        second_kw = branch.z.real * branch.i2 - branch.p + branch.y_second.real * branch.w_second
        second_kvar = branch.z.imag * branch.i2 - branch.q - branch.y_second.imag * branch.w_second
        return [(branch.first, first_kw, first_kvar), (branch.second, second_kw, second_kvar)]

    def _current_limit(self, kw: Any, kvar: Any, w: Any, rating: float) -> None:
        """kw^2 + kvar^2 <= rating^2 w at a branch's end, with the rating in kVA at 1 pu. Paper: (40)."""
        if np.isfinite(rating):
            self._add(self._auxiliary(kw / rating) ** 2 + self._auxiliary(kvar / rating) ** 2 <= w)

    def _loss(self, branch: _Branch) -> Any:
        """r i2 + g_first w_first + g_second w_second, in kW. Paper: (35)."""
        series_kw = branch.z.real * branch.i2
        return series_kw + branch.y_first.real * branch.w_first + branch.y_second.real * branch.w_second

    def _nodal_balances(self, drawn_kw: list[Any], drawn_kvar: list[Any], size_kva: float) -> None:
        """Members' power = what shunt and branches draw, at each node but the slack. Paper: (37), (38)."""
        flow, outside_kva = self._network.flow, self._problem.outside_kva
        x = [float(base) + move for base, move in zip(self._base, self._moves, strict=True)]
        member_kw = [*x[: self._count], *outside_kva.real.tolist()]
        member_kvar = [*x[self._count :], *outside_kva.imag.tolist()]
        for node, kw, kvar in zip(flow.node_of_member, member_kw, member_kvar, strict=True):
            drawn_kw[node] -= kw
            drawn_kvar[node] -= kvar
        for node in flow.free:
            self._add(drawn_kw[node] / size_kva == 0)
            self._add(drawn_kvar[node] / size_kva == 0)

    def _add(self, constraint: Any) -> None:
        self.model.constraints.add(constraint)

    def _variable(self, value: float, low: float, high: float, size: float = 1.0) -> Any:
        """`size` times a new variable, with these bounds and this value at the start."""
        size = float(size) or 1.0
        x = self.model.x.add()
        x.bounds = tuple(float(bound / size) if np.isfinite(bound) else None for bound in (low, high))
        x.set_value(float(np.clip(value, low, high) / size), skip_validation=True)
        return size * x

    def _auxiliary(self, amount: Any) -> Any:
        """A new variable that equals the amount."""
        variable = self._variable(pyo.value(amount), -np.inf, np.inf)
        self._add(variable == amount)
        return variable

    def _square(self, amount: Any) -> Any:
        """A variable >= amount^2 / unit. Each square has its own, as a sum is bounded sooner term by term."""
        scaled = amount / float(np.sqrt(self.unit))
        root = self._auxiliary(scaled)
        square = self._variable(pyo.value(scaled) ** 2, 0, np.inf)
        self._add(root**2 <= square)
        return square
