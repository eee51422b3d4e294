"""A user's own policy: what it is shown, and the checks on what it returns.

docs/how-to/plugins.md is the interface. Everything handed over is a copy, so a plug-in cannot alter
the run by it.
"""

from dataclasses import dataclass
from datetime import datetime
from numbers import Integral
from typing import Any

from controllers.errors import SimulatorError, blamed
from scenarios.arrays import Floats
from scenarios.model.taps import Taps
from scenarios.spec.policies import PLUGIN_ACTIONS


@dataclass(frozen=True)
class PolicyView:
    """Measurements are of the step before. Arrays span the day."""

    step: int
    time: datetime
    default: str
    exchange_kw: float
    expected_kw: float
    violated: bool
    v_pu: dict[str, float]  # by bus
    loading_percent: dict[str, float]  # by branch
    committed_kw: Floats
    buy_price: Floats
    sell_price: Floats
    shortage_price: Floats
    surplus_price: Floats


class OwnPolicy:
    METHODS = "decide", "tap"

    def __init__(self, plugin: Any) -> None:
        self._plugin = plugin
        self._who = f"the policy {type(plugin).__name__}"

    def decide(self, view: PolicyView) -> str:
        with blamed(self._who):
            action = self._plugin.decide(view) if hasattr(self._plugin, "decide") else view.default
        if not isinstance(action, str) or action not in PLUGIN_ACTIONS:
            allowed = ", ".join(PLUGIN_ACTIONS)
            raise SimulatorError(f"{self._who} decided {action!r:.40}, not one of {allowed}")
        return action

    def tap(self, view: PolicyView, planned: int, taps: Taps) -> int:
        with blamed(self._who):
            tap = self._plugin.tap(view, planned) if hasattr(self._plugin, "tap") else planned
        return checked_tap(self._who, tap, taps)


def checked_tap(who: str, tap: object, taps: Taps) -> int:
    if isinstance(tap, bool) or not isinstance(tap, Integral) or int(tap) not in taps.positions:
        raise SimulatorError(f"{who} chose the tap {tap!r:.40}, not one from {taps.lowest} to {taps.highest}")
    return int(tap)
