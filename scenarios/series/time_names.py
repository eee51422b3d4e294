"""What the words of a header, a title or a footer say about times."""

import re


def _whole(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-zäöü])(?:{pattern})(?![a-zäöü])")


_NOUN = r"(?:time|date|zeit|datum|uhrzeit)\w*"
_START = _whole(rf"\w*(?:start|beginn?|anfang)(?:s|ing|s?{_NOUN})?|from|von|ab|van|début|inizio")
_END = _whole(
    rf"(?:intervall?|perioden?|zeitraum|hour)?s?end(?:e|s|ing|{_NOUN})?|to|till|until|bis|tot|einde?|fine?|hasta"
)
ASIDE = _whole("issued?|created|updated?|published|modified|exported")  # times that are not the row's own
TIME = re.compile("(?:time|zeit)(?! ?zone|raum)|date|datum|epoch|unix")
COUNT = _whole(
    "hours?|hr|h|he|ora|hora|heure|uur|stunde|periodo?|isp|ptu|quarter|slot|step|time|zeit|uhrzeit"
)
_ZONE_KEY = re.compile(r"(?i)(?:time ?zone|zeitzone) ?[:=]? ?(?!timezone)(.{2,40})")
# Without such a key, only names that are no ordinary word count, and not as part of a time of export.
_ZONE_WORD = re.compile(
    r"(?<!:\d\d )(?<![AP]M )\b(?:(?:UTC|GMT|CES?T|MES?Z|EES?T)\b(?! ?offset)|[A-Z][a-z]+/[A-Z]\w+).{0,30}"
)


def words_of(name: str) -> str:
    """The name in lower case, with a space between the words of camelCase."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()


def side_of(name: str) -> str | None:
    """Which end of the interval a column's name says that it gives."""
    words = words_of(name)
    if _START.search(words):
        return "start"
    return "end" if _END.search(words) else None


def names_a_time(name: str) -> bool:
    return bool(TIME.search(words_of(name)) or side_of(name))


def zone_remarks(notes: list[str], column: str) -> list[str]:
    """The parts of titles and footers that may give the zone of a column, the surest first."""
    patterns = [re.compile(rf"(?<!\w){re.escape(column)} in (.{{2,40}})"), _ZONE_KEY]
    matches = (pattern.search(note) for pattern in patterns for note in notes)
    found = [match[1] for match in matches if match]
    if "local" in column.lower():
        return found
    return found + [match[0] for note in notes for match in _ZONE_WORD.finditer(note)]
