"""Running one day's mosaik world."""

import asyncio
from collections.abc import Callable, Sequence
from threading import Event, Thread
from typing import Any

import mosaik

from controllers.ags import passes, phase1, phase1_commitment, phase3
from controllers.errors import InfeasibleError
from controllers.protocol.messages import Bid, Request
from scenarios.scenario import Scenario
from simulators.recorder import StepRecord
from simulators.remote.peer import Peer
from testbed.world.wiring import SIMULATORS, WorldParts, wire

_WATCH_S, _PATIENCE_S = 0.2, 3.0


class _StoppedError(Exception):
    """Ends the world from within, after an interrupt."""


def simulate(
    parts: WorldParts,
    steps: int,
    peers: Sequence[Peer],
    records: list[StepRecord],
    progress: Callable[[str, int], None],
) -> None:
    """Run the first `steps` steps of the day, adding each to `records`. The first makes the day-ahead plan.

    The world gets a thread of its own, because a notebook's thread already runs an event loop. This one
    stays free to hear Ctrl-C, and to notice a peer that dies while nobody is waiting for it.
    """
    clock, stop, ended, errors = parts.scenario.clock, Event(), Event(), list[BaseException]()

    def report(activity: str) -> None:
        if stop.is_set():
            raise _StoppedError
        progress(activity, len(records))

    def on_request(step: int, request: Request) -> None:
        planning = f"Phase 1, round {request.round}" if isinstance(request, Bid) else "Phases 2 and 3"
        report(f"Re-planning at {clock.times[step]:%H:%M}" if step else planning)

    def on_record(record: StepRecord) -> None:
        records.append(record)
        report(f"Simulating {clock.times[len(records) - 1]:%H:%M}")

    def work() -> None:
        options: dict[str, Any] = {"skip_greetings": True, "configure_logging": False}
        try:
            with mosaik.World(
                SIMULATORS, cache=True, max_loop_iterations=_turns(parts.scenario), **options
            ) as world:
                wire(world, parts, on_request, on_record)
                try:
                    world.run(until=steps, print_progress=False)
                finally:
                    world.loop.run_until_complete(_cancel_other_tasks())
        except BaseException as error:
            errors.append(error)
        finally:
            ended.set()

    Thread(target=work, name="mosaik", daemon=True).start()
    try:
        while not ended.wait(_WATCH_S):
            for peer in peers:
                peer.require_alive()
    except BaseException:
        stop.set()
        for peer in peers:
            peer.cut()
        ended.wait(_PATIENCE_S)  # code that is stuck in this process is left behind
        raise
    for error in errors:
        # The way through mosaik says nothing about why there is no plan.
        raise error.with_traceback(None) if isinstance(error, InfeasibleError) else error
    if len(records) != steps:
        raise RuntimeError(f"the simulation ended after {len(records)} of {steps} steps")


def _turns(scenario: Scenario) -> int:
    """More than one step can need: each request is repeated, and each silent MGCC starts the plan anew."""
    control = scenario.spec.control
    sweeps = phase1.SWEEPS + (count := len(scenario.microgrids)) + 2
    requests = sweeps * (control.phase1.max_rounds + count) + count * phase1_commitment.REQUESTS
    requests += 2 * phase1.MAX_INTRADAY_ROUNDS
    requests += (passes.MAX_PASSES + 2) * (phase3.MAX_ROUNDS + 2)
    return requests * control.tries * (count + 1)


async def _cancel_other_tasks() -> None:
    """When one simulator raises, mosaik leaves the others waiting, and Python would complain of each."""
    tasks = asyncio.all_tasks() - {asyncio.current_task()}
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
