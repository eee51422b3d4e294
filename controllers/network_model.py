"""The network as Phase 2 sees it: branch losses, and each limit as one row."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from controllers.events import Event, unsolved_events, worst
from controllers.powerflow import PowerFlow, Sensitivity
from scenarios.arrays import Complexes, Floats
from scenarios.circuit import Circuit
from scenarios.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Limits

# A limit's excess is in points: percent of loading, with voltage scaled so that both tolerances agree.
_POINTS_PER_PU = LOADING_TOLERANCE_PERCENT / VOLTAGE_TOLERANCE_PU
# A plan passes its check at well under the excess that counts as a violation.
CHECK_POINTS = LOADING_TOLERANCE_PERCENT / 5


@dataclass(frozen=True)
class OperatingPoint:
    state: Complexes
    phasor: Complexes  # of each limit: a current or a voltage, in points
    excess: Floats  # of each limit, in points; negative where there is room
    loss_kw: Floats  # of each branch


class NetworkModel:
    """The limits are the rated branch ends, then each bus's upper voltage, then each bus's lower."""

    def __init__(self, circuit: Circuit, limits: Limits, buses: Sequence[str]) -> None:
        """`buses` has the bus of each microgrid, then of each other member."""
        self.flow, self._slack_pu, self._tap_step = (
            PowerFlow(circuit, buses),
            circuit.slack_pu,
            limits.tap_step,
        )
        self._end_voltage = self.flow.voltage[circuit.end_node]
        rated = np.flatnonzero(np.isfinite(circuit.end_rating))
        bus_of_node = {node: bus for bus, node in reversed(circuit.node_of_bus.items())}
        voltage = _POINTS_PER_PU * self.flow.voltage[list(bus_of_node)]
        self._phasor = np.vstack(
            [100 * self.flow.end_current[rated] / circuit.end_rating[rated, None], voltage, voltage]
        )
        counts = [len(rated), len(voltage), len(voltage)]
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
        slack_pu = circuit.slack_pu * (1 + taps * limits.tap_step)
        outside = np.abs(slack_pu - np.clip(slack_pu, limits.v_min_pu, limits.v_max_pu))
        self.taps: list[int] = taps[outside <= outside.min() + 1e-9].tolist()

    def operate(self, member_kva: Complexes, tap: int) -> OperatingPoint | None:
        state = self.flow.solve(member_kva, self._slack_pu * (1 + tap * self._tap_step))
        if state is None:
            return None
        phasor = self._phasor @ state
        into_ends = ((self._end_voltage @ state) * np.conj(self.flow.end_current @ state)).real
        excess = self.sign * (np.abs(phasor) - self.bound)
        return OperatingPoint(state, phasor, excess, into_ends.reshape(2, -1).sum(axis=0))

    def tightened(self, margin: Floats) -> "NetworkModel":
        """The same network with each limit nearer by its margin, in points."""
        model = copy(self)
        model.bound = np.maximum(self.bound - self.sign * margin, 0)
        return model

    def gradients(self, point: OperatingPoint) -> tuple[Floats, Floats]:
        """How each limit's excess moves with each member's kW, and with its kvar."""
        moved = self._phasor @ Sensitivity(self.flow, point.state, len(self.flow.port_of_member)).state
        along = (np.exp(-1j * np.angle(point.phasor))[:, None] * moved).real
        per_kw, per_kvar = np.hsplit(self.sign[:, None] * along, 2)
        return per_kw, per_kvar

    def exchange_kw(self, member_kva: Complexes, taps: Sequence[int]) -> Floats:
        """The export in each step. Where the power flow has no solution, the losses are left out."""
        points = ((kva, self.operate(kva, tap)) for kva, tap in zip(member_kva.T, taps, strict=True))
        return np.array(
            [kva.real.sum() if p is None else self.flow.exchange_kw(p.state) for kva, p in points]
        )

    def excess(self, member_kva: Complexes, taps: Sequence[int]) -> Floats:
        """Each limit's excess in each step: infinite in a step whose power flow has no solution."""
        points = (self.operate(kva, tap) for kva, tap in zip(member_kva.T, taps, strict=True))
        return np.array([np.full(len(self.bound), np.inf) if p is None else p.excess for p in points]).T

    def breaches(self, start: int, excess: Floats) -> list[Event]:
        """An event for each element beyond a limit, the worst first."""
        collapsed = np.isinf(excess[0])
        by_name: dict[tuple[str, str], Floats] = {}
        for name, row in zip(self._names, np.where(collapsed, 0, excess), strict=True):
            by_name[name] = np.maximum(row, by_name.get(name, 0))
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
        sensitivity = Sensitivity(self.flow, point.state, count)
        voltage, current = self._end_voltage @ point.state, self.flow.end_current @ point.state
        d_voltage, d_current = (
            self._end_voltage @ sensitivity.state,
            self.flow.end_current @ sensitivity.state,
        )
        d_ends = (np.conj(current)[:, None] * d_voltage + np.conj(voltage)[:, None] * d_current).real
        d_loss = d_ends.reshape(2, -1, 2 * count).sum(axis=0)
        slope = 2 * loss_weight * np.tile(point.loss_kw, 2)
        half = ((slope[:, None] * d_voltage).T @ np.conj(d_current)).real
        hessian = 2 * loss_weight * d_loss.T @ d_loss + half + half.T

        # Turned so that each phasor is real, a move's real part changes its size and the rest its angle.
        turn = np.exp(-1j * np.angle(point.phasor))
        d_phasor = turn[:, None] * (self._phasor @ sensitivity.state)
        pull = multipliers * self.sign
        bend = np.where(self.is_current, 0, pull / np.maximum(np.abs(point.phasor), 1))
        hessian += (bend[:, None] * d_phasor.imag).T @ d_phasor.imag
        weights = (slope * np.conj(current)) @ self._end_voltage + (
            slope * np.conj(voltage)
        ) @ self.flow.end_current
        hessian += sensitivity.curvature(weights + (pull * turn) @ self._phasor)
        return Expansion(2 * loss_weight * point.loss_kw @ d_loss, hessian, d_phasor)


@dataclass(frozen=True)
class Expansion:
    """`hessian` is the Lagrangian's, less the roundness of the current limits, which cones keep exactly."""

    gradient: Floats
    hessian: Floats
    d_phasor: Complexes
