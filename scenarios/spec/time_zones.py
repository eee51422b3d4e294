"""Time zones: those that files name, and the way from a wall clock to UTC."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.spec.fields import known_zone, zone_names

HOUR_S = 3600
DAY_S = 24 * HOUR_S


class _Pair(NamedTuple):
    """The abbreviations of a standard time and of its summer time."""

    standard: str
    summer: str
    hours: int  # of standard time from UTC
    zone: str  # one that keeps both


_PAIRS = (
    _Pair("WET", "WEST", hours=0, zone="Europe/Lisbon"),
    _Pair("CET", "CEST", hours=1, zone="Europe/Brussels"),
    _Pair("MEZ", "MESZ", hours=1, zone="Europe/Berlin"),
    _Pair("EET", "EEST", hours=2, zone="Europe/Helsinki"),
    _Pair("EST", "EDT", hours=-5, zone="America/New_York"),
    _Pair("MST", "MDT", hours=-7, zone="America/Denver"),
    _Pair("PST", "PDT", hours=-8, zone="America/Los_Angeles"),
    _Pair("GMT", "BST", hours=0, zone="Europe/London"),
)
_HOURS = {"Z": 0, "UTC": 0}
_HOURS |= {pair.standard: pair.hours for pair in _PAIRS}
_HOURS |= {pair.summer: pair.hours + 1 for pair in _PAIRS}
_NAMES = "|".join(sorted(_HOURS, key=len, reverse=True))
MARK = rf"(?:(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?|[-+]\d\d(?::?\d\d)?|(?:{_NAMES})(?:/(?:{_NAMES}))?)"
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?(\d\d))?", re.IGNORECASE)
_LABEL = re.compile(
    rf"(?<![A-Z])(?:(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?|(?!Z)({_NAMES})(?:[ /_-]+({_NAMES}))?)(?![A-Z])"
)
_EPOCH = datetime(1970, 1, 1)


def offset_s(mark: str) -> int | None:
    """The offset from UTC that `+02:00`, `UTC+2` or `CEST` gives; None for anything else."""
    if match := _OFFSET.fullmatch(mark):
        hours, minutes = int(match[2]), int(match[3] or 0)
        if hours >= 15 or minutes >= 60:
            return None
        sign = -1 if match[1] == "-" else 1
        return sign * (HOUR_S * hours + 60 * minutes)
    return HOUR_S * _HOURS[mark.upper()] if mark.upper() in _HOURS else None


def offset_text(seconds: float) -> str:
    """An offset from UTC, such as `-07:00`."""
    hours, minutes = divmod(int(abs(seconds)) // 60, 60)
    sign = "-" if seconds < 0 else "+"
    return f"{sign}{hours:02}:{minutes:02}"


def zone_named(name: str) -> tzinfo:
    """An IANA zone, or a fixed offset such as UTC+1."""
    if name.upper() == "UTC" or _OFFSET.fullmatch(name):
        offset = offset_s(name)
        if offset is not None:
            return timezone(timedelta(seconds=offset))
    return ZoneInfo(known_zone(name))


def zones_meant(label: str, local: tzinfo | None) -> list[tzinfo]:
    """The zones that a header may mean: none, one, or two if it leaves open whether summer time is kept."""
    if re.fullmatch(r"[-+]\d\d:\d\d", label) and offset_s(label) is not None:
        return [zone_named(label)]
    iana_name, before = _iana_name(label)
    match = _LABEL.search(_spelt_out(before))
    if not match:
        return [ZoneInfo(iana_name)] if iana_name else []
    first = match[1] or match[0]  # an abbreviation, or else an offset
    second = match[2]
    pair = next((pair for pair in _PAIRS if first in (pair.standard, pair.summer)), None)
    if pair and {first, second} == {pair.standard, pair.summer}:
        return [ZoneInfo(pair.zone)]
    if first in ("UTC", "GMT"):
        return [UTC]
    offset = offset_s(first)
    if offset is None:
        return []
    fixed = timezone(timedelta(seconds=offset))
    if pair:
        return [fixed, ZoneInfo(pair.zone)]
    # Portals label a whole file with the offset in force at its start, or on the day of the download.
    for zone in local, ZoneInfo("Europe/Brussels"):
        if zone and offset in _offsets_s(zone):
            return [fixed, zone]
    return [fixed]


def _spelt_out(label: str) -> str:
    """The words of a label in upper case, with `utc_plus_1` as `UTC+1`, and without a key `UTC offset`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])|_", " ", label).upper()
    words = re.sub(r"(UTC|GMT) ?(?:\+|PLUS) ?(?=\d)", r"\1+", words)
    words = re.sub(
        r"(UTC|GMT) ?(?:[-\u2212\u2013]|MINUS) ?(?=\d\d?(?::?[0-4][05])?(?![-\d./]))", r"\1-", words
    )
    return re.sub(r"(?:UTC|GMT) ?OFFSET", "", words)


def _iana_name(label: str) -> tuple[str | None, str]:
    """The zone that a label names as `Europe/Berlin` or `europe_berlin`, and the text before it."""
    for path in re.finditer(r"[A-Z]\w+(?:/[A-Z][\w+-]+)+", label):
        if path[0] in zone_names():
            return path[0], label[: path.start()]
    if region := re.search(r"(?i)africa|america|asia|australia|europe", label):
        letters = re.sub("[^A-Z]", "", label[region.start() :].upper())
        return _names_by_letters().get(letters), label
    return None, label


@cache
def _names_by_letters() -> dict[str, str]:
    return {re.sub("[^A-Z]", "", name.upper()): name for name in zone_names()}


def _offsets_s(zone: tzinfo) -> set[float]:
    """The zone's offsets in winter and in summer."""
    return {_offset_s(zone, datetime(2024, month, 15)) for month in (1, 7)}


def _offset_s(zone: tzinfo, wall: datetime) -> float:
    return (zone.utcoffset(wall) or timedelta()).total_seconds()


def localise(wall_s: Floats, zone: tzinfo) -> tuple[Floats, Bools, Bools]:
    """Wall-clock times, oldest first, in UTC; and which of them the clocks skipped, and which they repeated.

    Of a repeated time the first is summer time and the second winter time.
    """
    days, day_of = np.unique(wall_s // DAY_S, return_inverse=True)
    before = np.array([_offset_s(zone, _EPOCH + timedelta(day - 0.1)) for day in days])
    after = np.array([_offset_s(zone, _EPOCH + timedelta(day + 1.1)) for day in days])
    early, late = before[day_of], after[day_of]  # each row's offset, which is in doubt if the two differ
    for row in np.flatnonzero(early != late):
        wall = _EPOCH + timedelta(seconds=wall_s[row])
        early[row] = _offset_s(zone, wall)
        late[row] = _offset_s(zone, wall.replace(fold=1))
    skipped = early < late
    repeated = early > late
    # A file of several blocks, one for each meter or download, comes to the repeated hour once in each.
    rows = np.flatnonzero(repeated)
    ends_block = (np.diff(rows) > 1) | (np.diff(day_of[rows]) != 0)
    second = np.zeros(len(wall_s), bool)
    for block in np.split(rows, np.flatnonzero(ends_block) + 1):
        second[block] = _second_pass(wall_s[block])
    return wall_s - np.where(second, late, early), skipped, repeated


def _second_pass(wall_s: Floats) -> Bools:
    """Which rows of the repeated hour come after the clocks went back."""
    back = np.flatnonzero(np.diff(wall_s) < 0)
    if len(back) == 1:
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
