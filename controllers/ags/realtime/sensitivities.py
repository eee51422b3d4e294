"""The network's limits as measured, with the slopes that the AGS's own model gives them."""

from dataclasses import dataclass

import numpy as np

from controllers.network.model import NetworkModel
from controllers.steady_state import Measurement
from scenarios.arrays import Complexes, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class MeasuredLimits:
    """Each limit is sign (|size + slopes . moves| - bound) <= 0, in the points of `NetworkModel`.

    Each phasor is turned to be real, so a slope's real part changes its size.
    """

    model: NetworkModel
    size: Floats
    per_kw: Complexes  # by limit and microgrid
    per_kvar: Complexes
    per_tap: Complexes


def measured_excess(model: NetworkModel, measurement: Measurement) -> Floats:
    """Each limit's excess in points. It is infinite if the power flow has no solution."""
    phasor = model.metered(measurement.reading.v_pu, measurement.currents)
    return np.nan_to_num(model.sign * (np.abs(phasor) - model.bound), nan=np.inf)


def linearise(
    model: NetworkModel, measurement: Measurement, member_kva: Complexes, microgrids: Ints
) -> MeasuredLimits:
    """`member_kva` is what the AGS expects. It sets only the point at which the slopes are taken.

    A current's measured phase says how much of it is active and how much reactive, whatever was expected.
    """
    taps = measurement.reading.tap + np.arange(2)
    points = model.operate_all(np.column_stack([member_kva, member_kva]), taps)
    if np.isnan(points.voltage).any():
        points = model.operate_all(np.zeros((len(member_kva), 2), dtype=complex), taps)
    point = points.at(np.array([0]))
    phasor = model.metered(measurement.reading.v_pu, measurement.currents)
    terminal = points.voltage[model.limit_node]  # by limit and tap

    slopes = np.zeros((len(phasor), 0), dtype=complex)
    if len(microgrids):
        moves_kva = np.repeat([1, 1j], len(microgrids))
        slopes = model.slopes(point, np.tile(microgrids, 2), moves_kva)[:, 0]
    # From the phase that each phasor has in the model to the one that is measured.
    turn = np.angle(point.phasor[:, 0]) - np.angle(terminal[:, 0]) - np.angle(phasor)
    per_kw, per_kvar = np.hsplit(np.exp(1j * turn)[:, None] * slopes, 2)

    # The members' powers stay as the tap moves, so a current falls as its voltage rises.
    growth = np.abs(terminal[:, 1] / terminal[:, 0]) - 1
    relative = np.where(model.is_current, -growth, growth)
    per_tap = relative * np.abs(phasor) + 0j
    if model.circuit.tap_changes is not None:
        # A transformer's tap also drives a current round any loop that it lies in.
        in_model = points.phasor * np.exp(-1j * np.angle(terminal))
        per_tap += (in_model[:, 1] - (1 + relative) * in_model[:, 0]) * np.exp(-1j * np.angle(phasor))
    return MeasuredLimits(
        model=model,
        size=np.abs(phasor),
        per_kw=per_kw,
        per_kvar=per_kvar,
        per_tap=per_tap,
    )
