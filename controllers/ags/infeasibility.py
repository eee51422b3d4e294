"""Words for why there is no day-ahead plan."""

from collections.abc import Sequence

from controllers.errors import InfeasibleError
from controllers.events import Event
from controllers.protocol.messages import Refusal
from scenarios.clock import Clock

_CAUSES = {
    "loading": "{element} is loaded {amount:.3g} % over its current limit",
    "overvoltage": "{element} is {amount:.3g} pu above the upper voltage limit (network.voltage_limits_pu)",
    "undervoltage": "{element} is {amount:.3g} pu below the lower voltage limit (network.voltage_limits_pu)",
    "no_power_flow": "the network cannot carry the members' power at all (the power flow has no solution)",
    "min_reserve_up": "up reserve is {amount:.2f} kW short of its minimum (market.min_reserve_up_kw)",
    "min_reserve_down": "down reserve is {amount:.2f} kW short of its minimum (market.min_reserve_down_kw)",
    "min_deliverable_up": "deliverable up reserve is {amount:.2f} kW short of its minimum",
    "min_deliverable_down": "deliverable down reserve is {amount:.2f} kW short of its minimum",
    "above_output": "microgrid {element} is {amount:.2f} kW above its high output limit (output_limits_kw)",
    "below_output": "microgrid {element} is {amount:.2f} kW below its low output limit (output_limits_kw)",
}
_MOST_CAUSES = 3


def is_breach(event: Event) -> bool:
    return event.kind in _CAUSES


def infeasible(events: Sequence[Event], clock: Clock) -> InfeasibleError:
    lines = [
        _CAUSES[event.kind].format(**vars(event))
        + f" in {clock.label(event.step)}"
        + (
            f", the worst of {event.steps} such steps{event.detail and ', '}{event.detail}"
            if event.steps > 1
            else ""
        )
        for event in events[:_MOST_CAUSES]
    ]
    lines += [f"and {len(events) - _MOST_CAUSES} more"] * (len(events) > _MOST_CAUSES)
    return InfeasibleError(
        "no feasible day-ahead plan. In the nearest one found, " + ";\n  ".join(lines) + "."
    )


def refused(refusals: dict[str, Refusal], clock: Clock) -> InfeasibleError:
    events = [
        Event(
            "above_output" if refusal.excess_kw > 0 else "below_output",
            name,
            refusal.step,
            abs(refusal.excess_kw),
        )
        for name, refusal in refusals.items()
    ]
    return infeasible(events, clock)
