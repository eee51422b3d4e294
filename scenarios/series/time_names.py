"""What the words of a header say about times."""

import re


def _whole(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-zäöü])(?:{pattern})(?![a-zäöü])")


_NOUN = r"(?:time|date|zeit|datum|uhrzeit)\w*"
_START = _whole(
    rf"\w*(?:start|beginn?|anfang)(?:s|ing|s?{_NOUN})?|from|von|ab|van|d[ée]but|inizio|inicio|desde|fra|från|od"
)
_END = _whole(
    rf"(?:intervall?|perioden?|zeitraum|hour)?s?end(?:e|s|ing|{_NOUN})?|to|till|until|bis|tot|einde?|fine?|hasta"
    r"|eind(?:datum|tijd)|slutt?(?:dat[ou]m?|tid)?|til"
)
ASIDE = _whole("issued?|created|updated?|published|modified|exported")  # times that are not the row's own
TIME = re.compile("(?:time|zeit)(?! ?zone|raum)|date|datum|epoch|unix")
COUNT = _whole(
    "hours?|hr|h|he|ora|hora|heure|uur|stunde|periodo?|isp|ptu|quarter|slot|step|time|zeit|uhrzeit"
    "|godzina|hodina|timme|tunti"
)
PART = _whole(  # of an hour
    r"interval\w*|quart\w*|cuarto|viertel\w*|kwartier|kvart\w*|kwadrans|qh?|periode?|min|minut\w*|mtu"
)
# The names of columns that hold one field of the time each.
CALENDAR = (
    "year|yr|jahr|yyyy|anno|ano|annee|jaar|ar|rok",
    "month|mo|monat|mm|mese?|mois|maand|manad|maned|miesiac",
    "day|dy|tag|dd|giorno|dia|jour|dag|dzien",
    "hour|hr|stunde|hh|ora|hora|heure|uur",
    "minut(?:es?|o|i)|min|minuut",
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
