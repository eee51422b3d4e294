"""Workers of a Dask cluster. They are sent each run's files, so they need no shared file system."""

import logging
import re
import shutil
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from scenarios.errors import InputError
from testbed.studies.design import Run
from testbed.studies.job import NotSentError, Outcome, execute, one_line
from testbed.versions import OWN, versions

CONNECT_S = 15
PATIENCE_S = 300  # for a first worker to join, or for a result to arrive
_ADDRESS = re.compile(r"((tcp|tls|ws|wss|ucx|inproc)://.+|[^/\s]+:\d+)")
_RESUME = "Finished runs are kept; repeat the command to go on."


class _Job(NamedTuple):
    run: Run
    files: Mapping[str, str]
    supplied: frozenset[str]  # the workers that had been sent the user's files when it was submitted


class ClusterPool:
    """`contents` are the user's files, by checksum. A worker is sent them once, when it first lacks one."""

    def __init__(self, address: str, contents: Mapping[str, bytes]) -> None:
        # Dask takes a blank address as an order to start a cluster of its own, open to the network.
        if not isinstance(address, str) or not _ADDRESS.fullmatch(address):
            raise InputError(f"{address!r} is not a scheduler's address, such as tcp://127.0.0.1:8786.")
        try:
            import distributed
        except ImportError:
            raise InputError(f"a scheduler needs Dask. Install it with: pip install '{OWN}[dask]'") from None
        self._address = address
        self._dask = distributed
        try:
            self._client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address!r}: {one_line(error)}") from None
        self._busy: dict[Any, _Job] = {}
        self._contents = contents
        self._folder = f"testbed-{uuid.uuid4().hex}"  # for them, within each worker's own
        self._supplied: frozenset[str] = frozenset()
        self._checked: set[str] = set()
        self._workers = 0
        self._empty_since: float | None = None

    def has_room(self) -> bool:
        """One run more than there are workers, so that an adaptive cluster sees a reason to grow."""
        return len(self._busy) <= self._workers

    def submit(self, run: Run, files: Mapping[str, str]) -> None:
        self._check_cluster()
        future = self._client.submit(_execute, files, run.policy, run.seed, self._folder, pure=False)
        self._busy[future] = _Job(run, files, self._supplied)

    def collect(self) -> list[tuple[Run, Outcome]]:
        # What went wrong with a run shows in its status.
        with self._client.as_current(), suppress(TimeoutError, self._dask.CancelledError):
            self._dask.wait(list(self._busy), timeout=1, return_when="FIRST_COMPLETED")
        self._check_cluster()
        ended = []
        for future in [future for future in self._busy if future.done()]:
            job = self._busy.pop(future)
            answer = self._outcome(future)
            if isinstance(answer, Outcome):
                ended.append((job.run, answer))
            elif problem := self._supply(answer, job):
                ended.append((job.run, Outcome("failed", f"its worker could not be sent files: {problem}")))
            else:
                self.submit(job.run, job.files)
        return ended

    def close(self) -> None:
        """A client that has lost its scheduler logs a traceback on closing, so its log is held back."""
        logger = logging.getLogger("distributed.client")
        disabled = logger.disabled
        logger.disabled = True
        try:
            if self._supplied and self._client.status == "running":
                with suppress(OSError, RuntimeError):  # a worker also clears its folder when it ends
                    self._client.run(_discard, self._folder, on_error="ignore", callback_timeout=CONNECT_S)
            self._client.close(timeout=CONNECT_S)
        finally:
            logger.disabled = disabled

    def _supply(self, worker: str, job: _Job) -> str | None:
        """Send the files to a worker that lacked them for this job. Returns what went wrong, if anything."""
        if worker in self._supplied - job.supplied:  # they have reached it since
            return None
        if worker in self._supplied:
            self._supplied -= {worker}
            return "they were removed from it"
        try:
            self._client.run(_keep, self._folder, dict(self._contents), workers=[worker])
        except (OSError, RuntimeError, KeyError) as error:
            return one_line(error)
        self._supplied |= {worker}
        return None

    def _outcome(self, future: Any) -> Outcome | str:
        try:
            return future.result(timeout=PATIENCE_S)
        except self._dask.KilledWorker as error:
            return Outcome("failed", f"its worker died, {error.allowed_failures + 1} times")
        except Exception as error:
            if future.cancelled():
                raise ConnectionError(
                    f"the Dask scheduler at {self._address} dropped a run. {_RESUME}"
                ) from None
            return Outcome("failed", f"{type(error).__name__}: {one_line(error)}")

    def _check_cluster(self) -> None:
        """Count the workers, and check any new ones. A cluster that is gone or empty is no run's fault."""
        try:
            if self._client.status != "running":
                raise OSError("the connection was lost")
            workers = set(self._client.nthreads())
        except (OSError, RuntimeError) as error:
            raise ConnectionError(
                f"the Dask scheduler at {self._address}: {one_line(error)}. {_RESUME}"
            ) from None
        for worker in workers - self._checked:
            self._check_version(worker)
        self._workers = len(workers)
        if workers:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            print(
                f"Waiting up to {PATIENCE_S} s for a worker to join {self._address}",
                file=sys.stderr,
                flush=True,
            )
        elif time.monotonic() - self._empty_since > PATIENCE_S:
            raise ConnectionError(f"{self._address} has had no worker for {PATIENCE_S} s. {_RESUME}")

    def _check_version(self, worker: str) -> None:
        # A function defined here travels by value, so it also runs where the package is missing.
        def installed(name: str) -> str:
            from importlib.metadata import PackageNotFoundError, version

            try:
                return version(name)
            except PackageNotFoundError:
                return "none"

        try:
            theirs = self._client.run(installed, OWN, workers=[worker])[worker]
        except (OSError, KeyError):  # it has just left
            return
        ours = versions()[OWN]
        if theirs != ours:
            raise InputError(f"the Dask worker {worker} must have {OWN} {ours} installed, but has {theirs}.")
        self._checked.add(worker)


def _execute(files: Mapping[str, str], policy: str, seed: int, folder: str) -> Outcome | str:
    """On a worker: the run's outcome, or the worker's address if it needs the user's files first."""
    from distributed import get_worker

    worker = get_worker()
    try:
        return execute(files, policy, seed, Path(worker.local_directory, folder))
    except NotSentError:
        return str(worker.address)


def _keep(folder: str, contents: Mapping[str, bytes], dask_worker: Any) -> None:
    """On a worker. The folder gets its name last, so that no run finds it half filled."""
    filling = Path(tempfile.mkdtemp(dir=dask_worker.local_directory))
    try:
        for checksum, content in contents.items():
            (filling / checksum).write_bytes(content)
        filling.rename(filling.with_name(folder))
    finally:
        shutil.rmtree(filling, ignore_errors=True)


def _discard(folder: str, dask_worker: Any) -> None:
    shutil.rmtree(Path(dask_worker.local_directory, folder), ignore_errors=True)
