"""Intraday forecasts of one load or plant, each with what the error model says of its own error."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_MIN, STEP_S, Clock
from scenarios.model.profile import Profile, error_base


@dataclass(frozen=True)
class Outlook:
    """A forecast of the level, and the mean and standard deviation of the actual level less that forecast."""

    level: Floats
    shift: Floats
    std: Floats


@dataclass(frozen=True)
class Insight:
    """What a forecaster with skill works from. It stands in for weather models and satellite pictures."""

    actual: Floats
    blur: Floats  # noise of unit variance


def day_ahead(profile: Profile) -> Outlook:
    return Outlook(
        level=profile.forecast, shift=profile.error_mean, std=profile.error.std * profile.error_size
    )


def persisted(profile: Profile, step: int, measured: float) -> Outlook:
    """A persistence forecast from `step` on: the day-ahead forecast plus the last step's error, fading.

    An error in PV output scales with the day's shape, so the forecast stays 0 at night.
    """
    ahead = profile.forecast[step:]
    last_error = measured - profile.forecast[step - 1]
    fading = profile.error.correlation ** np.arange(1, len(ahead) + 1)
    scale = ahead / error_base(profile.forecast)[step - 1] if profile.kind == "solar" else 1.0
    level = np.clip(ahead + last_error * fading * scale, 0, profile.max_level)
    mean, size = profile.error_mean, profile.error_size
    base = error_base(size)[step - 1]
    # How much of the process the measurement shows: all of it, unless errors were next to nothing then.
    seen = size[step - 1] / base
    surprise = (last_error - mean[step - 1]) / base
    expected = np.clip(ahead + mean[step:] + size[step:] * fading * surprise, 0, profile.max_level)
    std = profile.error.std * size[step:] * np.sqrt(1 - fading**2 * seen * (2 - seen))
    return Outlook(level=level, shift=expected - level, std=std)


def sharpened(profile: Profile, step: int, outlook: Outlook, insight: Insight) -> Outlook:
    """The forecast with the share w of its error's variance removed.

    It moves by w toward the actual value, and by noise of just the size that leaves the remaining error
    unrelated to the forecast. So nothing more can be read from it than its skill.
    """
    w = _skill(profile, np.arange(len(outlook.level), dtype=float))
    noise = np.sqrt(w * (1 - w)) * outlook.std * insight.blur[step:]
    level = outlook.level + w * (insight.actual[step:] - outlook.level) + noise
    return Outlook(
        level=np.clip(level, 0, profile.max_level),
        shift=(1 - w) * outlook.shift,
        std=np.sqrt(1 - w) * outlook.std,
    )


def replayed(profile: Profile, step: int, clock: Clock) -> Outlook:
    """For each step the latest forecast issued by now, or else the day-ahead one.

    A record does not say how good it is: it is taken to have the day-ahead error, less the stated skill.
    """
    level = profile.forecast.copy()
    remaining = np.ones(clock.steps)  # the share of the day-ahead error's variance
    for issue in profile.issues or ():
        age_s = clock.times[step].timestamp() - issue.issued_s
        if age_s >= 0:
            steps = issue.first + np.arange(len(issue.levels))
            known = (steps >= step) & (steps < len(level)) & ~np.isnan(issue.levels)
            level[steps[known]] = issue.levels[known]
            remaining[steps[known]] = 1 - _skill(profile, steps[known] - step + age_s / STEP_S)
    plain = day_ahead(profile)
    return Outlook(
        level=level[step:],
        shift=(remaining * plain.shift)[step:],
        std=(np.sqrt(remaining) * plain.std)[step:],
    )


def _skill(profile: Profile, lead_steps: Floats) -> Floats:
    """The share of the error's variance that the forecaster removes, at each lead time."""
    return profile.error.skill * 0.5 ** (STEP_MIN * lead_steps / profile.error.skill_half_life_min)
