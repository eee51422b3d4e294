"""The mosaik world: which simulators there are, what each is told, and how they are connected."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event
from typing import Any

import mosaik
import numpy as np
from threadpoolctl import threadpool_limits

from controllers import passes, phase3
from controllers.ags import Aggregation
from controllers.errors import InfeasibleError
from controllers.messages import Bid, Request
from scenarios.scenario import Scenario
from simulators.plant import initial_state
from simulators.reality import actual_level
from simulators.recorder import StepRecord
from testbed.progress import Progress

_SIMULATORS = {
    name: {"python": f"simulators.{name}:{name.title()}Simulator"}
    for name in ("price", "forecast", "central", "ags", "mgcc", "plant", "grid", "recorder")
}


class _StoppedError(Exception):
    """Ends the world from within, after an interrupt."""


def simulate(scenario: Scenario, steps: int, progress: Progress) -> list[StepRecord]:
    """Run the first `steps` steps of the day. The day-ahead plan is made in the first.

    The world gets a thread of its own, because a notebook's thread already runs an event loop.
    """
    records: list[StepRecord] = []
    stop = Event()

    def report(activity: str) -> None:
        if stop.is_set():
            raise _StoppedError
        progress(activity, len(records), steps)

    def on_request(step: int, request: Request) -> None:
        planning = f"Phase 1, round {request.round}" if isinstance(request, Bid) else "Phases 2 and 3"
        report(f"Re-planning at {scenario.clock.times[step]:%H:%M}" if step else planning)

    def on_record(record: StepRecord) -> None:
        records.append(record)
        report(f"Simulating {scenario.clock.times[len(records) - 1]:%H:%M}")

    def work() -> None:
        turns = scenario.spec.control.phase1.max_rounds + (passes.MAX_PASSES + 2) * (phase3.MAX_ROUNDS + 2)
        options: dict[str, Any] = {
            "max_loop_iterations": turns,
            "skip_greetings": True,
            "configure_logging": False,
        }
        with mosaik.World(_SIMULATORS, cache=True, **options) as world:
            _wire(world, scenario, on_request, on_record)
            try:
                world.run(until=steps, print_progress=False)
            finally:
                world.loop.run_until_complete(_cancel_other_tasks())

    # The matrices are small: one BLAS thread is faster, and sums do not depend on the number of cores.
    with threadpool_limits(1), ThreadPoolExecutor(1, "mosaik") as pool:
        try:
            future = pool.submit(work)
            while not wait([future], timeout=0.2).done:  # an endless wait is deaf to Ctrl-C on Windows
                pass
        finally:
            stop.set()
    if isinstance(error := future.exception(), InfeasibleError):
        raise error.with_traceback(None)  # the way through mosaik says nothing about the cause
    future.result()
    if len(records) != steps:
        raise RuntimeError(f"the simulation ended after {len(records)} of {steps} steps")
    return records


async def _cancel_other_tasks() -> None:
    """When one simulator raises, mosaik leaves the others waiting, and Python would complain of each."""
    tasks = asyncio.all_tasks() - {asyncio.current_task()}
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


def _wire(
    world: mosaik.World,
    scenario: Scenario,
    on_request: Callable[[int, Request], None],
    on_record: Callable[[StepRecord], None],
) -> None:
    def start(name: str, entities: int, **data: object) -> list[Any]:
        return list(world.start(name, sim_id=name, **data).Entity.create(entities))

    microgrids, outside, steps = scenario.microgrids, scenario.profiles_of(""), scenario.clock.steps
    sites = [*(scenario.profiles_of(microgrid.name) for microgrid in microgrids), outside]
    levels = [
        np.reshape(
            [actual_level(p, scenario.spec.seed, scenario.actual_levels.get(p.key)) for p in site],
            (-1, steps),
        )
        for site in sites
    ]
    aggregation = Aggregation(
        clock=scenario.clock,
        circuit=scenario.circuit,
        limits=scenario.limits,
        control=scenario.spec.control,
        microgrid_buses={microgrid.name: microgrid.bus for microgrid in microgrids},
        outside_buses=tuple(profile.bus for profile in outside),
        outside_is_plant=np.array([profile.is_plant for profile in outside], dtype=bool),
    )
    buses = [*aggregation.microgrid_buses.values(), *aggregation.outside_buses]

    [price] = start("price", 1, market=scenario.market)
    forecasts = start("forecast", len(sites), sites=sites, steps=steps)
    with world.group():  # only these two loop within a step; the rest see the outcome alone
        *links, ags = start("ags", len(sites), aggregation=aggregation, on_request=on_request)
        mgccs = start("mgcc", len(microgrids), microgrids=microgrids)
    plants = start("plant", len(sites), microgrids=microgrids, sites=sites, levels=levels)
    [grid] = start("grid", 1, network=scenario.network, buses=buses, tap_step=scenario.limits.tap_step)
    [recorder] = start("recorder", 1, on_record=on_record)

    world.connect(price, ags, "market")
    for link, mgcc, plant, microgrid in zip(links, mgccs, plants[:-1], microgrids, strict=True):
        world.connect(link, mgcc, "request")
        world.connect(mgcc, link, "reply", weak=True)
        world.connect(mgcc, plant, "set_points")
        world.connect(
            plant, mgcc, "state", time_shifted=True, initial_data={"state": initial_state(microgrid)}
        )
        world.connect(mgcc, recorder, "journal")
    for forecast, controller, plant in zip(forecasts, [*mgccs, ags], plants, strict=True):
        world.connect(forecast, controller, "forecast")
        world.connect(plant, forecast, "measured", time_shifted=True, initial_data={"measured": np.empty(0)})
        world.connect(plant, grid, "injections")
        world.connect(plant, recorder, "reading")
    world.connect(ags, grid, "tap", "minutes")
    world.connect(ags, recorder, "tap", "minutes")
    world.connect(grid, recorder, "flows")

    if scenario.spec.control.phase1.method == "central":
        desks = start("central", len(sites), aggregation=aggregation, microgrids=microgrids)
        world.connect(price, desks[-1], "market")
        for forecast, desk, controller in zip(forecasts, desks, [*mgccs, ags], strict=True):
            world.connect(forecast, desk, "forecast")
            world.connect(desk, controller, "agreement" if controller is ags else "dispatch")
