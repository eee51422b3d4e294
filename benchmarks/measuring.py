"""What the benchmarks share. Each measurement has a process of its own, and so a peak memory of its own."""

import multiprocessing
import platform
import resource
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

from threadpoolctl import threadpool_limits


def peak_mb() -> float:
    """Linux lets a new process inherit its parent's `ru_maxrss`, so there the peak is read elsewhere."""
    if sys.platform == "linux":
        status = Path("/proc/self/status").read_text()
        peak_kb = int(status.partition("VmHWM:")[2].split()[0])
        return peak_kb / 1e3
    units_per_mb = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_per_mb


def timed(work: Callable[[], object]) -> float:
    """The seconds that it takes on one thread."""
    with threadpool_limits(1):
        began = perf_counter()
        work()
        return perf_counter() - began


def apart(measure: Callable[..., Any], *arguments: object) -> Any:
    """Call `measure` in a new process, and return its result."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        found = pool.apply(measure, arguments)
        pool.close()
        pool.join()
    return found


def arguments_or(*defaults: Any) -> Sequence[Any]:
    """The command line's arguments, or the defaults if there are none."""
    return sys.argv[1:] if len(sys.argv) > 1 else defaults


def head(*titles: str) -> None:
    """Print the machine, and the head of a Markdown table."""
    print(
        f"\n{platform.machine()}, {multiprocessing.cpu_count()} cores, Python {platform.python_version()}\n"
    )
    row(titles)
    print("|---" * len(titles) + "|")


def row(cells: Iterable[object]) -> None:
    print(f"| {' | '.join(map(_cell, cells))} |", flush=True)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.3g}" if value < 100 else f"{value:.0f}"
