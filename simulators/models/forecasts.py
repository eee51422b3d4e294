"""Intraday forecasts of one load or plant, each with what the error model says of its own error."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_MIN, STEP_S, Clock
from scenarios.model.profile import Profile, error_base


@dataclass(frozen=True)
class Outlook:
    """A forecast of the level, and the mean and standard deviation of reality less that forecast."""

    level: Floats
    shift: Floats
    std: Floats


@dataclass(frozen=True)
class Insight:
    """What a forecaster with skill works from. It stands in for weather models and satellite pictures."""

    actual: Floats
    blur: Floats


def day_ahead(profile: Profile) -> Outlook:
    return Outlook(profile.forecast, profile.error_mean, profile.error.std * profile.error_size)


def persisted(profile: Profile, step: int, measured: float) -> Outlook:
    """From `step` on: the day-ahead forecast plus the last step's error, fading.

    A solar error scales with the day's shape, so the night stays dark.
    """
    error, ahead, last = profile.error, profile.forecast[step:], profile.forecast[step - 1]
    fading = error.correlation ** np.arange(1, len(ahead) + 1)
    scale = ahead / error_base(profile.forecast)[step - 1] if profile.kind == "solar" else 1.0
    level = np.clip(ahead + (measured - last) * fading * scale, 0, profile.max_level)
    # How much of the process the measurement shows: all of it, unless errors were next to nothing then.
    mean, size, base = profile.error_mean, profile.error_size, error_base(profile.error_size)[step - 1]
    seen, surprise = size[step - 1] / base, (measured - last - mean[step - 1]) / base
    expected = np.clip(ahead + mean[step:] + size[step:] * fading * surprise, 0, profile.max_level)
    return Outlook(
        level, expected - level, error.std * size[step:] * np.sqrt(1 - fading**2 * seen * (2 - seen))
    )


def sharpened(profile: Profile, step: int, outlook: Outlook, insight: Insight) -> Outlook:
    """The forecast with the share w of its error's variance removed.

    It moves by w toward the actual value, and by noise of just the size that leaves the remaining error
    unrelated to the forecast. So nothing more can be read from it than its skill.
    """
    w = _skill(profile, np.arange(len(outlook.level), dtype=float))
    noise = np.sqrt(w * (1 - w)) * outlook.std * insight.blur[step:]
    level = outlook.level + w * (insight.actual[step:] - outlook.level) + noise
    return Outlook(
        np.clip(level, 0, profile.max_level), (1 - w) * outlook.shift, np.sqrt(1 - w) * outlook.std
    )


def replayed(profile: Profile, step: int, clock: Clock) -> Outlook:
    """For each step the latest forecast issued by now, or else the day-ahead one.

    A record does not say how good it is: it is taken to have the day-ahead error, less the stated skill.
    """
    level, left = profile.forecast.copy(), np.ones(clock.steps)
    for issue in profile.issues or ():
        if (age_s := clock.times[step].timestamp() - issue.issued_s) >= 0:
            steps = issue.first + np.arange(len(issue.levels))
            known = (steps >= step) & (steps < len(level)) & ~np.isnan(issue.levels)
            level[steps[known]] = issue.levels[known]
            left[steps[known]] = 1 - _skill(profile, steps[known] - step + age_s / STEP_S)
    plain = day_ahead(profile)
    return Outlook(level[step:], (left * plain.shift)[step:], (np.sqrt(left) * plain.std)[step:])


def _skill(profile: Profile, lead_steps: Floats) -> Floats:
    return profile.error.skill * 0.5 ** (STEP_MIN * lead_steps / profile.error.skill_half_life_min)
