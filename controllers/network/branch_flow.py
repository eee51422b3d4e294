"""The circuit's branches as series impedances, which is the form that keeps a global solver accurate.

In terms of node voltages a branch's loss is the small difference of large terms, and a solver's tolerance
is larger than the loss. In terms of the branch's own flow it is r |I|^2.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Complexes, Floats, Ints
from scenarios.errors import InputError
from scenarios.model.circuit import Circuit

_ROUNDING = 1e-12  # a shunt that is a smaller part of the admittance around it is none


@dataclass(frozen=True)
class Branches:
    """From its first end, a branch is an ideal transformer, a shunt, the impedance and another shunt."""

    nodes: Ints  # a row for each end
    ratio: Complexes  # the first end's voltage over that behind the transformer
    impedance: Complexes
    shunts: Complexes  # a row for each end
    node_shunts: Complexes

    @classmethod
    def of(cls, circuit: Circuit) -> "Branches":
        nodes = circuit.end_node.reshape(2, -1)
        joined = np.flatnonzero(nodes[0] == nodes[1])
        if len(joined):
            raise InputError(
                f"the exact model cannot hold {circuit.end_name[joined[0]]}, whose ends are joined."
            )
        y_ff, y_tt, y_ft, y_tf = _admittances(circuit)
        if not np.allclose(np.abs(y_ft), np.abs(y_tf), rtol=1e-9, atol=0):
            raise InputError(
                "the exact model cannot hold an impedance that differs between its two directions."
            )
        ratio_size = np.sqrt(np.abs(y_tt / y_ff))
        series = ratio_size * np.sqrt(y_ft * y_tf)
        series *= np.sign((series * np.conj(y_tt)).real)  # the root that points the way of y_tt
        shunts = np.array([y_ff * ratio_size**2 - series, y_tt - series])

        of_branches = np.zeros(circuit.node_admittance.shape[0], dtype=complex)
        np.add.at(of_branches, nodes, [y_ff, y_tt])
        node_shunts = circuit.node_admittance.diagonal() - of_branches
        return cls(
            nodes=nodes,
            ratio=-series / y_tf,
            impedance=1 / series,
            shunts=shunts * (np.abs(shunts) > _ROUNDING * np.abs(series)),
            node_shunts=node_shunts * (np.abs(node_shunts) > _ROUNDING * np.abs(of_branches)),
        )

    @property
    def meshed(self) -> bool:
        return self.nodes.shape[1] >= len(self.node_shunts)

    def flows(self, voltage: Complexes) -> tuple[Complexes, Floats]:
        """The power into each impedance, and its current squared."""
        behind = voltage[self.nodes[0]] / self.ratio
        current = (behind - voltage[self.nodes[1]]) / self.impedance
        return behind * np.conj(current), np.abs(current) ** 2


@dataclass(frozen=True)
class TapRatios:
    """A transformer's tap, as an ideal transformer at each end of each branch. Arrays are by position."""

    w_factor: Floats  # on the square of the voltage, by end and branch
    turn: Floats  # added to the angle across the impedance, in radians, by branch

    @classmethod
    def of(cls, circuit: Circuit, taps: Sequence[int]) -> "TapRatios":
        """For these positions, against the admittances that the circuit has."""
        relative = np.array([_admittances(circuit.at_tap(tap)) for tap in taps]) / _admittances(circuit)
        relative[np.abs(relative - 1) < _ROUNDING] = 1
        w_factor = np.abs(relative[:, :2])
        if not np.allclose(w_factor.prod(axis=1), np.abs(relative[:, 3]) ** 2, rtol=1e-9, atol=0):
            raise InputError(
                "the exact model cannot hold a tap that changes more than its transformer's ratio."
            )
        return cls(w_factor=w_factor, turn=np.angle(relative[:, 3]))


def _admittances(circuit: Circuit) -> Complexes:
    """Each branch's y_ff, y_tt, y_ft and y_tf, with f for its first end and t for its second."""
    nodes = circuit.end_node.reshape(2, -1)
    ends = np.arange(nodes.size)
    own = circuit.end_admittance[ends, nodes.ravel()]
    mutual = circuit.end_admittance[ends, nodes[::-1].ravel()]
    return np.concatenate([own, mutual]).reshape(4, -1)
