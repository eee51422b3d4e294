"""The mosaik world: which simulators there are, what each is told, and how they are connected."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import mosaik
import numpy as np

from controllers.aggregation import Aggregation
from controllers.messages import Request
from controllers.signals import GridReading
from scenarios.clock import STEP_MIN
from scenarios.scenario import Scenario
from simulators.forecaster import Insight
from simulators.plant import initial_state
from simulators.reality import Reality
from simulators.recorder import StepRecord

SIMULATORS = {
    name: {"python": f"simulators.{name}:{name.title()}Simulator"}
    for name in ("price", "forecast", "central", "ags", "mgcc", "plant", "grid", "recorder")
}


def wire(
    world: mosaik.World,
    scenario: Scenario,
    reality: Reality,
    tap: int,
    on_request: Callable[[int, Request], None],
    on_record: Callable[[StepRecord], None],
) -> None:
    """Set up one day, which begins at this tap."""

    def start(name: str, entities: int, **data: object) -> list[Any]:
        return list(world.start(name, sim_id=name, **data).Entity.create(entities))

    microgrids, control = scenario.microgrids, scenario.spec.control
    owners = [*(microgrid.name for microgrid in microgrids), ""]
    sites = [scenario.profiles_of(owner) for owner in owners]
    levels = [reality.levels[[p.microgrid == owner for p in scenario.profiles]] for owner in owners]
    aggregation = _aggregation(scenario, tap)
    buses = [*aggregation.microgrid_buses.values(), *aggregation.outside_buses]

    [price] = start("price", 1, market=scenario.market, imbalance=scenario.imbalance)
    forecasts = start("forecast", len(sites), **_forecast_data(scenario, reality, owners))
    with world.group():  # only these two loop within a step; the rest see the outcome alone
        *links, ags = start("ags", len(sites), aggregation=aggregation, on_request=on_request)
        mgccs = start("mgcc", len(microgrids), microgrids=microgrids)
    plants = start("plant", len(sites), microgrids=microgrids, sites=sites, levels=levels)
    [grid] = start("grid", 1, network=scenario.network, buses=buses, limits=scenario.limits)
    [recorder] = start("recorder", 1, on_record=on_record)

    outlook = ["forecast", "uncertainty"] if control.policy == "robust" else ["forecast"]
    world.connect(price, ags, *(["market", "imbalance"] if control.policy == "reschedule" else ["market"]))
    for link, mgcc, plant, microgrid in zip(links, mgccs, plants[:-1], microgrids, strict=True):
        world.connect(price, mgcc, "market")
        world.connect(link, mgcc, "request")
        world.connect(mgcc, link, "reply", weak=True)
        world.connect(mgcc, plant, "set_points")
        world.connect(
            plant, mgcc, "state", time_shifted=True, initial_data={"state": initial_state(microgrid)}
        )
        world.connect(mgcc, recorder, "journal")
    for forecast, controller, plant in zip(forecasts, [*mgccs, ags], plants, strict=True):
        world.connect(forecast, controller, *outlook)
        world.connect(plant, forecast, "measured", time_shifted=True, initial_data={"measured": np.empty(0)})
        world.connect(plant, grid, "injections")
        world.connect(plant, recorder, "reading")
    world.connect(ags, grid, "tap", "minutes")
    world.connect(ags, recorder, "tap", "minutes")
    world.connect(grid, recorder, "flows")
    if control.replan_on.violation or control.replan_on.error_kw is not None:
        world.connect(
            grid, ags, "measured", time_shifted=True, initial_data={"measured": GridReading(0, False)}
        )

    if control.phase1.method == "central" and control.policy != "selfish":
        desks = start("central", len(sites), aggregation=aggregation, microgrids=microgrids)
        world.connect(price, desks[-1], "market")
        for forecast, desk, controller in zip(forecasts, desks, [*mgccs, ags], strict=True):
            world.connect(forecast, desk, *outlook)
            world.connect(desk, controller, "agreement" if controller is ags else "dispatch")


def _aggregation(scenario: Scenario, tap: int) -> Aggregation:
    outside = scenario.profiles_of("")
    return Aggregation(
        clock=scenario.clock,
        circuit=scenario.circuit,
        limits=scenario.limits,
        control=scenario.spec.control,
        microgrid_buses={microgrid.name: microgrid.bus for microgrid in scenario.microgrids},
        outside_buses=tuple(profile.bus for profile in outside),
        outside_is_plant=np.array([profile.is_plant for profile in outside], dtype=bool),
        tap=tap,
    )


def _forecast_data(scenario: Scenario, reality: Reality, owners: list[str]) -> dict[str, object]:
    """The only two ways in which actual values reach a forecast: the policy `perfect`, and a stated skill."""
    control, profiles, insights = scenario.spec.control, list(scenario.profiles), {}
    for row, profile in enumerate(scenario.profiles):
        if control.policy == "perfect":
            profiles[row] = replace(profile, forecast=reality.levels[row])
        elif profile.error.skill and profile.issues is None:
            insights[profile.key] = Insight(reality.levels[row], reality.blur[row])
    return {
        "sites": [[profile for profile in profiles if profile.microgrid == owner] for owner in owners],
        "clock": scenario.clock,
        "look_ahead": control.look_ahead_min // STEP_MIN if control.look_ahead_min else scenario.clock.steps,
        "insights": insights,
    }
