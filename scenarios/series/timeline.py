"""When each row of a table holds: its interval in UTC."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.series.stamps import Where
from scenarios.series.steps import row_lengths_s, usual_interval_s
from scenarios.series.time_columns import Times
from scenarios.series.wall_clock import Placement, WallClock, best_placement
from scenarios.spec.series import DataSource
from scenarios.spec.time_zones import DAY_S, HOUR_S, localise, offset_text, shown, zone_named, zones_meant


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
    zone_warnings: list[str] = field(default_factory=list)
    row_warnings: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return [*self.zone_warnings, *self.row_warnings]


def build_timeline(
    times: Times, rows: Ints, source: DataSource, local: tzinfo | None, where: Where
) -> Timeline:
    """`local` is the zone of a wall clock about which neither the file nor the source says anything."""
    stamps = times.stamps
    dated = not np.isnan(stamps.day).all()
    day = np.nan_to_num(stamps.day)
    clock_s = np.nan_to_num(stamps.clock_s)
    offsets_s = stamps.offset_s
    written_s = _midnights_last(day, clock_s)
    wall_s = _on_whole_minutes(written_s)
    side = _stated_side(times, source, written_s - DAY_S * day) or _default_side(wall_s, where)
    stated_s = (stamps.end_clock_s - clock_s) % DAY_S  # each row's length, where the file gives its end
    stated_s[stated_s > 22 * HOUR_S] = np.nan  # a label that runs backward, as the clocks do

    given = zone_named(source.timezone) if source.timezone else None
    labelled = labelled_zones([stamps.zone_label, *times.zone_labels], local)
    zones = candidate_zones(labelled, given, local)
    notes = []
    zone_warnings = []
    warnings = []
    assumed = False
    if not dated:
        placed = Placement.unambiguous(_undated_zone(offsets_s, zones), wall_s)
    elif not np.isnan(offsets_s).any():
        placed = Placement.unambiguous(given or local or UTC, wall_s - offsets_s)
    else:
        counted_s = clock_s if times.counted else None
        wall = WallClock(wall_s=wall_s, offsets_s=offsets_s, at_ends=side == "end", counted_s=counted_s)
        placed = best_placement([wall.placed(zone) for zone in zones], where)
        assumed = not labelled and given is None
        notes.append(_zone_note(placed.zone, given, assumed))
        zone_warnings = wall.warnings(placed, given, labelled)
        if assumed and times.zone_mention:
            zone_warnings.append(
                f"what it says of its zone, at {times.zone_mention!r}, is not understood, so its times are "
                f"taken to be in {placed.zone}. Name their zone with `timezone`."
            )
        long = stated_s > HOUR_S
        if long.any():  # the clocks may change within these
            ends_s, _, _ = localise((wall_s + stated_s)[long], placed.zone)
            stated_s[long] = ends_s - placed.utc_s[long]

    if side == "end" and times.apart and wall_s.min() % DAY_S == 0 and wall_s.max() % DAY_S >= DAY_S - HOUR_S:
        warnings.append(
            "its 00:00 is read as the end of the day before. If it ends its own date, write 24:00."
        )
    if stamps.date_order:
        notes.append(f"dates as {stamps.date_order}")
    if side == "end":
        notes.append("times end their interval")
    if side == "middle":
        notes.append("times are the middle of their interval")

    order = np.argsort(placed.utc_s, kind="stable")
    if source.interval_min:
        stated_s = np.full(len(rows), 60.0 * source.interval_min)
    starts_s, ends_s = _intervals(placed.utc_s[order], stated_s[order], side, placed.zone)
    sparse = _sparse(ends_s - starts_s) & np.isnan(stated_s[order])
    if sparse.any():
        warnings.append(
            f"from {shown(starts_s[sparse][0], placed.zone)} its rows are further apart for a while, and are "
            "read as longer intervals. If rows are missing there, give `interval_min`."
        )
    return Timeline(
        rows=rows[order],
        starts_s=starts_s,
        ends_s=ends_s,
        skipped=placed.skipped[order],
        repeated=placed.repeated[order],
        zone=placed.zone,
        dated=dated,
        assumed=assumed,
        closing=side != "start",
        notes=notes,
        zone_warnings=zone_warnings,
        row_warnings=warnings,
    )


def _midnights_last(day: Floats, clock_s: Floats) -> Floats:
    """Wall-clock times. A day written as 00:15 to 23:45 and then 00:00 ends at 24:00."""
    wall_s = DAY_S * day + clock_s
    if np.sign(np.diff(wall_s)).sum() < 0:  # the newest row comes first
        return _midnights_last(day[::-1], clock_s[::-1])[::-1]
    closes_day = np.r_[False, (clock_s[1:] == 0) & (clock_s[:-1] >= DAY_S - HOUR_S) & (day[1:] == day[:-1])]
    day_opens_at_midnight = np.isin(day, day[(clock_s == 0) & ~closes_day])
    return wall_s + DAY_S * (closes_day & ~day_opens_at_midnight)


def _on_whole_minutes(wall_s: Floats) -> Floats:
    """The times rounded to the minute, because loggers stamp a few seconds early or late.

    Rows less than a minute apart stay as they are, and so do those all on one second other than 59.
    """
    on_one_second = np.ptp(wall_s % 60) == 0 and wall_s[0] % 60 != 59
    if on_one_second or usual_interval_s(np.sort(wall_s)) < 55:
        return wall_s
    return (wall_s + 30) // 60 * 60


def _stated_side(times: Times, source: DataSource, clock_s: Floats) -> str | None:
    """Which end of its interval a time gives, if the file or the source says. A 24:00 says `end`."""
    if times.side == "both":
        return "both"
    side = source.stamps or times.side
    if side is None and (clock_s == DAY_S).any():
        return "end"
    return side


def _default_side(wall_s: Floats, where: Where) -> str:
    """Times start their interval. Those that look as if they end it are refused."""
    interval_s = usual_interval_s(np.sort(wall_s))
    if wall_s.min() % DAY_S == interval_s and wall_s.max() % DAY_S == 0:
        raise InputError(
            f"{where(int(wall_s.argmin()))}: the times begin one interval after midnight and end at "
            "midnight, as if each were the end of its interval. Say which with `stamps: end` or "
            "`stamps: start`."
        )
    return "start"


def labelled_zones(labels: list[str], local: tzinfo | None) -> list[tzinfo]:
    """The zones that the file's surest label may mean."""
    for label in labels:
        if zones := zones_meant(label, local):
            return zones
    return []


def candidate_zones(labelled: list[tzinfo], given: tzinfo | None, local: tzinfo | None) -> list[tzinfo]:
    """What the file says for certain comes first, then the source's `timezone`, and the scenario's last."""
    if len(labelled) == 1:
        return labelled
    if given:
        return [given]
    if labelled:
        return labelled
    return [local] if local else []


def _undated_zone(offsets_s: Floats, zones: list[tzinfo]) -> tzinfo:
    """The zone of times without a date: the first row's offset, if it has one."""
    if np.isnan(offsets_s[0]):
        return zones[-1] if zones else UTC
    return zone_named(offset_text(offsets_s[0]))


def _zone_note(zone: tzinfo, given: tzinfo | None, assumed: bool) -> str:
    if assumed:
        origin = "the scenario's"
    elif zone is given:
        origin = "as given"
    else:
        origin = "as the file says"
    return f"times in {zone} ({origin})"


def _sparse(lengths_s: Floats) -> Bools:
    """The rows that are longer than some before and some after them."""
    shortest_before = np.minimum.accumulate(lengths_s)
    shortest_after = np.minimum.accumulate(lengths_s[::-1])[::-1]
    return (lengths_s > np.maximum(shortest_before, shortest_after)) & (lengths_s <= HOUR_S)


def _intervals(times_s: Floats, stated_s: Floats, side: str, zone: tzinfo) -> tuple[Floats, Floats]:
    """Sorted stamps as starts and ends."""
    distinct, first, place = np.unique(times_s, return_index=True, return_inverse=True)
    if side == "end":  # with time reversed, the ends are starts
        lengths_s = row_lengths_s(-distinct[::-1], stated_s[first][::-1])[::-1]
        return times_s - lengths_s[place], times_s
    lengths_s = row_lengths_s(distinct, stated_s[first])
    if side == "middle":
        return times_s - lengths_s[place] / 2, times_s + lengths_s[place] / 2
    if abs(lengths_s[-1] - DAY_S) <= HOUR_S:  # the last of daily rows lasts its own local day
        following = datetime.fromtimestamp(distinct[-1], zone) + timedelta(1)
        lengths_s[-1] = following.timestamp() - distinct[-1]
    return times_s, times_s + lengths_s[place]
