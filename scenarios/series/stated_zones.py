"""What a file says about the zone of its times: in their header, in another column, or in a remark."""

import re

from scenarios.arrays import Ints
from scenarios.series.cells import text_of
from scenarios.series.remarks import plain_words
from scenarios.series.table import Table
from scenarios.series.time_names import ASIDE
from scenarios.spec.fields import zone_names
from scenarios.spec.time_zones import HOUR_S, offset_s, offset_text

# These two are matched against plain words.
_KEY = re.compile(
    r"\b(?:time ?zone|tz|zeitzone|tijdzone|fuseau|fuso|zona horaria|huso|tids?[sz]one?|aikavyohyke"
    r"|strefa czasowa|casove pasmo|(?:utc|gmt) ?(?:offset|versatz)|offset (?:from |to )?(?:utc|gmt))\b"
)
_OF_THE_SITE = re.compile(r"\b(?:lo[ck]al\w*|site|station|ortszeit)\b")
_KEY_IN_LINE = re.compile(r"(?i)(?:time ?zone|zeitzone) ?[:=]? ?(?!timezone)(.{1,40})")
# Without such a key, only names that are no ordinary word count, and not as part of a time of export.
_NAME = re.compile(
    r"(?<!:\d\d )(?<!:\d\d \()(?<![AP]M )"
    r"\b(?:(?:UTC|GMT|CES?T|MES?Z|EES?T)\b(?!(?i: ?offset))|[A-Z][a-z]+/[A-Z]\w+).{0,30}"
)
_UNKNOWN_IN_HEADER = re.compile(r"(?<![A-Z])(?!DST)[A-Z]{1,3}[SD]T(?![A-Z])")  # such as AEST
_UNKNOWN_IN_REMARK = re.compile(
    r"(?i:(?:standard|winter|solar|universal|european|pacific|eastern|central|mountain) time"
    r"|(?:winter|normal)zeit)|(?i:\btimes?\b).* (?!DST)[A-Z]{1,3}[SD]T\b"
)


def zone_labels(table: Table, rows: Ints, columns: list[int]) -> list[str]:
    """The texts that may name the zone of the times in these columns, the surest first."""
    labels = [label for at in columns for label in table.labels[at]]
    for at in table.text_columns:
        text = text_of(table.some(at)[0])
        if "/" in text and text in zone_names() and len(set(table.texts(at, rows))) == 1:
            labels += table.texts(at, rows[:1])
    name = table.names[columns[0]]
    lines = [*table.titles, *table.footers]
    for line in lines:
        labels += re.findall(rf"(?<!\w){re.escape(name)} in (.{{2,40}})", line)
    keyed = _keyed_values(table, rows)
    # A zone of the site need not be that of the times, and a name tells more than an offset.
    keyed.sort(key=lambda pair: (_is_local(pair[0]), _as_offset(*pair) is not None))
    labels += [_as_offset(key, value) or value for key, value in keyed]
    for line in lines:
        labels += [_as_offset("", value) or value for value in _KEY_IN_LINE.findall(line)]
    if "local" in name.lower():
        return labels
    asides = [
        remark.text for remark in table.remarks if _is_time_of_export(remark.text, remark.after, remark.below)
    ]
    for line in lines:
        for aside in asides:
            line = line.replace(aside, "")
        labels += _NAME.findall(line)
    return labels


def zone_mention(table: Table, rows: Ints, columns: list[int]) -> str:
    """Words in the file that are about the zone of these columns, whether or not they name a known one."""
    keyed = _keyed_values(table, rows)
    if not any(_is_local(value) for _, value in keyed):
        for key, _ in keyed:
            return key
    labels = [label for at in columns for label in table.labels[at]]
    found = [label for label in labels if _UNKNOWN_IN_HEADER.search(label)]
    texts = [*labels, *(remark.text for remark in table.remarks)]
    found += [text for text in texts if _UNKNOWN_IN_REMARK.search(text)]
    return found[0] if found else ""


def zone_column(table: Table) -> int | None:
    """A column with a name such as `Time zone` or `UTC offset`."""
    found = (at for at, name in enumerate(table.names) if _is_key(name) and table.some(at))
    return next((at for at in found if table.forms.get(at) in (None, "clock")), None)


def row_offsets(table: Table, rows: Ints, at: int) -> list[str] | None:
    """Each row's offset from UTC, if the column gives one for all, and not the same one."""
    texts = table.texts(at, rows)
    marks = {text: _as_offset(table.names[at], text) or text for text in set(texts)}
    if len(marks) == 1 or any(offset_s(mark) is None for mark in marks.values()):
        return None
    return [marks[text] for text in texts]


def _is_key(text: str) -> bool:
    words = plain_words(text)
    return _KEY.search(words) is not None and len(words.split()) <= 5 and not ASIDE.search(words)


def _is_local(text: str) -> bool:
    return _OF_THE_SITE.search(plain_words(text)) is not None


def _is_time_of_export(text: str, *values: str) -> bool:
    """As in `Created (UTC): 2024-07-01 10:00`."""
    is_aside = re.search(r"export|generated|download|erstellt", text.lower()) or ASIDE.search(text.lower())
    return bool(is_aside) and text.count(" ") < 4 and any(value[:1].isdigit() for value in values)


def _keyed_values(table: Table, rows: Ints) -> list[tuple[str, str]]:
    """Each key such as `Time Zone`, with each text that may be its value."""
    pairs = []
    at = zone_column(table)
    if at is not None:
        distinct = set(table.texts(at, rows))
        pairs.append((table.names[at], distinct.pop() if len(distinct) == 1 else ""))
    for remark in table.remarks:
        if _is_key(remark.text):
            values = (value for value in (remark.after, remark.below) if value and not _is_key(value))
            pairs += [(remark.text, value) for value in values]
    return pairs


def _as_offset(key: str, value: str) -> str | None:
    """A value such as `-7`, `5.5` or `+0100` as `-07:00`. It is in hours, unless its key says otherwise."""
    value = value.replace("\u2212", "-")
    if match := re.fullmatch(r"([-+]?\d+(?:[.,]\d+)?) ?(?:h|hours?)?", value):
        words = plain_words(key)
        length_s = HOUR_S
        if re.search(r"\b(?:s|secs?|seconds)\b", words):
            length_s = 1
        elif re.search(r"\bmin", words):
            length_s = 60
        seconds = length_s * float(match[1].replace(",", "."))
        if abs(seconds) <= 14 * HOUR_S and seconds % 900 == 0:
            return offset_text(seconds)
    if re.fullmatch(r"[-+]0\d\d\d|[-+]?\d\d?:\d\d", value):
        written_s = offset_s(value if value[0] in "+-" else f"+{value}")
        return None if written_s is None else offset_text(written_s)
    return None
