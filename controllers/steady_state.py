"""What a real-time controller exchanges with the simulated world, on its way to a step's steady state.

It sets something, and is told what the meters then show. The last such trial is what the step is judged on.
"""

from dataclasses import dataclass

from controllers.events import Event
from controllers.signals import GridReading, NetworkState
from scenarios.arrays import Complexes
from scenarios.model.droop import Droop
from scenarios.model.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Limits
from scenarios.model.outside_members import PlantOrders


@dataclass(frozen=True, kw_only=True)
class Trial:
    """Asks for a measurement, with the MGCCs' set-points as they now stand."""

    tap: int  # as wanted: a tap changer that is stuck or out of moves does not get there
    orders: PlantOrders  # to the plants outside the microgrids
    droops: tuple[Droop | None, ...] | None = None  # of each microgrid, under local control


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """What the network's meters show now. It holds no member's power."""

    reading: GridReading
    # By branch, the current into each of its ends: in percent of the rating, with the phase that it has
    # against the voltage there.
    currents: dict[str, Complexes]
    network: NetworkState  # the switches and ratings as they are now, with the nominal impedances
    last_tap: int  # where the step before left the tap
    moves_left: int | None  # of the day's limit, as the step began


@dataclass(frozen=True, kw_only=True)
class Settled:
    """How real-time control ended a step."""

    iterations: int  # in which it changed something; 0 if it has left the step as it found it
    events: tuple[Event, ...]


def unresolved_events(step: int, reading: GridReading, limits: Limits, why: str) -> list[Event]:
    """An event for the worst overload, overvoltage and undervoltage that real-time control has left."""
    if not reading.is_solved:
        detail = "the power flow has no solution, so there is no measurement to act on"
        return [Event("realtime_unresolved", "network", step, detail=detail)]
    live_pu = {bus: v_pu for bus, v_pu in reading.v_pu.items() if v_pu > 0}
    most_percent = limits.max_loading_percent
    overloads = {
        branch: percent - most_percent[branch] for branch, percent in reading.loading_percent.items()
    }
    above_pu = {f"bus {bus}": v_pu - limits.v_max_pu[bus] for bus, v_pu in live_pu.items()}
    below_pu = {f"bus {bus}": limits.v_min_pu[bus] - v_pu for bus, v_pu in live_pu.items()}
    events = []
    for kind, excess, unit, tolerance in (
        ("overload", overloads, "%", LOADING_TOLERANCE_PERCENT),
        ("overvoltage", above_pu, "pu", VOLTAGE_TOLERANCE_PU),
        ("undervoltage", below_pu, "pu", VOLTAGE_TOLERANCE_PU),
    ):
        element = max(excess, key=excess.__getitem__)
        amount = excess[element]
        if amount > tolerance:
            detail = f"{kind}; {why}"
            events.append(Event("realtime_unresolved", element, step, amount, unit, detail=detail))
    return events
