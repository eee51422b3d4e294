"""How much of a day-ahead Phase 2 SCIP proves, and how long that takes against making the plan.

python -m benchmarks.certify [SCENARIO...]
"""

import testbed
from benchmarks.measuring import apart, arguments_or, head, peak_mb, row

_TIME_LIMIT_S = 5


def measure(name: str) -> list[object]:
    results = testbed.plan(name)
    steps = testbed.certify(results, time_limit_s=_TIME_LIMIT_S).steps
    gain_percent = 100 * (1 - steps.best_found / steps.objective)
    proven = int((steps.gap_percent <= 1).sum())
    return [
        f"`{name}`",
        f"{proven} of {len(steps)}",
        f"{steps.gap_percent.max():.2f}",
        f"{gain_percent.max():.2f}",
        steps.seconds.sum(),
        results.summary["seconds"]["phase2"],
        peak_mb(),
    ]


def main() -> None:
    proven = f"Proven within 1 %, in {_TIME_LIMIT_S} s a step"
    head("Scenario", proven, "Largest gap, %", "SCIP's best gain, %", "SCIP, s", "Phase 2, s", "Peak MB")
    for name in arguments_or("ieee13", "ieee37"):
        row(apart(measure, name))


if __name__ == "__main__":
    main()
