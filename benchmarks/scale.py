"""The day-ahead plan of many different microgrids against that of 25, on one generated network of 180 buses.

python -m benchmarks.scale [PRICING:MICROGRIDS...]
"""

import tempfile
from pathlib import Path

import testbed
from benchmarks.generate import generate
from benchmarks.measuring import apart, arguments_or, head, peak_mb, row

_FEW = 25


def measure(pricing: str, microgrids: int) -> tuple[int, dict[str, float], float]:
    """The rounds, the seconds by phase, and the peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        scenario = generate(Path(folder), microgrids)
        summary = testbed.plan(scenario, overrides={"control.pricing": pricing}).summary
    return summary["phase1"]["rounds"], summary["seconds"], peak_mb()


def main() -> None:
    head(
        "Pricing",
        "Microgrids",
        "Rounds",
        "Phase 1, s",
        "Phase 2, s",
        "The plan, s",
        f"Over {_FEW}",
        "Peak MB",
    )
    counts: dict[str, list[int]] = {}
    for case in arguments_or("nodal:250", "uniform:250", "uniform:1000"):
        pricing, _, microgrids = case.partition(":")
        counts.setdefault(pricing, []).append(int(microgrids))
    for pricing, many in counts.items():
        few_s = None
        for count in _FEW, *many:
            rounds, seconds, mb = apart(measure, pricing, count)
            few_s = few_s or seconds["total"]
            times_s = seconds["phase1"], seconds["phase2"], seconds["total"]
            row([pricing, count, rounds, *times_s, seconds["total"] / few_s, mb])


if __name__ == "__main__":
    main()
