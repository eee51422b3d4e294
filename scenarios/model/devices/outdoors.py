"""A heat pump's surroundings: the outdoor temperature with its forecast error, and the COP."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from scenarios.arrays import Floats
from scenarios.model.ar1 import autoregress
from scenarios.model.devices.surroundings import Surroundings
from scenarios.model.weather import Weather
from scenarios.spec.forecast_errors import TemperatureError


@dataclass(frozen=True, kw_only=True)
class Outdoors(Surroundings):
    """A heat pump's weather. Without `actual_c`, the error is drawn, and is the same at every site."""

    forecast_c: Floats
    actual_c: Floats | None
    cop: Floats
    error: TemperatureError
    scale: float  # on the error, be it given or drawn

    def drawn(self, noise: Callable[[str], Floats]) -> Self:
        if self.actual_c is not None:
            return self
        process = autoregress(noise("temperature"), self.error.correlation)
        return replace(self, actual_c=self.forecast_c + self.error.bias_k + self.error.std_k * process)

    def day_ahead(self, day: slice) -> Weather:
        return Weather(outdoor_c=self.forecast_c[day], cop=self.cop[day], correlation=self.error.correlation)

    def actual(self, day: slice) -> Weather:
        assert self.actual_c is not None
        error_k = self.scale * (self.actual_c - self.forecast_c)[day]
        return replace(self.day_ahead(day), outdoor_c=self.forecast_c[day] + error_k)
