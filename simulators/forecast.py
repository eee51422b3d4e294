"""The forecast simulator. It is given day-ahead forecasts and past measurements, never actual values."""

from collections.abc import Sequence

import numpy as np

from scenarios.arrays import Floats
from scenarios.profile import Profile, power_kva
from simulators.base import Inputs, Simulator, single

_DAWN = 0.05  # of the day's peak: a smaller solar forecast is too small to scale an error by


def intraday_forecast(profile: Profile, step: int, measured: float) -> Floats:
    """The level from `step` on: the day-ahead forecast plus the last step's error, fading.

    A solar error scales with the day's shape, so the night stays dark.
    """
    ahead, last = profile.forecast[step:], profile.forecast[step - 1]
    error = (measured - last) * profile.error.correlation ** np.arange(1, len(ahead) + 1)
    if profile.kind == "solar":
        error = error * ahead / max(last, _DAWN * profile.forecast.max(), np.finfo(float).tiny)
    return np.clip(ahead + error, 0, profile.max_level)


class ForecastSimulator(Simulator):
    """An entity forecasts one site: a microgrid, or all the members outside the microgrids."""

    reads = ("measured",)
    writes = ("forecast",)

    def prepare(self, sites: Sequence[Sequence[Profile]], steps: int) -> None:
        self._sites, self._steps = sites, steps

    def advance(self, step: int, inputs: Inputs) -> None:
        for entity, profiles in zip(self.entities, self._sites, strict=True):
            measured = single(inputs, entity, "measured")
            levels = np.empty((len(profiles), self._steps - step))
            for k, profile in enumerate(profiles):
                levels[k] = intraday_forecast(profile, step, measured[k]) if step else profile.forecast
            self.outputs[entity]["forecast"] = power_kva(profiles, levels)
