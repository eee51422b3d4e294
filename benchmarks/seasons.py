"""Whole days on a congested feeder, the 15th of each month of 2022, each against 96 plain power flows.

python -m benchmarks.seasons [POLICY...]
"""

import warnings
from pathlib import Path
from statistics import median

import testbed
from benchmarks.day import power_flows, timed_run
from benchmarks.measuring import arguments_or, head, row
from scenarios.networks.network import quiet_pandapower
from testbed.commands.stored_problems import StoredProblems

_SCENARIO = Path(__file__).parent / "data" / "seasons.yaml"
_DAYS = [f"2022-{month:02}-15" for month in range(1, 13)]


def measure(policy: str, stored: StoredProblems) -> list[float]:
    """Each day's ratio. The power flows run before and after it, since a shared machine's speed drifts."""
    ratios = []
    before_s = power_flows(stored)
    for day in _DAYS:
        _, seconds = timed_run(testbed.load(_SCENARIO, overrides={"time.start": day}), policy)
        after_s = power_flows(stored)
        ratios.append(seconds / ((before_s + after_s) / 2))
        before_s = after_s
    return ratios


def main() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)  # these days do break limits
    stored = StoredProblems(testbed.plan(_SCENARIO))
    head("Policy", "Median", "Worst", *(day[5:] for day in _DAYS))
    with quiet_pandapower():
        for policy in arguments_or("replan", "robust", "mpc"):
            ratios = measure(policy, stored)
            row([f"`{policy}`", *(f"{ratio:.2f}" for ratio in (median(ratios), max(ratios), *ratios))])


if __name__ == "__main__":
    main()
