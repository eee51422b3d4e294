"""Marks for those keys of a unit that hold data. The loader reads them, and no controller is shown them."""

from collections.abc import Iterator
from dataclasses import dataclass

from scenarios.spec.fields import Spec
from scenarios.spec.units import Target


@dataclass(frozen=True)
class SeriesData:
    """A series in this unit of measure, whose values must lie in this range."""

    target: Target
    least: float
    most: float


@dataclass(frozen=True)
class SessionData:
    """Charging sessions."""


def data_keys(model: type[Spec]) -> Iterator[tuple[str, SeriesData | SessionData]]:
    for key, field in model.model_fields.items():
        for mark in field.metadata:
            if isinstance(mark, SeriesData | SessionData):
                yield key, mark
