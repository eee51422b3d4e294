"""What a unit depends on and cannot set, such as the weather or the cars that come to it.

A unit meets it as the `conditions` of one day: its controller as a forecast, and the plant as it turns out.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self

from scenarios.arrays import Floats
from scenarios.clock import Clock
from scenarios.spec.forecast_errors import ForecastErrorSpec


class Conditions(Protocol):
    def seen_by(self, step: int) -> Self:
        """Of the actual conditions: what the microgrid's meters have shown by the end of this step."""

    def updated(self, step: int, seen: Self) -> Self:
        """Of the day-ahead forecast: the one at the start of this step, given what has been seen."""

    def surprises(self, planned: Self) -> bool:
        """Of a forecast: whether something has arrived that a plan on those conditions did not know."""

    def next_day(self, steps: int) -> Self | None:
        """What of a day of so many steps reaches into the next. It counts as seen when that begins."""


@dataclass(frozen=True, kw_only=True)
class UnitData:
    """What the loader has read for a unit."""

    values: Mapping[str, Any]  # by key: an array for a series, a tuple for sessions; absent if not given
    clock: Clock  # of the whole run
    errors: ForecastErrorSpec


class Surroundings(ABC):
    """A unit's conditions over the whole run. It holds the actual values, so no controller is given it."""

    @abstractmethod
    def day_ahead(self, day: slice) -> Any:
        """The forecast conditions of the day that has these steps, as they are known when it begins."""

    @abstractmethod
    def actual(self, day: slice) -> Any: ...

    def drawn(self, noise: Callable[[str], Floats]) -> Self:
        """With random errors. `noise` gives each name's own standard normal values, one a step."""
        return self

    def doubts(self) -> list[tuple[str, str]]:
        """Warnings about its data, each with the key that it is about."""
        return []
