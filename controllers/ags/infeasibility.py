"""The error that says why there is no day-ahead plan."""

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
    """Whether the event is a broken limit or a missed minimum."""
    return event.kind in _CAUSES


def infeasible(events: Sequence[Event], clock: Clock) -> InfeasibleError:
    lines = [_cause(event, clock) for event in events[:_MOST_CAUSES]]
    if len(events) > _MOST_CAUSES:
        lines.append(f"and {len(events) - _MOST_CAUSES} more")
    causes = ";\n  ".join(lines)
    return InfeasibleError(f"no feasible day-ahead plan. In the nearest one found, {causes}.")


def refused(refusals: dict[str, Refusal], clock: Clock) -> InfeasibleError:
    """The error for these microgrids, by name, that cannot keep their output limits."""
    events = []
    for name, refusal in refusals.items():
        kind = "above_output" if refusal.excess_kw > 0 else "below_output"
        events.append(Event(kind=kind, element=name, step=refusal.step, amount=abs(refusal.excess_kw)))
    return infeasible(events, clock)


def _cause(event: Event, clock: Clock) -> str:
    cause = _CAUSES[event.kind].format(element=event.element, amount=event.amount)
    text = f"{cause} in {clock.label(event.step)}"
    if event.steps > 1:
        text += f", the worst of {event.steps} such steps"
        if event.detail:
            text += f", {event.detail}"
    return text
