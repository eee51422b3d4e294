"""Units: finding one in a header, and converting it to what a scenario key takes."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from scenarios.errors import InputError

Target = Literal["kW", "EUR/kWh", "a factor"]

_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_EUROS = {"eur": 1.0, "euro": 1.0, "euros": 1.0, "€": 1.0, "ct": 0.01, "c": 0.01, "cent": 0.01, "cents": 0.01}
_EUROS |= {"€ct": 0.01, "c€": 0.01, "eurct": 0.01, "eurocent": 0.01, "snt": 0.01}
_FOREIGN = r"[$£¥]|p|rp|[öø]re|usd|gbp|chf|[nsd][oek]k|pln|czk|huf|ron|bgn|uah|aud|cad|jpy|cny|inr|currency"
_MONEY = "|".join([*sorted(_EUROS, key=len, reverse=True), _FOREIGN])
_PRICE = rf"(?P<money>{_MONEY})\.? ?(?:/|per|pro|par)? ?\(?(?P<per>[kmg]?)w(?P<hour>[ /·*]?h)?\)?(?:/isp)?"
_PERIOD = r" ?(?:/|per|an|a) ?(?:interval|\d+ ?min)"
_POWER = rf"(?P<prefix>[kmg]?)w(?:(?P<hourly>h/h)|(?P<energy>h)(?:{_PERIOD})?)?"
_OTHER = r"[kmg]?(?:varh?|va)|[kmg]?wh? ?/ ?(?:m\^?[2²]|k?wp)|m/s|°c|k?v|eur|€"
_UNIT = re.compile(rf"{_PRICE}|{_POWER}|(?P<share>%|percent|p\.?u\.?)|{_OTHER}", re.IGNORECASE)
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
# Outside brackets, only what cannot be an ordinary word counts, and not where it follows a number.
_WORDS = re.compile(
    r"(?<![\w/])(?<!\d\s)(?:(?:(?:" + _MONEY + r") ?(?:/|per|pro)? ?[kmg]w(?:[ /]?h)?|[kmg]wh?|wh|[km]varh?)"
    r"(?![\w/]| (?:per )?k?wp)|w$)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Unit:
    text: str
    kind: Literal["power", "energy", "price", "share", "other"]
    factor: float = 1.0  # to kW, kWh, EUR/kWh or a fraction

    def factor_to(self, target: Target) -> float | None:
        """An energy is still to be divided by its interval."""
        fits = {"kW": ("power", "energy"), "EUR/kWh": ("price",), "a factor": ("share",)}[target]
        return self.factor if self.kind in fits else None


def parse_unit(text: str) -> Unit | None:
    text = " ".join(text.split())
    if not (match := _UNIT.fullmatch(text)):
        return None
    if match["money"] and match["hour"] and (euros := _EUROS.get(match["money"].lower())):
        return Unit(text, "price", euros / _PREFIX[match["per"].lower()])
    if match["prefix"] is not None:
        return Unit(text, "energy" if match["energy"] else "power", _PREFIX[match["prefix"].lower()])
    if match["share"]:
        return Unit(text, "share", 0.01 if match["share"].lower() in ("%", "percent") else 1.0)
    return Unit(text, "other")


def known_unit(text: str) -> str:
    if (unit := parse_unit(text)) is None or unit.kind == "other":
        raise InputError(
            "not a unit that can be converted. Choose from: W, kW, MW, GW; Wh, kWh, MWh, GWh an interval; "
            "EUR/MWh, EUR/kWh, ct/kWh, EUR/MW/h; %. For any other, give a scale."
        )
    return text


def unit_in(label: str) -> Unit | None:
    """The unit in a header cell: `Load [MW]`, `Price (EUR/MWh, EUR/tCO2)`, `pv_kw`, `kWh` or `SpotMW`."""
    label = re.sub(r"(?i)\b([kmg]) (?=wh?\b)", r"\1", unicodedata.normalize("NFKC", label))
    for match in _BRACKETS.finditer(label):
        for part in re.split(r"[,;]", match[1] or match[2] or ""):
            if unit := parse_unit(part.strip().removeprefix("in ")):
                return unit
    if (unit := parse_unit(label)) and len(label.strip()) > 1 + (unit.kind == "other"):
        return unit
    words = re.sub(r"(?<=[a-z]{2})(?=(?:[MG]W|kW)h?$)|(?<=\d)_|_", lambda m: "  " if m[0] else " ", label)
    words = re.sub(r"(?<!\d) +", " ", words)  # so that `meter_1_kw` has a unit, and `pv 5 kW` a rating
    return parse_unit(found[0]) if (found := _WORDS.search(words.strip())) else None


def is_bare_unit(label: str) -> bool:
    return parse_unit(label.strip("[]() ")) is not None
