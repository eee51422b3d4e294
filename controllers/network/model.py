"""The network as Phase 2 sees it: branch losses, and each limit as one row."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from controllers.events import Event, unsolved_events, worst
from controllers.network.power_flow import PowerFlow, Sensitivity, gathering, times
from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.model.circuit import Circuit
from scenarios.model.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Limits

# A limit's excess is in points: percent of loading, with voltage scaled so that both tolerances agree.
_POINTS_PER_PU = LOADING_TOLERANCE_PERCENT / VOLTAGE_TOLERANCE_PU
# A plan passes its check at well under the excess that counts as a violation.
CHECK_POINTS = LOADING_TOLERANCE_PERCENT / 5


@dataclass(frozen=True)
class OperatingPoint:
    """One step or, with a column each, many. A step whose power flow has no solution has NaN."""

    voltage: Complexes  # of each node
    phasor: Complexes  # of each limit: a current or a voltage, in points
    excess: Floats  # of each limit, in points; negative where there is room
    loss_kw: Floats  # of each branch

    def at(self, steps: int | Ints | Bools | None) -> "OperatingPoint":
        """Some of its columns. None gives a single step the axis of steps."""
        return OperatingPoint(*(values[:, steps] for values in vars(self).values()))


class NetworkModel:
    """The limits are the rated branch ends, then each bus's upper voltage, then each bus's lower."""

    def __init__(
        self, circuit: Circuit, limits: Limits, buses: Sequence[str], stuck_tap: int | None = None
    ) -> None:
        """`buses` has the bus of each microgrid, then of each other member."""
        self.circuit, self.flow, self._tap_step = circuit, PowerFlow(circuit, buses), limits.tap_step
        self._end_node, self._end_current = circuit.end_node, circuit.end_admittance
        self._at_node = gathering(circuit.end_node, self.flow.nodes)
        rated = np.flatnonzero(np.isfinite(circuit.end_rating))
        bus_of_node = {node: bus for bus, node in reversed(circuit.node_of_bus.items())}
        current = sparse.diags_array(100 / circuit.end_rating[rated]) @ self._end_current[rated]
        self._bus_nodes = np.array(list(bus_of_node))
        voltage = _POINTS_PER_PU * gathering(self._bus_nodes, self.flow.nodes).T
        self._phasor = sparse.csr_array(sparse.vstack([current, voltage, voltage]))
        self._phasor_back, self._end_current_back = self._phasor.T.tocsr(), self._end_current.T.tocsr()
        counts = [len(rated), len(bus_of_node), len(bus_of_node)]
        self.is_current = np.repeat([True, False, False], counts)
        self.sign = np.repeat([1, 1, -1], counts)
        self.bound = np.repeat(
            [100, _POINTS_PER_PU * limits.v_max_pu, _POINTS_PER_PU * limits.v_min_pu], counts
        )
        self._names = [("loading", circuit.end_name[end]) for end in rated]
        self._names += [
            (kind, f"bus {bus}") for kind in ("overvoltage", "undervoltage") for bus in bus_of_node.values()
        ]
        # The slack is a bus too, so a tap that takes it out of the band is of no use, unless all do.
        taps = np.arange(-limits.max_tap, limits.max_tap + 1)
        slack_pu = self.slack_pu(taps)
        outside = np.abs(slack_pu - np.clip(slack_pu, limits.v_min_pu, limits.v_max_pu))
        self.taps: list[int] = taps[outside <= outside.min() + 1e-9].tolist()
        if stuck_tap is not None:
            self.taps = [stuck_tap]

    def slack_pu(self, taps: Ints) -> Floats:
        return self.circuit.slack_pu * (1.0 + taps * self._tap_step)

    def limits(self, slack: Floats) -> tuple[Floats, Floats, Floats]:
        """The most current at each branch end, and each node's voltage band, all eased by `slack` points."""
        bound, rating = self.bound + self.sign * slack, self.circuit.end_rating.copy()
        low, high = np.zeros(self.flow.nodes), np.full(self.flow.nodes, np.inf)
        rating[np.isfinite(rating)] *= bound[self.is_current] / 100
        high[self._bus_nodes], low[self._bus_nodes] = np.split(bound[~self.is_current] / _POINTS_PER_PU, 2)
        return rating, low, high

    def operate_all(self, member_kva: Complexes, taps: Ints) -> OperatingPoint:
        voltage = self.flow.solve(member_kva, self.slack_pu(taps))
        phasor = self._phasor @ voltage
        into_ends = (voltage[self._end_node] * np.conj(self._end_current @ voltage)).real
        excess = self.sign[:, None] * (np.abs(phasor) - self.bound[:, None])
        return OperatingPoint(voltage, phasor, excess, _by_branch(into_ends))

    def operate(self, member_kva: Complexes, tap: int) -> OperatingPoint | None:
        point = self.operate_all(member_kva[:, None], np.array([tap])).at(0)
        return None if np.isnan(point.voltage[0]) else point

    def tightened(self, margin: Floats) -> "NetworkModel":
        """The same network with each limit nearer by its margin, in points."""
        model = copy(self)
        model.bound = np.maximum(self.bound - self.sign * margin, 0)
        return model

    def at_tap(self, tap: int) -> "NetworkModel":
        model = copy(self)
        model.taps = [tap]
        return model

    def slopes(self, point: OperatingPoint, members: Ints, moves_kva: Complexes) -> Complexes:
        """How each limit's phasor moves with each of these members' moves, by limit, step and member.

        Each phasor is turned to be real, so a move's real part changes its size.
        """
        moved = times(self._phasor, Sensitivity(self.flow, point.voltage, members, moves_kva).voltage)
        return np.exp(-1j * np.angle(point.phasor))[..., None] * moved

    def gradients(self, point: OperatingPoint) -> tuple[Floats, Floats]:
        """How each limit's excess moves with each member's kW, and with its kvar."""
        variables = _p_then_q(len(self.flow.node_of_member))
        along = self.slopes(point.at(None), *variables)[:, 0].real
        per_kw, per_kvar = np.hsplit(self.sign[:, None] * along, 2)
        return per_kw, per_kvar

    def exchange_kw(self, member_kva: Complexes, taps: Ints) -> Floats:
        """The export in each step. Where the power flow has no solution, the losses are left out."""
        exchange_kw = self.flow.exchange_kw(member_kva, self.operate_all(member_kva, taps).voltage)
        return np.where(np.isnan(exchange_kw), member_kva.real.sum(axis=0), exchange_kw)

    def excess(self, member_kva: Complexes, taps: Ints) -> Floats:
        """Each limit's excess in each step: infinite in a step whose power flow has no solution."""
        return np.nan_to_num(self.operate_all(member_kva, taps).excess, nan=np.inf)

    def breaches(self, start: int, excess: Floats) -> list[Event]:
        """An event for each element beyond a limit, the worst first."""
        collapsed = np.isinf(excess[0])
        by_name: dict[tuple[str, str], Floats] = {}
        for k in np.flatnonzero((solved := np.where(collapsed, 0, excess)).max(axis=1) > 0):
            by_name[self._names[k]] = np.maximum(solved[k], by_name.get(self._names[k], 0))
        events = unsolved_events(start, collapsed)
        for (kind, element), row in sorted(by_name.items(), key=lambda item: -item[1].max()):
            unit, points = ("%", 1.0) if kind == "loading" else ("pu", _POINTS_PER_PU)
            events += worst(
                kind, element, start, row / points, unit, 0.9 * LOADING_TOLERANCE_PERCENT / points
            )
        return events

    def expand(
        self, point: OperatingPoint, count: int, multipliers: Floats, loss_weight: float
    ) -> "Expansion":
        """Derivatives of the weighted squared losses, and of the limits, in the microgrids' p and q."""
        sensitivity = Sensitivity(self.flow, point.voltage[:, None], *_p_then_q(count))
        # Turned so that each phasor is real, a move's real part changes its size and the rest its angle.
        turn, pull = np.exp(-1j * np.angle(point.phasor)), multipliers * self.sign
        d_phasor = turn[:, None] * (self._phasor @ sensitivity.voltage[:, 0])
        weights = self._phasor_back @ (pull * turn)
        [gradient], [hessian] = self._derivatives(point.at(None), sensitivity, loss_weight, weights[:, None])
        bent = np.flatnonzero(pull * ~self.is_current)
        across = d_phasor[bent].imag
        hessian += across.T * (pull[bent] / np.maximum(np.abs(point.phasor[bent]), 1)) @ across
        return Expansion(gradient, hessian, d_phasor)

    def expand_losses(self, point: OperatingPoint, count: int) -> tuple[Floats, Floats]:
        """For each of many steps, the gradient and Hessian of the squared losses in the microgrids' q."""
        sensitivity = Sensitivity(self.flow, point.voltage, np.arange(count), np.full(count, 1j))
        return self._derivatives(point, sensitivity, 1.0, 0 * point.voltage)

    def _derivatives(
        self, point: OperatingPoint, sensitivity: Sensitivity, loss_weight: float, weights: Complexes
    ) -> tuple[Floats, Floats]:
        """The weighted squared losses' gradient, and the Hessian of those plus Re(weights . V)."""
        voltage, current = point.voltage[self._end_node], self._end_current @ point.voltage
        d_voltage, d_current = sensitivity.voltage, times(self._end_current, sensitivity.voltage)
        d_ends = (
            np.conj(current)[..., None] * d_voltage[self._end_node] + np.conj(voltage)[..., None] * d_current
        )
        d_loss = _by_branch(d_ends.real).swapaxes(0, 1)  # by step, branch and variable
        slope = 2 * loss_weight * np.concatenate([point.loss_kw, point.loss_kw])
        weights = weights + self._at_node @ (slope * np.conj(current))
        weights = weights + self._end_current_back @ (slope * np.conj(voltage))
        pulled = sensitivity.bending(weights)
        pulled += times(self._at_node, slope[..., None] * d_current)
        left, right = (np.concatenate([each.real, each.imag]).swapaxes(0, 1) for each in (d_voltage, pulled))
        half = left.mT @ right + loss_weight * d_loss.mT @ d_loss
        return 2 * loss_weight * (point.loss_kw.T[:, None] @ d_loss)[:, 0], half + half.mT


def _by_branch(ends: Floats) -> Floats:
    return ends[: len(ends) // 2] + ends[len(ends) // 2 :]


def _p_then_q(count: int) -> tuple[Ints, Complexes]:
    return np.arange(2 * count) % count, np.repeat([1, 1j], count)


@dataclass(frozen=True)
class Expansion:
    """`hessian` is the Lagrangian's, less the roundness of the current limits, which cones keep exactly."""

    gradient: Floats
    hessian: Floats
    d_phasor: Complexes
