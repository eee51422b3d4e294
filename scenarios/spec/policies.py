"""The control policies. Each is one record of switches, which code asks in place of comparing names."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Pricing: TypeAlias = Literal["uniform", "nodal"]
Realtime: TypeAlias = Literal["none", "local", "feedback", "custom"]


@dataclass(frozen=True, kw_only=True)
class Policy:
    name: str  # the value of `control.policy`
    description: str  # one sentence for reports
    coordinated: bool = True  # the AGS negotiates the plan and checks it against the network
    replans: bool = False  # it plans again during the day: receding-horizon control
    renegotiates: bool = False  # a re-plan begins with Phase 1, at the imbalance prices
    perfect_foresight: bool = False  # the forecasts are the actual values
    is_plugin: bool = False  # in each step, a plug-in chooses whether to re-plan, and by which policy
    # The defaults of `control.pricing`, `control.realtime` and `control.margins`.
    pricing: Pricing = "uniform"
    realtime: Realtime = "none"
    uses_margins: bool = False  # chance constraints tighten the limits and the minimum reserves

    @property
    def has_nodal_prices(self) -> bool:
        return self.pricing == "nodal"

    @property
    def needs_imbalance_prices(self) -> bool:
        return self.renegotiates or self.is_plugin

    @property
    def changes_day_ahead_plan(self) -> bool:
        """Whether its day-ahead plan differs from the paper's."""
        return self.uses_margins or self.has_nodal_prices or self.perfect_foresight or not self.coordinated


_ALL = (
    Policy(
        name="open_loop",
        description="The day-ahead plan is followed unchanged, whatever happens.",
    ),
    Policy(
        name="replan",
        description="Phases 2 and 3 are run again during the day on newer forecasts, "
        "and each microgrid tries to deliver what it committed.",
        replans=True,
    ),
    Policy(
        name="reschedule",
        description="All three phases are run again during the day, "
        "so the cheapest units make up for everyone's forecast errors.",
        replans=True,
        renegotiates=True,
    ),
    Policy(
        name="mpc",
        description="Energy has a price at each bus, a day ahead and in every re-plan, "
        "and feedback control clears what still breaks a limit within the step.",
        replans=True,
        renegotiates=True,
        pricing="nodal",
        realtime="feedback",
    ),
    Policy(
        name="robust",
        description="Phases 2 and 3 are run again during the day, "
        "and chance constraints keep every plan a margin away from the limits.",
        replans=True,
        uses_margins=True,
    ),
    Policy(
        name="selfish",
        description="Each microgrid trades alone, and nobody checks the network or the minimum reserves.",
        coordinated=False,
    ),
    Policy(
        name="perfect",
        description="The plan is made on the actual values, which no real controller knows. "
        "It is a yardstick.",
        perfect_foresight=True,
        pricing="nodal",
    ),
    Policy(
        name="custom",
        description="A plug-in decides in each step whether to plan again, and how.",
        replans=True,
        is_plugin=True,
    ),
)
POLICIES = {policy.name: policy for policy in _ALL}

DEFAULT_POLICY = POLICIES["replan"]
PLUGIN_POLICY = POLICIES["custom"]
YARDSTICK = POLICIES["perfect"]  # regret is a run's cost less that of this policy

KEEP = "keep"
# What a plug-in may decide in a step: to keep the plan in force, or to re-plan as a built-in policy does.
# The pricing and the real-time control are the run's, and stay the same through a day.
PLUGIN_ACTIONS = (KEEP, "replan", "reschedule", "robust")
