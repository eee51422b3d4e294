"""The network as Phase 2 sees it: branch losses, and each limit as one row. Paper: (35), (36), (39), (40).

Limits are measured in points. For a current, a point is 1 % of its rating. Voltages are scaled so that the
tolerances of the two agree.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from controllers.events import Event, unsolved_events, worst
from controllers.network.power_flow import PowerFlow, Sensitivity
from controllers.network.tap_matrix import gathering, times
from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.model.circuit import Circuit
from scenarios.model.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Limits

_POINTS_PER_PU = LOADING_TOLERANCE_PERCENT / VOLTAGE_TOLERANCE_PU
# A plan passes its check at well under the excess that counts as a violation.
CHECK_POINTS = LOADING_TOLERANCE_PERCENT / 5
_ENTRIES = 400_000  # of a sensitivity: steps are taken in as many batches as it takes to stay below this


@dataclass(frozen=True)
class OperatingPoint:
    """One step or, with a column each, many. A step whose power flow has no solution has NaN."""

    tap: Ints | Floats
    voltage: Complexes  # of each node
    phasor: Complexes  # of each limit: a current or a voltage, in points
    excess: Floats  # of each limit, in points; negative where there is room
    loss_kw: Floats  # of each branch

    @classmethod
    def of_steps(cls, points: Sequence["OperatingPoint"]) -> "OperatingPoint":
        """Single steps, side by side."""
        return cls(
            tap=np.array([point.tap for point in points], float),
            voltage=np.array([point.voltage for point in points]).T,
            phasor=np.array([point.phasor for point in points]).T,
            excess=np.array([point.excess for point in points]).T,
            loss_kw=np.array([point.loss_kw for point in points]).T,
        )

    def at(self, steps: int | slice | Ints | Bools) -> "OperatingPoint":
        """Some of its columns, or a single step."""
        return OperatingPoint(
            tap=np.asarray(self.tap[steps], float),
            voltage=self.voltage[:, steps],
            phasor=self.phasor[:, steps],
            excess=self.excess[:, steps],
            loss_kw=self.loss_kw[:, steps],
        )


@dataclass(frozen=True)
class Expansion:
    """Derivatives in each microgrid's p and then each one's q, with the steps first."""

    gradient: Floats
    hessian: Floats  # the Lagrangian's, less the curvature of the current limits, which cones keep exactly
    slopes: Complexes  # by step, limit and variable, with each phasor turned to be real


class NetworkModel:
    """The limits are the rated branch ends, then each bus's upper voltage, then each bus's lower.

    Each limit holds where its excess = sign (|phasor| - bound) is at most 0.
    """

    def __init__(
        self, circuit: Circuit, limits: Limits, buses: Sequence[str], stuck_tap: int | None = None
    ) -> None:
        """`buses` has the bus of each microgrid, then of each other member."""
        self.circuit = circuit
        self.flow = PowerFlow(circuit, buses)

        # Matrices that give currents and phasors from the node voltages, and their transposes.
        self._end_node = circuit.end_node
        self._at_node = gathering(circuit.end_node, self.flow.nodes)
        self._end_current = self.flow.end_admittance
        self._end_current_back = self._end_current.transposed()
        rated = np.flatnonzero(np.isfinite(circuit.end_rating))
        highest = _tightest_buses(circuit, limits.v_max_pu, sign=1)
        lowest = _tightest_buses(circuit, limits.v_min_pu, sign=-1)
        self._bus_nodes = np.array(list(highest))
        percent = (
            sparse.diags_array(100 / circuit.end_rating[rated]) @ gathering(rated, len(self._end_node)).T
        )
        voltage = _POINTS_PER_PU * gathering(self._bus_nodes, self.flow.nodes).T
        self.phasor_matrix = self._end_current.combined(percent).above(sparse.vstack([voltage, voltage]))
        self.phasor_back = self.phasor_matrix.transposed()

        self.limit_node = np.concatenate([circuit.end_node[rated], self._bus_nodes, self._bus_nodes])
        counts = [len(rated), len(highest), len(lowest)]
        self.is_current = np.repeat([True, False, False], counts)
        self.sign = np.repeat([1, 1, -1], counts)
        self._elements = [*(circuit.end_name[end] for end in rated), *highest.values(), *lowest.values()]
        self.bound = np.array(
            [
                *(limits.max_loading_percent[circuit.end_name[end]] for end in rated),
                *(_POINTS_PER_PU * limits.v_max_pu[bus] for bus in highest.values()),
                *(_POINTS_PER_PU * limits.v_min_pu[bus] for bus in lowest.values()),
            ]
        )
        slack_band_pu = (
            limits.v_min_pu[lowest[circuit.slack_node]],
            limits.v_max_pu[highest[circuit.slack_node]],
        )
        self.taps = self._useful_taps(*slack_band_pu) if stuck_tap is None else [stuck_tap]
        self.neutral_tap = circuit.taps.neutral

    def _useful_taps(self, low_pu: float, high_pu: float) -> list[int]:
        """The slack is a bus too, so a tap that takes it out of its band is of no use, unless all do."""
        taps = np.array(self.circuit.taps.positions)
        slack_pu = self.flow.slack_pu(taps)
        outside_pu = np.abs(slack_pu - np.clip(slack_pu, low_pu, high_pu))
        useful: list[int] = taps[outside_pu <= outside_pu.min() + 1e-9].tolist()
        return useful

    def limits(self, relaxation: Floats) -> tuple[Floats, Floats, Floats]:
        """The most current at each branch end, and each node's lowest and highest voltage in pu.

        Each limit is relaxed by so many points.
        """
        bound = self.bound + self.sign * relaxation
        rating = self.circuit.end_rating.copy()
        rating[np.isfinite(rating)] *= bound[self.is_current] / 100
        low_pu = np.zeros(self.flow.nodes)
        high_pu = np.full(self.flow.nodes, np.inf)
        upper_pu, lower_pu = np.split(bound[~self.is_current] / _POINTS_PER_PU, 2)
        low_pu[self._bus_nodes] = lower_pu
        high_pu[self._bus_nodes] = upper_pu
        return rating, low_pu, high_pu

    def operate_all(
        self, member_kva: Complexes, taps: Ints | Floats, bound: Floats | None = None
    ) -> OperatingPoint:
        """The power flow of many steps, with losses (35), currents (36), and excesses over (39) and (40).

        With a `bound` by limit and step, each step has limits of its own.
        """
        if bound is None:
            bound = self.bound[:, None]
        voltage = self.flow.solve(member_kva, taps)
        phasor = self.phasor_matrix.times(voltage, taps)
        into_ends_kw = (voltage[self._end_node] * np.conj(self._end_current.times(voltage, taps))).real
        excess = self.sign[:, None] * (np.abs(phasor) - bound)
        return OperatingPoint(
            tap=taps, voltage=voltage, phasor=phasor, excess=excess, loss_kw=_by_branch(into_ends_kw)
        )

    def batches(self, steps: int, variables: int) -> list[slice]:
        """So many steps, in batches whose derivatives in so many variables take little memory."""
        size = max(_ENTRIES // max(variables * max(len(self.bound), variables), 1), 1)
        return [slice(first, first + size) for first in range(0, steps, size)]

    def metered(self, v_pu: Mapping[str, float], currents: Mapping[str, Complexes]) -> Complexes:
        """Each limit's phasor in points, against the voltage at its node, from measurements.

        `currents` has each branch's ends in order. A bus without supply counts as being within its limits.
        """
        ends = {branch: iter(phasors.tolist()) for branch, phasors in currents.items()}
        phasor = np.empty(len(self._elements), dtype=complex)
        for limit, element in enumerate(self._elements):
            if self.is_current[limit]:
                phasor[limit] = next(ends[element])
            else:
                inside = self.bound[limit] - self.sign[limit] * _POINTS_PER_PU / 2
                phasor[limit] = _POINTS_PER_PU * v_pu[element] or inside
        return phasor

    def tightened(self, margin: Floats) -> "NetworkModel":
        """The same network with each limit nearer by its margin, in points."""
        model = copy(self)
        model.bound = np.maximum(self.bound - self.sign * margin, 0)
        return model

    def at_tap(self, tap: int) -> "NetworkModel":
        """The same network with only this tap to choose."""
        model = copy(self)
        model.taps = [tap]
        return model

    def with_members(self, members: Ints) -> "NetworkModel":
        """The same network with its members in this order."""
        model = copy(self)
        model.flow = self.flow.with_members(members)
        return model

    def slopes(self, point: OperatingPoint, members: Ints, moves_kva: Complexes) -> Complexes:
        """How each limit's phasor moves with each of these members' moves, by limit, step and member.

        Each phasor is turned to be real, so a move's real part changes its size.
        """
        d_voltage = Sensitivity(self.flow, point.voltage, point.tap).to_moves(members, moves_kva)
        moved = self.phasor_matrix.times(d_voltage, point.tap)
        return np.exp(-1j * np.angle(point.phasor))[..., None] * moved

    def gradients(self, point: OperatingPoint) -> tuple[Floats, Floats]:
        """How each limit's excess moves with each member's kW, and its kvar, by step, limit and member."""
        members, moves_kva = _p_then_q(np.arange(len(self.flow.node_of_member)))
        along = self.slopes(point, members, moves_kva).real.swapaxes(0, 1)
        per_kw, per_kvar = np.dsplit(self.sign[:, None] * along, 2)
        return per_kw, per_kvar

    def exchange_kw(self, member_kva: Complexes, taps: Ints) -> Floats:
        """The export in each step. Where the power flow has no solution, the losses are left out."""
        exchange_kw = self.flow.exchange_kw(member_kva, self.flow.solve(member_kva, taps), taps)
        return np.where(np.isnan(exchange_kw), member_kva.real.sum(axis=0), exchange_kw)

    def excess(self, member_kva: Complexes, taps: Ints) -> Floats:
        """Each limit's excess in each step: infinite in a step whose power flow has no solution."""
        return np.nan_to_num(self.operate_all(member_kva, taps).excess, nan=np.inf)

    def breaches(self, start: int, excess: Floats) -> list[Event]:
        """An event for each element beyond a limit, the worst first."""
        collapsed = np.isinf(excess[0])
        excess = np.where(collapsed, 0, excess)
        by_name: dict[tuple[str, str], Floats] = {}  # a branch has a limit at each end
        for limit in np.flatnonzero(excess.max(axis=1) > 0).tolist():
            name = self._name(limit)
            by_name[name] = np.maximum(excess[limit], by_name.get(name, 0))
        events = unsolved_events(start, collapsed)
        for (kind, element), row in sorted(by_name.items(), key=lambda item: -item[1].max()):
            unit, points_per_unit = ("%", 1.0) if kind == "loading" else ("pu", _POINTS_PER_PU)
            tolerance = 0.9 * LOADING_TOLERANCE_PERCENT / points_per_unit
            events += worst(kind, element, start, row / points_per_unit, unit, tolerance)
        return events

    def _name(self, limit: int) -> tuple[str, str]:
        """The kind of event, and its element, where this limit is broken."""
        if self.is_current[limit]:
            return "loading", self._elements[limit]
        return "overvoltage" if self.sign[limit] > 0 else "undervoltage", f"bus {self._elements[limit]}"

    def expand(
        self, point: OperatingPoint, members: Ints, multipliers: Floats, loss_weight: Floats
    ) -> Expansion:
        """Derivatives of the weighted squared losses, and of the limits, for these members."""
        sensitivity = Sensitivity(self.flow, point.voltage, point.tap)
        d_voltage = sensitivity.to_moves(*_p_then_q(members))
        # Turned so that each phasor is real, a move's real part changes its size and the rest its angle.
        turn = np.exp(-1j * np.angle(point.phasor))
        slopes = (turn[..., None] * self.phasor_matrix.times(d_voltage, point.tap)).swapaxes(0, 1)
        signed_multipliers = multipliers * self.sign[:, None]
        weights = self.phasor_back.times(signed_multipliers * turn, point.tap)
        gradient, hessian = self._derivatives(point, sensitivity, d_voltage, loss_weight, weights)

        # The size of a voltage is curved across its phasor.
        binding = np.flatnonzero(multipliers.any(axis=1) & ~self.is_current)
        if len(binding):
            across = slopes[:, binding].imag
            curvature = signed_multipliers[binding] / np.maximum(np.abs(point.phasor[binding]), 1)
            hessian += across.mT * curvature.T[:, None] @ across
        return Expansion(gradient=gradient, hessian=hessian, slopes=slopes)

    def expand_losses(self, point: OperatingPoint, count: int) -> tuple[Floats, Floats]:
        """For each of many steps, the gradient and Hessian of the squared losses in the microgrids' q."""
        sensitivity = Sensitivity(self.flow, point.voltage, point.tap)
        d_voltage = sensitivity.to_moves(np.arange(count), np.full(count, 1j))
        return self._derivatives(point, sensitivity, d_voltage, np.ones(len(point.tap)), 0 * point.voltage)

    def _derivatives(
        self,
        point: OperatingPoint,
        sensitivity: Sensitivity,
        d_voltage: Complexes,
        loss_weight: Floats,
        weights: Complexes,
    ) -> tuple[Floats, Floats]:
        """By step, the weighted squared losses' gradient, and the Hessian of those plus Re(weights . V)."""
        end_voltage = point.voltage[self._end_node]
        end_current = self._end_current.times(point.voltage, point.tap)
        d_current = self._end_current.times(d_voltage, point.tap)
        through_voltage = np.conj(end_current)[..., None] * d_voltage[self._end_node]
        through_current = np.conj(end_voltage)[..., None] * d_current
        d_loss = _by_branch((through_voltage + through_current).real).swapaxes(0, 1)  # step, branch, variable
        gradient = 2 * loss_weight[:, None] * (point.loss_kw.T[:, None] @ d_loss)[:, 0]

        # The Hessian is half + half'. Its parts are the curvature of V, that of the losses in V, and the
        # product of the losses' first derivatives.
        per_end_kw = 2 * loss_weight * np.concatenate([point.loss_kw, point.loss_kw])
        weights = weights + self._at_node @ (per_end_kw * np.conj(end_current))
        weights = weights + self._end_current_back.times(per_end_kw * np.conj(end_voltage), point.tap)
        curvature = sensitivity.curvature(weights, d_voltage)
        curvature += times(self._at_node, per_end_kw[..., None] * d_current)
        half = (
            _real_form(d_voltage).mT @ _real_form(curvature) + loss_weight[:, None, None] * d_loss.mT @ d_loss
        )
        return gradient, half + half.mT


def _tightest_buses(circuit: Circuit, limit_pu: Mapping[str, float], sign: int) -> dict[int, str]:
    """For each node, the bus whose upper limit, or with a sign of -1 whose lower one, binds first."""
    tightest: dict[int, str] = {}
    for bus, node in reversed(circuit.node_of_bus.items()):
        other = tightest.setdefault(node, bus)
        if other in circuit.cut_off or (
            bus not in circuit.cut_off and sign * limit_pu[bus] <= sign * limit_pu[other]
        ):
            tightest[node] = bus
    return tightest


def _by_branch(ends: Floats) -> Floats:
    """The sum over each branch's two ends."""
    return ends[: len(ends) // 2] + ends[len(ends) // 2 :]


def _p_then_q(members: Ints) -> tuple[Ints, Complexes]:
    """The member and the move of each variable: 1 kW of each member, then 1 kvar of each."""
    return np.tile(members, 2), np.repeat([1, 1j], len(members))


def _real_form(by_node: Complexes) -> Floats:
    """From the axes node, step and variable to step, the nodes' real then imaginary parts, and variable."""
    return np.concatenate([by_node.real, by_node.imag]).swapaxes(0, 1)
