"""The network as the AGS knows it: admittances and ratings, in plain arrays."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from scenarios.arrays import Complexes, Floats, Ints
from scenarios.model.taps import Taps


@dataclass(frozen=True, kw_only=True)
class TapChanges:
    """The entries of `end_admittance` that move with a transformer's tap."""

    ends: Ints
    nodes: Ints
    values: Complexes  # by position, from the lowest, and entry: what it adds to the circuit's own


@dataclass(frozen=True, kw_only=True)
class Circuit:
    """Voltages are in pu and powers in kVA, so a current is in kVA at 1 pu.

    Buses joined by a closed switch share a node. An open end of a branch and the star point of a
    three-winding transformer are nodes without a bus. Of B branches, branch b has the ends b and B + b.
    """

    node_of_bus: dict[str, int]
    slack_node: int
    slack_pu: float
    node_admittance: csr_array  # node currents from node voltages
    end_admittance: csr_array  # currents into the branch ends from node voltages
    end_node: Ints
    end_rating: Floats  # the current at 100 % loading; infinite where there is no limit
    end_name: tuple[str, ...]
    cut_off: frozenset[str] = frozenset()  # buses without supply. They stand at the slack, with no power
    taps: Taps = field(default_factory=Taps)
    tap_changes: TapChanges | None = None  # None if no admittance moves with the tap

    @property
    def free_nodes(self) -> Ints:
        """All but the slack."""
        return np.flatnonzero(np.arange(self.node_admittance.shape[0]) != self.slack_node)

    def at_tap(self, tap: int) -> "Circuit":
        """With the admittances that it has at this position."""
        changes = self.tap_changes
        if changes is None:
            return self
        values = changes.values[tap - self.taps.lowest]
        at_ends = csr_array((values, (changes.ends, changes.nodes)), self.end_admittance.shape)
        at_nodes = csr_array(
            (values, (self.end_node[changes.ends], changes.nodes)), self.node_admittance.shape
        )
        return replace(
            self,
            node_admittance=self.node_admittance + at_nodes,
            end_admittance=self.end_admittance + at_ends,
            tap_changes=replace(changes, values=changes.values - values),
        )

    def unloaded_pu(self, tap: int) -> Floats:
        """The size of each node's voltage at this position, with no load."""
        admittance, free = self.at_tap(tap).node_admittance, self.free_nodes
        to_slack = admittance[free][:, [self.slack_node]].toarray()[:, 0]
        v_pu = np.ones(admittance.shape[0])
        v_pu[free] = np.abs(splu(admittance[free][:, free].tocsc()).solve(-to_slack))
        return self.slack_pu * self.taps.slack_factor(np.array(tap)) * v_pu
