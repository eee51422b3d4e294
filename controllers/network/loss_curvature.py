"""The curvature of the losses in the moves of the microgrids' p and q and of the tap. It is convex.

It is the sum of 2 r |dI|^2 over the branches. Written out in the moves, it couples every pair of microgrids,
and a solver's time grows with the cube of their number. With many, the branches' flows therefore stay as
variables, and the time grows only in proportion. The curvature sets how fast a negotiation settles, and not
where, because all moves are zero by then.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from controllers.network.model import NetworkModel, OperatingPoint
from controllers.network.tap_matrix import gathering
from controllers.solvers.cone_programs import Cone, Rows, stacked_entries
from scenarios.arrays import Complexes, Floats, Ints

_LEAST_RESISTANCE = 1e-6  # of the largest impedance, so that a loop without any has a flow of its own


@dataclass(frozen=True, kw_only=True)
class LossCurvature:
    """A symmetric matrix for each step, in kW per kW^2, as a list of entries.

    Its variables are each microgrid's move of p, then of q, then the tap's, and then any flows.
    """

    rows: Ints
    columns: Ints
    values: Floats  # by step and entry
    balance: sparse.coo_array  # times the variables, it must be zero
    most_in_p: Callable[[], Floats]  # by step: no move of the microgrids' p has a larger curvature

    @property
    def variables(self) -> int:
        return int(self.balance.shape[1])

    def equations(self, steps: int, scale_kw: float) -> list[Rows]:
        balance = self.balance
        if not balance.nnz:
            return []
        values = np.tile(balance.data / scale_kw, (steps, 1))
        a = stacked_entries(balance.row, balance.col, values, balance.shape)
        program = np.arange(steps).repeat(balance.shape[0])
        return [Rows(program=program, a=a, b=np.zeros(len(program)), cone=Cone.ZERO)]


def dense_curvature(
    model: NetworkModel, point: OperatingPoint, d_voltage: Complexes, more_in_tap: Floats
) -> LossCurvature:
    """For voltages that are linear in the moves. `d_voltage` is by node, step and move."""
    matrix = _of_voltages(model, point, d_voltage)
    matrix[:, -1, -1] += more_in_tap
    size = matrix.shape[1]
    count = size // 2
    rows, columns = np.divmod(np.arange(size**2), size)
    return LossCurvature(
        rows=rows,
        columns=columns,
        values=matrix.reshape(len(matrix), -1),
        balance=sparse.coo_array((0, size)),
        most_in_p=lambda: np.linalg.eigvalsh(matrix[:, :count, :count])[:, -1],
    )


def sparse_curvature(
    model: NetworkModel, point: OperatingPoint, count: int, voltage_per_tap: Complexes, more_in_tap: Floats
) -> LossCurvature:
    """The sum of 2 r (dP^2 + dQ^2) / |V|^2, where the branches' flows balance the moves at every node.

    In a mesh, the flows divide so that this is least.
    """
    circuit, flow = model.circuit, model.flow
    start, end = circuit.end_node.reshape(2, -1)
    admittance = circuit.end_admittance[np.arange(len(start)), start]
    is_branch = (start != end) & (admittance != 0)
    start, end, impedance = start[is_branch], end[is_branch], 1 / admittance[is_branch]
    resistance = np.maximum(impedance.real, _LEAST_RESISTANCE * np.abs(impedance).max())
    per_flow = 2 * resistance / np.abs(point.voltage[start]).T ** 2
    per_tap = _of_voltages(model, point, voltage_per_tap)[:, 0] + more_in_tap[:, None]

    leaving = (gathering(start, flow.nodes) - gathering(end, flow.nodes))[flow.free]
    fed = gathering(flow.node_of_member[:count], flow.nodes)[flow.free]
    no_tap = sparse.coo_array((len(flow.free), 1))
    balance = sparse.block_array(
        [[-fed, None, no_tap, leaving, None], [None, -fed, None, None, leaving]], format="coo"
    )

    def most_in_p() -> Floats:
        """No entry is negative, so the largest sum of a row bounds it."""
        conductance = leaving @ sparse.diags_array(1 / resistance) @ leaving.T
        row_sums = 2 * fed.T @ spsolve(conductance.tocsc(), fed @ np.ones(count))
        return np.asarray(row_sums.max() / np.abs(point.voltage).min(axis=0) ** 2)

    curved = np.arange(2 * count, balance.shape[1])
    return LossCurvature(
        rows=curved,
        columns=curved,
        values=np.hstack([per_tap, per_flow, per_flow]),
        balance=balance,
        most_in_p=most_in_p,
    )


def _of_voltages(model: NetworkModel, point: OperatingPoint, d_voltage: Complexes) -> Floats:
    """2 Re(dV* G dV) by step, with G the Hermitian part of the admittance matrix."""
    d_current = model.flow.conductance.times(d_voltage, point.tap)
    return np.asarray(2 * (np.conj(d_voltage).transpose(1, 2, 0) @ d_current.swapaxes(0, 1)).real)
