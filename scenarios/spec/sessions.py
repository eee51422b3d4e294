"""The keys of charging sessions: a file of them, or a list."""

import re
from datetime import datetime, time
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from scenarios.spec.fields import KeyFaultError, Name, Spec, Text, iso_date
from scenarios.spec.series import TableSource

MOST_KWH = 1e5


def moment_of(text: str) -> datetime | time:
    """A time of day alone stands for that time on every day."""
    try:
        if re.fullmatch(r"[0-9]{1,2}:[0-9]{2}", text):
            return time() if text == "24:00" else time.fromisoformat(text.zfill(5))
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("must be a time, written as 2024-06-12 18:05, or as 18:05 for every day") from None
    iso_date(moment.date())
    return moment


def _moment(text: str) -> str:
    moment_of(text)
    return text


Moment = Annotated[Text, AfterValidator(_moment)]


class ListedSession(Spec):
    arrival: Moment
    departure: Moment
    energy_kwh: Annotated[float, Field(ge=0, le=MOST_KWH)]

    @model_validator(mode="after")
    def _same_form(self) -> Self:
        if type(moment_of(self.arrival)) is not type(moment_of(self.departure)):
            raise KeyFaultError("departure", "give both it and the arrival a date, or neither")
        return self


class SessionFile(TableSource):
    """A row for each session. Its columns are found by their names, unless they are given here."""

    arrival_column: Name | None = None
    departure_column: Name | None = None
    energy_column: Name | None = None
    unit: Literal["Wh", "kWh", "MWh"] | None = None
    shift_days: Annotated[int, Field(ge=-40_000, le=40_000)] = 0


def _form(value: object) -> str:
    if isinstance(value, list):
        return "<list>"
    return "<name>" if isinstance(value, str) else "<file>"


Sessions = Annotated[
    Annotated[Annotated[list[ListedSession], Field(max_length=100_000)], Tag("<list>")]
    | Annotated[SessionFile, Tag("<file>")]
    | Annotated[Name, Tag("<name>")],
    Discriminator(_form),
]
