"""A policy, an MGCC and a forecaster to start your own from. docs/plugins.md lists what each is shown."""

from collections.abc import Callable
from typing import Any

Message = dict[str, Any]


class WhenItCosts:
    """Trade again once the imbalance costs more than `eur_per_h`, and re-plan after a violation."""

    def __init__(self, eur_per_h: float) -> None:
        self.eur_per_h = eur_per_h

    def decide(self, view: Any) -> str:
        last = view.step - 1
        off_kw = view.exchange_kw - view.committed_kw[last]
        spread = view.shortage_price[last] - view.surplus_price[last]
        if abs(off_kw) * spread > self.eur_per_h:
            return "reschedule"
        return "replan" if view.violated else view.default


class Shrewd:
    """Wants more for its up reserve than the built-in MGCC, and lets a battery take up errors at once."""

    def __init__(self, markup: float, battery: str) -> None:
        self.markup, self.battery, self.expected_kw = markup, battery, 0.0

    def answer(self, view: Any, request: Message, default: Callable[[Message], Message]) -> Message:
        if request["kind"] == "Bid":
            request["terms"]["price"][1] -= self.markup  # the rows are energy, up reserve and down reserve
        return default(request)

    def set_points(self, view: Any, planned: Message) -> Message:
        """Half of what the load drew beyond its forecast in the last step comes from the battery now."""
        extra_kw = self.expected_kw - view.measured_kw["load"] if view.measured_kw else 0.0
        self.expected_kw = view.forecast_kw["load"][0]
        return {self.battery: {"p_kw": planned[self.battery]["p_kw"] + extra_kw / 2}}


class RecentRatio:
    """Scales a load's day-ahead forecast by how the last few steps compared with it."""

    def __init__(self, steps: int) -> None:
        self.steps = steps

    def forecast(self, view: Any) -> Any:
        recent = slice(max(view.step - self.steps, 0), view.step)
        expected_kw = view.day_ahead_kw[recent].sum()
        if view.kind != "load" or expected_kw == 0:
            return view.default_kw
        ahead_kw = view.day_ahead_kw[view.step :][: len(view.default_kw)]
        return ahead_kw * view.measured_kw[recent].sum() / expected_kw
