"""Workers as processes on this machine."""

import os
import re
import signal
import threading
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress

from loky import BrokenProcessPool, ProcessPoolExecutor
from tqdm import tqdm

from testbed.studies.design import Run
from testbed.studies.job import Outcome, execute, one_line
from testbed.world.processes import ONE_THREAD, end_with


class LocalPool:
    """Each worker has an executor of its own: one that dies then takes only its own run with it.

    They are loky's, which do not import the user's script again, so that needs no `__main__` guard.
    """

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: dict[Future[Outcome], tuple[Run, ProcessPoolExecutor]] = {}

    def has_room(self) -> bool:
        return len(self._busy) < self._workers

    def submit(self, run: Run, files: Mapping[str, str]) -> None:
        while True:
            executor = self._idle.pop() if self._idle else _executor()
            with suppress(BrokenProcessPool):  # it died while idle
                future = executor.submit(execute, files, run.policy, run.seed)
                self._busy[future] = run, executor
                return

    def collect(self) -> list[tuple[Run, Outcome]]:
        ended = []
        for future in wait(self._busy, timeout=0.5, return_when=FIRST_COMPLETED).done:
            run, executor = self._busy.pop(future)
            error = future.exception()
            if error is None:
                self._idle.append(executor)
                ended.append((run, future.result()))
            else:
                executor.shutdown(kill_workers=True)
                code = re.search(r"exit codes of the workers are \{(.*?)\}", one_line(error))
                cause = code[1] if code else one_line(error)
                ended.append((run, Outcome("failed", f"its worker died: {cause}")))
        return ended

    def close(self) -> None:
        for _, executor in self._busy.values():
            executor.shutdown(kill_workers=True)
        for executor in self._idle:
            executor.shutdown()


def _executor() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=ONE_THREAD)


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive a parent that was killed."""
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a killed worker would leave behind
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with(parent)
