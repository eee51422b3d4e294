"""The circuit's branches as series impedances, which is the form that keeps a global solver accurate.

In terms of node voltages a branch's loss is the small difference of large terms, and a solver's tolerance
is larger than the loss. In terms of the branch's own flow it is r |I|^2.
"""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Complexes, Floats, Ints
from scenarios.errors import InputError
from scenarios.model.circuit import Circuit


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
        if len(loops := np.flatnonzero(nodes[0] == nodes[1])):
            raise InputError(
                f"the exact model cannot hold {circuit.end_name[loops[0]]}, whose ends are joined."
            )
        ends = np.arange(nodes.size).reshape(2, -1)
        (ff, tt), (ft, tf) = (
            circuit.end_admittance[ends.ravel(), at.ravel()].reshape(2, -1) for at in (nodes, nodes[::-1])
        )
        if not np.allclose(np.abs(ft), np.abs(tf), rtol=1e-9, atol=0):
            raise InputError(
                "the exact model cannot hold an impedance that differs between its two directions."
            )
        size = np.sqrt(np.abs(tt / ff))
        series = size * np.sqrt(ft * tf)
        series *= np.sign((series * np.conj(tt)).real)
        own = np.zeros(circuit.node_admittance.shape[0], dtype=complex)
        np.add.at(own, nodes, [ff, tt])
        shunts = np.array([ff * size**2 - series, tt - series])
        rounding = 1e-12 * np.abs(own)
        node_shunts = circuit.node_admittance.diagonal() - own
        return cls(
            nodes,
            -series / tf,
            1 / series,
            shunts * (np.abs(shunts) > 1e-12 * np.abs(series)),
            node_shunts * (np.abs(node_shunts) > rounding),
        )

    @property
    def meshed(self) -> bool:
        return self.nodes.shape[1] >= len(self.node_shunts)

    def flows(self, voltage: Complexes) -> tuple[Complexes, Floats]:
        """The power into each impedance, and its current squared."""
        behind = voltage[self.nodes[0]] / self.ratio
        current = (behind - voltage[self.nodes[1]]) / self.impedance
        return behind * np.conj(current), np.abs(current) ** 2
