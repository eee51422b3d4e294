"""When each row of a table holds: its interval in UTC."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.series.stamps import Where
from scenarios.series.steps import row_lengths_s, usual_interval_s
from scenarios.series.time_columns import Times
from scenarios.spec.series import DataSource
from scenarios.spec.time_zones import DAY_S, localise, shown, zone_named, zones_meant


@dataclass(frozen=True)
class Timeline:
    """An entry for each row, in order of time. Rows at one time keep the order of the file."""

    rows: Ints  # in the table
    starts_s: Floats  # since 1970
    ends_s: Floats
    skipped: Bools  # the row is at a time that the clocks skipped
    repeated: Bools  # or at one that they repeated, and does not say which
    zone: tzinfo | None  # of its wall clock, or else the one for messages and typical days
    dated: bool  # if not, it has times of day alone, and they are put on 1 January 1970 in UTC
    assumed: bool  # nothing says that this is the zone
    closing: bool = False  # a register's reading in a row is that at its end
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Placed:
    zone: tzinfo
    utc_s: Floats
    skipped: Bools
    repeated: Bools

    @property
    def oddities(self) -> int:
        spacing = np.diff(np.sort(self.utc_s))
        return int(self.skipped.sum() + (spacing != usual_interval_s(np.sort(self.utc_s))).sum())


def build_timeline(
    times: Times, rows: Ints, source: DataSource, local: tzinfo | None, where: Where
) -> Timeline:
    """`local` is the zone of a wall clock about which neither the file nor the source says anything."""
    stamps, dated = times.stamps, not np.isnan(times.stamps.day).all()
    day, clock_s, offsets_s = np.nan_to_num(stamps.day), np.nan_to_num(stamps.clock_s), stamps.offset_s
    written_s = _midnights_last(day, clock_s)
    wall_s, reaches_24 = _on_whole_minutes(written_s), (written_s - DAY_S * day == DAY_S).any()
    side = times.side if times.side == "both" else source.stamps or times.side
    side = side or ("end" if reaches_24 else _side(wall_s, where))
    given = zone_named(source.timezone) if source.timezone else None
    labels = stamps.zone_label, *times.zone_labels
    meant = next((zones for label in labels if (zones := zones_meant(label, local))), [])
    # What the file says for certain comes first.
    zones = meant if len(meant) == 1 else [given] if given else meant or ([local] if local else [])
    notes, warnings, never, assumed = [], [], np.zeros(len(rows), bool), False
    stated_s = (stamps.end_clock_s - clock_s) % DAY_S
    stated_s[stated_s > 22 * 3600] = np.nan  # a label that runs backward, as the clocks do
    if not dated:
        placed = _Placed(_fixed_zone(offsets_s) or (zones[-1] if zones else UTC), wall_s, never, never)
    elif not np.isnan(offsets_s).any():
        placed = _Placed(given or local or UTC, wall_s - offsets_s, never, never)
    else:
        wall = _WallClock(wall_s, offsets_s, side == "end", clock_s if times.counted else None)
        placed, assumed = _only_fit([wall.placed(zone) for zone in zones], where), not (meant or given)
        origin = "the scenario's" if assumed else "as given" if placed.zone is given else "as the file says"
        notes.append(f"times in {placed.zone} ({origin})")
        warnings = wall.doubts(placed, given, assumed)
        if (long := stated_s > 3600).any():  # the clocks may change within these
            stated_s[long] = localise((wall_s + stated_s)[long], placed.zone)[0] - placed.utc_s[long]
    if side == "end" and times.apart and wall_s.min() % DAY_S == 0 and wall_s.max() % DAY_S >= DAY_S - 3600:
        warnings.append(
            "its 00:00 is read as the end of the day before. If it ends its own date, write 24:00."
        )
    notes += [f"dates as {stamps.date_order}"] * bool(stamps.date_order)
    notes += ["times end their interval"] * (side == "end")
    order = np.argsort(placed.utc_s, kind="stable")
    if source.interval_min:
        stated_s = np.full(len(rows), 60.0 * source.interval_min)
    starts_s, ends_s = _intervals(placed.utc_s[order], stated_s[order], side, placed.zone)
    if (sparse := _sparse(ends_s - starts_s) & np.isnan(stated_s[order])).any():
        warnings.append(
            f"from {shown(starts_s[sparse][0], placed.zone)} its rows are further apart for a while, and are "
            "read as longer intervals. If rows are missing there, give `interval_min`."
        )
    return Timeline(
        rows[order],
        starts_s,
        ends_s,
        placed.skipped[order],
        placed.repeated[order],
        placed.zone,
        dated,
        assumed,
        side != "start",
        notes,
        warnings,
    )


def _midnights_last(day: Floats, clock_s: Floats) -> Floats:
    """Wall-clock times. A day written as 00:15 to 23:45 and then 00:00 ends at 24:00."""
    wall_s = DAY_S * day + clock_s
    if np.sign(np.diff(wall_s)).sum() < 0:
        return _midnights_last(day[::-1], clock_s[::-1])[::-1]
    late = np.r_[False, (clock_s[1:] == 0) & (clock_s[:-1] >= DAY_S - 3600) & (day[1:] == day[:-1])]
    return wall_s + DAY_S * (late & ~np.isin(day, day[(clock_s == 0) & ~late]))


def _on_whole_minutes(wall_s: Floats) -> Floats:
    """Loggers stamp a few seconds early or late."""
    if (np.ptp(wall_s % 60) == 0 and wall_s[0] % 60 != 59) or usual_interval_s(np.sort(wall_s)) < 55:
        return wall_s
    return (wall_s + 30) // 60 * 60


def _side(wall_s: Floats, where: Where) -> str:
    first, last, interval_s = wall_s.min(), wall_s.max(), usual_interval_s(np.sort(wall_s))
    if first % DAY_S == interval_s and last % DAY_S == 0:
        raise InputError(
            f"{where(int(wall_s.argmin()))}: the times begin one interval after midnight and end at "
            "midnight, as if each were the end of its interval. Say which with `stamps: end` or "
            "`stamps: start`."
        )
    return "start"


def _fixed_zone(offsets_s: Floats) -> tzinfo | None:
    if np.isnan(offsets_s[0]):
        return None
    hours, minutes = divmod(int(abs(offsets_s[0])) // 60, 60)
    return zone_named(f"{'-' if offsets_s[0] < 0 else '+'}{hours:02}:{minutes:02}")


@dataclass(frozen=True)
class _WallClock:
    wall_s: Floats
    offsets_s: Floats  # of the rows that have one
    ends: bool
    counted_s: Floats | None  # the time since midnight, where that is counted and not read off a clock

    def placed(self, zone: tzinfo) -> _Placed:
        if self.counted_s is not None:
            days, day_of = np.unique(self.wall_s - self.counted_s, return_inverse=True)
            never = np.zeros(len(day_of), bool)
            return _Placed(zone, localise(days, zone)[0][day_of] + self.counted_s, never, never)
        # An interval that ends as the clocks change may be stamped by the clock before or the one after.
        return min((self._placed(zone, nudge) for nudge in range(1 + self.ends)), key=lambda p: p.oddities)

    def doubts(self, placed: _Placed, given: tzinfo | None, assumed: bool) -> list[str]:
        if given and placed.zone is not given and (self.placed(given).utc_s != placed.utc_s).any():
            return [f"the file says that its times are in {placed.zone}, so the zone {given} is not used."]
        if assumed and 0 < placed.repeated.sum() == len(np.unique(self.wall_s[placed.repeated])):
            return [
                "it does not repeat the hour when the clocks go back, so its times may not be in "
                f"{placed.zone}. Name their zone with `timezone`."
            ]
        return []

    def _placed(self, zone: tzinfo, nudge_s: int) -> _Placed:
        wall_s, naive = self.wall_s - nudge_s, np.isnan(self.offsets_s)
        way = -1 if np.sign(np.diff(wall_s)).sum() < 0 else 1
        utc_s, skipped, repeated = localise(wall_s[::way], zone)
        utc_s = np.where(naive, utc_s[::way], wall_s - self.offsets_s) + nudge_s
        return _Placed(zone, utc_s, skipped[::way] & naive, repeated[::way] & naive)


def _only_fit(choices: list[_Placed], where: Where) -> _Placed:
    if not choices:
        raise InputError(
            f"{where(0)}: the time has no offset, and the file names no zone. "
            "Give it with `timezone`, such as Europe/Berlin or UTC."
        )
    first, last = choices[0], choices[-1]
    if (differ := first.utc_s != last.utc_s).any() and first.oddities == last.oddities:
        raise InputError(
            f"{where(int(differ.argmax()))}: the file's zone may or may not keep summer time. "
            f"Say which with `timezone: {last.zone}` or `timezone: {first.zone}`."
        )
    return min(reversed(choices), key=lambda placed: placed.oddities)


def _sparse(lengths_s: Floats) -> Bools:
    """The rows that are longer than some before and some after them."""
    before, after = np.minimum.accumulate(lengths_s), np.minimum.accumulate(lengths_s[::-1])[::-1]
    return (lengths_s > np.maximum(before, after)) & (lengths_s <= 3600)


def _intervals(times_s: Floats, stated_s: Floats, side: str, zone: tzinfo) -> tuple[Floats, Floats]:
    """Sorted stamps as starts and ends."""
    distinct, first, place = np.unique(times_s, return_index=True, return_inverse=True)
    if side == "end":
        return times_s - row_lengths_s(-distinct[::-1], stated_s[first][::-1])[::-1][place], times_s
    lengths_s = row_lengths_s(distinct, stated_s[first])
    if abs(lengths_s[-1] - DAY_S) <= 3600:
        following = datetime.fromtimestamp(distinct[-1], zone) + timedelta(1)
        lengths_s[-1] = following.timestamp() - distinct[-1]
    return times_s, times_s + lengths_s[place]
