"""Warnings that keep the forecast of the imbalance prices apart from the actual ones."""

from collections.abc import Iterator

import numpy as np

from scenarios.files.document import Key
from scenarios.model.actual_prices import KEYS
from scenarios.scenario import Scenario


def actual_price_doubts(scenario: Scenario) -> Iterator[tuple[Key, str]]:
    given = [actual for actual in KEYS.values() if ("market", actual) in scenario.series]
    is_drawn = scenario.spec.forecast_error.imbalance_price is not None
    for planned, actual in KEYS.items():
        if given and actual not in given:
            yield (
                ("market", given[0]),
                f"{actual} is not given, so the other direction is still billed by {planned}, or by its "
                "default. For a single imbalance price, give the same series for both.",
            )
    if is_drawn and len(given) == len(KEYS):
        yield ("forecast_error", "imbalance_price"), "this has no effect: both actual prices are given."


def foresight_doubts(scenario: Scenario) -> Iterator[tuple[Key, str]]:
    """A series from a file may be the real prices. It is taken for a forecast if the actual ones differ."""
    policy = scenario.spec.control.switches
    if not policy.needs_imbalance_prices:
        return
    for planned, actual in KEYS.items():
        key = "market", planned
        if not scenario.document.is_file(key):
            continue
        actual_price = scenario.series.get(("market", actual))
        if actual_price is None or np.array_equal(actual_price, scenario.series[key]):
            yield (
                key,
                f"the policy {policy.name} plans with this series, so it knows these prices in advance. Real "
                "imbalance prices are published afterwards: give them only as market.actual_shortage_price "
                "and market.actual_surplus_price, which reach the bill alone.",
            )
