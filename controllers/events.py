"""Events: which soft constraint was relaxed or what went wrong, where, and by how much."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.priorities import TOLERANCE
from scenarios.arrays import Bools, Floats


@dataclass(frozen=True)
class Event:
    """`step` and `amount` are those of the worst of the `steps` that it lasted."""

    kind: str
    element: str
    step: int
    amount: float = float("nan")
    unit: str = ""
    steps: int = 1
    detail: str = ""


def worst(kind: str, element: str, start: int, amounts: Floats, unit: str, tolerance: float) -> list[Event]:
    """An event for the largest of the amounts from step `start` on, if it is beyond the tolerance."""
    beyond = np.abs(amounts) > tolerance
    if not beyond.any():
        return []
    k = int(np.abs(amounts).argmax())
    return [Event(kind, element, start + k, amount=float(amounts[k]), unit=unit, steps=int(beyond.sum()))]


def flagged(kind: str, element: str, start: int, steps: Bools) -> list[Event]:
    """An event without an amount, at the first of these steps."""
    if not steps.any():
        return []
    return [Event(kind, element, start + int(steps.argmax()), steps=int(steps.sum()))]


def unsolved_events(start: int, unsolved: Bools) -> list[Event]:
    return flagged("no_power_flow", "network", start, unsolved)


def reserve_events(
    start: int, min_reserve_kw: Floats, reserve_kw: Floats, base_kw: float, kind: str = "min_reserve"
) -> list[Event]:
    """Batteries can move a shortfall from step to step, so its mean is given beside the worst."""
    events = []
    for way, missing_kw in zip(("up", "down"), np.fmax(min_reserve_kw - reserve_kw, 0), strict=True):
        for event in worst(f"{kind}_{way}", "aggregation", start, missing_kw, "kW", TOLERANCE * base_kw):
            mean_kw = missing_kw[missing_kw > TOLERANCE * base_kw].mean()
            events.append(replace(event, detail=f"{kw_text(mean_kw)} kW on average"))
    return events


def margin_events(start: int, network_share: Floats, missing_kw: Floats, base_kw: float) -> list[Event]:
    """Where a plan keeps only a share of its chance constraints' margins, on the network or the reserves."""
    events = worst("margin", "network", start, 100 * (1 - network_share), "%", 0)
    for way, row in zip(("up", "down"), missing_kw, strict=True):
        events += worst("margin", f"{way} reserve", start, row, "kW", 2 * TOLERANCE * base_kw)
    return events


def kw_text(kw: float) -> str:
    """Two decimals, or two digits of a power too small for those."""
    return f"{kw:.2f}" if abs(kw) >= 0.05 else f"{kw:.2g}"
