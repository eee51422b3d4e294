"""How studies scale: two workers against one, late runs' memory against early ones', 30 days against 3.

python -m benchmarks.study [workers] [days]
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from time import perf_counter

import psutil

import testbed
from benchmarks.generate import repeated

RUNS = 32


def timed_study(workers: int, folder: Path) -> tuple[float, dict[int, float]]:
    """The seconds, and the peak MB of this process and its workers by the number of finished runs."""
    began, peak_mb, me, journal = perf_counter(), {}, psutil.Process(), folder / "journal.jsonl"
    with ThreadPoolExecutor(1) as pool:
        study = pool.submit(
            testbed.study, "ieee13", runs=RUNS, policies=["open_loop"], workers=workers, out=folder
        )
        while not wait([study], timeout=0.5).done:
            with suppress(psutil.NoSuchProcess, FileNotFoundError):
                done = journal.read_bytes().count(b"\n")
                used_mb = sum(each.memory_info().rss for each in (me, *me.children())) / 1e6
                peak_mb[done] = max(peak_mb.get(done, 0), used_mb)
        study.result()
    return perf_counter() - began, peak_mb


def workers(folder: Path) -> None:
    testbed.load("ieee13")  # so that neither study pays for this process's imports
    (one_s, peak_mb), (two_s, _) = (timed_study(count, folder / str(count)) for count in (1, 2))
    if (folder / "1/runs.csv").read_bytes() != (folder / "2/runs.csv").read_bytes():
        raise SystemExit("the results depend on the number of workers")
    print(f"| {RUNS} runs, one worker against two | {one_s:.0f} s | {two_s:.0f} s | {one_s / two_s:.2f} |")
    late, early = (max(mb for done, mb in peak_mb.items() if done < end) for end in (RUNS, RUNS // 4))
    memory = f"{late:.0f} MB | {early:.0f} MB | {late / early:.2f}"
    print(f"| Peak memory, {RUNS} runs against {RUNS // 4} | {memory} |")


def days(folder: Path) -> None:
    """The day of `ieee13` repeated, with new errors every day, four plans a day, and the results saved."""
    scenario, seconds = repeated("ieee13", 30, folder), {}
    for count in 1, 3, 30:  # the first pays for the imports
        began, overrides = perf_counter(), {"time.days": count, "control.replan_every_min": 360}
        testbed.run(scenario, overrides=overrides, out=folder / f"{count} days")
        seconds[count] = perf_counter() - began
    print(
        f"| 30 days against 3 | {seconds[30]:.0f} s | {seconds[3]:.1f} s | {seconds[30] / seconds[3]:.1f} |"
    )


def main() -> None:
    print("| Measure | First | Second | Ratio |\n|---|---|---|---|")
    for measure in workers, days:
        if measure.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder:
                measure(Path(folder))


if __name__ == "__main__":
    main()
