"""The forecast simulator. It has no actual values, except of members whose forecasts have a stated skill."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from controllers.errors import SimulatorError, blamed
from controllers.signals import Uncertainty
from scenarios.arrays import Complexes, Floats
from scenarios.clock import Clock
from scenarios.model.devices.kinds import UnitConditions
from scenarios.model.profile import Profile, change_kva, power_kva
from simulators.base import Inputs, Simulator, single
from simulators.models import forecasts
from simulators.models.forecasts import Insight, Outlook


@dataclass(frozen=True)
class ForecastView:
    """What a user's own forecaster is shown of one load or plant. Both count as positive."""

    microgrid: str
    name: str
    kind: str
    step: int
    time: datetime
    day_ahead_kw: Floats  # of the whole day
    measured_kw: Floats  # in the day's steps so far
    default_kw: Floats  # the built-in forecast, from this step on


class Forecasts:
    """The forecasts of one site on one day. A site is a microgrid, or all members outside the microgrids.

    The first forecast is the day-ahead one. Later ones reach `look_ahead` steps, or to the end of the day,
    and that is how far the controllers plan.
    """

    METHODS = ("forecast",)  # of a plug-in

    def __init__(
        self,
        profiles: Sequence[Profile],
        clock: Clock,
        look_ahead: int | None,
        insights: Mapping[tuple[str, str], Insight],
        plugin: Any = None,
        conditions: UnitConditions = (),
    ) -> None:
        """`conditions` are those of a microgrid's units, as forecast a day ahead."""
        self._conditions = conditions
        self._profiles = profiles
        self._clock = clock
        self._insights = insights
        self._plugin = plugin
        self._look_ahead = look_ahead or clock.steps
        self._measured = np.zeros((len(profiles), clock.steps))

    def issue(self, step: int, measured: Floats) -> tuple[Complexes, Uncertainty]:
        """The forecast power from this step on, as [profile, step], and its uncertainty.

        `measured` has the levels of the step before.
        """
        profiles = self._profiles
        is_intraday = step > 0
        steps = self._clock.steps
        if is_intraday:
            steps = min(self._look_ahead, steps - step)
            self._measured[:, step - 1] = measured
        level, shift, std = np.empty((3, len(profiles), steps))
        for k, profile in enumerate(profiles):
            outlook = (
                self._intraday(profile, step, measured[k]) if is_intraday else forecasts.day_ahead(profile)
            )
            level[k] = outlook.level[:steps]
            shift[k] = outlook.shift[:steps]
            std[k] = outlook.std[:steps]
            if is_intraday and self._plugin is not None and profile.kw_per_level:
                level[k] = self._from_plugin(profile, step, self._measured[k, :step], level[k])
        shared = np.array([profile.error.site_correlation for profile in profiles])[:, None]
        return power_kva(profiles, level, step), Uncertainty(
            kinds=tuple(profile.kind for profile in profiles),
            shift_kva=change_kva(profiles, shift),
            own_kva=change_kva(profiles, np.sqrt(1 - shared) * std),
            shared_kva=change_kva(profiles, np.sqrt(shared) * std),
        )

    def conditions(self, step: int, seen: Sequence[Any]) -> UnitConditions:
        """The forecast of the units' conditions, given what was `seen` of them by the last step."""
        if step == 0 or not self._conditions:
            return self._conditions
        pairs = zip(self._conditions, seen, strict=True)
        return tuple(None if day_ahead is None else day_ahead.updated(step, own) for day_ahead, own in pairs)

    def _intraday(self, profile: Profile, step: int, measured: float) -> Outlook:
        if profile.issues is not None:
            return forecasts.replayed(profile, step, self._clock)
        outlook = forecasts.persisted(profile, step, measured)
        insight = self._insights.get(profile.key)
        return outlook if insight is None else forecasts.sharpened(profile, step, outlook, insight)

    def _from_plugin(self, profile: Profile, step: int, measured: Floats, default: Floats) -> Floats:
        """The levels that the user's forecaster gives in place of the built-in `default`."""
        who = f"the forecaster {type(self._plugin).__name__}"
        kw_per_level = profile.kw_per_level
        view = ForecastView(
            microgrid=profile.microgrid,
            name=profile.name,
            kind=profile.kind,
            step=step,
            time=self._clock.times[step],
            day_ahead_kw=kw_per_level * profile.forecast,
            measured_kw=kw_per_level * measured,
            default_kw=kw_per_level * default,
        )
        with blamed(who):
            given = self._plugin.forecast(view)
        with suppress(TypeError, ValueError):
            forecast_kw = np.asarray(given, dtype=float)
            if forecast_kw.shape == default.shape and np.isfinite(forecast_kw).all():
                return np.clip(forecast_kw / kw_per_level, 0, profile.max_level)
        raise SimulatorError(
            f"{who} must give {len(default)} finite numbers for {' '.join(profile.key).strip()} in "
            f"{self._clock.label(step)}, as default_kw has, not {given!r:.60}"
        )


class ForecastSimulator(Simulator):
    """An entity for each site."""

    reads = ("measured", "seen")
    writes = ("forecast", "conditions", "uncertainty")

    def prepare(self, sites: Sequence[Forecasts]) -> None:
        self._sites = sites

    def advance(self, step: int, inputs: Inputs) -> None:
        for entity, site in zip(self.entities, self._sites, strict=True):
            forecast, uncertainty = site.issue(step, single(inputs, entity, "measured"))
            conditions = site.conditions(step, single(inputs, entity, "seen"))
            self.outputs[entity].update(forecast=forecast, conditions=conditions, uncertainty=uncertainty)
