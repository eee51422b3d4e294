"""Handing runs to workers, and trying again those that fail."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Protocol

from testbed.studies.design import Run
from testbed.studies.job import Outcome

ATTEMPTS = 2


class Pool(Protocol):
    def has_room(self) -> bool: ...

    def submit(self, run: Run, files: Mapping[str, str]) -> None: ...

    def collect(self) -> list[tuple[Run, Outcome]]:
        """The runs that have ended, after a short wait. One whose worker died has failed."""
        ...


def work_through(
    pool: Pool, runs: Iterable[Run], files: Callable[[Run], Mapping[str, str]], tick: Callable[[], None]
) -> Iterator[tuple[Run, Outcome]]:
    """Each run's final outcome. Only as many runs are handed out as the workers can be busy with."""
    waiting = deque(runs)
    under_way = 0
    failures: Counter[Run] = Counter()
    while waiting or under_way:
        while waiting and pool.has_room():
            run = waiting.popleft()
            pool.submit(run, files(run))
            under_way += 1
        for run, outcome in pool.collect():
            under_way -= 1
            if outcome.status == "failed":
                failures[run] += 1
                if failures[run] < ATTEMPTS:
                    waiting.appendleft(run)
                    continue
            yield run, outcome
        tick()
