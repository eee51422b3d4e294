"""What a heat pump meets in one day."""

from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Weather:
    """Arrays have an entry for each step of the day. The COP has no forecast error."""

    outdoor_c: Floats
    cop: Floats
    correlation: float  # of the temperature's forecast error, from one step to the next

    def seen_by(self, step: int) -> "Weather":
        """The temperatures after this step are not known."""
        is_known = np.arange(len(self.outdoor_c)) <= step
        return replace(self, outdoor_c=np.where(is_known, self.outdoor_c, np.nan))

    def updated(self, step: int, seen: "Weather") -> "Weather":
        """A persistence forecast: from this step on, this one plus the last step's error, fading."""
        error_k = seen.outdoor_c[step - 1] - self.outdoor_c[step - 1]
        outdoor_c = self.outdoor_c.copy()
        outdoor_c[step:] += error_k * self.correlation ** np.arange(1, len(outdoor_c) - step + 1)
        return replace(self, outdoor_c=outdoor_c)

    def surprises(self, planned: "Weather") -> bool:
        """The weather changes slowly, so it asks for no re-plan of its own."""
        return False

    def next_day(self, steps: int) -> None:
        """Nothing of it reaches into the next day."""
