"""A call for reserve in the MGCC: what it can give in this step, and from which units."""

from dataclasses import replace

import numpy as np

from controllers.mgcc.flexibility import shared_kvar
from controllers.mgcc.model import PlanningInputs
from controllers.protocol.messages import Headroom
from scenarios.model.reserve import reach_kva
from scenarios.model.set_points import SetPoints, apply_set_points, moved


class Standby:
    """The units as the set-points will find them, by the measured state and the latest forecast.

    Where a call has gone on since the last step, a ramp may keep a generator from its uncalled power.
    That part is `forced`, and the margins are counted from there.
    """

    def __init__(self, inputs: PlanningInputs, planned: SetPoints) -> None:
        microgrid, state, forecast_kw = inputs.microgrid, inputs.state, inputs.forecast_kw[:, 0]
        self._microgrid, self._planned = microgrid, planned
        uncalled, q_kvar = apply_set_points(microgrid, state.uncalled, planned, forecast_kw)
        nearest = apply_set_points(microgrid, state, moved(planned, uncalled, 0j * q_kvar), forecast_kw)[0]
        stopping = np.flatnonzero(nearest.on & ~uncalled.on).tolist()  # and no call holds those up
        capped = microgrid.capped({row: float(nearest.p_kw[row, 0]) for row in stopping})
        self._trajectory, self._forced_kw = (
            replace(nearest, microgrid=capped),
            (nearest.p_kw - uncalled.p_kw)[:, 0],
        )
        self._q_kvar = q_kvar.sum(keepdims=True)
        [self._rise_kva], [self._fall_kva] = reach_kva(self._trajectory, self._q_kvar)

    @property
    def headroom(self) -> Headroom:
        forced_kw, rise = float(self._forced_kw.sum()), complex(self._rise_kva)
        return Headroom(
            p_kw=float(self._trajectory.p_kw.sum()) - forced_kw,
            q_kvar=float(self._q_kvar[0]),
            rise_kw=max(rise.real + forced_kw, 0.0),
            rise_kvar=rise.imag,
            fall_kw=max(float(-self._fall_kva.real) - forced_kw, 0.0),
        )

    def called(self, kw: float) -> SetPoints:
        """The units share it by their margins. Renewables are turned down last."""
        up_kw, down_kw = self._trajectory.reserve_kw[..., 0]
        kw = float(np.clip(kw - self._forced_kw.sum(), self._fall_kva.real, self._rise_kva.real))
        sun = np.zeros_like(down_kw)
        sun[self._microgrid.renewable_rows] = down_kw[self._microgrid.renewable_rows]
        extra_kw, left_kw = np.zeros_like(up_kw), abs(kw)
        for reserve_kw in [up_kw] if kw > 0 else [down_kw - sun, sun]:
            taken_kw = min(left_kw, reserve_kw.sum())
            extra_kw += np.sign(kw) * taken_kw * reserve_kw / max(reserve_kw.sum(), 1e-9)
            left_kw -= taken_kw
        q_kvar = self._q_kvar + self._rise_kva.imag * max(kw, 0) / max(self._rise_kva.real, 1e-9)
        p_kw = self._trajectory.p_kw + extra_kw[:, None]
        units_kvar = shared_kvar(
            self._microgrid, p_kw, self._trajectory.on, q_kvar
        ) - self._microgrid.load_kvar(p_kw)
        return replace(self._planned, call=self._forced_kw + extra_kw + 1j * units_kvar[:, 0])
