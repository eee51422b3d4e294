"""A file's wall-clock times in UTC, and which of several time zones fits them best."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.errors import InputError
from scenarios.series.stamps import Where
from scenarios.series.steps import usual_interval_s
from scenarios.spec.time_zones import localise


@dataclass(frozen=True)
class Placement:
    """The rows' times in UTC, if their wall clock is in this zone."""

    zone: tzinfo
    utc_s: Floats  # since 1970
    skipped: Bools  # the row is at a time that the clocks skipped
    repeated: Bools  # or at one that they repeated, and does not say which

    @classmethod
    def unambiguous(cls, zone: tzinfo, utc_s: Floats) -> "Placement":
        """Of times that no change of the clocks affects."""
        never = np.zeros(len(utc_s), bool)
        return cls(zone=zone, utc_s=utc_s, skipped=never, repeated=never)

    @property
    def irregularities(self) -> int:
        """The number of skipped times and of uneven distances. The right zone has the fewest."""
        sorted_s = np.sort(self.utc_s)
        uneven = np.diff(sorted_s) != usual_interval_s(sorted_s)
        return int(self.skipped.sum() + uneven.sum())


@dataclass(frozen=True)
class WallClock:
    """The rows' times as written, of which at least one has no offset."""

    wall_s: Floats
    offsets_s: Floats  # NaN in the rows that have none
    at_ends: bool  # each time ends its interval
    counted_s: Floats | None  # the time since midnight, where that is counted and not read off a clock

    def placed(self, zone: tzinfo) -> Placement:
        if self.counted_s is not None:
            midnights_s, day_of = np.unique(self.wall_s - self.counted_s, return_inverse=True)
            midnights_utc_s, _, _ = localise(midnights_s, zone)
            return Placement.unambiguous(zone, midnights_utc_s[day_of] + self.counted_s)
        placed = self._placed(zone, earlier_s=0)
        if self.at_ends:
            # An interval that ends as the clocks change may be stamped by the clock before or the one after.
            by_clock_before = self._placed(zone, earlier_s=1)
            if by_clock_before.irregularities < placed.irregularities:
                return by_clock_before
        return placed

    def warnings(self, placed: Placement, given: tzinfo | None, labelled: list[tzinfo]) -> list[str]:
        """`given` is the source's `timezone`, and `labelled` has the zones that the file may mean."""

        def differs(zone: tzinfo) -> bool:
            return bool((self.placed(zone).utc_s != placed.utc_s).any())

        if given and placed.zone is not given and differs(given):
            return [f"the file says that its times are in {placed.zone}, so the zone {given} is not used."]
        if placed.zone is given and labelled and all(map(differs, labelled)):
            zones = " or ".join(map(str, labelled))
            return [f"its times are read in {given}, as `timezone` says, but the file says {zones}."]
        assumed = not labelled and given is None
        if assumed and 0 < placed.repeated.sum() == len(np.unique(self.wall_s[placed.repeated])):
            return [
                "it does not repeat the hour when the clocks go back, so its times may not be in "
                f"{placed.zone}. Name their zone with `timezone`."
            ]
        return []

    def _placed(self, zone: tzinfo, earlier_s: int) -> Placement:
        """With the offsets that were in force `earlier_s` before each time."""
        wall_s = self.wall_s - earlier_s
        naive = np.isnan(self.offsets_s)
        direction = -1 if np.sign(np.diff(wall_s)).sum() < 0 else 1  # `localise` needs the oldest first
        utc_s, skipped, repeated = localise(wall_s[::direction], zone)
        return Placement(
            zone=zone,
            utc_s=np.where(naive, utc_s[::direction], wall_s - self.offsets_s) + earlier_s,
            skipped=skipped[::direction] & naive,
            repeated=repeated[::direction] & naive,
        )


def best_placement(choices: list[Placement], where: Where) -> Placement:
    """The most regular of up to two. It is an error if they differ and fit equally well."""
    if not choices:
        raise InputError(
            f"{where(0)}: the time has no offset, and the file names no zone. "
            "Give it with `timezone`, such as Europe/Berlin or UTC."
        )
    first, last = choices[0], choices[-1]
    differ = first.utc_s != last.utc_s
    if differ.any() and first.irregularities == last.irregularities:
        raise InputError(
            f"{where(int(differ.argmax()))}: the file's zone may or may not keep summer time. "
            f"Say which with `timezone: {last.zone}` or `timezone: {first.zone}`."
        )
    return min(reversed(choices), key=lambda placed: placed.irregularities)
