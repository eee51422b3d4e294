"""Running the components' mosaik world, one stage of one step at a time."""

import asyncio
import gc
import warnings
from collections.abc import Mapping
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

from mosaik.async_scenario import AsyncWorld

from controllers.errors import SimulatorError, printable
from scenarios.arrays import Floats
from scenarios.components.ports import Stage
from scenarios.components.wiring import Link
from scenarios.errors import InputError
from simulators.components.assembly import Assembled, Assembler, ComponentParts
from simulators.components.calls import Watchdog

_WATCH_S = 0.1  # between two checks that no component is overdue
_PATIENCE_S = 1.0  # for the world to end, after a failure


class ComponentWorld:
    """It has a thread of its own, which works only while the testbed waits for it.

    Every component in this process is made, stepped and finalized in that thread.
    """

    assembled: Assembled  # from `start` on

    def __init__(self, parts: ComponentParts, watchdog: Watchdog) -> None:
        self.parts = parts
        self._watchdog = watchdog
        self._answers: SimpleQueue[Any] = SimpleQueue()  # to each wait, or the error that ends them all
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._run())
        self._thread = Thread(target=self._work, name="components", daemon=True)
        self._unfinalized = [proxy.calls for proxy in parts.proxies.values()]
        self._failure_to_finalize: SimulatorError | None = None

    def start(self) -> None:
        self._thread.start()
        self.assembled = self._answer()

    def advance(self, stage: Stage, values: Mapping[Link, Any]) -> Floats:
        """Take the next step of a stage. Returns its watched variables, as [statistic, variable]."""
        parts = self.assembled.stages[stage]
        by_entity = {parts.sources[link]: value for link, value in values.items()}
        with suppress(RuntimeError):  # the world has ended, and the answer says why
            self._loop.call_soon_threadsafe(parts.gate.opened.put_nowait, by_entity)
        return self._answer()

    def close(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """As the exit of a context. A component that fails to finalize fails a run that was sound."""
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._task.cancel)
        try:
            if error is not None and self._thread.is_alive():
                self._thread.join(_PATIENCE_S)
            while error is None and self._thread.is_alive():
                self._watchdog.require_in_time()
                self._thread.join(_WATCH_S)
        finally:
            self._answers.put(SimulatorError("the components were stopped"))
            if not self._watchdog.is_in(method="finalize"):
                self._finalize()  # a thread that is stuck in a component is left behind
            gc.collect()  # mosaik's objects refer to each other, and so keep a recorder's file open
        if error is None and self._failure_to_finalize is not None:
            raise self._failure_to_finalize

    def _answer(self) -> Any:
        while True:
            try:
                answer = self._answers.get(timeout=_WATCH_S)
            except Empty:
                self._watchdog.require_in_time()
                continue
            if isinstance(answer, BaseException):
                self._answers.put(answer)
                raise answer
            return answer

    def _work(self) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.get_loop().run_until_complete(self._task)
        except (SimulatorError, InputError) as error:
            self._answers.put(error)
        except asyncio.CancelledError:
            pass
        except BaseException as error:
            failure = SimulatorError(
                f"mosaik stopped the components: {type(error).__name__}: {printable(error)}"
            )
            failure.__cause__ = error
            self._answers.put(failure)
        finally:
            self._finalize()

    async def _run(self) -> None:
        ticks = self.parts.ticks
        # mosaik's cache drops values that a delayed connection still needs.
        async with AsyncWorld(
            mosaik_config={"start_timeout": None}, time_resolution=1 / ticks.of(1), cache=False
        ) as world:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="mosaik.async_scenario")  # advice on `connect`
                assembled = await Assembler(world, self.parts, self._answers.put).assemble()
            self._answers.put(assembled)
            await world.run(until=ticks.until, print_progress=False, lazy_stepping=False)
            await asyncio.Event().wait()  # the components are finalized only when the run ends

    def _finalize(self) -> None:
        while self._unfinalized:
            try:
                self._unfinalized.pop().finalize()
            except SimulatorError as error:
                self._failure_to_finalize = self._failure_to_finalize or error
