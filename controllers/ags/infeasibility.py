"""The error that says why there is no day-ahead plan."""

from collections.abc import Sequence

import numpy as np

from controllers.ags.horizon import Horizon
from controllers.ags.passes import Outcome
from controllers.errors import InfeasibleError
from controllers.events import Event, kw_text
from controllers.network.model import CHECK_POINTS, NetworkModel
from controllers.protocol.messages import Refusal
from scenarios.arrays import Complexes
from scenarios.clock import Clock
from scenarios.model.outside_members import plant_output_kw

_CAUSES = {
    "loading": "{element} is loaded {amount:.3g} % over its current limit",
    "overvoltage": "{element} is {amount:.3g} pu above the upper voltage limit (network.voltage_limits_pu)",
    "undervoltage": "{element} is {amount:.3g} pu below the lower voltage limit (network.voltage_limits_pu)",
    "no_power_flow": "the network cannot carry the members' power at all (the power flow has no solution)",
    "min_reserve_up": "up reserve is {kw} kW short of its minimum (market.min_reserve_up_kw)",
    "min_reserve_down": "down reserve is {kw} kW short of its minimum (market.min_reserve_down_kw)",
    "min_deliverable_up": "deliverable up reserve is {kw} kW short of its minimum",
    "min_deliverable_down": "deliverable down reserve is {kw} kW short of its minimum",
    "above_output": "microgrid {element} is {kw} kW above its high output limit (output_limits_kw)",
    "below_output": "microgrid {element} is {kw} kW below its low output limit (output_limits_kw)",
}
NETWORK_KINDS = "loading", "overvoltage", "undervoltage", "no_power_flow"
_MOST_CAUSES = 3


def is_breach(event: Event) -> bool:
    """Whether the event is a broken limit or a missed minimum."""
    return event.kind in _CAUSES


def infeasible(events: Sequence[Event], clock: Clock, advice: str = "") -> InfeasibleError:
    lines = [_cause(event, clock) for event in events[:_MOST_CAUSES]]
    if len(events) > _MOST_CAUSES:
        lines.append(f"and {len(events) - _MOST_CAUSES} more")
    causes = ";\n  ".join(lines)
    return InfeasibleError(f"no feasible day-ahead plan. In the nearest one found, {causes}.{advice}")


def own_breach(model: NetworkModel, horizon: Horizon, outcome: Outcome) -> str:
    """A line of advice, if no tap keeps the limits in the worst step even without the microgrids."""
    worst, plan = outcome.broken[0], outcome.plan
    if worst.kind not in NETWORK_KINDS:
        return ""
    t = worst.step - plan.start
    taps = np.array(model.taps)

    def least_excess(outside_kva: Complexes) -> float:
        member_kva = np.concatenate([0 * plan.microgrid_kva[:, t], outside_kva])
        excess = model.excess(np.repeat(member_kva[:, None], len(taps), axis=1), taps)
        return float(np.nan_to_num(excess, nan=np.inf).max(axis=0).min())

    outside_kva = horizon.outside_kva[:, t]
    alone = least_excess(outside_kva)
    if alone <= CHECK_POINTS:
        return ""
    advice = "\nIn that step the network breaks a limit by itself, with no power from any microgrid."
    without_plants = least_excess(outside_kva - plant_output_kw(outside_kva.real, horizon.outside_is_plant))
    if without_plants < alone and not horizon.curtails_plants:
        return f"{advice} To let its plants be curtailed, set `network.curtail_plants: true`."
    return f"{advice} Check its limits, its tap changer (network.oltc) and its loads (network.load_profile)."


def refused(refusals: dict[str, Refusal], clock: Clock) -> InfeasibleError:
    """The error for these microgrids, by name, that cannot keep their output limits."""
    events = []
    for name, refusal in refusals.items():
        kind = "above_output" if refusal.excess_kw > 0 else "below_output"
        events.append(Event(kind=kind, element=name, step=refusal.step, amount=abs(refusal.excess_kw)))
    return infeasible(events, clock)


def _cause(event: Event, clock: Clock) -> str:
    cause = _CAUSES[event.kind].format(element=event.element, amount=event.amount, kw=kw_text(event.amount))
    text = f"{cause} in {clock.label(event.step)}"
    if event.steps > 1:
        text += f", the worst of {event.steps} such steps"
        if event.detail:
            text += f", {event.detail}"
    return text
