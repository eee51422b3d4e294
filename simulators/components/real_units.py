"""A component as the real unit: what it did in a step, and whether a unit of that rating can have."""

from dataclasses import dataclass

from controllers.errors import SimulatorError
from scenarios.clock import STEP_H
from scenarios.model.devices.battery import BatteryUnit
from scenarios.model.microgrid import Microgrid

_MARGIN = 0.01  # of the rating
_SOC_MARGIN_PERCENT = 1.0
_CLEAR_SHARE = 0.1  # of the rating: a set-point that is large enough to tell the sign by
_MIRRORED_STEPS = 2


@dataclass(frozen=True, kw_only=True)
class Response:
    """None is what no component gives, and so is as the simple model has it."""

    p_kw: float | None = None  # the mean over the step, as is the next
    q_kvar: float | None = None
    soc_percent: float | None = None  # at its end
    p_max_kw: float | None = None  # the lowest during the step


class RealUnit:
    """It ends the run where the unit's model cannot be right."""

    def __init__(self, microgrid: Microgrid, name: str, label: str) -> None:
        """`label` names the components that stand for it."""
        self.row = microgrid.unit_names.index(name)
        self._name = f"{microgrid.name} {name}"
        self._label = label
        self._microgrid = microgrid
        self._low_kw, self._high_kw, self._most_kvar = microgrid.rating(self.row)
        self._size_kw = max(-self._low_kw, self._high_kw)
        self._mirrored: int | None = 0  # steps; None once it has followed the sign of a set-point

    def require_possible(self, response: Response, set_kw: float | None, when: str) -> None:
        """`set_kw` is None if the component is not told it."""
        advice = "Check the unit and the sign of its output, its parameters, and its step size"
        p_kw, q_kvar = response.p_kw, response.q_kvar
        margin_kw = _MARGIN * self._size_kw
        if p_kw is not None and not self._low_kw - margin_kw <= p_kw <= self._high_kw + margin_kw:
            rating = f"{self._name} is rated from {self._low_kw:g} to {self._high_kw:g} kW"
            raise SimulatorError(f"{self._label} gave {p_kw:.6g} kW in {when}, but {rating}. {advice}")
        if q_kvar is not None and abs(q_kvar) > self._most_kvar + _MARGIN * max(
            self._most_kvar, self._size_kw
        ):
            rating = f"{self._name} is rated for {self._most_kvar:g} kvar"
            raise SimulatorError(f"{self._label} gave {q_kvar:.6g} kvar in {when}, but {rating}. {advice}")
        if p_kw is not None and set_kw is not None and self._is_mirroring(p_kw, set_kw):
            raise SimulatorError(
                f"{self._label} gave {p_kw:.6g} kW in {when}, where {self._name} was set to {set_kw:.6g} kW. "
                "Delivered power is positive: a `scale` of -1 turns the sign"
            )

    def require_possible_soc(self, soc_percent: float, when: str) -> None:
        if not -_SOC_MARGIN_PERCENT <= soc_percent <= 100 + _SOC_MARGIN_PERCENT:
            raise SimulatorError(
                f"{self._label} leaves {self._name} at a state of charge of {soc_percent:.4g} % in {when}. "
                "Check its unit, and the capacity"
            )

    def require_same_start(self, soc_percent: float) -> None:
        """After the first step. Its rating bounds how far that can have moved the state of charge."""
        unit = self._microgrid.units[self.row]
        if not isinstance(unit, BatteryUnit):
            return
        initial_percent = unit.spec.soc_initial_percent
        reach_percent = 100 * STEP_H * self._size_kw / unit.spec.capacity_kwh
        if abs(soc_percent - initial_percent) > 2 * reach_percent + _SOC_MARGIN_PERCENT:
            raise SimulatorError(
                f"{self._label} has {self._name} at a state of charge of {soc_percent:.4g} % after one step "
                f"from soc_initial_percent = {initial_percent:g}. Check its unit, and where it starts"
            )

    def _is_mirroring(self, p_kw: float, set_kw: float) -> bool:
        """Whether it has done the opposite of each of its first set-points. Later, it may be lagging."""
        if self._mirrored is None or abs(set_kw) <= _CLEAR_SHARE * self._size_kw:
            return False
        if p_kw / set_kw > 0.5:
            self._mirrored = None
            return False
        self._mirrored += p_kw / set_kw < -0.5
        return self._mirrored >= _MIRRORED_STEPS
