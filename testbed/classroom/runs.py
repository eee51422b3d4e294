"""Running the state that the page wants, one at a time, and remembering those that have been run."""

import json
import threading
import traceback
import warnings
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from controllers.errors import InfeasibleError, SimulatorError, SolverError
from scenarios.errors import InputError
from testbed.progress import Progress

Overrides = Mapping[str, Any]
Simulate = Callable[[Overrides, Progress], dict[str, Any]]
_KEPT_BYTES = 200e6
_WAKE_S = 0.2  # so that Ctrl-C is heard on every platform
_HEADINGS = {
    InfeasibleError: "No day-ahead plan keeps every limit",
    InputError: "These settings do not go together",
    SolverError: "A solver failed",
    SimulatorError: "A plug-in or a component failed",
}


class _CancelledError(Exception):
    """Ends a run from within its report of progress."""


@dataclass
class _Job:
    key: str
    overrides: Overrides
    activity: str = "Starting"
    share: float = 0.0


class Runs:
    """Any thread may ask. One thread does the `work`. Every answer is JSON text with a `state`."""

    def __init__(self, simulate: Simulate) -> None:
        self._simulate = simulate
        self._changed = threading.Condition()
        self._wanted: _Job | None = None
        self._answers: OrderedDict[str, str] = OrderedDict()  # the last used at the end
        self._failure: tuple[str, str] | None = None  # the key and answer of one that may not happen again
        self._is_stopped = False

    def start(self, overrides: Overrides) -> None:
        """Want this state, and no other. One that has been run is not run again."""
        key = _key(overrides)
        with self._changed:
            self._failure = None
            if key in self._answers:
                self._wanted = None
            elif self._wanted is None or self._wanted.key != key:
                self._wanted = _Job(key, overrides)
            self._changed.notify_all()

    def answer(self, overrides: Overrides, wait_s: float) -> str:
        """The result of just this state, or how far it is."""
        key = _key(overrides)
        with self._changed:
            self._changed.wait_for(lambda: self._wanted is None or self._wanted.key != key, wait_s)
            if key in self._answers:
                self._answers.move_to_end(key)
                return self._answers[key]
            if self._failure is not None and self._failure[0] == key:
                return self._failure[1]
            job = self._wanted
            if job is None or job.key != key:
                return json.dumps({"state": "cancelled"})
            return json.dumps({"state": "running", "activity": job.activity, "share": job.share})

    def cancel(self) -> None:
        with self._changed:
            self._wanted = None
            self._changed.notify_all()

    def stop(self) -> None:
        self._is_stopped = True
        self.cancel()

    def work(self) -> None:
        """Until `stop`."""
        while not self._is_stopped:
            with self._changed:
                self._changed.wait_for(lambda: self._wanted is not None, _WAKE_S)
                job = self._wanted
            if job is not None:
                self._run(job)

    def _run(self, job: _Job) -> None:
        def progress(activity: str, done: int, total: int) -> None:
            if self._wanted is not job:
                raise _CancelledError
            job.activity, job.share = activity, done / total

        is_lasting = True  # whether running it again would give the same
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the page has them
                answer = {"state": "done", "view": self._simulate(job.overrides, progress)}
            text = json.dumps(answer, separators=(",", ":"), allow_nan=False)
        except _CancelledError:
            return
        except Exception as error:  # the class goes on, whatever went wrong
            heading = next((words for kind, words in _HEADINGS.items() if isinstance(error, kind)), None)
            if heading is None:
                traceback.print_exception(error)
            is_lasting = isinstance(error, InfeasibleError)
            text = json.dumps(
                {"state": "failed", "heading": heading or "The run failed", "cause": str(error)}
            )
        with self._changed:
            if is_lasting:
                self._answers[job.key] = text
                while len(self._answers) > 1 and sum(map(len, self._answers.values())) > _KEPT_BYTES:
                    self._answers.popitem(last=False)
            else:
                self._failure = job.key, text
            if self._wanted is not None and self._wanted.key == job.key:
                self._wanted = None
            self._changed.notify_all()


def _key(overrides: Overrides) -> str:
    return json.dumps(overrides, sort_keys=True)
