"""How Monte Carlo studies scale: two workers against one, late memory against early, 30 days against 3.

python -m benchmarks.study [workers] [days]
"""

import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from time import perf_counter

import psutil

import testbed
from benchmarks.generate import repeated
from benchmarks.measuring import arguments_or

RUNS = 32


def timed_study(workers: int, folder: Path) -> tuple[float, dict[int, float]]:
    """The seconds, and the peak MB of this process and its workers by the number of finished runs."""
    began = perf_counter()
    peak_mb = {}
    me = psutil.Process()
    journal = folder / "journal.jsonl"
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
    one_s, peak_mb = timed_study(1, folder / "1")
    two_s, _ = timed_study(2, folder / "2")
    if (folder / "1/runs.csv").read_bytes() != (folder / "2/runs.csv").read_bytes():
        raise SystemExit("the results depend on the number of workers")
    print(f"| {RUNS} runs, one worker against two | {one_s:.0f} s | {two_s:.0f} s | {one_s / two_s:.2f} |")
    late = max(mb for done, mb in peak_mb.items() if done < RUNS)
    early = max(mb for done, mb in peak_mb.items() if done < RUNS // 4)
    memory = f"{late:.0f} MB | {early:.0f} MB | {late / early:.2f}"
    print(f"| Peak memory, {RUNS} runs against {RUNS // 4} | {memory} |")


def days(folder: Path) -> None:
    """The day of `ieee13` repeated, with new errors every day, four plans a day, and the results saved."""
    scenario = repeated("ieee13", 30, folder)
    seconds = {}
    for count in 1, 3, 30:  # the first pays for the imports
        overrides = {"time.days": count, "control.replan_every_min": 360}
        began = perf_counter()
        testbed.run(scenario, overrides=overrides, out=folder / f"{count} days")
        seconds[count] = perf_counter() - began
    print(
        f"| 30 days against 3 | {seconds[30]:.0f} s | {seconds[3]:.1f} s | {seconds[30] / seconds[3]:.1f} |"
    )


def main() -> None:
    print("| Measure | First | Second | Ratio |\n|---|---|---|---|")
    measures = {"workers": workers, "days": days}
    for name, measure in measures.items():
        if name in arguments_or(*measures):
            with tempfile.TemporaryDirectory() as folder:
                measure(Path(folder))


if __name__ == "__main__":
    main()
