"""The keys of an event. docs/reference/scenario.md describes each kind."""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from scenarios.clock import STEP_S, STEPS_PER_DAY
from scenarios.spec.fields import (
    Cost,
    Fraction,
    KeyFaultError,
    Minutes,
    Name,
    Positive,
    Rating,
    Spec,
    TimeOfDay,
    time_of_day,
)

EventKind = Literal[
    "trip", "cloud", "load_step", "derate", "switch", "tap_stuck", "prices", "reserve", "messages",
    "unreachable", "activation",
]  # fmt: skip
PRICE_KEYS = "shortage_price", "surplus_price", "reserve_shortfall_price"
RESERVE_KEYS = "min_reserve_up_kw", "min_reserve_down_kw"
_TIMING = "kind", "at", "per_day", "between", "duration_min"


@dataclass(frozen=True)
class _Keys:
    """The keys that one kind of event takes, besides its timing."""

    required: tuple[str, ...] = ()
    at_least_one: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


_KEYS = {
    "trip": _Keys(required=("microgrid", "unit")),
    "cloud": _Keys(required=("factor",), optional=("members",)),
    "load_step": _Keys(at_least_one=("factor", "kw"), optional=("members",)),
    "derate": _Keys(required=("branch", "factor")),
    "switch": _Keys(required=("branch", "closed")),
    "tap_stuck": _Keys(),
    "prices": _Keys(at_least_one=("factor", *PRICE_KEYS)),
    "reserve": _Keys(at_least_one=RESERVE_KEYS),
    "messages": _Keys(at_least_one=("lost", "late"), optional=("delay_s", "microgrid")),
    "unreachable": _Keys(required=("microgrid",)),
    "activation": _Keys(required=("kw",)),
}


def _moment(text: str) -> str:
    match = re.fullmatch(r"(?:([0-9]{4}-[0-9]{2}-[0-9]{2})[ T])?([0-9:]+)", text)
    if not match:
        raise ValueError("must be a local time, written as 10:30 or 2024-06-12 10:30")
    day, time = match.groups()
    if not day:
        return time_of_day(time)
    datetime.fromisoformat(day)  # raises if there is no such date
    return f"{day} {time_of_day(time)}"


def _window(ends: list[str]) -> list[str]:
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError("must be [from, until], such as ['10:00', '16:00']")
    return ends


class EventSpec(Spec):
    kind: EventKind
    at: Annotated[Name, AfterValidator(_moment)] | None = None
    per_day: Annotated[float, Field(ge=0, le=STEPS_PER_DAY)] | None = None
    between: Annotated[list[TimeOfDay], AfterValidator(_window)] | None = None
    duration_min: Minutes | None = None
    microgrid: Name | None = None
    unit: Name | None = None
    members: Annotated[list[Name], Field(min_length=1)] | None = None
    branch: Name | None = None
    factor: Annotated[float, Field(ge=0, le=1e6)] | None = None
    kw: Annotated[float, Field(ge=-1e9, le=1e9)] | None = None
    closed: bool | None = None
    shortage_price: Cost | None = None
    surplus_price: Cost | None = None
    reserve_shortfall_price: Annotated[Cost, Field(ge=0)] | None = None
    min_reserve_up_kw: Rating | None = None
    min_reserve_down_kw: Rating | None = None
    lost: Fraction | None = None
    late: Fraction | None = None
    delay_s: Annotated[Positive, Field(le=STEP_S)] | None = None

    @property
    def effect(self) -> dict[str, object]:
        """The keys that say what happens, and to what."""
        return {key: value for key, value in self if value is not None and key not in _TIMING}

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        keys = _KEYS[self.kind]
        given = self.effect
        known = [*keys.required, *keys.at_least_one, *keys.optional]
        for key in given:
            if key not in known:
                takes = ", ".join(known) or "only its timing"
                raise KeyFaultError(key, f"an event of the kind {self.kind} takes {takes}")
        for key in keys.required:
            if key not in given:
                raise KeyFaultError(key, f"this key is required for the kind {self.kind}")
        if keys.at_least_one and not any(key in given for key in keys.at_least_one):
            raise KeyFaultError("kind", f"needs at least one of {', '.join(keys.at_least_one)}")
        self._check_effect()
        self._check_timing()
        return self

    def _check_effect(self) -> None:
        if self.kind == "load_step" and self.kw is not None and not self.members:
            raise KeyFaultError("members", "is required with kw, which each one adds")
        if self.kind == "derate" and not self.factor:
            raise KeyFaultError("factor", "must be above 0. To open it, use switch")
        if (self.late is None) != (self.delay_s is None):
            raise KeyFaultError("delay_s", "goes with late: give both")
        if (self.late or 0) + (self.lost or 0) > 1 + 1e-9:
            raise KeyFaultError("late", "and lost must add up to at most 1")

    def _check_timing(self) -> None:
        is_drawn = self.per_day is not None
        if self.at and is_drawn:
            raise KeyFaultError("per_day", "draws the times, so leave out `at`")
        if self.between and not is_drawn:
            raise KeyFaultError("between", "is for drawn times, and needs per_day")
        if is_drawn and not self.duration_min:
            raise KeyFaultError("duration_min", "is required with per_day")
