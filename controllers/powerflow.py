"""The planner's AC power flow, with its first and second derivatives.

With Z the inverse of the admittance matrix less the slack, the node voltages are
V = w V0 + Z i, where i = conj(s / V) are the members' currents. Iterating that needs one small matrix
product a pass, and holds for meshed networks and phase-shifting transformers alike.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import splu

from scenarios.arrays import Complexes, Floats
from scenarios.circuit import Circuit

_MAX_PASSES, _TOLERANCE_PU = 300, 1e-11


class PowerFlow:
    """Solves for the currents that members inject. Every voltage and branch current is linear in those."""

    def __init__(self, circuit: Circuit, buses: Sequence[str]) -> None:
        """`buses` has the bus of each member."""
        nodes, self.port_of_member = np.unique(
            [circuit.node_of_bus[bus] for bus in buses], return_inverse=True
        )
        admittance = circuit.node_admittance
        free = np.arange(admittance.shape[0]) != circuit.slack_node
        sources = np.zeros((len(free), 1 + len(nodes)), dtype=complex)
        sources[:, 0] = -admittance[:, [circuit.slack_node]].toarray().ravel()
        sources[nodes, 1 + np.arange(len(nodes))] = 1
        # Both maps act on a state: the slack voltage followed by the current at each port.
        self.voltage = np.zeros_like(sources)
        self.voltage[free] = splu(admittance[free][:, free].tocsc()).solve(sources[free])
        self.voltage[circuit.slack_node, 0] = 1
        self.end_current: Complexes = circuit.end_admittance @ self.voltage
        self.port_voltage = self.voltage[nodes]
        self._exported = np.append(0, nodes == circuit.slack_node) - (admittance @ self.voltage)[~free][0]

    def exchange_kw(self, state: Complexes) -> float:
        """The export to the main grid."""
        return float((state[0] * np.conj(self._exported @ state)).real)

    def solve(self, member_kva: Complexes, slack_pu: float) -> Complexes | None:
        """The state for one step's injections, or None if the network cannot carry them."""
        power = np.zeros(len(self.port_voltage), dtype=complex)
        np.add.at(power, self.port_of_member, member_kva)
        unloaded, impedance = self.port_voltage[:, 0] * slack_pu, self.port_voltage[:, 1:]
        voltage = unloaded
        for _ in range(_MAX_PASSES):
            current = np.conj(power / voltage)
            last, voltage = voltage, unloaded + impedance @ current
            if np.abs(voltage - last).max() < _TOLERANCE_PU:
                return np.append(slack_pu, current)
        return None


class Sensitivity:
    """How a solved state moves with the active powers of the first `count` members, then their reactive."""

    def __init__(self, flow: PowerFlow, state: Complexes, count: int) -> None:
        # Differentiating conj(i) V = s gives di + M conj(di) = conj(ds / V), which is linear over the reals.
        self._voltage, self._impedance = flow.port_voltage @ state, flow.port_voltage[:, 1:]
        m, ports = (
            (state[1:] / np.conj(self._voltage))[:, None] * np.conj(self._impedance),
            len(self._voltage),
        )
        system = np.eye(2 * ports) + np.vstack([np.hstack([m.real, m.imag]), np.hstack([m.imag, -m.real])])
        self._factors = lu_factor(system, check_finite=False)
        per_kw = np.eye(ports)[:, flow.port_of_member[:count]] / np.conj(self._voltage)[:, None]
        forcing = np.hstack([per_kw, -1j * per_kw])
        moved = lu_solve(self._factors, np.vstack([forcing.real, forcing.imag]), check_finite=False)
        self._current = moved[:ports] + 1j * moved[ports:]
        self.state: Complexes = np.vstack([np.zeros(2 * count), self._current])

    def curvature(self, weights: Complexes) -> Floats:
        """The second derivative of Re(weights . state), from one adjoint solve."""
        gradient = np.concatenate([weights[1:].real, -weights[1:].imag])
        real, imaginary = np.split(lu_solve(self._factors, gradient, trans=1, check_finite=False), 2)
        adjoint = np.conj((real + 1j * imaginary) / self._voltage)
        half = -((adjoint[:, None] * self._current).T @ np.conj(self._impedance @ self._current)).real
        return half + half.T
