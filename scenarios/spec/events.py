"""The keys of an event. docs/faults.md describes each kind."""

import re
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
# The keys that each kind needs, those of which it needs at least one, and those that it may have.
_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]] = {
    "trip": (("microgrid", "unit"), (), ()),
    "cloud": (("factor",), (), ("members",)),
    "load_step": ((), ("factor", "kw"), ("members",)),
    "derate": (("branch", "factor"), (), ()),
    "switch": (("branch", "closed"), (), ()),
    "tap_stuck": ((), (), ()),
    "prices": ((), ("factor", *PRICE_KEYS), ()),
    "reserve": ((), RESERVE_KEYS, ()),
    "messages": ((), ("lost", "late"), ("delay_s", "microgrid")),
    "unreachable": (("microgrid",), (), ()),
    "activation": (("kw",), (), ()),
}


def _moment(text: str) -> str:
    if not (match := re.fullmatch(r"(?:([0-9]{4}-[0-9]{2}-[0-9]{2})[ T])?([0-9:]+)", text)):
        raise ValueError("must be a local time, written as 10:30 or 2024-06-12 10:30")
    if match[1]:
        datetime.fromisoformat(match[1])
    return f"{match[1] or ''} {time_of_day(match[2])}".strip()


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
        (needed, some, optional), given = _KEYS[self.kind], self.effect
        known = [*needed, *some, *optional]
        for key in given:
            if key not in known:
                takes = ", ".join(known) or "only its timing"
                raise KeyFaultError(key, f"an event of the kind {self.kind} takes {takes}")
        for key in needed:
            if key not in given:
                raise KeyFaultError(key, f"this key is required for the kind {self.kind}")
        if some and not given.keys() & set(some):
            raise KeyFaultError("kind", f"needs at least one of {', '.join(some)}")
        rules = (
            (
                "members",
                self.kind == "load_step" and self.kw is not None and not self.members,
                "is required with kw, which each one adds",
            ),
            ("factor", self.kind == "derate" and not self.factor, "must be above 0. To open it, use switch"),
            ("delay_s", (self.late is None) != (self.delay_s is None), "goes with late: give both"),
            ("late", (self.late or 0) + (self.lost or 0) > 1 + 1e-9, "and lost must add up to at most 1"),
            ("per_day", self.at and self.per_day is not None, "draws the times, so leave out `at`"),
            ("between", self.between and self.per_day is None, "is for drawn times, and needs per_day"),
            ("duration_min", self.per_day is not None and not self.duration_min, "is required with per_day"),
        )
        for key, broken, problem in rules:
            if broken:
                raise KeyFaultError(key, problem)
        return self
