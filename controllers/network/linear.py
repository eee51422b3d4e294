"""The network linearised at an AC power flow of many steps, in the microgrids' p and q and in the tap.

A vector x holds each microgrid's p in kW, then each one's q in kvar, then the tap, which may lie between
two positions. Arrays have the steps first.
"""

from functools import cached_property

import numpy as np

from controllers.network.loss_curvature import LossCurvature, dense_curvature, sparse_curvature
from controllers.network.model import NetworkModel, OperatingPoint
from controllers.network.power_flow import Sensitivity
from scenarios.arrays import Complexes, Floats, Ints

_TAP_DIFFERENCE = 1e-2  # positions
_RATIO_DIFFERENCE = 0.25  # likewise, for a transformer's tap, whose curvature is taken too
_DENSE_UP_TO = 4.0  # times the root of the number of branches: so many microgrids


class LinearNetwork:
    """With dx = x - `at`, each limit's phasor is `size` + slopes . dx, in points, and the losses are

        loss_kw + loss_gradient . dx + dx' loss_curvature dx / 2                   kW

    Each phasor is turned to be real, so a move's real part changes its size. The slopes are never stored, as
    they would fill the memory on a large network: `times` and `of` each solve the linear power flow.
    """

    def __init__(self, model: NetworkModel, x: Floats, outside_kva: Complexes) -> None:
        self.model = model
        self._count = count = x.shape[1] // 2
        taps = x[:, -1]
        member_kva, self.point = _solvable(model, x[:, :count].T + 1j * x[:, count:-1].T, outside_kva, taps)
        self.at = np.column_stack([member_kva[:count].real.T, member_kva[:count].imag.T, taps])

        voltage = self.point.voltage
        self._sensitivity = Sensitivity(model.flow, voltage, taps)
        self._turn = np.exp(-1j * np.angle(self.point.phasor))
        self.size: Floats = np.abs(self.point.phasor).T
        self.loss_kw: Floats = self.point.loss_kw.sum(axis=0)
        # The losses are V* G V, with G the Hermitian part of the admittance matrix.
        loss_weights = 2 * np.conj(model.flow.conductance.times(voltage, taps))
        loss_per_kva = self._sensitivity.per_kva(loss_weights[..., None])[..., 0]
        self.loss_per_kw: Floats = loss_per_kva.real  # the marginal losses, by member and step

        self._voltage_per_tap = np.zeros_like(voltage)
        if len(model.taps) > 1 and model.circuit.taps.slack_step:
            raised = model.flow.solve(member_kva, taps + _TAP_DIFFERENCE)
            self._voltage_per_tap = np.nan_to_num(raised - voltage) / _TAP_DIFFERENCE
        self._per_tap = (self._turn * model.phasor_matrix.times(self._voltage_per_tap, taps)).T
        loss_per_tap = (loss_weights * self._voltage_per_tap).sum(axis=0).real
        self.loss_gradient: Floats = np.column_stack(
            [loss_per_kva[:count].real.T, loss_per_kva[:count].imag.T, loss_per_tap]
        )
        self._tap_curvature: Floats = np.zeros(len(taps))  # beyond what the voltages' move gives
        if len(model.taps) > 1 and model.circuit.tap_changes is not None:
            self._take_transformer_tap(member_kva)

    def _take_transformer_tap(self, member_kva: Complexes) -> None:
        """It moves the admittances too, so its derivatives come from a power flow on either side."""
        point, step = self.point, _RATIO_DIFFERENCE
        lower, higher = (self.model.operate_all(member_kva, point.tap + way * step) for way in (-1, 1))
        self._per_tap = np.nan_to_num(self._turn * (higher.phasor - lower.phasor)).T / (2 * step)
        lower_kw, higher_kw = lower.loss_kw.sum(axis=0), higher.loss_kw.sum(axis=0)
        self.loss_gradient[:, -1] = np.nan_to_num(higher_kw - lower_kw) / (2 * step)
        self._tap_curvature = np.fmax(higher_kw - 2 * self.loss_kw + lower_kw, 0) / step**2

    @cached_property
    def loss_curvature(self) -> LossCurvature:
        model, point, count = self.model, self.point, self._count
        per_tap = self._voltage_per_tap[..., None]
        if count > _DENSE_UP_TO * np.sqrt(len(point.loss_kw)):
            return sparse_curvature(model, point, count, per_tap, self._tap_curvature)
        d_voltage = self._sensitivity.to_moves(np.tile(np.arange(count), 2), np.repeat([1, 1j], count))
        return dense_curvature(model, point, np.dstack([d_voltage, per_tap]), self._tap_curvature)

    def times(self, dx: Floats) -> Complexes:
        """slopes . dx, by step and limit. Any further columns of dx do not count."""
        count = self._count
        d_voltage = self._sensitivity.to_change(dx[:, :count].T + 1j * dx[:, count : 2 * count].T)
        moved = self._turn * self.model.phasor_matrix.times(d_voltage, self.point.tap)
        return np.asarray(moved.T + self._per_tap * dx[:, [2 * count]])

    def of(self, step: Ints, limit: Ints) -> Complexes:
        """The slopes of these limits, each in its step. The steps must be in order."""
        if not len(step):
            return np.zeros((0, self.at.shape[1]), dtype=complex)
        place = np.arange(len(step)) - np.searchsorted(step, step)  # among the limits of its step
        chosen = np.zeros((*self._turn.shape, place.max() + 1), dtype=complex)
        chosen[limit, step, place] = self._turn[limit, step]
        weights = self.model.phasor_back.times(chosen, self.point.tap)
        along, across = (
            per_kva[: self._count, step, place].T
            for per_kva in np.dsplit(self._sensitivity.per_kva(np.dstack([weights, -1j * weights])), 2)
        )
        per_kw, per_kvar = along.real + 1j * across.real, along.imag + 1j * across.imag
        return np.column_stack([per_kw, per_kvar, self._per_tap[step, limit]])

    def phasor(self, x: Floats) -> Complexes:
        """Each limit's phasor at x, by step and limit."""
        return self.size + self.times(x - self.at)

    def most_voltage_per_kw(self) -> float:
        """The most points by which any microgrid's kW moves a voltage, in the step with the lowest one."""
        weakest = np.abs(self.point.voltage).min(axis=0).argmin(keepdims=True)
        slopes = self.model.slopes(
            self.point.at(weakest), np.arange(self._count), np.ones(self._count, complex)
        )
        return float(np.abs(slopes[~self.model.is_current]).max())

    def cost_per_kw(self, shadow_prices: Complexes) -> Floats:
        """How Re(shadow_prices . phasors) moves with every member's output, by member and step."""
        weights = self.model.phasor_back.times(shadow_prices.T * self._turn, self.point.tap)
        return self._sensitivity.per_kva(weights[..., None])[..., 0].real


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
