"""The keys of `control`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from scenarios.clock import STEP_MIN, STEP_S
from scenarios.spec.fields import Minutes, NonNegative, Positive, Spec
from scenarios.spec.policies import DEFAULT_POLICY, POLICIES, Policy, Pricing, Realtime
from scenarios.spec.realtime import LocalControl

if TYPE_CHECKING:
    PolicyName = str
else:
    PolicyName = Literal[*POLICIES]


class Phase1Settings(Spec):
    method: Literal["sharing", "paper", "central"] = "sharing"
    max_rounds: Annotated[int, Field(ge=1, le=5000)] = 500
    paper_step_size: Positive = 1e-5  # EUR/kW^2; the paper's value for four microgrids
    gap: bool = True  # whether to compare with the central solve, where ADMM is a heuristic
    time_limit_s: Annotated[float, Field(gt=0, le=86400)] = 15.0  # of SCIP in the central solve


class Phase2Settings(Spec):
    curtailment_weight: Positive = 1e6
    tap_weight: NonNegative = 100.0
    solver: Literal["sqp", "scip"] = "sqp"
    time_limit_s: Annotated[float, Field(gt=0, le=86400)] = 2.0  # of SCIP, for each step


class Triggers(Spec):
    error_kw: Positive | None = None
    violation: bool = False
    arrival: bool | None = None


class Control(Spec):
    policy: PolicyName = DEFAULT_POLICY.name
    pricing: Pricing | None = None  # None leaves this and the next two to the policy
    realtime: Realtime | None = None
    margins: bool | None = None
    reserve_confidence: Annotated[float, Field(ge=0.5, le=1 - 1e-6)] | None = None
    local: LocalControl | None = None
    replan_every_min: Minutes = 60
    replan_on: Triggers = Triggers()
    look_ahead_min: Minutes | None = None
    risk: Annotated[float, Field(ge=1e-6, le=0.5)] = 0.05
    min_reserve: Literal["nominal", "deliverable"] = "nominal"
    mgcc: Literal["in_process", "subprocess"] = "in_process"
    timeout_s: Annotated[float, Field(gt=0, le=86400)] = 30.0  # for each answer of a remote simulator
    tries: Annotated[int, Field(ge=1, le=100)] = 20  # of a request, before the AGS goes on without its MGCC
    resend_after_s: Annotated[float, Field(ge=1e-3, le=STEP_S)] = 2.0  # in simulated time
    phase1: Phase1Settings = Phase1Settings()
    phase2: Phase2Settings = Phase2Settings()

    @property
    def look_ahead_steps(self) -> int | None:
        return None if self.look_ahead_min is None else self.look_ahead_min // STEP_MIN

    @property
    def needs_uncertainty(self) -> bool:
        """Whether any plan may ask how far the forecasts can be out."""
        return self.switches.uses_margins or self.switches.is_plugin or self.reserve_confidence is not None

    @property
    def switches(self) -> Policy:
        """What the policy does, with the keys that are given in place of its defaults."""
        return self.switches_of(self.policy)

    def switches_of(self, name: str) -> Policy:
        """Prices and margins belong to a plan for the network, so a policy that makes none has neither."""
        policy = POLICIES[name]
        if self.realtime is not None:
            policy = replace(policy, realtime=self.realtime)
        if self.pricing is not None and policy.coordinated:
            policy = replace(policy, pricing=self.pricing)
        if self.margins is not None and policy.coordinated:
            policy = replace(policy, uses_margins=self.margins)
        return policy
