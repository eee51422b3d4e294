"""Units and currencies: finding one in a header, and converting it to what a scenario key takes."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from scenarios.errors import InputError

Target = Literal["kW", "EUR/kWh", "a factor", "°C", "kg/kWh"]

_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_EUROS = {"eur": 1.0, "euro": 1.0, "euros": 1.0, "€": 1.0, "ct": 0.01, "c": 0.01, "cent": 0.01, "cents": 0.01}
_EUROS |= {"€ct": 0.01, "c€": 0.01, "eurct": 0.01, "eurocent": 0.01, "snt": 0.01}
_FOREIGN = r"[$£¥]|[öø]re|usd|gbp|chf|[nsd][oek]k|pln|czk|huf|ron|bgn|uah|aud|cad|jpy|cny|inr|currency"
_CURRENCIES = (
    rf"(?!currency|dek)(?:{_FOREIGN})|[₹₩₺₽₴₪¢]|gbx|isk|nzd|brl|zar|mxn|krw|rub|rsd|hrk|mkd|sgd|hkd|twd|clp"
    r"|aed|thb|myr|idr|vnd|rmb|(?-i:TRY|TL|COP|ARS|PHP|ILS|Ft|Rs)|[dns]?kr|kron(?:er|or|a|e)|z[łl](?:oty)?"
    r"|kč|lei|лв|грн|rp|rappen|francs?|pence|pounds?|dollars?|yen|yuan|rupees?"
)
# Most of these are also short for other things, so they are money only before `/kWh`.
_SHORT = r"p|s?fr|[a-z]{1,2}\$|ore|gr|r|(?:us|au|nz)[ -]?(?:c|cents?)"
_PER_ENERGY = rf"(?:{_CURRENCIES}|{_SHORT})(?=\.? ?(?:/|per|pro) ?[kmg]wh)"
_MONEY = "|".join([_PER_ENERGY, *sorted(_EUROS, key=len, reverse=True), _FOREIGN])
_CURRENCY = re.compile(
    rf"(?<![^\W\d])(?:{_PER_ENERGY}|{_CURRENCIES})(?![^\W\d])|(?:dkk|gbp|usd|chf|pln|czk)(?![^\W\d])|[$£]"
    r"|(?<=[(\[])(?-i:p)(?=[)\],]| [a-z]{3})",
    re.IGNORECASE,
)
_CENTS = re.compile(
    r"(?<![^\W\d])(?<!per )(?:ct|[Cc]ents?)(?![^\W\d])(?!\.? ?(?:/|per|pro|par)? ?\(?[kKmMgG]?[wW])"
)
_HOUR = r"[ ·*.-]?(?:h(?:rs?|ours?|eures?)?|stunden?|uur|ora)"
_PRICE = (
    rf"(?P<money>(?!c )(?:{_MONEY}))\.? ?(?:/|per|pro|par)? ?"
    rf"\(?(?P<per>[kmg]?)w(?P<hour>{_HOUR}|/h)?\)?(?:/isp)?"
)
_OTHER = r"[kmg]?varh?|[km]va|[kmg]?wh? ?(?:/|per) ?(?:m\^?2|k?wp)"
_POWER = rf"(?P<prefix>[kmg]?)w(?:atts?)?(?:el?|(?P<hourly>h/h)|(?P<energy>{_HOUR}))?"
_CO2 = r"(?P<mass>k?g|t) ?(?:co2 ?(?:-?eq?\.?)?)? ?(?:/|per) ?(?P<of>[km])wh"
_ELECTRIC = re.compile(
    rf"(?<![^\W\d])(?:{_PRICE}|(?P<other>{_OTHER})|{_CO2}|{_POWER})(?![^\W\d])", re.IGNORECASE
)
_KILOGRAMS = {"g": 1e-3, "kg": 1.0, "t": 1e3}
_SHARES = {"%": 0.01, "percent": 0.01, "pu": 1.0, "p.u.": 1.0}
_UNUSABLE = re.compile(rf"m/s|°f|k?v|a|va|[kmg]j|eur|€|ct|cents?|{_FOREIGN}", re.IGNORECASE)
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
# Where the words of camelCase meet. `kW` and `MWh` stay whole, and a last `W` must follow a word for power.
_HUMP = re.compile(
    r"(?<=[A-Za-z]{2})(?=kWh?(?![a-z]))|(?<=[A-Za-z][a-z])(?=[A-VX-Z])|(?<=\b[a-jl-z])(?=[A-VX-Z])"
    r"|(?<=[a-z][a-jl-z])(?=W(?:h|atts?)(?![a-z]))|(?<=[A-Z]{2})(?=[A-VX-Z](?!per)[a-z]|per)"
    r"|(?<=[A-Z]{3})(?=[MG]Wh)"
)
_LAST_WATT = re.compile(r"((?i:power|load|demand|output|value|leistung|puissance|consumption|[_ ]in))W$")
_RATING = re.compile(r"(?<![\w.])\d+(?:[.,]\d+)? $")
_FITS = {
    "kW": ("power", "energy"),
    "EUR/kWh": ("price",),
    "a factor": ("share",),
    "°C": ("temperature",),
    "kg/kWh": ("co2",),
}


@dataclass(frozen=True)
class Unit:
    text: str
    kind: Literal["power", "energy", "price", "share", "temperature", "co2", "other", "unclear"]
    factor: float = 1.0  # to kW, kWh, EUR/kWh, a fraction, °C or kg/kWh

    def factor_to(self, target: Target) -> float | None:
        """The factor to the target, if there is one. An energy must still be divided by its hours."""
        return self.factor if self.kind in _FITS[target] else None

    def equals(self, other: "Unit") -> bool:
        """However the two are spelt."""
        return (self.kind, self.factor) == (other.kind, other.factor)


def parse_unit(text: str) -> Unit | None:
    """None unless all of the text is a unit."""
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    if text.lower() in _SHARES:
        return Unit(text, "share", _SHARES[text.lower()])
    if text.lower() == "°c":
        return Unit(text, "temperature")
    if match := _ELECTRIC.fullmatch(text):
        return _electric(match)
    return Unit(text, "other") if _UNUSABLE.fullmatch(text) else None


def _electric(match: re.Match[str]) -> Unit:
    text = match[0].rstrip(")") if "(" not in match[0] else match[0]
    if match["money"] and match["hour"] and match["money"].lower() in _EUROS:
        return Unit(text, "price", _EUROS[match["money"].lower()] / _PREFIX[match["per"].lower()])
    if match["mass"]:
        return Unit(text, "co2", _KILOGRAMS[match["mass"].lower()] / _PREFIX[match["of"].lower()])
    if match["prefix"] is None:
        return Unit(text, "other")
    return Unit(text, "energy" if match["energy"] else "power", _PREFIX[match["prefix"].lower()])


def known_unit(text: str) -> str:
    unit = parse_unit(text)
    if unit is None or unit.kind == "other":
        raise InputError(
            "not a unit that can be converted. Choose from: W, kW, MW, GW; Wh, kWh, MWh, GWh an interval; "
            "EUR/MWh, EUR/kWh, ct/kWh, EUR/MW/h; %, pu; °C; g/kWh, kg/kWh, t/MWh. "
            "For any other, give a scale."
        )
    return text


def unit_in(label: str) -> Unit | None:
    """The unit in a header cell: `Load [MW]`, `Price (EUR/MWh, EUR/tCO2)`, `pv_kw`, `kWh` or `SpotMW`."""
    label = re.sub(r"(?i)\b([kmg]) (?=wh?\b)", r"\1", unicodedata.normalize("NFKC", label))
    label = re.sub(r"(?i)(?:(k)ilo|(m)ega|(g)iga)watt(?:s(?!t))?", r"\1\2\3W", label)
    for match in _BRACKETS.finditer(label):
        inside = match[1] or match[2] or ""
        unit = parse_unit(inside) if inside.upper() != "A" else None  # more often a name than amperes
        if unit is None:
            unit = _mentioned(inside, bracketed=True)
        if unit is not None:
            return unit
    if label == "%":
        return parse_unit(label)
    return _mentioned(_BRACKETS.sub(" ", label).strip(), bracketed=False)


def _mentioned(text: str, bracketed: bool) -> Unit | None:
    """The unit among other words. One that follows a number is a rating, as in `PV (5 kW)`."""
    # Two spaces after a digit keep the unit of `meter_1_kw` from looking like a rating.
    text = re.sub(r"(?<=\d)_", "  ", text)
    text = _spaced(text)
    found = []
    for match in _ELECTRIC.finditer(text):
        unit = _electric(match)
        before = text[: match.start()]
        is_rating = bool(_RATING.search(before)) and not match["money"]
        is_word = unit.text.lower() in ("we", "wel", "var") or (unit.text in "wW" and match.end() < len(text))
        if is_word or before[-1:].isdigit() or (is_rating and bracketed):
            continue
        if is_rating and (unit.kind, unit.factor) != ("power", 1):
            unit = Unit(f"{unit.text}, or that may be a rating", "unclear")
        found.append(unit)
    return one_unit(found)


def _spaced(name: str) -> str:
    """With a space between the words of snake_case and camelCase."""
    return _LAST_WATT.sub(r"\1 W", _HUMP.sub(" ", name)).replace("_", " ")


def currency_in(label: str) -> str | None:
    """Money other than whole euros that a header cell names: `Price DKK`, `SpotPriceNOK` or `Rate (p)`."""
    text = _spaced(unicodedata.normalize("NFKC", label))
    match = _CURRENCY.search(text) or _CENTS.search(text)
    return match[0] if match else None


def is_currency(text: str) -> bool:
    """Whether all of the text is the name of some money."""
    return text.lower() in ("eur", "euro", "euros", "€") or currency_in(text) == text


def priced(unit: Unit | None, currency: str) -> Unit | None:
    """The unit of a price that a file gives as `unit` in one place, and in `currency` in another."""
    is_euro = currency.lower() in _EUROS
    if unit is None:
        return None if _EUROS.get(currency.lower()) == 1 else Unit(currency, "other")
    if unit.kind == "energy" or unit.text.lower().startswith("currency"):
        text = f"{currency}/{unit.text.rpartition('/')[2]}"
        return parse_unit(text) or Unit(text, "other")
    if unit.kind == "price" and not is_euro:
        return Unit(f"{unit.text} or {currency}", "unclear")
    return unit


def one_unit(units: Iterable[Unit | None]) -> Unit | None:
    """The unit that these agree on, leaving out any None. Several that differ leave it unclear."""
    distinct = list({(unit.kind, unit.factor): unit for unit in units if unit is not None}.values())
    if len(distinct) > 1:
        return Unit(" or ".join(unit.text for unit in distinct), "unclear")
    return distinct[0] if distinct else None


def is_bare_unit(label: str) -> bool:
    return (len(label) > 1 and parse_unit(label.strip("[]() ")) is not None) or label in ("W", "%")
