"""The ways in which a cell can give a date, a time of day or an interval."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.spec.time_zones import DAY_S, HOUR_S, MARK, offset_s

Form = Literal["moment", "date", "clock"]  # a date with a time of day, or either alone
Where = Callable[[int], str]  # the file and line of a row

# English, German, French, Dutch, Italian and Spanish, by their first letters.
_MONTHS = (
    "jan|jän|gen|ene", "feb|fév|fev", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|mei|mag", "jun|juin|giu",
    "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|déc|dic",
)  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d]{{0,7}}\.?"
_WEEKDAY = r"(?:mo|tu|we|th|fr|sa|su|di|mi|do|so|lu|ma|me|je|ve|wo|vr|za|zo|gi|ju|vi|sá)[^\W\d]{0,8}[.,]{0,2}"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?(?:[-/]\d\d?[-/]|\. ?\d\d?\. ?)(?:\d{4}|\d\d)"
    r"|(?:19|2[01])\d\d[01]\d[0-3]\d"
    rf"|\d\d?(?:\.|st|nd|rd|th)?[- /]?{_MONTH}[- /,]{{0,2}}(?:\d{{4}}|\d\d)"
    rf"|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
)
_CLOCK = r"(?:\d\d?[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?|\d{6}|\d{4}|\d\d|\d(?= ?[ap]))(?: ?[ap]\.?m\.?)?"
# Its groups are the date, the time of day, and the offset or zone. An interval has two such parts.
_PART = (
    rf"(?:(?:{_WEEKDAY} )??({_DATE})(?:\.?,? (?:at |- )?|[T:_,-]?))?"
    rf"(?:({_CLOCK})(?: ?(?:uhr|h))?(?: ?\(?({MARK})\)?)?)?"
)
_STAMP = re.compile(rf"{_PART}(?: ?(?:[-\u2013—/]|to|bis) ?{_PART})?", re.IGNORECASE)
_HOURS = re.compile(r"([012]?\d) ?[-\u2013] ?([012]?\d)")
TIME_LIKE = re.compile(r"\d:\d\d|\d[-/.]\d+[-/.]\d")
_FIELDS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # the positions of year, month and day
_TOO_LONG = 100  # characters
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Stamps:
    """A column of times as written, an entry a row. What a cell does not give is NaN."""

    day: Floats  # since 1970
    clock_s: Floats  # up to 24:00
    marks: list[str]  # offsets or zones; empty where there is none
    end_clock_s: Floats  # of an interval label
    zone_label: str  # the name of a zone, if every row has the same
    date_order: str | None  # if it had to be settled

    @property
    def offset_s(self) -> Floats:
        offsets = {mark: offset_s(mark) for mark in set(self.marks)}
        return np.array([offsets[mark] for mark in self.marks], dtype=float)


def hours_label(text: str) -> str:
    """`06 - 07` as an interval between two times of day."""
    match = _HOURS.fullmatch(text)
    return f"{match[1]}:00 - {match[2]}:00" if match else text


def form_of(text: str) -> Form | None:
    """What kind of time a cell gives, if it gives one."""
    if not 2 < len(text) < _TOO_LONG:
        return None
    match = _STAMP.fullmatch(hours_label(text))
    if not match:
        return None
    day, clock = match[1], match[2]
    if not day:
        return "clock" if clock and ":" in clock else None
    if day.isdecimal() and np.isnan(_day(day, "ymd")):  # a number that only looks like 20240612
        return None
    return "moment" if clock else "date"


def read_stamps(texts: Sequence[str], order: str | None, where: Where) -> Stamps:
    """`order` is that of day, month and year, if the scenario gives it."""
    # `00:00-01:00` is an offset if the column hardly varies in it, and otherwise an interval.
    if len({text[-5:] for text in texts if text[-6:-5] == "-" and text[-3] == ":"}) > 2:
        texts = [re.sub(r"(?<=:\d\d) ?-(?=\d\d:\d\d$)", " - ", text) for text in texts]
    parts = []
    for row, text in enumerate(texts):
        match = _STAMP.fullmatch(text) if len(text) < _TOO_LONG else None
        if not match or not (match[1] or match[2]):
            raise not_a_time(where(row), text)
        parts.append(match.groups(""))
    dates, clocks, marks, end_dates, end_clocks, end_marks = map(list, zip(*parts, strict=True))
    marks, zone_label = _marks_and_label(marks, end_marks)
    date_order = _date_order(dates, end_dates, order, where, within_days=len(set(clocks)) > 1)
    stamps = Stamps(
        day=_parse_each(dates, lambda text: _day(text, date_order)),
        clock_s=_parse_each(clocks, _clock_s),
        marks=marks,
        end_clock_s=_parse_each(end_clocks, _clock_s),
        zone_label=zone_label,
        date_order=date_order,
    )
    wrong = np.isnan(stamps.clock_s) & np.array(clocks, bool)
    wrong |= np.isnan(stamps.offset_s) & np.array(marks, bool)
    if any(dates):
        wrong |= np.isnan(stamps.day)
    if wrong.any():
        row = int(wrong.argmax())
        raise not_a_time(where(row), texts[row], order)
    return stamps


class NotATimeError(InputError):
    def __init__(self, problem: str) -> None:
        super().__init__(f"{problem}, or name another column with `time_column`.")
        self.problem = problem  # for a file whose columns of times have other keys


def not_a_time(place: str, text: str, order: str | None = None) -> InputError:
    with_order = f" with date_order: {order}" if order else ""
    return NotATimeError(f"{place}: {text[:60]!r} is not a time{with_order}. Write it like 2024-06-12 00:15")


def _marks_and_label(marks: list[str], end_marks: list[str]) -> tuple[list[str], str]:
    """Each row's offset or zone, and the zone of the whole column.

    One name on every row is a label like a header's: CET may well stand for summer time too.
    """
    names = set(marks if any(marks) else end_marks)
    if len(names) != 1 or names == {""}:
        return marks, ""
    [name] = names
    if name[-1].isalpha() and offset_s(name) != 0:
        return [""] * len(marks), name
    return [name] * len(marks), ""


def _parse_each(texts: list[str], parse: Callable[[str], float]) -> Floats:
    """NaN for an empty text. Each distinct text is parsed once."""
    values = {text: parse(text) if text else np.nan for text in set(texts)}
    return np.array([values[text] for text in texts], dtype=float)


def _is_ambiguous(text: str) -> bool:
    """Whether a date's own form leaves the order of its fields open."""
    return re.fullmatch(r"\d\d?[-/.] ?\d\d?[-/.] ?\d+", text) is not None


def _date_order(
    dates: list[str], end_dates: list[str], given: str | None, where: Where, within_days: bool
) -> str | None:
    """The order of day, month and year. Dots mean day first; otherwise only the dates themselves can tell.

    `within_days` says that the rows have more than one time of day.
    """
    distinct = [text for text in dict.fromkeys(dates) if text]
    ambiguous = [text for text in distinct if _is_ambiguous(text)]
    if not ambiguous:
        return None
    if len(ambiguous) < len(distinct):
        other = next(text for text in distinct if not _is_ambiguous(text))
        raise InputError(
            f"{where(dates.index(other))}: the date {other!r} is not written like {ambiguous[0]!r}. A "
            "spreadsheet may have converted only some dates, and swapped day and month in those. "
            "Use the file as it came."
        )
    if given:
        return given
    if all("." in text for text in ambiguous):
        return "dmy"
    ambiguous += [text for text in dict.fromkeys(end_dates) if _is_ambiguous(text)]
    days = {order: np.array([_day(text, order) for text in ambiguous]) for order in _FIELDS}
    fewest_invalid = min(np.isnan(values).sum() for values in days.values())
    orders = [order for order, values in days.items() if np.isnan(values).sum() == fewest_invalid]
    if within_days and len(set(ambiguous)) > 1:
        # Rows that are hours apart do not leap a month at every midnight.
        consecutive = [order for order in orders if (np.diff(np.unique(days[order])) == 1).mean() > 0.5]
        orders = consecutive or orders
    best, *others = orders
    for other in others:
        differ = days[other] != days[best]
        if not fewest_invalid and differ.any():
            k = int(differ.argmax())
            text = ambiguous[k]
            row = dates.index(text) if text in dates else end_dates.index(text)
            first = date.fromordinal(int(days[best][k]) + _EPOCH)
            second = date.fromordinal(int(days[other][k]) + _EPOCH)
            raise InputError(
                f"{where(row)}: the date {text!r} may be {first} or {second}. "
                f"Say which with `date_order: {best}` or `date_order: {other}`."
            )
    return best


@lru_cache(maxsize=4096)
def _day(text: str, order: str | None) -> float:
    """The days since 1970, or NaN if there is no such date."""
    fields = [text[:4], text[4:6], text[6:]] if text.isdecimal() else re.findall(r"\d+", text)
    if len(fields) == 2:
        fields = [fields[0], str(_named_month(text)), fields[1]]
        order = "dmy"
    elif len(fields[0]) == 4:
        order = "ymd"
    year, month, day = (fields[k] for k in _FIELDS[order or "ymd"])
    century = 0
    if len(year) != 4:
        century = 2000 if int(year) < 70 else 1900
    try:
        found = date(century + int(year), int(month), int(day))
    except ValueError:
        return np.nan
    return found.toordinal() - _EPOCH if 1900 < found.year < 2300 and len(year) > 1 else np.nan


def _named_month(text: str) -> int:
    """The number of the month that the text names, or 0."""
    for number, names in enumerate(_MONTHS, 1):
        if re.search(rf"(?<![^\W\d])(?:{names})", text, re.IGNORECASE):
            return number
    return 0


def _clock_s(text: str) -> float:
    """The seconds since midnight, or NaN if there is no such time of day."""
    am_or_pm = re.search(r"[ap]", text, re.IGNORECASE)
    fields = re.findall(r"\d+", text)
    if len(fields) == 1:
        fields = re.findall(r"\d\d?", text)
    hours, minutes, seconds = (int(field) for field in [*fields, "0", "0"][:3])
    if am_or_pm:
        if hours > 12:
            return np.nan
        hours %= 12
        if am_or_pm[0].lower() == "p":
            hours += 12
    total_s = HOUR_S * hours + 60 * minutes + seconds
    if len(fields) > 3:  # a fraction of a second
        total_s += round(float(f"0.{fields[3]}"))
    return total_s if minutes < 60 and seconds < 60 and total_s <= DAY_S else np.nan
