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
from scenarios.spec.time_zones import DAY_S, MARK, offset_s

Form = Literal["moment", "date", "clock"]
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
_PART = (
    rf"(?:(?:{_WEEKDAY} )??({_DATE})(?:\.?,? (?:at |- )?|[T:_,-]?))?"
    rf"(?:({_CLOCK})(?: ?(?:uhr|h))?(?: ?\(?({MARK})\)?)?)?"
)
_STAMP = re.compile(rf"{_PART}(?: ?(?:[-\u2013—/]|to|bis) ?{_PART})?", re.IGNORECASE)
_HOURS = re.compile(r"([012]?\d) ?[-\u2013] ?([012]?\d)")
TIME_LIKE = re.compile(r"\d:\d\d|\d[-/.]\d+[-/.]\d")
_FIELDS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Stamps:
    """A column of times as written, an entry a row. What a cell does not give is NaN."""

    day: Floats  # since 1970
    clock_s: Floats  # up to 24:00
    marks: list[str]  # offsets or zones; empty where there is none
    end_clock_s: Floats  # of an interval label
    zone_label: str
    date_order: str | None  # if it had to be settled

    @property
    def offset_s(self) -> Floats:
        offsets = {mark: offset_s(mark) for mark in set(self.marks)}
        return np.array([offsets[mark] for mark in self.marks], dtype=float)


def hours_label(text: str) -> str:
    """`06 - 07` as an interval between two times of day."""
    return f"{match[1]}:00 - {match[2]}:00" if (match := _HOURS.fullmatch(text)) else text


def form_of(text: str) -> Form | None:
    if not 2 < len(text) < 100 or not (match := _STAMP.fullmatch(hours_label(text))):
        return None
    if match[1]:
        real = not match[1].isdecimal() or not np.isnan(_day(match[1], "ymd"))
        return None if not real else "moment" if match[2] else "date"
    return "clock" if match[2] and ":" in match[2] else None


def read_stamps(texts: Sequence[str], order: str | None, where: Where) -> Stamps:
    # `00:00-01:00` is an offset if the column hardly varies in it, and otherwise an interval.
    if len({text[-5:] for text in texts if text[-6:-5] == "-" and text[-3] == ":"}) > 2:
        texts = [re.sub(r"(?<=:\d\d) ?-(?=\d\d:\d\d$)", " - ", text) for text in texts]
    parts = []
    for row, text in enumerate(texts):
        if not (len(text) < 100 and (match := _STAMP.fullmatch(text)) and (match[1] or match[2])):
            raise not_a_time(where(row), text)
        parts.append(match.groups(""))
    dates, clocks, marks, end_dates, end_clocks, end_marks = (
        list(column) for column in zip(*parts, strict=True)
    )
    # One name on every row is a label like a header's: CET may well stand for summer time too.
    label = ""
    if len(names := set(marks if any(marks) else end_marks)) == 1 and (name := names.pop()):
        label = name if name[-1].isalpha() and offset_s(name) != 0 else ""
        marks = ["" if label else name] * len(marks)
    settled = _date_order(dates, end_dates, order, where, len(set(clocks)) > 1)
    day = _each(dates, lambda text: _day(text, settled))
    stamps = Stamps(day, _each(clocks, _clock_s), marks, _each(end_clocks, _clock_s), label, settled)
    wrong = np.isnan(stamps.clock_s) & np.array(clocks, bool) | np.isnan(stamps.offset_s) & np.array(
        marks, bool
    )
    if (wrong := wrong | np.isnan(day) & any(dates)).any():
        raise not_a_time(where(row := int(wrong.argmax())), texts[row], order)
    return stamps


def not_a_time(place: str, text: str, order: str | None = None) -> InputError:
    return InputError(
        f"{place}: {text[:60]!r} is not a time{f' with date_order: {order}' if order else ''}. "
        "Write it like 2024-06-12 00:15, or name another column with `time_column`."
    )


def _each(texts: list[str], value: Callable[[str], float]) -> Floats:
    values = {text: value(text) if text else np.nan for text in set(texts)}
    return np.array([values[text] for text in texts], dtype=float)


def _is_open(text: str) -> bool:
    """Whether a date's own form leaves the order of its fields open."""
    return re.fullmatch(r"\d\d?[-/.] ?\d\d?[-/.] ?\d+", text) is not None


def _date_order(dates: list[str], ends: list[str], given: str | None, where: Where, fine: bool) -> str | None:
    """The order of day, month and year. Dots mean day first; otherwise only the dates themselves can tell."""
    distinct = [text for text in dict.fromkeys(dates) if text]
    unsure = [text for text in distinct if _is_open(text)]
    if not unsure:
        return None
    if len(unsure) < len(distinct):
        other = next(text for text in distinct if not _is_open(text))
        raise InputError(
            f"{where(dates.index(other))}: the date {other!r} is not written like {unsure[0]!r}. A "
            "spreadsheet may have converted only some dates, and swapped day and month in those. "
            "Use the file as it came."
        )
    if given or all("." in text for text in unsure):
        return given or "dmy"
    unsure += [text for text in dict.fromkeys(ends) if _is_open(text)]
    days = {order: np.array([_day(text, order) for text in unsure]) for order in _FIELDS}
    fewest = min(np.isnan(values).sum() for values in days.values())
    orders = [order for order, values in days.items() if np.isnan(values).sum() == fewest]
    # Rows that are hours apart do not leap a month at every midnight.
    unbroken = (
        [order for order in orders if (np.diff(np.unique(days[order])) == 1).mean() > 0.5]
        if fine and len(set(unsure)) > 1
        else []
    )
    orders = unbroken or orders
    for other in orders[1:]:
        if not fewest and (differ := days[other] != days[orders[0]]).any():
            text = unsure[row := int(differ.argmax())]
            first, second = (date.fromordinal(int(days[each][row]) + _EPOCH) for each in (orders[0], other))
            raise InputError(
                f"{where(dates.index(text) if text in dates else ends.index(text))}: the date {text!r} "
                f"may be {first} or {second}. Say which with `date_order: {orders[0]}` or "
                f"`date_order: {other}`."
            )
    return orders[0]


@lru_cache(maxsize=4096)
def _day(text: str, order: str | None) -> float:
    fields = [text[:4], text[4:6], text[6:]] if text.isdecimal() else re.findall(r"\d+", text)
    if len(fields) == 2:
        named = [bool(re.search(rf"(?<![^\W\d])(?:{names})", text, re.IGNORECASE)) for names in _MONTHS]
        fields, order = [fields[0], str(named.index(True) + 1 if any(named) else 0), fields[1]], "dmy"
    elif len(fields[0]) == 4:
        order = "ymd"
    year, month, day = (fields[k] for k in _FIELDS[order or "ymd"])
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        found = date(century + int(year), int(month), int(day))
    except ValueError:
        return np.nan
    return found.toordinal() - _EPOCH if 1900 < found.year < 2300 and len(year) > 1 else np.nan


def _clock_s(text: str) -> float:
    half = re.search(r"[ap]", text, re.IGNORECASE)
    fields = re.findall(r"\d+", text)
    if len(fields) == 1:
        fields = re.findall(r"\d\d?", text)
    hours, minutes, seconds = (int(field) for field in [*fields, "0", "0"][:3])
    if half:
        if hours > 12:
            return np.nan
        hours = hours % 12 + 12 * (half[0].lower() == "p")
    total = 3600 * hours + 60 * minutes + seconds + (round(float(f"0.{fields[3]}")) if len(fields) > 3 else 0)
    return total if minutes < 60 and seconds < 60 and total <= DAY_S else np.nan
