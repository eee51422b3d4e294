"""Warns of values that look like a slip, above all of units by a factor of 1000."""

from collections.abc import Iterator

import numpy as np

from scenarios.files.document import Key
from scenarios.scenario import Scenario
from scenarios.spec.network import PROFILE_KEYS

_MOST_PRICE = 5.0  # EUR/kWh, about the cap of Europe's day-ahead markets
_MOST_PENALTY = 20.0  # balancing prices have a higher one
_LEAST_PRICE = 5e-4
_SMALL_NETWORK = 50  # buses
_CHECK = "Check its `unit` and `scale`."


def doubts(scenario: Scenario) -> Iterator[tuple[Key, str]]:
    for key, values in scenario.series.items():
        peak = float(np.abs(values).max())
        doubt = _doubt(scenario, key, peak) if peak else None
        if doubt is not None:
            yield key, doubt
    if scenario.spec.control.phase2.solver == "scip" and len(scenario.network.buses) > _SMALL_NETWORK:
        advice = f"SCIP is for networks of up to about {_SMALL_NETWORK} buses. It may not finish a step."
        yield ("control", "phase2", "solver"), advice
    if scenario.spec.plugins.policy and "policy" not in scenario.spec.control.model_fields_set:
        yield ("plugins", "policy"), "this decides only under `control.policy: custom`, which is not set."
    yield from _emission_doubts(scenario)
    yield from _idle_key_doubts(scenario)
    for k, microgrid in enumerate(scenario.spec.microgrids):
        for n, generator in enumerate(microgrid.generators):
            if generator.cost.b > _MOST_PRICE:
                yield (
                    ("microgrids", k, "generators", n, "cost", "b"),
                    "this is in EUR/kWh. Was EUR/MWh meant?",
                )


def _emission_doubts(scenario: Scenario) -> Iterator[tuple[Key, str]]:
    """A total of CO2 that lacks a source would pass for the whole."""
    keys = scenario.spec.emissions
    if not scenario.emissions.are_counted:
        if keys is not None and not any(microgrid.is_served for microgrid in scenario.microgrids):
            yield (
                ("emissions",),
                "this has no effect without `grid_kg_per_kwh` or a generator's `co2_kg_per_kwh`.",
            )
        return
    if keys is None or keys.grid_kg_per_kwh is None:
        yield ("emissions", "grid_kg_per_kwh"), "is not given, so imports count as free of CO2."
    for k, microgrid in enumerate(scenario.spec.microgrids):
        for n, generator in enumerate(microgrid.generators):
            if generator.co2_kg_per_kwh is None:
                key = "microgrids", k, "generators", n, "co2_kg_per_kwh"
                yield key, "is not given, so this generator counts as free of CO2."


def _idle_key_doubts(scenario: Scenario) -> Iterator[tuple[Key, str]]:
    """Of keys that are for a kind of unit which the scenario does not have."""
    spec = scenario.spec
    if spec.forecast_error.temperature and not any(each.heat_pumps for each in spec.microgrids):
        yield ("forecast_error", "temperature"), "this has no effect: the scenario has no heat pump."
    if spec.control.replan_on.arrival and not any(each.chargers or each.address for each in spec.microgrids):
        yield ("control", "replan_on", "arrival"), "this has no effect: the scenario has no charger."


def _doubt(scenario: Scenario, key: Key, peak: float) -> str | None:
    name = str(key[-1])
    if name.endswith("_price"):
        energy = name in ("buy_price", "sell_price")
        day_ahead = energy or name in ("reserve_up_price", "reserve_down_price")
        if peak > (_MOST_PRICE if day_ahead else _MOST_PENALTY):
            return f"it reaches {peak:.4g} EUR/kWh, which is implausibly high. Is it in EUR/MWh? {_CHECK}"
        if energy and peak < _LEAST_PRICE:
            return (
                f"it stays below {peak:.4g} EUR/kWh, which is implausibly low. Is it scaled twice? {_CHECK}"
            )
    elif name in PROFILE_KEYS:
        if not 0.005 < peak < 30:
            return f"it peaks at {peak:.4g}, which is implausible for a factor on nominal power. {_CHECK}"
    elif key[0] != "market" and name.endswith("_kw") and "fmu" not in key:
        return _power_doubt(scenario, key, peak)
    return None


def _power_doubt(scenario: Scenario, key: Key, peak_kw: float) -> str | None:
    circuit = scenario.circuit
    rated_kw = scenario.document.value(key[:-1]).get("rated_kw")
    bus = str(scenario.document.value(key[:2])["bus"])
    ratings_kva = circuit.end_rating[circuit.end_node == circuit.node_of_bus[bus]]
    # With placeholder ratings, the feeder's size shows only in the power that would short-circuit it.
    node = circuit.node_of_bus[bus]
    carried_kva = min(ratings_kva.sum(), abs(circuit.node_admittance[node, node]))
    found = f"it peaks at {peak_kw:.4g} kW, which is implausibly"
    if peak_kw > 5 * carried_kva and node != circuit.slack_node:
        return f"{found} high: bus {bus} can carry {carried_kva:.4g} kVA. Is it in W? {_CHECK}"
    if rated_kw and peak_kw < rated_kw / 300:
        return f"{found} low for rated_kw = {rated_kw:g}. Is it in MW? {_CHECK}"
    if not rated_kw and peak_kw < np.clip(ratings_kva.sum() / 1e4, 0.1, 1.0):
        return f"{found} low. Is it in MW? {_CHECK}"
    forecast_kw = scenario.series[*key[:-1], "forecast_kw"].max()
    if forecast_kw and not 1 / 200 < peak_kw / forecast_kw < 200:
        return f"{found} far from the forecast's peak of {forecast_kw:.4g} kW. {_CHECK}"
    return None
