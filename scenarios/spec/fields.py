"""What the models of the scenario file are made of: their base class and the kinds of value."""

import re
from collections.abc import Iterator
from datetime import date
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, Self, get_args
from unicodedata import category
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from scenarios.clock import STEP_MIN
from scenarios.errors import suggestion


def _text(value: object) -> object:
    return str(value) if type(value) is int else value


def _name(value: str) -> str:
    if not value.strip() or any(category(character) in ("Cc", "Cs", "Zl", "Zp") for character in value):
        raise ValueError("must not be blank or hold control characters")
    return value


def iso_date(value: object) -> object:
    try:
        day = date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError("must be a date, written as 2024-06-12") from None
    if isinstance(day, date) and not 1970 <= day.year < 2200:
        raise ValueError("must be from 1970 to 2199")
    return day


zone_names = cache(available_timezones)  # it opens hundreds of files


def known_zone(name: str) -> str:
    if name not in zone_names():
        raise ValueError(f"unknown time zone. {suggestion(name, sorted(zone_names()))}")
    return name


def ordered(pair: list[float]) -> list[float]:
    if len(pair) != 2 or pair[0] > pair[1]:
        raise ValueError("must be [low, high], with low no greater than high")
    return pair


def host_and_port(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([A-Za-z0-9_.-]+)):([0-9]{1,5})", address)
    if not match or int(match[3]) > 65535:
        raise ValueError("must be HOST:PORT, such as 127.0.0.1:5601")
    return match[1] or match[2], int(match[3])


def _address(text: str) -> str:
    _, port = host_and_port(text)
    if port == 0:
        raise ValueError("needs the port that the other side listens on, which is never 0")
    return text


def time_of_day(text: str) -> str:
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]|24(?=:00)):([0-5][0-9])(:00)?", text)
    if not match:
        raise ValueError("must be a time of day, written as 10:30")
    if int(match[2]) % STEP_MIN:
        raise ValueError(f"must be the start of a step, so a multiple of {STEP_MIN} minutes")
    return f"{int(match[1]):02}:{match[2]}"


def only(default: object, reason: str) -> AfterValidator:
    """For a key of the format whose other values are not modelled: refusing beats ignoring."""

    def check(value: object) -> object:
        if value != default:
            raise ValueError(f"not supported: {reason}")
        return value

    return AfterValidator(check)


Text = Annotated[str, BeforeValidator(_text), WithJsonSchema({"type": ["string", "number", "boolean"]})]
Name = Annotated[Text, AfterValidator(_name)]
Address = Annotated[Text, AfterValidator(_address)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Rating = Annotated[float, Field(ge=0, le=1e6)]  # a gigawatt: the solvers need real ratings, not "no limit"
Fraction = Annotated[float, Field(ge=0, le=1)]
Minutes = Annotated[int, Field(gt=0, multiple_of=STEP_MIN)]
Percent = Annotated[float, Field(ge=0, le=100)]
Cost = Annotated[float, Field(gt=-1e9, lt=1e9)]
Price = Annotated[Cost, Field(ge=0)]
TimeOfDay = Annotated[Text, AfterValidator(time_of_day)]

ASSUMED = "assumed"  # marks a key whose default `check` lists


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    def _require_order(self, *keys: str) -> Self:
        for low, high in pairwise(keys):
            if getattr(self, low) > getattr(self, high):
                raise KeyFaultError(low, f"must not exceed {high} = {getattr(self, high):g}")
        return self


def models_in(annotation: Any) -> Iterator[type[Spec]]:
    """The models that a key's type is made of."""
    if isinstance(annotation, type) and issubclass(annotation, Spec):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


class KeyFaultError(ValueError):
    """An error that a model's own validator finds in one of its keys."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key
