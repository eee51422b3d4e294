"""Connections whose ends exist, but which cannot work, or not as they seem to."""

from collections.abc import Mapping
from numbers import Real

from scenarios.components.conversions import LinkUnits, link_units
from scenarios.components.ports import AVAILABLE, Port
from scenarios.components.wiring import Link, Variable, Wiring, component_of
from scenarios.errors import InputError
from scenarios.files.document import dotted_key
from scenarios.loading.diagnostics import Diagnostics
from scenarios.model.profile import Profile
from scenarios.plugins.fmu_description import Fmu
from scenarios.plugins.references import parts
from scenarios.scenario import Portfolio, Scenario

_ADDING_UP = AVAILABLE, "p_kw", "q_kvar", "p_max_kw"


def check_wiring(portfolio: Portfolio, diagnostics: Diagnostics) -> None:
    wiring = portfolio.wiring
    for link in wiring.links:
        with diagnostics.at(link.key):
            _check_keys(link, wiring)
    for port, links in wiring.driven.items():
        _check_driven(port, links, wiring, diagnostics)
    _check_profiles(portfolio, diagnostics)
    for name, component in wiring.components.items():
        if not (wiring.links_into(name) or wiring.links_from(name) or component.recorded):
            diagnostics.warn(component.key, "it has no connection and records nothing, so it has no effect.")


def check_variables(
    wiring: Wiring, fmus: Mapping[str, Fmu], diagnostics: Diagnostics
) -> dict[Link, LinkUnits]:
    """The units of each link. One is left out if it is wrong, or ends at an FMU that is not among `fmus`."""
    for name, fmu in fmus.items():
        component = wiring.components[name]
        if fmu.step_doubt is not None:
            diagnostics.warn(component.key, fmu.step_doubt)
        for k, variable in enumerate(component.recorded):
            with diagnostics.at((*component.key, "record", k)):
                fmu.require_number(variable.name)
    units = {}
    fed: dict[Variable, Link] = {}
    for link in wiring.links:
        ends = [end for end in (link.source, link.target) if isinstance(end, Variable)]
        if any(wiring.components[end.component].spec.is_fmu and end.component not in fmus for end in ends):
            continue
        with diagnostics.at(link.key):
            source, target = link.source, link.target
            if isinstance(source, Variable) and source.component in fmus:
                fmus[source.component].require_output(source.name)
            if isinstance(target, Variable) and target.component in fmus:
                fmus[target.component].require_input(target.name)
                if fed.setdefault(target, link) is not link:
                    raise InputError(f"the input {target.name} is given twice.")
            units[link] = link_units(link, wiring, fmus)
            if units[link].doubt:
                diagnostics.warn(link.key, units[link].doubt)
    return units


def foresight_problem(wiring: Wiring, profile: Profile, perfect: bool) -> tuple[Link, str] | None:
    """If a profile's actual power has to be known ahead, and cannot be: the link in the way, and why."""
    port = wiring.driven_profiles.get(profile.key)
    is_skilled = profile.error.skill and profile.issues is None
    if port is None or not (perfect or is_skilled):
        return None
    for link in wiring.unforeseen(wiring.driven[port]):
        needs = "the policy perfect" if perfect else "a forecast's `skill`"
        label = wiring.components[str(component_of(link.target))].label
        return link, (
            f"{needs} needs {port} ahead of time, but that depends on {label}, which is fed by "
            f"{link.source}. Only components that are fed by series, or by other such components, "
            "can run ahead."
        )
    return None


def check_wiring_under_policy(scenario: Scenario, diagnostics: Diagnostics) -> None:
    policy = scenario.spec.control.switches
    for profile in scenario.profiles:
        if found := foresight_problem(scenario.wiring, profile, policy.perfect_foresight):
            link, problem = found
            diagnostics.add(link.key, problem)
    for link in scenario.wiring.links:
        if isinstance(link.source, Port) and link.source.name == "energy_price" and not policy.coordinated:
            diagnostics.add(link.key, f"the policy {policy.name} negotiates no prices, so there is none.")


def _check_keys(link: Link, wiring: Wiring) -> None:
    source, target = link.source, link.target
    if not (isinstance(source, Variable) or isinstance(target, Variable)):
        raise InputError("one of its ends must be a component's variable.")
    is_into_fmu = isinstance(target, Variable) and wiring.components[target.component].spec.is_fmu
    is_into_simulator = isinstance(target, Variable) and not is_into_fmu
    is_between_components = isinstance(source, Variable) and isinstance(target, Variable)
    if link.delay_s and not link.is_a_step_late and not is_between_components:
        raise InputError("only a connection between two components takes a delay_s.")
    if link.delay_s and link.initial is None and not is_into_fmu:
        raise InputError("a delayed connection needs an `initial` value, for the first step.")
    if link.initial is not None and not link.delay_s and not isinstance(source, Variable):
        raise InputError("`initial` has no effect without `delayed: true`.")
    if not isinstance(link.initial, Real | None) and not (is_between_components and is_into_simulator):
        raise InputError("`initial` must be a number here.")
    if link.clip and not (isinstance(target, Port) and target.name == AVAILABLE):
        raise InputError(f"`clip` has a meaning only for {AVAILABLE}.")
    if link.as_list and not is_into_simulator:
        raise InputError("`as_list` has a meaning only for an input of a mosaik simulator.")


def _check_driven(port: Port, links: list[Link], wiring: Wiring, diagnostics: Diagnostics) -> None:
    first, *others = links
    sources = [link.source.component for link in links if isinstance(link.source, Variable)]
    has_short_form = any(wiring.components[name].is_short_form for name in sources)
    if others and (has_short_form or port.name not in _ADDING_UP):
        diagnostics.add(first.key, f"{port} is also given by {dotted_key(others[-1].key)}.")
    if port.name == "p_kw" and not wiring.is_told_set_point(port):
        unit = ".".join(port.member)
        diagnostics.warn(
            first.key, f"{unit}.set_p_kw does not reach this component, so the unit ignores its controller."
        )


def _check_profiles(portfolio: Portfolio, diagnostics: Diagnostics) -> None:
    """Where else a member's actual power comes from."""
    wiring = portfolio.wiring
    sources = [link.source for link in wiring.links if isinstance(link.source, Port)]
    read = {port.member for port in sources if port.name == "profile_kw"}
    profiles = {profile.key: profile for profile in portfolio.profiles}
    for key, member, _ in parts(portfolio.spec):
        if member not in profiles:
            continue
        is_given, is_driven = member in portfolio.actual_levels, member in wiring.driven_profiles
        if is_given and is_driven and member not in read:
            problem = f"a component gives {wiring.driven_profiles[member]}, so leave this out."
            diagnostics.add((*key, "actual_kw"), problem)
        if profiles[member].issues and profiles[member].is_uncertain and not (is_given or is_driven):
            problem = "needs actual_kw, because a reality drawn from forecast_error is not what was forecast."
            diagnostics.add((*key, "intraday_kw"), problem)
