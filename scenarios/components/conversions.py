"""The units at both ends of a link, and the conversion between them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from scenarios.components.ports import Port
from scenarios.components.units import Conversion, conversion, is_unit
from scenarios.components.wiring import Link, SeriesEnd, Variable, Wiring
from scenarios.errors import InputError
from scenarios.plugins.fmu_description import Fmu

# Where a port has one of these units, a variable's unit is never taken for granted.
_USUAL = {"kW": "W, kW, MW", "kvar": "var, kvar, Mvar", "%": "1, %", "EUR/kWh": "EUR/kWh, EUR/MWh"}
_SUFFIXES = {
    "kw": "kW",
    "mw": "MW",
    "kvar": "kvar",
    "mvar": "Mvar",
    "kwh": "kWh",
    "mwh": "MWh",
    "percent": "%",
}


@dataclass(frozen=True, kw_only=True)
class LinkUnits:
    """A unit is empty where it is not known."""

    source: str
    target: str
    convert: Conversion  # with the link's scale
    doubt: str = ""


def stated_unit(variable: Variable, wiring: Wiring, fmus: Mapping[str, Fmu]) -> str:
    """An FMU declares it. A mosaik simulator may have it in the attribute's name, as in P[MW]."""
    if variable.component in fmus:
        return fmus[variable.component].unit_of(variable.name)
    in_brackets = re.fullmatch(r".+\[(\D.*)\]", variable.name)
    if in_brackets and not wiring.components[variable.component].is_short_form and is_unit(in_brackets[1]):
        return in_brackets[1]
    return ""


def link_units(link: Link, wiring: Wiring, fmus: Mapping[str, Fmu]) -> LinkUnits:
    """Raises InputError if the units do not fit, or if a result would rest on a guess of one."""
    source, target = _units_at_ends(link, wiring, fmus)
    if not (source and target):
        as_it_is = Conversion().times(link.scale)
        return LinkUnits(
            source=source, target=target, convert=as_it_is, doubt=_doubt(link, wiring, source, target)
        )
    found = conversion(source, target)
    if found is None:
        raise InputError(_mismatch(link, source, target))
    return LinkUnits(source=source, target=target, convert=found.times(link.scale))


def _units_at_ends(link: Link, wiring: Wiring, fmus: Mapping[str, Fmu]) -> tuple[str, str]:
    """The link's own `unit` goes to the ends that have none, or else to those that only hint at one."""
    ends = link.source, link.target
    stated = [_stated(end, link, wiring, fmus) for end in ends]
    hinted = [unit or _hinted(end, other) for unit, end, other in zip(stated, ends, ends[::-1], strict=True)]
    source, target = hinted
    if link.unit is None:
        return source, target
    source, target = (unit or link.unit for unit in (stated if all(hinted) else hinted))
    components_units = [
        unit for end, unit in zip(ends, (source, target), strict=True) if not isinstance(end, Port)
    ]
    if Conversion() not in (conversion(link.unit, unit) for unit in components_units):
        if len(components_units) == 2:
            raise InputError(
                f"its ends are in {source} and {target}, and neither in {link.unit}. Leave `unit` out."
            )
        [variable] = (end for end in ends if isinstance(end, Variable))
        label = wiring.components[variable.component].label
        raise InputError(f"{label} has {variable.name} in {components_units[0]}, not in {link.unit}.")
    return source, target


def _stated(end: Variable | Port | SeriesEnd, link: Link, wiring: Wiring, fmus: Mapping[str, Fmu]) -> str:
    if not isinstance(end, Variable):
        return end.unit if isinstance(end, Port) else ""
    stated = stated_unit(end, wiring, fmus)
    if link.unit is None or not stated or conversion(stated, link.unit) is not None:
        return stated
    is_phase = end.component not in fmus and stated.lower() in ("a", "b", "c")  # as in P[a]
    is_replaced = is_phase or not is_unit(stated) or wiring.components[end.component].is_short_form
    return "" if is_replaced else stated


def _hinted(end: Variable | Port | SeriesEnd, other: Variable | Port | SeriesEnd) -> str:
    """By a name that ends in a unit, as p_mw does, or that is the port's own."""
    if not isinstance(end, Variable):
        return ""
    if isinstance(other, Port) and end.name == other.name:
        return other.unit
    return _SUFFIXES.get(end.name.casefold().rpartition("_")[2], "")


def _doubt(link: Link, wiring: Wiring, source_unit: str, target_unit: str) -> str:
    """Of a link with an end whose unit is not known."""
    source, target = link.source, link.target
    if isinstance(target, Port):
        raise InputError(f"{source} states no unit. Give its `unit`: {_USUAL[target.unit]}.")
    known = source_unit or target_unit
    if isinstance(source, SeriesEnd) or known in ("", "1", "pu"):
        return ""
    if link not in wiring.feeding(each for links in wiring.driven.values() for each in links):
        return ""
    advice = f"Give its `unit`: {_USUAL[known]}." if known in _USUAL else "Give its `unit`."
    if wiring.components[target.component].is_short_form:
        raise InputError(f"{target} states no unit. {advice}")
    if source_unit:
        return f"{target} states no unit, and is given {known}. {advice}"
    return f"{source} states no unit, and is taken as {known}. {advice}"


def _mismatch(link: Link, source: str, target: str) -> str:
    for end, unit, other in (link.source, source, link.target), (link.target, target, link.source):
        if isinstance(other, Port) and other.unit in _USUAL:
            return f"{end} is in {unit}, but must be in one of {_USUAL[other.unit]}."
    return (
        f"{link.source} is in {source}, which cannot be converted to {target} for {link.target}. "
        "Let a component of your own convert it."
    )
