"""The forecast simulator. It has no actual values, except of members whose forecasts have a stated skill."""

from collections.abc import Mapping, Sequence

import numpy as np

from controllers.signals import Uncertainty
from scenarios.clock import Clock
from scenarios.profile import Profile, change_kva, power_kva
from simulators import forecaster
from simulators.base import Inputs, Simulator, single
from simulators.forecaster import Insight, Outlook


class ForecastSimulator(Simulator):
    """An entity forecasts one site: a microgrid, or all the members outside the microgrids.

    The first forecast is the day-ahead one. Later ones reach `look_ahead` steps, or to the end of the day,
    and that is how far the controllers plan.
    """

    reads = ("measured",)
    writes = ("forecast", "uncertainty")

    def prepare(
        self,
        sites: Sequence[Sequence[Profile]],
        clock: Clock,
        look_ahead: int,
        insights: Mapping[tuple[str, str], Insight],
    ) -> None:
        self._sites, self._clock, self._look_ahead, self._insights = sites, clock, look_ahead, insights

    def advance(self, step: int, inputs: Inputs) -> None:
        steps = min(self._look_ahead, self._clock.steps - step) if step else self._clock.steps
        for entity, profiles in zip(self.entities, self._sites, strict=True):
            measured = single(inputs, entity, "measured")
            level, shift, std = np.empty((3, len(profiles), steps))
            for k, profile in enumerate(profiles):
                outlook = (
                    self._intraday(profile, step, measured[k]) if step else forecaster.day_ahead(profile)
                )
                level[k], shift[k], std[k] = (values[:steps] for values in vars(outlook).values())
            shared = np.array([profile.error.site_correlation for profile in profiles])[:, None]
            self.outputs[entity]["forecast"] = power_kva(profiles, level, step)
            self.outputs[entity]["uncertainty"] = Uncertainty(
                kinds=tuple(profile.kind for profile in profiles),
                shift_kva=change_kva(profiles, shift),
                own_kva=change_kva(profiles, np.sqrt(1 - shared) * std),
                shared_kva=change_kva(profiles, np.sqrt(shared) * std),
            )

    def _intraday(self, profile: Profile, step: int, measured: float) -> Outlook:
        if profile.issues is not None:
            return forecaster.replayed(profile, step, self._clock)
        outlook, insight = forecaster.persisted(profile, step, measured), self._insights.get(profile.key)
        return outlook if insight is None else forecaster.sharpened(profile, step, outlook, insight)
