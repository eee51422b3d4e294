"""The record of what gave way, where and by how much."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.priorities import TOLERANCE_KW
from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from scenarios.model.physics import Trajectory


@dataclass(frozen=True)
class Event:
    """Something that gave way or went wrong: in how many steps, and by how much in the worst of them."""

    kind: str
    element: str
    step: int
    amount: float = float("nan")
    unit: str = ""
    steps: int = 1
    detail: str = ""


def worst(
    kind: str, element: str, start: int, amounts: Floats, unit: str = "kW", tolerance: float = TOLERANCE_KW
) -> list[Event]:
    """An event for the largest of the amounts from step `start` on, if it is beyond the tolerance."""
    k, beyond = int(np.abs(amounts).argmax()), np.abs(amounts) > tolerance
    return (
        [Event(kind, element, start + k, float(amounts[k]), unit, int(beyond.sum()))] if beyond.any() else []
    )


def flagged(kind: str, element: str, start: int, steps: Bools) -> list[Event]:
    """An event without an amount, at the first of these steps."""
    return [Event(kind, element, start + int(steps.argmax()), steps=int(steps.sum()))] if steps.any() else []


def unsolved_events(start: int, unsolved: Bools) -> list[Event]:
    return flagged("no_power_flow", "network", start, unsolved)


def reserve_events(
    start: int, min_reserve_kw: Floats, reserve_kw: Floats, kind: str = "min_reserve"
) -> list[Event]:
    """Batteries can move a shortfall from step to step, so its mean is given beside the worst."""
    return [
        replace(event, detail=f"{missing_kw[missing_kw > TOLERANCE_KW].mean():.2f} kW on average")
        for way, missing_kw in zip(("up", "down"), np.fmax(min_reserve_kw - reserve_kw, 0), strict=True)
        for event in worst(f"{kind}_{way}", "aggregation", start, missing_kw)
    ]


def margin_events(start: int, network_share: Floats, missing_kw: Floats) -> list[Event]:
    """Where the policy `robust` keeps only a share of its network margins, or lacks some on the reserves."""
    events = worst("margin", "network", start, 100 * (1 - network_share), "%", 0)
    for way, row in zip(("up", "down"), missing_kw, strict=True):
        events += worst("margin", f"{way} reserve", start, row, tolerance=2 * TOLERANCE_KW)
    return events


def microgrid_events(trajectory: Trajectory, available_kw: Floats, end_kwh: Floats | None) -> list[Event]:
    """Sun and load that were cut, broken output limits, and batteries that miss the charge to `end` with."""
    microgrid, start, p_kw = trajectory.microgrid, trajectory.start.step, trajectory.p_kw
    name, last, least_kwh = microgrid.name, start + p_kw.shape[1] - 1, TOLERANCE_KW * STEP_H
    events = worst("curtailment", name, start, microgrid.curtailed_kw(p_kw, available_kw))
    events += worst("shedding", name, start, microgrid.shed_kw(p_kw, available_kw))
    events += worst("output_limit", name, start, microgrid.excess_kw(p_kw.sum(axis=0)))
    for load, kwh in zip(microgrid.shiftable_loads, trajectory.unserved_kwh, strict=True):
        events += worst("unserved", f"{name} {load.name}", start, kwh, "kWh", least_kwh)
    for k, battery in enumerate(microgrid.batteries if end_kwh is not None else ()):
        assert end_kwh is not None
        error_kwh = trajectory.stored_kwh[k, -1:] - end_kwh[k]
        events += worst("end_charge", f"{name} {battery.name}", last, error_kwh, "kWh", least_kwh)
    return events
