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
_SUFFIXES = {"kW": "kw", "kvar": "kvar", "%": "percent"}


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
        return LinkUnits(source=source, target=target, convert=as_it_is, doubt=_doubt(link, wiring))
    found = conversion(source, target)
    if found is None:
        raise InputError(_mismatch(link, source, target))
    return LinkUnits(source=source, target=target, convert=found.times(link.scale))


def _units_at_ends(link: Link, wiring: Wiring, fmus: Mapping[str, Fmu]) -> tuple[str, str]:
    def unit_at(end: Variable | Port | SeriesEnd, other: Variable | Port | SeriesEnd) -> str:
        if isinstance(end, Port):
            return end.unit
        if isinstance(end, SeriesEnd):
            return link.unit or ""
        stated = stated_unit(end, wiring, fmus)
        if link.unit is None:
            return stated or _named_after(end, other)
        if not stated:
            return link.unit
        if isinstance(other, SeriesEnd):
            return stated
        to_given = conversion(stated, link.unit)
        is_declared = end.component in fmus and not wiring.components[end.component].is_short_form
        if to_given is None and not (is_declared and is_unit(stated)):
            return link.unit  # what it states is no unit of this quantity, such as the phase in P[a]
        if to_given != Conversion() and isinstance(other, Port):
            label = wiring.components[end.component].label
            raise InputError(f"{label} has {end.name} in {stated}, not in {link.unit}.")
        return stated

    source, target = unit_at(link.source, link.target), unit_at(link.target, link.source)
    if link.unit is not None and Conversion() not in (
        conversion(link.unit, each) for each in (source, target)
    ):
        raise InputError(
            f"its ends are in {source} and {target}, and neither in {link.unit}. Leave `unit` out."
        )
    return source, target


def _named_after(variable: Variable, other: Variable | Port | SeriesEnd) -> str:
    """The port's unit, if the variable's name ends in it, as p_kw does."""
    if not isinstance(other, Port):
        return ""
    last_word = variable.name.casefold().rpartition("_")[2]
    return other.unit if variable.name == other.name or last_word == _SUFFIXES.get(other.unit) else ""


def _doubt(link: Link, wiring: Wiring) -> str:
    """Of a link with an end whose unit is not known."""
    source, target = link.source, link.target
    if isinstance(target, Port):
        raise InputError(f"{source} states no unit. Give its `unit`: {_USUAL[target.unit]}.")
    if not isinstance(source, Port) or source.unit not in _USUAL:
        return ""
    if link not in wiring.feeding(each for links in wiring.driven.values() for each in links):
        return ""
    advice = f"Give its `unit`: {_USUAL[source.unit]}."
    if wiring.components[target.component].is_short_form:
        raise InputError(f"{target} states no unit. {advice}")
    return f"{target} states no unit, and is given {source.unit}. {advice}"


def _mismatch(link: Link, source: str, target: str) -> str:
    for end, unit, other in (link.source, source, link.target), (link.target, target, link.source):
        if isinstance(other, Port) and other.unit in _USUAL:
            return f"{end} is in {unit}, but must be in one of {_USUAL[other.unit]}."
    return (
        f"{link.source} is in {source}, which cannot be converted to {target} for {link.target}. "
        "Let a component of your own convert it."
    )
