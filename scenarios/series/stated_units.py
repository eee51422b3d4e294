"""What a file says about a column's unit and currency: in its name, in another column, or in a remark."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from scenarios.arrays import Ints
from scenarios.series.cells import text_of
from scenarios.series.numbers import is_number
from scenarios.series.remarks import Remark, plain_words
from scenarios.series.table import Table
from scenarios.spec.units import (
    Target,
    Unit,
    currency_in,
    is_bare_unit,
    is_currency,
    one_unit,
    priced,
    unit_in,
)

# These three are matched against plain words.
_UNIT_KEY = re.compile(
    r"\b(?:units?|uom|\w*einheit(?:en)?|\w*eenheid|unites?|unita(?:te)?|unidad(?:es?)?|\w*enhe[dt]|\w*yksikko"
    r"|jedno(?:st|t)ka|\w*egyseg)\b(?: (?:of|de|di)\b)?(?: (?:measure(?:ment)?|mesure|misura|medida|miary))?"
)
_VALUES = re.compile(r"\b(?:values?|data|measure(?:ment)?s?|\w*werte|valeurs|valori|valores|waarden)\b")
_RATING_KEY = re.compile(
    r"\b(?:capacit|kapazit|rat(?:ed|ing)|nominal|nenn|nameplate|install|instal|peak|size|max|contra|souscrit"
    r"|anschluss|anlagen)"
)
_AMOUNT = re.compile(r"(?i)(?<!\w)\d[\d.,]*[ -]?(?:[kmg]|kilo|mega|giga)?w\w*")  # such as 5 MW
_IN = re.compile(r"(?:^|[ (])(?:[Ii]n|en|em|[iwv]) ([^ ,)]{2,}|W(?![^.,)]))(?![^ ,)]| ?\d)")
_BRACKETED = re.compile(r"\[[^\[\]]*\]|\([^()]*\)")
_CONVERTIBLE = "power", "energy", "price"


@dataclass(frozen=True)
class Claim:
    unit: Unit
    origin: str  # for messages, such as `the header`


@dataclass(frozen=True)
class StatedUnits:
    table: Table
    at: int  # the column
    rows: Ints

    def surest(self, target: Target | None = None) -> Claim | None:
        """The column's unit. A currency alone counts only for a price."""
        claim = self.claims[0] if self.claims else None
        if target != "EUR/kWh":
            return claim
        for currency, origin in self._currencies():
            unit = priced(claim.unit if claim else None, currency)
            if unit and (claim is None or unit != claim.unit):
                claim = Claim(unit=unit, origin=origin)
        return claim

    @cached_property
    def claims(self) -> list[Claim]:
        """What the file gives as this column's unit, the surest first."""
        table = self.table
        in_header = next(filter(None, map(unit_in, table.labels[self.at])), None)
        found = [
            (in_header, "the header"),
            (self._in_column(self._unit_column()), "its column of units"),
            (one_unit(map(self._under_key, self._remarks)), "a remark"),
            (one_unit(map(_in_sentence, self._remarks)), "a remark"),
        ]
        if len(table.number_columns) == 1:  # there is nothing else that a title could be about
            found.append((one_unit(map(_set_apart, self._remarks)), "a remark"))
        return [Claim(unit=unit, origin=origin) for unit, origin in found if unit]

    def mentions(self) -> Iterator[Unit]:
        """The units and currencies that the file has in other places, where they may mean anything."""
        texts = [remark.text for remark in self._remarks if not _gives_rating(remark)]
        for at in self.table.text_columns:
            distinct = set(self.table.texts(at, self.rows))
            if len(distinct) == 1:
                texts += distinct
        for text in texts:
            currency = currency_in(text)
            unit = unit_in(_AMOUNT.sub("", text)) if len(text) > 1 else None
            if found := priced(unit, currency) if currency else unit:
                yield found

    @cached_property
    def _remarks(self) -> list[Remark]:
        """All but those that explain another column, as `T: temperature (°C)` does."""
        others = set(self.table.names) - {self.table.names[self.at]}
        return [remark for remark in self.table.remarks if remark.before not in others]

    def _is_about(self, key: str) -> bool | None:
        """Whether a key such as `Unit` or `GHI Units` is about this column. None if it names no column."""
        subject = _VALUES.sub("", _UNIT_KEY.sub("", plain_words(key))).split()
        if not subject:
            return True
        names = {at: plain_words(name).split() for at, name in enumerate(self.table.names)}
        exact = [at for at, words in names.items() if words == subject]
        named = exact or [at for at in self.table.number_columns if set(subject) <= set(names[at])]
        return self.at in named if named else None

    def _under_key(self, remark: Remark) -> Unit | None:
        """From `P: power (W)`, from `Unit: MW`, or from `MW` below `Unit`."""
        if remark.text == self.table.names[self.at]:
            return unit_in(_AMOUNT.sub("", remark.after))
        key, _, rest = remark.text.partition(" ")
        if _UNIT_KEY.fullmatch(plain_words(key)) and (unit := _as_value(rest)):
            return unit
        words = plain_words(remark.text)
        if not _UNIT_KEY.search(words) or _RATING_KEY.search(words):
            return None
        unit = _as_value(remark.after)
        if unit is None and is_bare_unit(remark.below):
            unit = _as_value(remark.below)
        is_about = self._is_about(remark.text)
        if is_about is None:
            is_about = len(self.table.number_columns) == 1 and unit is not None and unit.kind in _CONVERTIBLE
        return unit if is_about else None

    def _in_column(self, at: int | None) -> Unit | None:
        if at is None:
            return None
        return one_unit(unit_in(f"[{text}]") for text in sorted(set(self.table.texts(at, self.rows))))

    def _unit_column(self) -> int | None:
        """The column of units that names this one or follows it, or else the only one that is no other's."""
        found = [at for at in self.table.text_columns if self._holds_units(at)]
        for at in found:
            name = plain_words(self.table.names[at])
            if not _UNIT_KEY.fullmatch(name) and self._is_about(name):
                return at
        if self.at + 1 in found:
            return self.at + 1
        if len(found) != 1:
            return None
        [only] = found
        is_anothers = only - 1 in self.table.number_columns or self._is_about(self.table.names[only]) is False
        return None if is_anothers else only

    def _holds_units(self, at: int) -> bool:
        """By its name, or by its cells. A `W` alone may be a status, and a currency alone is no unit."""
        words = plain_words(self.table.names[at])
        if _RATING_KEY.search(words) or self._holds_currencies(at):
            return False
        texts = set(map(text_of, self.table.some(at)))
        if _UNIT_KEY.fullmatch(words):
            return True
        return all(map(is_bare_unit, texts)) and (texts != {"W"} or _UNIT_KEY.search(words) is not None)

    def _holds_currencies(self, at: int) -> bool:
        is_unit_column = _UNIT_KEY.fullmatch(plain_words(self.table.names[at]))
        return not is_unit_column and all(is_currency(text_of(cell)) for cell in self.table.some(at))

    def _currencies(self) -> Iterator[tuple[str, str]]:
        """Each currency that the file gives for this column, and where."""
        table = self.table
        for label in table.labels[self.at]:
            if currency := currency_in(label):
                yield currency, "the header"
        for at in filter(self._holds_currencies, table.text_columns):
            for text in sorted(set(table.texts(at, self.rows))):
                if is_currency(text):
                    yield text, f"the column {table.names[at]!r}"
        for remark in self._remarks:
            is_amount = _is_amount(remark.before) or _is_amount(remark.after)
            is_keyed = "currency" in plain_words(remark.before)
            if is_keyed and (currency := currency_in(remark.text)):
                yield currency, "a remark"
            elif is_currency(remark.text) and (not is_amount or "currency" in plain_words(remark.above)):
                yield remark.text, "a remark"


def _is_amount(text: str) -> bool:
    return is_number(text.partition(" ")[0])


def _gives_rating(remark: Remark) -> bool:
    """As in `Capacity (MW)`, `Inverter (kW): 50` and `Inverter; 50; kW`."""
    if _is_amount(remark.after) or (_is_amount(remark.before) and is_bare_unit(remark.text)):
        return True
    return _RATING_KEY.search(plain_words(f"{remark.before} {remark.above} {remark.text}")) is not None


def _as_value(text: str) -> Unit | None:
    """The unit in the value of a key such as `Unit`, which may also be a plant with its rating."""
    if _RATING_KEY.search(plain_words(text)):
        return None
    if _is_amount(text):
        return unit_in(text)
    return unit_in(_AMOUNT.sub("", text)) or unit_in(f"[{text}]")


def _in_sentence(remark: Remark) -> Unit | None:
    """From `Load in MW`. A footer must speak of the values, because it may well be about their total."""
    if _is_amount(remark.after) or (is_number(remark.below) and _gives_rating(replace(remark, after=""))):
        return None
    if remark.in_footer and not _VALUES.search(plain_words(remark.text)):
        return None
    words = (word.rstrip(".") for word in _IN.findall(remark.text))
    return one_unit(unit_in(f"[{word}]") for word in words if not word[:1].isdigit())


def _set_apart(remark: Remark) -> Unit | None:
    """From a title such as `Load curve (W)`, or from a cell that holds only a unit."""
    if remark.in_footer or _gives_rating(remark) or is_number(remark.below):
        return None
    text = remark.text
    if not is_bare_unit(text) or text == "W":
        text = " ".join(_BRACKETED.findall(text))
    unit = unit_in(text)
    return unit if unit and unit.kind in _CONVERTIBLE else None
