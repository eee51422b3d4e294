"""Warns where the network's own members, or its slack, may not do what the scenario means them to."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from scenarios.arrays import Bools, Floats
from scenarios.files.document import Key
from scenarios.model.profile import power_kva
from scenarios.networks.checks import naming
from scenarios.networks.members import OwnMember
from scenarios.networks.network import Network
from scenarios.networks.unused import EXCHANGE_LIMITS, accept, ignore_key
from scenarios.scenario import Scenario
from scenarios.spec.network import PROFILE_KEYS

_SOURCE = "network", "source"
_POLAR_DAY = 0.25  # of its peak: no midnight sun gives more


def member_doubts(scenario: Scenario, members: Sequence[OwnMember]) -> Iterator[tuple[Key, str]]:
    network = scenario.network
    for name in PROFILE_KEYS:
        factor = scenario.series.get(("network", name))
        if factor is not None and (factor != 1).any():
            scaled = [member for member in members if name in member.profile_keys]
            yield from ((("network", name), doubt) for doubt in _profile_doubts(network, scaled, factor))

    midnights = [at.start for at in scenario.clock.days.values()]
    solar = [member for member in members if member.kind == "solar" and member.kva_per_level.real > 0]
    shining = [each for each in solar if (each.level[midnights] > _POLAR_DAY * each.level.max()).any()]
    problem = "it is solar, and would shine at midnight. Give the day's shape in network.solar_profile"
    found = list(_naming(network, [each for each in shining if not each.kind_is_assumed], problem))
    problem = (
        "its type does not say what it is, so it is taken for solar, and would shine at midnight. Give the "
        "day's shape in network.solar_profile, or set network.sgen_kind to wind or other"
    )
    found += _naming(network, [each for each in shining if each.kind_is_assumed], problem)
    problem = (
        "its type is not a known kind of plant, so it gets no weather and no forecast error. If it is "
        "solar or wind, say so in network.sgen_kind. To accept that, set `network.sgen_kind: other`"
    )
    found += _naming(
        network, [each for each in members if each.kind_is_assumed and each.kind == "other"], problem
    )

    if scenario.spec.network.storage_profile is None:
        fixed = [each for each in members if each.table == "storage" and not each.has_own_profile]
        problem = (
            "it keeps its stored power all day, whatever its charge. Give network.storage_profile: 1 for "
            "that, 0 to leave it idle, or a series"
        )
        found += _naming(network, [each for each in fixed if each.kva_per_level.real], problem)
    yield from ((_SOURCE, doubt) for doubt in found)


def _profile_doubts(network: Network, scaled: Sequence[OwnMember], factor: Floats) -> Iterator[str]:
    if not any(member.kva_per_level or member.is_scaled_to_zero for member in scaled):
        yield "this has no effect: the network has no such member of its own with any power."
    zeroed = [member for member in scaled if member.is_scaled_to_zero]
    for table, which in _rows_by_table(network, zeroed).items():
        advice = f"For a scaling of 1, set {ignore_key(network.net, table, 'scaling', which)}"
        yield from naming(
            network.net, table, which, f"its scaling is 0, so this has no effect on it. {advice}"
        )
    kinds = {member.kind for member in scaled if member.kva_per_level and not member.has_own_profile}
    if np.ptp(factor) and len(kinds - {"load"}) > 1:
        yield (
            f"this gives one shape to plants of the kinds {' and '.join(sorted(kinds - {'load'}))}. For the "
            "weather, use network.solar_profile and network.wind_profile."
        )


def _naming(network: Network, members: Iterable[OwnMember], problem: str) -> Iterator[str]:
    for table, which in _rows_by_table(network, members).items():
        yield from naming(network.net, table, which, problem)


def _rows_by_table(network: Network, members: Iterable[OwnMember]) -> dict[str, Bools]:
    indices: dict[str, list[int]] = {}
    for member in members:
        indices.setdefault(member.table, []).append(member.index)
    return {table: network.net[table].index.isin(own) for table, own in indices.items()}


def exchange_doubts(scenario: Scenario) -> Iterator[tuple[Key, str]]:
    """The slack's own limits on its power, if the members could go beyond them."""
    profiles, steps = scenario.profiles, scenario.clock.steps
    levels = np.reshape([profile.forecast for profile in profiles], (-1, steps))
    import_kva = -power_kva(profiles, levels).sum(axis=0)
    swing_kva = sum(
        np.inf if each.is_served else each.span_kw + sum(plant.rated_kw for plant in each.renewables)
        for each in scenario.microgrids
    )
    min_p, max_p, min_q, max_q = 1e3 * pd.to_numeric(scenario.network.slack.reindex(EXCHANGE_LIMITS))
    can_break = (
        import_kva.real.min() - swing_kva < min_p,
        import_kva.real.max() + swing_kva > max_p,
        import_kva.imag.min() - swing_kva < min_q,
        import_kva.imag.max() + swing_kva > max_q,
    )
    names = [name for name, breaks in zip(EXCHANGE_LIMITS, can_break, strict=True) if breaks]
    if names:
        advice = accept(*(f"ext_grid.{name}" for name in names))
        yield (
            _SOURCE,
            f"the exchange is not held to the slack's {', '.join(names)}, and may pass that. {advice}.",
        )
