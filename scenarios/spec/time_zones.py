"""Time zones: those that files name, and the way from a wall clock to UTC."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.spec.fields import known_zone, zone_names

DAY_S = 86400
# Standard time, summer time, the first one's hours from UTC, and a zone that keeps both.
_PAIRS = (
    ("WET", "WEST", 0, "Europe/Lisbon"),
    ("CET", "CEST", 1, "Europe/Brussels"),
    ("MEZ", "MESZ", 1, "Europe/Berlin"),
    ("EET", "EEST", 2, "Europe/Helsinki"),
    ("EST", "EDT", -5, "America/New_York"),
    ("MST", "MDT", -7, "America/Denver"),
    ("PST", "PDT", -8, "America/Los_Angeles"),
    ("GMT", "BST", 0, "Europe/London"),
)
_HOURS = {"Z": 0, "UTC": 0} | {p[0]: p[2] for p in _PAIRS} | {p[1]: p[2] + 1 for p in _PAIRS}
_NAMES = "|".join(sorted(_HOURS, key=len, reverse=True))
MARK = rf"(?:(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?|[-+]\d\d(?::?\d\d)?|(?:{_NAMES})(?:/(?:{_NAMES}))?)"
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?(\d\d))?", re.IGNORECASE)
_LABEL = re.compile(
    rf"(?<![A-Z])(?:(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?|(?!Z)({_NAMES})(?:[ /_-]+({_NAMES}))?)(?![A-Z])"
)
_EPOCH = datetime(1970, 1, 1)


def offset_s(mark: str) -> int | None:
    """Of `+02:00`, `UTC+2` or `CEST`; None for anything else."""
    if match := _OFFSET.fullmatch(mark):
        hours, minutes = int(match[2]), int(match[3] or 0)
        return int(match[1] + "1") * (3600 * hours + 60 * minutes) if hours < 15 and minutes < 60 else None
    return 3600 * _HOURS[mark.upper()] if mark.upper() in _HOURS else None


def zone_named(name: str) -> tzinfo:
    """An IANA zone, or a fixed offset such as UTC+1."""
    if (name.upper() == "UTC" or _OFFSET.fullmatch(name)) and (offset := offset_s(name)) is not None:
        return timezone(timedelta(seconds=offset))
    return ZoneInfo(known_zone(name))


def zones_meant(label: str, local: tzinfo | None) -> list[tzinfo]:
    """The zones that a header may mean: none, one, or two if it leaves open whether summer time is kept."""
    named = next((n for n in re.findall(r"[A-Z]\w+(?:/[A-Z][\w-]+)+", label) if n in zone_names()), None)
    before = label[: label.index(named)] if named else label
    if not (match := _LABEL.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", before).upper())):
        return [ZoneInfo(named)] if named else []
    first, second = match[1] or match[0], match[2]
    pair = next((pair for pair in _PAIRS if first in pair[:2]), None)
    if pair and {first, second} == set(pair[:2]):
        return [ZoneInfo(pair[3])]
    if first in ("UTC", "GMT"):
        return [UTC]
    if (offset := offset_s(first)) is None:
        return []
    fixed = timezone(timedelta(seconds=offset))
    if pair:
        return [fixed, ZoneInfo(pair[3])]
    # Portals label a whole file with the offset in force at its start, or on the day of the download.
    others = [zone for zone in (local, ZoneInfo("Europe/Brussels")) if zone and offset in _offsets_s(zone)]
    return [fixed, *others[:1]]


def _offsets_s(zone: tzinfo) -> set[float]:
    return {_offset_s(zone, datetime(2024, month, 15)) for month in (1, 7)}


def _offset_s(zone: tzinfo, wall: datetime) -> float:
    return (zone.utcoffset(wall) or timedelta()).total_seconds()


def localise(wall_s: Floats, zone: tzinfo) -> tuple[Floats, Bools, Bools]:
    """Wall-clock times, oldest first, in UTC; and which of them the clocks skipped, and which they repeated.

    Of a repeated time the first is summer time and the second winter time.
    """
    days, day_of = np.unique(wall_s // DAY_S, return_inverse=True)
    before, after = (
        np.array([_offset_s(zone, _EPOCH + timedelta(day + shift)) for day in days]) for shift in (-0.1, 1.1)
    )
    early, late = before[day_of], after[day_of]
    for row in np.flatnonzero(early != late):
        wall = _EPOCH + timedelta(seconds=wall_s[row])
        early[row], late[row] = _offset_s(zone, wall), _offset_s(zone, wall.replace(fold=1))
    skipped, repeated, second = early < late, early > late, np.zeros(len(wall_s), bool)
    # A file of several blocks, one for each meter or download, comes to the repeated hour once in each.
    rows = np.flatnonzero(repeated)
    for block in np.split(rows, np.flatnonzero((np.diff(rows) > 1) | (np.diff(day_of[rows]) != 0)) + 1):
        second[block] = _second_pass(wall_s[block])
    return wall_s - np.where(second, late, early), skipped, repeated


def _second_pass(wall_s: Floats) -> Bools:
    """Which rows of the repeated hour come after the clocks went back."""
    if len(back := np.flatnonzero(np.diff(wall_s) < 0)) == 1:
        return np.arange(len(wall_s)) > back[0]
    second = np.zeros(len(wall_s), bool)
    for time in np.unique(wall_s):
        rows = np.flatnonzero(wall_s == time)
        second[rows[(len(rows) + 1) // 2 :]] = True
    return second


def shown(seconds: float, zone: tzinfo | None) -> str:
    """How messages give a time."""
    time = datetime.fromtimestamp(seconds, zone or UTC)
    return time.isoformat(timespec="seconds" if time.second else "minutes")
