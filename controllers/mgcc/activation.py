"""Reserve activation in the MGCC: what the microgrid can give in this step, and from which units."""

from dataclasses import replace

import numpy as np

from controllers.mgcc.flexibility import share_reactive_power
from controllers.mgcc.model import PlanningInputs
from controllers.protocol.messages import Headroom
from scenarios.arrays import Floats
from scenarios.model.reserve import reach_kva
from scenarios.model.set_points import SetPoints, apply_set_points, with_activation


class AvailableReserve:
    """The units as the planned set-points will find them, by the measured state and the latest forecast.

    Where an activation has gone on since the last step, a ramp may keep a generator from returning to the
    power that it would have had without it. That part is "forced", and the reserves count from there.
    """

    def __init__(self, inputs: PlanningInputs, planned: SetPoints) -> None:
        microgrid, state = inputs.microgrid, inputs.state
        forecast_kw = inputs.forecast_kw[:, 0]
        self._microgrid = microgrid
        self._planned = planned

        baseline, q_kvar = apply_set_points(microgrid, state.without_activation, planned, forecast_kw)
        back_to_baseline = with_activation(planned, baseline, 0j * q_kvar)
        nearest, _ = apply_set_points(microgrid, state, back_to_baseline, forecast_kw)
        # A generator on its way to a stop is not held up for an activation.
        stopping = np.flatnonzero(nearest.on & ~baseline.on).tolist()
        capped = microgrid.capped({row: float(nearest.p_kw[row, 0]) for row in stopping})

        self._trajectory = replace(nearest, microgrid=capped)
        self._forced_kw = (nearest.p_kw - baseline.p_kw)[:, 0]
        self._q_kvar = q_kvar.sum(keepdims=True)
        self._rise_kva, self._fall_kva = reach_kva(self._trajectory, self._q_kvar)[:, 0]

    @property
    def headroom(self) -> Headroom:
        forced_kw = float(self._forced_kw.sum())
        return Headroom(
            p_kw=float(self._trajectory.p_kw.sum()) - forced_kw,
            q_kvar=float(self._q_kvar[0]),
            rise_kw=max(float(self._rise_kva.real) + forced_kw, 0.0),
            rise_kvar=float(self._rise_kva.imag),
            fall_kw=max(float(-self._fall_kva.real) - forced_kw, 0.0),
        )

    def activate(self, asked_kw: float) -> SetPoints:
        """The set-points that add this power, or as much of it as there is."""
        microgrid, trajectory = self._microgrid, self._trajectory
        move_kw = float(np.clip(asked_kw - self._forced_kw.sum(), self._fall_kva.real, self._rise_kva.real))
        moves_kw = self._share_among_units(move_kw)
        p_kw = trajectory.p_kw + moves_kw[:, None]
        q_kvar = self._q_kvar + self._rise_kva.imag * max(move_kw, 0) / max(self._rise_kva.real, 1e-9)
        units_kvar = share_reactive_power(microgrid, p_kw, trajectory.on, q_kvar) - microgrid.load_kvar(p_kw)
        return replace(self._planned, activation_kva=self._forced_kw + moves_kw + 1j * units_kvar[:, 0])

    def _share_among_units(self, move_kw: float) -> Floats:
        """In proportion to their reserves. Renewables are turned down last."""
        up_kw, down_kw = self._trajectory.reserve_kw[..., 0]
        if move_kw > 0:
            groups_kw = [up_kw]
        else:
            renewable_kw = np.zeros_like(down_kw)
            renewable_kw[self._microgrid.renewable_rows] = down_kw[self._microgrid.renewable_rows]
            groups_kw = [down_kw - renewable_kw, renewable_kw]
        moves_kw = np.zeros_like(up_kw)
        left_kw = abs(move_kw)
        for reserve_kw in groups_kw:
            taken_kw = min(left_kw, reserve_kw.sum())
            moves_kw += np.sign(move_kw) * taken_kw * reserve_kw / max(reserve_kw.sum(), 1e-9)
            left_kw -= taken_kw
        return moves_kw
