"""The network as the AGS knows it: admittances and ratings, in plain arrays."""

from dataclasses import dataclass

from scipy.sparse import csr_array

from scenarios.arrays import Floats, Ints


@dataclass(frozen=True)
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
