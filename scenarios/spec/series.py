"""The keys of a series that comes from a file. docs/reference/data-files.md describes each."""

from datetime import date
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, WithJsonSchema

from scenarios.spec.fields import Name, Spec, Text, iso_date
from scenarios.spec.time_zones import zone_named
from scenarios.spec.units import known_unit


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError("unknown encoding. Give a name such as cp1250 or utf-8") from None
    return name


def _zone(name: str) -> str:
    zone_named(name)
    return name


def _interval(minutes: int) -> int:
    if 60 % minutes:
        raise ValueError("must divide an hour, as 5, 15 and 60 do")
    return minutes


def _day(value: object) -> object:
    if not isinstance(value, bool | date | str):
        raise ValueError("must be true, or a date written as 2024-06-12")
    return iso_date(value)


def _listed(value: object) -> object:
    if value == []:
        raise ValueError("must not be empty")
    return value if isinstance(value, list) else [value]


_CELL = {"type": ["string", "number", "boolean"]}
_Choices = Annotated[
    list[Text],
    BeforeValidator(_listed),
    WithJsonSchema({"anyOf": [_CELL, {"type": "array", "items": _CELL, "minItems": 1}]}),
]


class TableSource(Spec):
    """A file, and whatever it leaves open about how to read it."""

    file: Name
    sheet: Name | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    where: dict[str, _Choices] | None = None


class DataSource(TableSource):
    """One whose rows follow each other in time."""

    time_column: Name | None = None
    stamps: Literal["start", "middle", "end"] | None = None
    interval_min: Annotated[int, Field(ge=1), AfterValidator(_interval)] | None = None
    duplicates: Literal["first", "last", "mean", "sum"] | None = None


class FileColumn(DataSource):
    column: Name | None = None
    unit: Annotated[str, AfterValidator(known_unit)] | None = None
    scale: float | None = None
    offset: float = 0.0


class FileSeries(FileColumn):
    cumulative: bool | None = None
    gaps: Literal["hold", "interpolate", "zero"] | None = None
    clip: bool = False
    typical_day: Annotated[
        bool | date,
        BeforeValidator(_day),
        WithJsonSchema({"anyOf": [{"type": "boolean"}, {"type": "string", "format": "date"}]}),
    ] = False


def _series_form(value: object) -> str:
    if isinstance(value, dict | FileSeries):
        return "<file>"
    if isinstance(value, list):
        return "<list>"
    return "<number>"


Series = Annotated[
    Annotated[float, Tag("<number>")]
    | Annotated[list[float], Tag("<list>")]
    | Annotated[FileSeries, Tag("<file>")],
    Discriminator(_series_form),
]
