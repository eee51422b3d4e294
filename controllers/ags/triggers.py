"""When the AGS plans again during the day."""

from controllers.events import Event
from controllers.signals import GridReading
from scenarios.clock import STEP_MIN
from scenarios.spec.control import Control, Triggers


def steps_to_next_replan(control: Control, step: int) -> int:
    """The steps until the timetable's next re-plan, counted from the start of this one."""
    every = control.replan_every_min // STEP_MIN
    return every - step % every


def is_due(control: Control, step: int) -> bool:
    return step * STEP_MIN % control.replan_every_min == 0


def fired(triggers: Triggers, step: int, reading: GridReading, expected_kw: float) -> list[Event]:
    """The triggers that the last step set off, given the exchange that the plan in force expected in it."""
    events = []
    error_kw = reading.exchange_kw - expected_kw
    # Written with `not`, so that it also fires on the NaN of a power flow without a solution.
    if triggers.error_kw is not None and not abs(error_kw) <= triggers.error_kw:
        events.append(Event(kind="trigger", element="error_kw", step=step - 1, amount=error_kw, unit="kW"))
    if triggers.violation and reading.violated:
        events.append(Event(kind="trigger", element="violation", step=step - 1))
    return events
