"""The page's controls. They are all that it can send: choices and numbers, never a path, a name or a key."""

from typing import Annotated, Literal

from pydantic import Field

from scenarios.spec.fields import Spec
from scenarios.spec.policies import Pricing, Realtime

MOST_EVENTS = 12
ERROR_PERCENT = 0, 300
RATING_PERCENT = 30, 200
MOST_SEED = 9999

AddedKind = Literal["cloud", "trip", "activation", "unreachable"]


class AddedEvent(Spec):
    kind: AddedKind
    step: Annotated[int, Field(ge=0)]
    choice: Annotated[int, Field(ge=0)]  # among those that the page is offered for this kind


class Settings(Spec):
    policy: Annotated[str, Field(max_length=20)]
    pricing: Pricing
    realtime: Realtime
    margins: bool
    replan_every_min: int
    error_percent: Annotated[int, Field(ge=ERROR_PERCENT[0], le=ERROR_PERCENT[1])]  # of the scenario's errors
    seed: Annotated[int, Field(ge=0)]
    rating_percent: Annotated[
        int, Field(ge=RATING_PERCENT[0], le=RATING_PERCENT[1])
    ]  # likewise, of its lines
    events: Annotated[list[AddedEvent], Field(max_length=MOST_EVENTS)]
