"""Running one day's mosaik world."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event
from typing import Any

import mosaik
from threadpoolctl import threadpool_limits

from controllers import passes, phase1, phase3
from controllers.errors import InfeasibleError
from controllers.messages import Bid, Request
from scenarios.scenario import Scenario
from simulators.reality import Reality
from simulators.recorder import StepRecord
from testbed.wiring import SIMULATORS, wire


class _StoppedError(Exception):
    """Ends the world from within, after an interrupt."""


def simulate(
    scenario: Scenario, reality: Reality, tap: int, steps: int, progress: Callable[[str, int], None]
) -> list[StepRecord]:
    """Run the first `steps` steps of the day. The day-ahead plan is made in the first.

    The world gets a thread of its own, because a notebook's thread already runs an event loop.
    """
    records: list[StepRecord] = []
    stop = Event()

    def report(activity: str) -> None:
        if stop.is_set():
            raise _StoppedError
        progress(activity, len(records))

    def on_request(step: int, request: Request) -> None:
        planning = f"Phase 1, round {request.round}" if isinstance(request, Bid) else "Phases 2 and 3"
        report(f"Re-planning at {scenario.clock.times[step]:%H:%M}" if step else planning)

    def on_record(record: StepRecord) -> None:
        records.append(record)
        report(f"Simulating {scenario.clock.times[len(records) - 1]:%H:%M}")

    def work() -> None:
        turns = scenario.spec.control.phase1.max_rounds + 2 * phase1.MAX_INTRADAY_ROUNDS
        turns += (passes.MAX_PASSES + 2) * (phase3.MAX_ROUNDS + 2)
        options: dict[str, Any] = {
            "max_loop_iterations": turns,
            "skip_greetings": True,
            "configure_logging": False,
        }
        with mosaik.World(SIMULATORS, cache=True, **options) as world:
            wire(world, scenario, reality, tap, on_request, on_record)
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
