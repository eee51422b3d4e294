"""Running one day's mosaik world."""

import asyncio
from collections.abc import Callable, Sequence
from threading import Event, Thread

import mosaik

from controllers import local
from controllers.ags import passes, phase1, phase1_commitment, phase3
from controllers.ags.realtime import loop
from controllers.errors import InfeasibleError
from controllers.protocol.messages import Adopt, Bid, Check, Correct, Request, Share
from scenarios.scenario import Scenario
from simulators.recorder import StepRecord
from simulators.remote.peer import Peer
from testbed.world.wiring import SIMULATORS, WorldParts, wire

_WATCH_S = 0.2  # between two checks that the peers are alive
_TURNS_A_ROUND = 3  # of a negotiation, whose bids may alternate with other requests
_PATIENCE_S = 3.0  # for the world to end, after an interrupt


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
    clock = parts.scenario.clock
    stop = Event()
    ended = Event()
    errors: list[BaseException] = []  # the one that ended the world's thread, if any
    negotiating = ""  # the round of the day-ahead Phase 1 that is under way, until a stage is adopted

    def report(activity: str) -> None:
        if stop.is_set():
            raise _StoppedError
        progress(activity, len(records))

    def on_request(step: int, request: Request) -> None:
        nonlocal negotiating
        if isinstance(request, Adopt):
            negotiating = ""
        if isinstance(request, Check | Correct):
            report(f"Simulating {clock.times[step]:%H:%M}")
        elif step > 0:
            report(f"Re-planning at {clock.times[step]:%H:%M}")
        elif isinstance(request, Bid):
            negotiating = f"Phase 1, round {request.round}"
            report(negotiating)
        elif isinstance(request, Share) and negotiating:
            report(negotiating)
        else:
            report("Phases 2 and 3")

    def on_record(record: StepRecord) -> None:
        parts.components.on_record(len(records), record)
        records.append(record)
        report(f"Simulating {clock.times[len(records) - 1]:%H:%M}")

    def work() -> None:
        try:
            with mosaik.World(
                SIMULATORS,
                cache=True,
                max_loop_iterations=_most_turns(parts.scenario),
                skip_greetings=True,
                configure_logging=False,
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
    if errors:
        [failure] = errors
        if isinstance(failure, InfeasibleError):
            # The way through mosaik says nothing about why there is no plan.
            raise failure.with_traceback(None)
        raise failure
    if len(records) != steps:
        raise RuntimeError(f"the simulation ended after {len(records)} of {steps} steps")


def _most_turns(scenario: Scenario) -> int:
    """More turns of the same-time loop than one step can need."""
    control = scenario.spec.control
    count = len(scenario.microgrids)
    negotiations = phase1.max_negotiations(count) * (control.phase1.max_rounds + count)
    unit_commitment = count * phase1_commitment.REQUESTS
    renegotiations = 2 * phase1.MAX_INTRADAY_ROUNDS
    tracking = (passes.MAX_PASSES + 2) * (phase3.MAX_ROUNDS + 2)
    requests = _TURNS_A_ROUND * (negotiations + renegotiations) + unit_commitment + tracking
    # Real-time control: a request and a trial in each iteration, or the inverters' trials at each tap.
    corrections = 5 * (loop.MAX_ITERATIONS + 2)
    local_trials = (local.MAX_ITERATIONS + 2) * (len(scenario.network.taps.positions) + 2)
    # Each request may be repeated, and each silent MGCC starts the plan anew.
    return (requests * (count + 1) + corrections) * control.tries + local_trials


async def _cancel_other_tasks() -> None:
    """When one simulator raises, mosaik leaves the others waiting, and Python would complain of each."""
    tasks = asyncio.all_tasks() - {asyncio.current_task()}
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
