"""What the benchmarks share. Each measurement has a process of its own, and so a peak memory of its own."""

import multiprocessing
import platform
import resource
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from time import perf_counter
from typing import Any

from threadpoolctl import threadpool_limits


def peak_mb() -> float:
    """Linux lets a new process inherit its parent's `ru_maxrss`, so there the peak is read elsewhere."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def timed(work: Callable[[], object]) -> float:
    """The seconds that it takes on one thread."""
    with threadpool_limits(1):
        began = perf_counter()
        work()
        return perf_counter() - began


def apart(measure: Callable[..., Any], *arguments: object) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        found = pool.apply(measure, arguments)
        pool.close()
        pool.join()
    return found


def head(*titles: str) -> None:
    print(
        f"\n{platform.machine()}, {multiprocessing.cpu_count()} cores, Python {platform.python_version()}\n"
    )
    row(titles)
    print("|---" * len(titles) + "|")


def row(cells: Iterable[object]) -> None:
    print(
        "| "
        + " | ".join(
            f"{c:.3g}" if isinstance(c, float) and c < 100 else f"{c:.0f}" if isinstance(c, float) else str(c)
            for c in cells
        )
        + " |",
        flush=True,
    )
