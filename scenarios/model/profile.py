"""Loads and renewable plants: whatever follows a forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Complexes, Floats, during
from scenarios.spec.forecast_errors import ErrorModel, MemberKind

_DAWN = 0.05  # of the day's peak: a smaller forecast is too small to scale an error by


@dataclass(frozen=True)
class Issue:
    """A recorded forecast: the levels from step `first` on, NaN where it says nothing."""

    issued_s: float  # since 1970
    first: int
    levels: Floats


@dataclass(frozen=True)
class Profile:
    """A load or plant with its day-ahead forecast. It holds no actual values.

    Its power is its level times `kva_per_level`. The level is in kW, except for a network's own
    members, where it is the factor on their nominal power.
    """

    microgrid: str  # empty outside the microgrids
    name: str
    bus: str
    kind: MemberKind
    forecast: Floats
    max_level: float
    kva_per_level: complex  # delivered power is positive
    error: ErrorModel
    error_mean: Floats  # of the actual level less the day-ahead forecast
    error_size: Floats  # what `error.std` is a share of
    issues: tuple[Issue, ...] | None = None  # oldest first; they replace the built-in intraday forecast
    fixed_kva: Complexes | None = None  # power on top of that, which has no forecast error

    @property
    def is_plant(self) -> bool:
        return self.kind != "load"

    @property
    def kw_per_level(self) -> float:
        return abs(self.kva_per_level.real)

    @property
    def key(self) -> tuple[str, str]:
        return self.microgrid, self.name

    @property
    def is_uncertain(self) -> bool:
        return bool(self.error_mean.any() or (self.error.std and self.error_size.any()))

    def during(self, steps: slice) -> "Profile":
        """The profile in these steps, with the recorded forecasts that reach into them."""
        issues = None
        if self.issues is not None:
            issues = tuple(
                replace(issue, first=issue.first - steps.start)
                for issue in self.issues
                if steps.start - len(issue.levels) < issue.first < steps.stop
            )
        return replace(during(self, steps), issues=issues)


def error_base(forecast: Floats) -> Floats:
    """What to divide an error by to make it relative, so that one at dawn is not blown up.

    The last axis has the steps of one day.
    """
    least = np.maximum(_DAWN * forecast.max(axis=-1, keepdims=True), 1e-12)
    return np.maximum(forecast, least)


def power_kva(profiles: Sequence[Profile], levels: Floats, first: int = 0) -> Complexes:
    """Active plus j times reactive power, from levels as [profile, step] that begin at step `first`."""
    power = change_kva(profiles, levels)
    for row, profile in enumerate(profiles):
        if profile.fixed_kva is not None:
            power[row] += profile.fixed_kva[first : first + levels.shape[1]]
    return power


def change_kva(profiles: Sequence[Profile], levels: Floats) -> Complexes:
    """The change in power that goes with a change in the levels."""
    return np.array([profile.kva_per_level for profile in profiles], dtype=complex)[:, None] * levels
