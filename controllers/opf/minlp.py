"""One step of Phase 2 as the exact mixed-integer nonlinear program, in Pyomo.

The AC equations are in their branch-flow form, with nothing relaxed. Each variable is scaled to about 1
at the start, and has the start as its value.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.network.branch_flow import Branches
from controllers.network.model import NetworkModel
from controllers.opf.sqp import Candidate, StepProblem
from scenarios.arrays import Floats
from scenarios.spec.control import Phase2Settings

_BAND_PU = 0.3, 2.0  # of a node that is no bus, and so has no limits
_ROOM = 1.001  # of the objective: only what is no worse than the start is looked for
_ANGLE = 1.0  # the most that load turns a voltage, in radians


class Minlp:
    """`model` is the Pyomo model. Its objective is in units of `unit`."""

    def __init__(
        self,
        network: NetworkModel,
        problem: StepProblem,
        settings: Phase2Settings,
        tap: int,
        start: Candidate,
    ) -> None:
        self.model = m = pyo.ConcreteModel()
        m.x, m.rules = pyo.VarList(), pyo.ConstraintList()
        self._network, self._problem, self._start = network, problem, start
        self._branches, count = Branches.of(network.circuit), len(problem.p_kw)
        total = start.objective + settings.tap_weight * tap**2
        self.unit, most = max(total, 1e-9), _ROOM * total + 1e-9 if start.feasible else np.inf
        # The start may be beyond a limit by the planner's tolerance, and must still count as feasible.
        rating, low, high = network.limits(np.maximum(start.point.excess, 0) * start.feasible)

        m.tap = pyo.Var([k for k in network.taps if settings.tap_weight * k**2 <= most], domain=pyo.Binary)
        m.tap.set_values({k: int(k == tap) for k in m.tap})
        most_dp = np.sqrt(most / settings.curtailment_weight)
        base = np.concatenate([problem.p_kw, np.zeros(count)])
        reach = np.repeat([most_dp, np.inf], count)
        lowest, highest = np.maximum(problem.low - base, -reach), np.minimum(problem.high - base, reach)
        self._moves = [
            self._variable(*row, max(abs(row[1]), abs(row[2])))
            for row in zip(start.x - base, lowest, highest, strict=True)
        ]
        self._base, dp = base, self._moves[:count]
        bands = zip(
            np.abs(start.point.voltage),
            np.maximum(low, _BAND_PU[0]),
            np.minimum(high, _BAND_PU[1]),
            strict=True,
        )
        self._w = [self._variable(v**2, least**2, top**2) for v, least, top in bands]  # voltage squared

        m.rules.add(sum(m.tap.values()) == 1)
        slack_w = network.slack_pu(np.array(list(m.tap))) ** 2
        m.rules.add(
            self._w[network.flow.slack]
            == sum(float(w) * m.tap[k] for w, k in zip(slack_w, m.tap, strict=True))
        )
        gap_kw = start.reserve_gap_kw * start.feasible
        if problem.total_dp_kw[0] - gap_kw > lowest[:count].sum():
            m.rules.add(sum(dp) >= float(problem.total_dp_kw[0] - gap_kw))
        if problem.total_dp_kw[1] + gap_kw < highest[:count].sum():
            m.rules.add(sum(dp) <= float(problem.total_dp_kw[1] + gap_kw))
        for row, bound in zip(*problem.trade_off or ((), ()), strict=True):
            m.rules.add(
                sum(float(a) * x for a, x in zip(row, self._moves, strict=True)) <= float(bound - row @ base)
            )
        losses = self._power_flow(rating, high, np.sqrt(most))

        squares = [*losses, *(float(np.sqrt(settings.curtailment_weight)) * kw for kw in dp)]
        cost = sum(map(self._square, squares)) + sum(
            settings.tap_weight * k**2 / self.unit * m.tap[k] for k in m.tap
        )
        m.objective = pyo.Objective(expr=cost)
        if start.feasible:
            m.rules.add(cost <= most / self.unit)

    def answer(self) -> tuple[int, Floats]:
        """The tap, and the microgrids' p and q, that the variables hold."""
        x = self._base + [pyo.value(move) for move in self._moves]
        tap = max(self.model.tap, key=lambda k: self.model.tap[k].value)
        return tap, np.clip(x, self._problem.low, self._problem.high)

    def _variable(self, value: float, low: float, high: float, size: float = 1.0) -> Any:
        x, size = self.model.x.add(), float(size) or 1.0
        x.bounds = tuple(float(bound / size) if np.isfinite(bound) else None for bound in (low, high))
        x.set_value(float(np.clip(value, low, high) / size), skip_validation=True)
        return size * x

    def _square(self, amount: Any) -> Any:
        """Each square has a variable of its own, since a sum is bounded sooner term by term."""
        value = pyo.value(amount := amount / float(np.sqrt(self.unit)))
        root, square = self._variable(value, -np.inf, np.inf), self._variable(value**2, 0, np.inf)
        self.model.rules.add(root == amount)
        self.model.rules.add(root**2 <= square)
        return square

    def _power_flow(self, rating: Floats, high_pu: Floats, most_loss_kw: float) -> list[Any]:
        """Add the AC equations and the current limits. Returns each branch's loss."""
        branches, rules, w, voltage = self._branches, self.model.rules, self._w, self._start.point.voltage
        power, current2 = branches.flows(voltage)
        sizes = np.maximum(np.abs(power), max(0.05 * np.abs(power).max(), 1e-3))
        top_pu = np.minimum(high_pu, _BAND_PU[1])
        into = [[float(y.real) * w[n], float(-y.imag) * w[n]] for n, y in enumerate(branches.node_shunts)]
        turns = [
            self._variable(0, *(0, 0) if n == self._network.flow.slack else (-_ANGLE, _ANGLE))
            for n in range(len(w) * branches.meshed)
        ]
        losses = []
        for b, (first, second) in enumerate(branches.nodes.T.tolist()):
            z, (near, far), size = (
                complex(branches.impedance[b]),
                branches.shunts[:, b].tolist(),
                float(sizes[b]),
            )
            ratio, limits = float(abs(branches.ratio[b])), rating.reshape(2, -1)[:, b]
            behind, behind_pu = w[first] / ratio**2, top_pu[first] / ratio
            most = min(
                limits[0] * ratio + abs(near) * behind_pu,
                limits[1] + abs(far) * top_pu[second],
                (behind_pu + top_pu[second]) / abs(z),
                np.sqrt(most_loss_kw / z.real) if z.real > 0 and min(near.real, far.real) >= 0 else np.inf,
            )
            p, q = (
                self._variable(x, -most * behind_pu, most * behind_pu, size)
                for x in (power[b].real, power[b].imag)
            )
            i2 = self._variable(current2[b], 0, most**2, size**2)
            rules.add((p**2 + q**2 - behind * i2) / size**2 == 0)
            rules.add(1e2 * (behind - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * i2 - w[second]) == 0)
            ends = (
                (first, p + near.real * behind, q - near.imag * behind),
                (second, z.real * i2 - p + far.real * w[second], z.imag * i2 - q - far.imag * w[second]),
            )
            for (node, kw, kvar), limit in zip(ends, limits.tolist(), strict=True):
                into[node][0] += kw
                into[node][1] += kvar
                if np.isfinite(limit) and (near or far):
                    rules.add(self._defined(kw / limit) ** 2 + self._defined(kvar / limit) ** 2 <= w[node])
            if branches.meshed:  # around a loop, the angles must add up too
                angle = (
                    float(np.angle(voltage[first] / branches.ratio[b] / voltage[second]))
                    + turns[first]
                    - turns[second]
                )
                along, across = behind - z.real * p - z.imag * q, z.imag * p - z.real * q
                rules.add(1e2 * (across * pyo.cos(angle) - along * pyo.sin(angle)) == 0)
            losses.append(z.real * i2 + near.real * behind + far.real * w[second])
        self._balance(into, float(np.median(sizes)))
        return losses

    def _defined(self, amount: Any) -> Any:
        self.model.rules.add((named := self._variable(pyo.value(amount), -np.inf, np.inf)) == amount)
        return named

    def _balance(self, into: list[list[Any]], size: float) -> None:
        """At each node but the slack, what the members give goes into its branches and its shunt."""
        flow, count, outside_kva = self._network.flow, len(self._problem.p_kw), self._problem.outside_kva
        given = [float(base) + move for base, move in zip(self._base, self._moves, strict=True)]
        members = zip(
            [*given[:count], *outside_kva.real.tolist()],
            [*given[count:], *outside_kva.imag.tolist()],
            strict=True,
        )
        for node, (kw, kvar) in zip(flow.node_of_member, members, strict=True):
            into[node][0] -= kw
            into[node][1] -= kvar
        for node in flow.free:
            for rest in into[node]:
                self.model.rules.add(rest / size == 0)
