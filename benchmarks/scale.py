"""The day-ahead plan of 250 different microgrids against that of 25, on one generated network of 180 buses.

python -m benchmarks.scale [SEED]
"""

import sys
import tempfile
from pathlib import Path

import testbed
from benchmarks.generate import generate
from benchmarks.measuring import apart, head, peak_mb, row


def measure(microgrids: int, seed: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        summary = testbed.plan(generate(Path(folder), microgrids, seed=seed)).summary
    seconds = summary["seconds"]
    first = summary["phase1"]
    return [
        first["rounds"],
        first["violation_steps"],
        seconds["phase1"],
        seconds["phase2"],
        seconds["total"],
        peak_mb(),
    ]


def main() -> None:
    head("Microgrids", "Rounds", "Congested steps", "Phase 1, s", "Phase 2, s", "The plan, s", "Peak MB")
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
    found = {count: apart(measure, count, seed) for count in (25, 250)}
    for count, figures in found.items():
        row([count, *figures])
    ratios = [large / small if small else "" for small, large in zip(*found.values(), strict=True)]
    row(["Ratio", *ratios])


if __name__ == "__main__":
    main()
