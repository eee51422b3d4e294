"""The planner's AC power flow, with its first and second derivatives, for many steps at once.

With Z the inverse of the admittance matrix less the slack, the node voltages are V = w V0 + Z i, where
i = conj(s / V) are the members' currents. Iterating that needs one sparse factorisation for the whole day,
or one for each position of a transformer's tap. It holds for meshed networks and phase-shifting transformers
alike. Arrays have a column for each step.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from controllers.network.tap_matrix import TapMatrix, gathering
from scenarios.arrays import Complexes, Floats, Ints
from scenarios.model.circuit import Circuit

_MAX_ITERATIONS = 300
_TOLERANCE_PU = 1e-11


class PowerFlow:
    """Paper: the power flow equations (33) and (34), with the nodal balances (37) and (38)."""

    def __init__(self, circuit: Circuit, buses: Sequence[str]) -> None:
        """`buses` has the bus of each member."""
        self._circuit = circuit
        self.slack = circuit.slack_node
        self.nodes = circuit.node_admittance.shape[0]
        self.free = circuit.free_nodes
        self.node_of_member = np.array([circuit.node_of_bus[bus] for bus in buses])
        self._at_node = gathering(self.node_of_member, self.nodes)
        self.end_admittance = TapMatrix.of_ends(circuit)
        of_branches = self.end_admittance.combined(gathering(circuit.end_node, self.nodes))
        self.admittance = replace(of_branches, fixed=circuit.node_admittance)
        self.conductance = self.admittance.hermitian_part()
        self.jacobian = _Jacobian(self.admittance, self.free)
        self._impedances: dict[int, _Impedance] = {}  # by position

    def with_members(self, members: Ints) -> "PowerFlow":
        flow = copy(self)
        flow.node_of_member = self.node_of_member[members]
        flow._at_node = gathering(flow.node_of_member, self.nodes)
        return flow

    def slack_pu(self, taps: Ints | Floats) -> Floats:
        return self._circuit.slack_pu * self._circuit.taps.slack_factor(taps)

    def solve(self, member_kva: Complexes, taps: Ints | Floats) -> Complexes:
        """The node voltages in pu. They are NaN in a step whose injections the network cannot carry."""
        power_kva = (self._at_node @ member_kva)[self.free]
        positions = self._circuit.taps
        if self.admittance.values is None:
            return self._solve_near(positions.initial, power_kva, taps)
        nearest = np.clip(np.round(taps), positions.lowest, positions.highest).astype(int)
        voltage = np.empty((self.nodes, len(taps)), dtype=complex)
        for position in np.unique(nearest).tolist():
            at = nearest == position
            voltage[:, at] = self._solve_near(position, power_kva[:, at], taps[at])
        return voltage

    def _solve_near(self, position: int, power_kva: Complexes, taps: Ints | Floats) -> Complexes:
        """With this position's Z. What a tap beside it adds to the admittances counts as a current."""
        if position not in self._impedances:
            self._impedances[position] = _Impedance(self._circuit.at_tap(position))
        impedance = self._impedances[position]
        solution = np.full((self.nodes, len(taps)), np.nan, dtype=complex)
        steps = np.arange(len(taps))  # that have not converged, and that the arrays below hold
        slack_pu = self.slack_pu(taps)
        is_beside = self.admittance.values is not None and bool((taps != position).any())
        unloaded = impedance.unloaded * slack_pu
        voltage = unloaded
        for _ in range(_MAX_ITERATIONS):
            last = voltage
            current = np.conj(power_kva / voltage)
            if is_beside:
                current -= self._added_current(position, taps[steps], voltage, slack_pu[steps])
            voltage = unloaded + impedance.factors.solve(current)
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

    def _added_current(
        self, position: int, taps: Ints | Floats, voltage: Complexes, slack_pu: Floats
    ) -> Complexes:
        """What the network draws at these taps, less what it would at the position. Of the free nodes."""
        admittance = self.admittance
        assert admittance.values is not None
        added = admittance.values(taps) - admittance.values(np.array([position]))
        at_columns = admittance.columns @ np.insert(voltage, self.slack, slack_pu, axis=0)
        return np.asarray(admittance.rows @ (added * at_columns))[self.free]

    def exchange_kw(self, member_kva: Complexes, voltage: Complexes, taps: Ints | Floats) -> Floats:
        """The export to the main grid."""
        drawn_kva = voltage[self.slack] * np.conj(self.admittance.times(voltage, taps)[self.slack])
        return (member_kva[self.node_of_member == self.slack].sum(axis=0) - drawn_kva).real


class _Impedance:
    """Z, as the factors of its inverse, and w: the voltages without load, for 1 pu at the slack."""

    def __init__(self, circuit: Circuit) -> None:
        rows = circuit.node_admittance[circuit.free_nodes]
        self.factors = splu(rows[:, circuit.free_nodes].tocsc())
        self.unloaded = self.factors.solve(-rows[:, [circuit.slack_node]].toarray())


class Sensitivity:
    """How solved voltages move. Arrays have the axes node, step and variable.

    Differentiating conj(V) Y V = conj(s) gives Y dV + (I / conj(V)) conj(dV) = conj(ds / V). That is linear
    over the reals, and all steps together make one block-diagonal system.
    """

    def __init__(self, flow: PowerFlow, voltage: Complexes, taps: Ints | Floats) -> None:
        self._flow = flow
        self._conjugate = np.conj(voltage)
        self._taps = taps
        current = flow.admittance.times(voltage, taps)
        self._factors = flow.jacobian.factors((current / self._conjugate)[flow.free], taps)

    def to_moves(self, members: Ints, per_unit_kva: Complexes) -> Complexes:
        """dV, where variable k adds `per_unit_kva[k]` to the power of `members[k]`. That may vary by step."""
        forcing = np.zeros((*self._conjugate.shape, len(members)), dtype=complex)
        nodes = self._flow.node_of_member[members]
        moves_kva = per_unit_kva[:, None] if per_unit_kva.ndim == 1 else per_unit_kva
        forcing[nodes, :, np.arange(len(members))] = np.conj(moves_kva) / self._conjugate[nodes]
        return self._solve(forcing, "N")

    def to_change(self, member_kva: Complexes) -> Complexes:
        """dV by node and step, for one change of the first members' power together."""
        node_kva = np.zeros_like(self._conjugate)
        np.add.at(node_kva, self._flow.node_of_member[: len(member_kva)], member_kva)
        forcing = np.asarray(np.conj(node_kva) / self._conjugate, dtype=complex)
        return self._solve(forcing[..., None], "N")[..., 0]

    def per_kva(self, weights: Complexes) -> Complexes:
        """How Re(weights . V) moves with every member's kW, as the real part, and with its kvar.

        It takes one solve for each column of weights, however many members there are.
        """
        return self._adjoint(weights)[self._flow.node_of_member]

    def curvature(self, weights: Complexes, d_voltage: Complexes) -> Complexes:
        """G such that the second derivative of Re(weights . V) is H + H', with H = Re(conj(dV)' G)."""
        d_current = self._flow.admittance.times(d_voltage, self._taps)
        return np.asarray(-self._adjoint(weights[..., None]) * d_current)

    def _adjoint(self, weights: Complexes) -> Complexes:
        solved = self._solve(np.conj(weights), "T")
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

    def __init__(self, admittance: TapMatrix, free: Ints) -> None:
        inner = admittance.fixed[free][:, free]
        real = sparse.kron(inner.real, np.eye(2)) + sparse.kron(inner.imag, [[0, -1], [1, 0]])
        # The entries that move with the tap, as far as they join two free nodes.
        rows, columns = admittance.rows[free].toarray(), admittance.columns[:, free].toarray().T
        self._moving = np.flatnonzero(rows.any(axis=0) & columns.any(axis=0))
        self._values = admittance.values
        moving_rows, moving_columns = (each[:, self._moving].argmax(axis=0) for each in (rows, columns))

        marks = sparse.eye_array(len(free)) + sparse.csr_array(
            (np.ones(len(self._moving)), (moving_rows, moving_columns)), inner.shape
        )
        # The imaginary part only keeps a place for what is added in each step.
        self._block = sparse.csc_array(real + 1j * sparse.kron(marks, np.ones((2, 2))))
        self._block.sort_indices()
        self._own_places = self._places(np.arange(len(free)), np.arange(len(free)))
        self._moving_places = self._places(moving_rows, moving_columns)

    def _places(self, rows: Ints, columns: Ints) -> Ints:
        """Where the four real entries of each of these complex ones are stored, column by column."""
        block = self._block
        size = block.shape[0]
        stored = np.repeat(np.arange(size), np.diff(block.indptr)) * size + block.indices
        wanted = (2 * columns[:, None] + [0, 0, 1, 1]) * size + 2 * rows[:, None] + [0, 1, 0, 1]
        return np.searchsorted(stored, wanted.ravel())

    def factors(self, diagonal: Complexes, taps: Ints | Floats) -> "sparse.linalg.SuperLU":
        """The LU factors of one block for each step. `diagonal` is d, by node and step."""
        block = self._block
        d = diagonal.T
        steps = len(d)
        size = block.shape[0]
        step = np.arange(steps, dtype=np.int32)[:, None]
        data = np.tile(block.data.real, (steps, 1))
        data[:, self._own_places] += np.stack([d.real, d.imag, d.imag, -d.real], axis=-1).reshape(steps, -1)
        if self._values is not None:
            y = self._values(taps)[self._moving].T
            added = np.stack([y.real, y.imag, -y.imag, y.real], axis=-1).reshape(steps, -1)
            np.add.at(data, (step, self._moving_places), added)
        rows = block.indices + size * step
        starts = np.append(block.indptr[:-1] + block.nnz * step, np.int32(block.nnz * steps))
        whole = sparse.csc_array((data.ravel(), rows.ravel(), starts), (steps * size, steps * size))
        return splu(whole, permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=1)
