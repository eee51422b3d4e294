"""From a file's numbers to a key's unit, and the doubts about that."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from scenarios.errors import InputError
from scenarios.series.remarks import plain_words
from scenarios.series.stated_units import Claim, StatedUnits
from scenarios.series.steps import Intervals
from scenarios.series.time_names import words_of
from scenarios.spec.series import FileColumn
from scenarios.spec.time_zones import HOUR_S
from scenarios.spec.units import Target, Unit, currency_in, parse_unit

_POWER = re.compile(r"\bp\b|power|leistung|puissance|poten[zc]|vermogen|effekt|\bteho\b|\bmoc\b")
_OTHER_DEGREES = re.compile(r"fahrenheit|kelvin|\b(?:deg(?:rees?)? ?)?[fk]\b")


@dataclass(frozen=True)
class Conversion:
    factor: float
    offset: float
    per_hour: bool  # the file has each interval's energy
    note: str
    doubt: str = ""  # what in the file speaks against this conversion
    may_be_energy: bool = False  # nothing says that the numbers are power

    def apply(self, data: Intervals) -> Intervals:
        hours = (data.ends_s - data.starts_s) / HOUR_S if self.per_hour else 1.0
        with np.errstate(over="ignore"):
            return replace(data, values=data.values * self.factor / hours + self.offset)

    def warnings(self, name: str, data: Intervals) -> list[str]:
        """For these rows of the column of this name. In rows of an hour, kW and kWh are the same."""
        if self.doubt:
            return [f"column {name!r} {self.doubt}"]
        lengths_s = data.ends_s - data.starts_s
        matters = (lengths_s != HOUR_S) & (np.abs(data.values) > 0)
        if not self.may_be_energy or not matters.any():
            return []
        return [
            f"column {name!r} states no unit, and is taken as kW. As kWh in each row, its power would be "
            f"{HOUR_S / lengths_s[matters][0]:.3g} times that. Say which with `unit: kW` or `unit: kWh`."
        ]


def find_conversion(stated: StatedUnits, keys: FileColumn, target: Target, rated_kw: float) -> Conversion:
    """A `unit` is converted and then scaled. The file's own unit counts only if there is no `scale`."""
    claim = stated.surest(target)
    if keys.unit:
        given = parse_unit(keys.unit)
        assert given is not None
        conversion = _converted(stated, Claim(unit=given, origin=""), keys, target, rated_kw)
        return replace(conversion, doubt=_doubt_of_key(stated, claim, given, keys))
    if keys.scale is not None:
        note = "times its scale"
        if claim:
            owner = "the header" if claim.origin == "the header" else "the file"
            note += f"; {owner}'s {claim.unit.text} is not converted"
        return Conversion(factor=keys.scale, offset=keys.offset, per_hour=False, note=note)
    if claim is None:
        return _unconverted(stated, keys, target)
    _require_clear(stated, claim.unit)
    conversion = _converted(stated, claim, keys, target, rated_kw)
    for other in stated.claims:
        if other.unit.factor_to(target) is not None and not other.unit.equals(claim.unit):
            doubt = f"is read as {claim.unit.text}, from {claim.origin}, but {other.origin} says "
            return replace(conversion, doubt=f"{doubt}{other.unit.text}. Say which with `unit`.")
    return conversion


def _place(stated: StatedUnits) -> str:
    return f"{stated.table.sheet.place}: column {stated.table.names[stated.at]!r}"


def _may_be_fractions(stated: StatedUnits, unit: Unit) -> bool:
    """Whether the column is in %, and yet a workbook has only small numbers in it."""
    is_percent = unit.kind == "share" and unit.factor != 1
    return is_percent and all(isinstance(cell, float) and cell <= 2 for cell in stated.table.some(stated.at))


def _require_clear(stated: StatedUnits, unit: Unit) -> None:
    if unit.kind == "unclear":
        raise InputError(f"{_place(stated)} may be in {unit.text}. Give its `unit`, or only a `scale`.")
    if _may_be_fractions(stated, unit):
        raise InputError(
            f"{_place(stated)} is in %, but a spreadsheet stores 80 % as 0.8. "
            "Say which with `unit: pu` or `unit: '%'`."
        )


def _converted(
    stated: StatedUnits, claim: Claim, keys: FileColumn, target: Target, rated_kw: float
) -> Conversion:
    unit = claim.unit
    origin = "as given" if keys.unit else f"from {claim.origin}"
    described = f"{_place(stated)} is in {unit.text} ({origin})"
    factor = unit.factor_to(target)
    if unit.kind == "share" and target == "kW":
        if math.isinf(rated_kw):
            raise InputError(
                f"{described}, but there is no `rated_kw` of which it could be a share. Give no `unit`, "
                "and only a `scale`: the kW that a 1 in the file stands for."
            )
        if not keys.unit:
            raise InputError(f"{described}. If that is a share of `rated_kw`, give `unit: {unit.text!r}`.")
        factor = unit.factor * rated_kw
        origin += ", of rated_kw"
    if factor is None:
        raise InputError(
            f"{described}, which cannot be converted to {target}. Give another `unit`, or only a `scale` by "
            "which to multiply the numbers as they stand."
        )
    per_hour = unit.kind == "energy"
    note = f"{unit.text} ({origin}) times {factor:g}"
    if per_hour:
        note += ", over each row's hours,"
    note += f" gives {target}"
    if keys.scale is not None:
        note += ", then times its scale"
        factor *= keys.scale
    return Conversion(factor=factor, offset=keys.offset, per_hour=per_hour, note=note)


def _doubt_of_key(stated: StatedUnits, claim: Claim | None, given: Unit, keys: FileColumn) -> str:
    """If the key `unit` contradicts the file, and does not merely settle what that leaves open."""
    if claim is None or claim.unit.kind == "unclear" or _may_be_fractions(stated, claim.unit):
        return ""
    if any(given.equals(other.unit) for other in stated.claims) and claim in stated.claims:
        return ""
    if given.equals(claim.unit):
        return ""
    if claim.unit.kind == "other" and (keys.scale is not None or not currency_in(claim.unit.text)):
        return ""
    return f"is read as {given.text}, as `unit` says, but {claim.origin} says {claim.unit.text}."


def _unconverted(stated: StatedUnits, keys: FileColumn, target: Target) -> Conversion:
    """The numbers as they stand, of a column without a unit."""
    if target == "°C" and _OTHER_DEGREES.search(plain_words(words_of(stated.table.names[stated.at]))):
        raise InputError(
            f"{_place(stated)} seems not to be in °C. Give `scale` and `offset`: for °F, 0.5556 and -17.78. "
            "If it is in °C, give `unit: °C`."
        )
    note = f"no unit stated, taken as {target}"
    conversion = Conversion(factor=1.0, offset=keys.offset, per_hour=False, note=note)
    for unit in stated.mentions():
        is_foreign_price = target == "EUR/kWh" and currency_in(unit.text) is not None
        if is_foreign_price or unit.factor_to(target) not in (None, 1):
            doubt = f"states no unit, and is taken as {target}, but the file mentions {unit.text}."
            return replace(conversion, doubt=f"{doubt} Give its `unit`, or only a `scale`.")
    says_power = _POWER.search(plain_words(stated.table.names[stated.at]))
    return replace(conversion, may_be_energy=target == "kW" and not says_power)
