"""When the AGS plans again during the day."""

from scenarios.clock import STEP_MIN
from scenarios.spec import Control


def replans_at(control: Control, step: int) -> bool:
    return control.policy == "replan" and step > 0 and step * STEP_MIN % control.replan_every_min == 0
