"""The planner's AC power flow, with its first and second derivatives, for many steps at once.

With Z the inverse of the admittance matrix less the slack, the node voltages are V = w V0 + Z i, where
i = conj(s / V) are the members' currents. Iterating that needs one sparse factorisation for the whole day,
and holds for meshed networks and phase-shifting transformers alike. Arrays have a column for each step.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from scenarios.arrays import Complexes, Floats, Ints
from scenarios.model.circuit import Circuit

_MAX_ITERATIONS = 300
_TOLERANCE_PU = 1e-11


class PowerFlow:
    """Paper: the power flow equations (33) and (34), with the nodal balances (37) and (38)."""

    def __init__(self, circuit: Circuit, buses: Sequence[str]) -> None:
        """`buses` has the bus of each member."""
        self.admittance = circuit.node_admittance
        self.conductance = sparse.csr_array((self.admittance + self.admittance.conj().T) / 2)
        self.slack = circuit.slack_node
        self.nodes = self.admittance.shape[0]
        self.node_of_member = np.array([circuit.node_of_bus[bus] for bus in buses])
        self._at_node = gathering(self.node_of_member, self.nodes)
        self.free = np.flatnonzero(np.arange(self.nodes) != self.slack)  # the other nodes
        inner = self.admittance[self.free][:, self.free].tocsc()
        self._factors = splu(inner)
        to_slack = self.admittance[self.free][:, [self.slack]].toarray()
        self._unloaded = self._factors.solve(-to_slack)  # w: the voltages without load, for 1 pu at the slack
        self.jacobian = _Jacobian(inner)

    def solve(self, member_kva: Complexes, slack_pu: Floats) -> Complexes:
        """The node voltages in pu. They are NaN in a step whose injections the network cannot carry."""
        solution = np.full((self.nodes, len(slack_pu)), np.nan, dtype=complex)
        steps = np.arange(len(slack_pu))  # that have not converged, and that the arrays below hold
        power_kva = (self._at_node @ member_kva)[self.free]
        unloaded = self._unloaded * slack_pu
        voltage = unloaded
        for _ in range(_MAX_ITERATIONS):
            last = voltage
            voltage = unloaded + self._factors.solve(np.conj(power_kva / voltage))
            done = np.abs(voltage - last).max(axis=0) < _TOLERANCE_PU
            if not done.any():
                continue
            solution[self.free[:, None], steps[done]] = voltage[:, done]
            solution[self.slack, steps[done]] = slack_pu[steps[done]]
            if done.all():
                break
            steps = steps[~done]
            power_kva = power_kva[:, ~done]
            unloaded = unloaded[:, ~done]
            voltage = voltage[:, ~done]
        return solution

    def exchange_kw(self, member_kva: Complexes, voltage: Complexes) -> Floats:
        """The export to the main grid."""
        drawn_kva = voltage[self.slack] * np.conj((self.admittance @ voltage)[self.slack])
        return (member_kva[self.node_of_member == self.slack].sum(axis=0) - drawn_kva).real


class Sensitivity:
    """How solved voltages move. `voltage` has the axes node, step and variable.

    Differentiating conj(V) Y V = conj(s) gives Y dV + (I / conj(V)) conj(dV) = conj(ds / V). That is linear
    over the reals, and all steps together make one block-diagonal system.
    """

    def __init__(self, flow: PowerFlow, voltage: Complexes, members: Ints, per_unit_kva: Complexes) -> None:
        """Variable k adds `per_unit_kva[k]` to the power of `members[k]`. That may vary by step."""
        self._flow = flow
        self._conjugate = np.conj(voltage)
        current = flow.admittance @ voltage
        self._factors = flow.jacobian.factors((current / self._conjugate)[flow.free])
        forcing = np.zeros((*voltage.shape, len(members)), dtype=complex)
        nodes = flow.node_of_member[members]
        forcing[nodes, :, np.arange(len(members))] = (
            np.conj(per_unit_kva).reshape(len(members), -1) / self._conjugate[nodes]
        )
        self.voltage = self._solve(forcing, "N")

    def curvature(self, weights: Complexes) -> Complexes:
        """G such that the second derivative of Re(weights . V) is H + H', with H = Re(conj(dV)' G)."""
        return np.asarray(-self._adjoint(weights) * times(self._flow.admittance, self.voltage))

    def per_kw(self, weights: Complexes) -> Floats:
        """How Re(weights . V) moves with a kW of every member, by member and step. It takes one solve."""
        return self._adjoint(weights)[self._flow.node_of_member, :, 0].real

    def _adjoint(self, weights: Complexes) -> Complexes:
        solved = self._solve(np.conj(weights)[..., None], "T")
        return np.asarray(np.conj(solved) / self._conjugate[..., None])

    def _solve(self, given: Complexes, trans: str) -> Complexes:
        """Solve that system, or with `trans` "T" its transpose. Arrays are by node, step and variable."""
        free = self._flow.free
        _, steps, count = given.shape
        reals = np.ascontiguousarray(given[free].T).view(float).reshape(count, -1)
        solved = np.ascontiguousarray(self._factors.solve(reals.T, trans).T).view(complex)
        solution = np.zeros_like(given)
        solution[free] = solved.reshape(count, steps, len(free)).T
        return solution


class _Jacobian:
    """The real form of dV -> Y dV + d conj(dV), with each node's two parts side by side."""

    def __init__(self, admittance: sparse.csc_array) -> None:
        nodes = admittance.shape[0]
        real = sparse.kron(admittance.real, np.eye(2)) + sparse.kron(admittance.imag, [[0, -1], [1, 0]])
        own = sparse.kron(sparse.eye_array(nodes), np.ones((2, 2)))
        self._block = sparse.csc_array(real + 1j * own)  # the imaginary part only marks where d goes
        self._block.sort_indices()
        self._own = np.flatnonzero(self._block.data.imag)

    def factors(self, diagonal: Complexes) -> "sparse.linalg.SuperLU":
        """The LU factors of one block for each step. `diagonal` is d, by node and step."""
        block = self._block
        d = diagonal.T
        steps = len(d)
        size = block.shape[0]
        step = np.arange(steps, dtype=np.int32)[:, None]
        data = np.tile(block.data.real, (steps, 1))
        data[:, self._own] += np.stack([d.real, d.imag, d.imag, -d.real], axis=-1).reshape(steps, -1)
        rows = block.indices + size * step
        starts = np.append(block.indptr[:-1] + block.nnz * step, np.int32(block.nnz * steps))
        whole = sparse.csc_array((data.ravel(), rows.ravel(), starts), (steps * size, steps * size))
        return splu(whole, permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=1)


def gathering(places: Ints, count: int) -> sparse.csr_array:
    """The matrix that adds up entries by their place."""
    return sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), (count, len(places)))


def times(matrix: sparse.csr_array, array: Complexes) -> Complexes:
    """A matrix applied along the first of several axes."""
    return np.asarray(matrix @ array.reshape(len(array), -1)).reshape(-1, *array.shape[1:])
