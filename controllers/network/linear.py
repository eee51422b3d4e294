"""The network linearised at an AC power flow of many steps, in the microgrids' p and q and in the tap.

A vector x holds each microgrid's p in kW, then each one's q in kvar, then the tap, which may lie between
two positions. Arrays have the steps first.
"""

import numpy as np

from controllers.network.model import NetworkModel, OperatingPoint
from controllers.network.power_flow import Sensitivity
from scenarios.arrays import Complexes, Floats

_TAP_DIFFERENCE = 1e-2  # positions
_RATIO_DIFFERENCE = 0.25  # likewise, for a transformer's tap, whose curvature is taken too


class LinearNetwork:
    """With dx = x - `at`, each limit's phasor is `size` + `slopes` . dx, in points, and the losses are

        loss_kw + loss_gradient . dx + dx' loss_curvature dx / 2                   kW

    The losses are V* G V, with G the Hermitian part of the admittance matrix. Their curvature is taken for a
    V that is linear in x, so it is the sum of 2 r |dI|^2 over the branches, and is convex.
    """

    def __init__(self, model: NetworkModel, x: Floats, outside_kva: Complexes) -> None:
        self.model = model
        count = x.shape[1] // 2
        taps = x[:, -1]
        member_kva, self.point = _solvable(model, x[:, :count].T + 1j * x[:, count:-1].T, outside_kva, taps)
        self.at = np.column_stack([member_kva[:count].real.T, member_kva[:count].imag.T, taps])

        voltage = self.point.voltage
        members = np.tile(np.arange(count), 2)
        self._sensitivity = Sensitivity(model.flow, voltage, taps, members, np.repeat([1, 1j], count))
        per_tap = np.zeros_like(voltage)
        if len(model.taps) > 1 and model.circuit.taps.slack_step:
            raised = model.flow.solve(member_kva, taps + _TAP_DIFFERENCE)
            per_tap = np.nan_to_num(raised - voltage) / _TAP_DIFFERENCE
        d_voltage = np.concatenate([self._sensitivity.voltage, per_tap[..., None]], axis=2)

        # Each phasor is turned to be real, so a move's real part changes its size.
        self._turn = np.exp(-1j * np.angle(self.point.phasor))
        self.size: Floats = np.abs(self.point.phasor).T
        moved = model.phasor_matrix.times(d_voltage, taps)
        self.slopes: Complexes = (self._turn[..., None] * moved).swapaxes(0, 1)

        conductance = model.flow.conductance
        self._loss_weights = 2 * np.conj(conductance.times(voltage, taps))
        self.loss_kw: Floats = self.point.loss_kw.sum(axis=0)
        self.loss_gradient: Floats = np.einsum("nt,ntv->tv", self._loss_weights, d_voltage).real
        by_step = np.conj(d_voltage).transpose(1, 2, 0)
        self.loss_curvature: Floats = 2 * (by_step @ conductance.times(d_voltage, taps).swapaxes(0, 1)).real
        if len(model.taps) > 1 and model.circuit.tap_changes is not None:
            self._add_transformer_tap(member_kva)

    def _add_transformer_tap(self, member_kva: Complexes) -> None:
        """It moves the admittances too, so its derivatives come from a power flow on either side."""
        point, step = self.point, _RATIO_DIFFERENCE
        lower, higher = (self.model.operate_all(member_kva, point.tap + way * step) for way in (-1, 1))
        self.slopes[..., -1] = np.nan_to_num(self._turn * (higher.phasor - lower.phasor)).T / (2 * step)
        lower_kw, higher_kw = lower.loss_kw.sum(axis=0), higher.loss_kw.sum(axis=0)
        self.loss_gradient[:, -1] = np.nan_to_num(higher_kw - lower_kw) / (2 * step)
        self.loss_curvature[:, -1, -1] = np.fmax(higher_kw - 2 * self.loss_kw + lower_kw, 0) / step**2

    def phasor(self, x: Floats) -> Complexes:
        """Each limit's phasor at x, by step and limit."""
        return self.size + (self.slopes @ (x - self.at)[..., None])[..., 0]

    def excess(self, x: Floats) -> Floats:
        """Each limit's excess at x, by step and limit. A voltage's size is linear, and a current's is not."""
        model = self.model
        phasor = self.phasor(x)
        size = np.where(model.is_current, np.abs(phasor), phasor.real)
        return np.asarray(model.sign * (size - model.bound))

    def loss_per_kw(self) -> Floats:
        """The marginal losses of every member's output, by member and step."""
        return self._sensitivity.per_kw(self._loss_weights)

    def cost_per_kw(self, shadow_prices: Complexes) -> Floats:
        """How Re(shadow_prices . phasors) moves with every member's output, by member and step."""
        return self._sensitivity.per_kw(
            self.model.phasor_back.times(shadow_prices.T * self._turn, self.point.tap)
        )


def _solvable(
    model: NetworkModel, microgrid_kva: Complexes, outside_kva: Complexes, taps: Floats
) -> tuple[Complexes, OperatingPoint]:
    """The powers to linearise at, and their power flow.

    A step without a solution takes the microgrids' output that cancels the others', or else no power at all.
    """
    member_kva = np.vstack([microgrid_kva, outside_kva])
    point = model.operate_all(member_kva, taps)
    each_kva = -outside_kva.sum(axis=0) / len(microgrid_kva)
    cancelling_kva = np.vstack([np.broadcast_to(each_kva, microgrid_kva.shape), outside_kva])
    for fallback_kva in cancelling_kva, 0 * member_kva:
        unsolved = np.isnan(point.voltage[0])
        if not unsolved.any():
            break
        member_kva = np.where(unsolved, fallback_kva, member_kva)
        point = model.operate_all(member_kva, taps)
    return member_kva, point
