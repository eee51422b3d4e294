"""Which limits gave way in reality, beside what the controllers recorded of their plans."""

import numpy as np

from controllers.events import Event, microgrid_events, reserve_events, unsolved_events, worst
from scenarios.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from scenarios.scenario import Scenario
from testbed.day import Stage


def actual_events(scenario: Scenario, actual: Stage) -> list[Event]:
    limits, events = scenario.limits, unsolved_events(0, np.isnan(actual.exchange_kva))
    for name, loading in zip(scenario.network.branch_names, actual.loading_percent, strict=True):
        events += worst("loading", name, 0, np.fmax(loading - 100, 0), "%", LOADING_TOLERANCE_PERCENT)
    for bus, v_pu in zip(scenario.network.buses, actual.v_pu, strict=True):
        for kind, excess_pu in (
            ("overvoltage", v_pu - limits.v_max_pu),
            ("undervoltage", limits.v_min_pu - v_pu),
        ):
            events += worst(kind, f"bus {bus}", 0, np.fmax(excess_pu, 0), "pu", VOLTAGE_TOLERANCE_PU)
    events += reserve_events(0, scenario.market.min_reserve_kw, actual.reserve_kw)
    for units in actual.units:
        ends_kwh = units.start_kwh, units.start_kwh
        events += microgrid_events(units.microgrid, 0, ends_kwh, units.power_kva.real, units.available_kw)
    return events
