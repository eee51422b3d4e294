"""The scenario's events in a day, and the limits that were broken in reality."""

from collections.abc import Iterator

import numpy as np

from controllers.events import Event, flagged, reserve_events, unsolved_events, worst
from controllers.mgcc.shortfalls import microgrid_events
from controllers.priorities import TOLERANCE
from scenarios.model.events import EventSchedule
from scenarios.model.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from testbed.accounting.day import Day, Stage
from testbed.accounting.event_labels import detail_of, element_of
from testbed.accounting.unit_series import UnitSeries


def actual_events(day: Day, actual: Stage) -> list[Event]:
    scenario = day.scenario
    events = unsolved_events(0, np.isnan(actual.exchange_kva))
    limits, base_kw = scenario.limits, day.base_kw
    overload_percent = np.fmax(limits.overload_percent(actual.loading_percent), 0)
    for name, percent in zip(scenario.network.branch_names, overload_percent, strict=True):
        events += worst("loading", name, 0, percent, "%", LOADING_TOLERANCE_PERCENT)
    excess_pu = {
        "overvoltage": np.fmax(limits.overvoltage_pu(actual.v_pu), 0),
        "undervoltage": np.fmax(limits.undervoltage_pu(actual.v_pu), 0) * (actual.v_pu != 0),
    }
    for row, bus in enumerate(scenario.network.buses):
        events += flagged("no_supply", f"bus {bus}", 0, actual.v_pu[row] == 0)
        for kind, by_bus_pu in excess_pu.items():
            events += worst(kind, f"bus {bus}", 0, by_bus_pu[row], "pu", VOLTAGE_TOLERANCE_PU)
    events += reserve_events(0, actual.min_reserve_kw, actual.reserve_kw, base_kw)
    if scenario.spec.control.min_reserve == "deliverable":
        events += reserve_events(0, actual.min_reserve_kw, actual.deliverable_kw, base_kw, "min_deliverable")
    undelivered_kw = np.nan_to_num(actual.asked_kw - actual.delivered_kw)
    events += worst("undelivered", "aggregation", 0, undelivered_kw, "kW", TOLERANCE * base_kw)
    events += plant_events(day, actual)
    return events + [event for units in actual.units for event in unit_events(units, day.is_whole)]


def plant_events(day: Day, stage: Stage) -> list[Event]:
    """The curtailment of the plants outside the microgrids."""
    events = []
    for plant, cut_kw in zip(day.scenario.profiles_of(""), stage.outside_cut_kw, strict=True):
        events += worst("curtailment", plant.name, 0, cut_kw, "kW", TOLERANCE * day.base_kw)
    return events


def unit_events(units: UnitSeries, day_ended: bool) -> list[Event]:
    terminal_states = units.microgrid.initial_states if day_ended else None
    return microgrid_events(units.trajectory, units.supplied_kw, terminal_states)


def scenario_events(event_schedule: EventSchedule, steps: int) -> Iterator[Event]:
    """Each occurrence, as far as it falls within the first `steps` of its day."""
    for item in sorted(event_schedule.items, key=lambda item: item.start):
        span = range(steps)[item.steps]
        if span:
            event = item.event
            yield Event(event.kind, element_of(event), span[0], steps=len(span), detail=detail_of(event))
