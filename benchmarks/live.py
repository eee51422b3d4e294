"""The classroom page: the time from a change of a control until its result is on the screen.

python -m benchmarks.live [SCENARIO...]

It needs Chromium, on the PATH or in TESTBED_BROWSER.
"""

import os
import shutil
import subprocess
import sys
from statistics import median

from playwright.sync_api import Page, sync_playwright

import testbed
from benchmarks.day import power_flows
from benchmarks.measuring import arguments_or, head, row, timed
from scenarios.clock import STEPS_PER_DAY
from scenarios.networks.network import quiet_pandapower
from testbed.commands.stored_problems import StoredProblems

_SEEDS = range(1, 8)  # the changes and the power flows take turns, since a shared machine's speed drifts
_RESULT = "#verdict .answer"


def _seconds_to_show(page: Page, seed: int) -> float:
    def change() -> None:
        page.press("#seed", "Enter")
        page.wait_for_function("() => !document.querySelector('.covered')", polling="raf")

    page.fill("#seed", str(seed))
    return timed(change)


def measure(name: str) -> list[tuple[str, float, float]]:
    stored = StoredProblems(testbed.run(name, policy="replan"))
    browser_path = shutil.which(os.environ.get("TESTBED_BROWSER", "chromium"))
    command = [sys.executable, "-m", "testbed", "live", name, "--set", "control.policy=replan"]
    with (
        subprocess.Popen(
            [*command, "--port", "0", "--no-browser"], stdout=subprocess.PIPE, text=True
        ) as server,
        sync_playwright() as playwright,
        quiet_pandapower(),
    ):
        try:
            assert server.stdout is not None
            page = playwright.chromium.launch(executable_path=browser_path).new_page()
            page.goto(server.stdout.readline().split()[-1])
            page.wait_for_selector(_RESULT, timeout=120_000)
            new, flows = [], []
            for seed in _SEEDS:
                new.append(_seconds_to_show(page, seed))
                flows.append(power_flows(stored))
            seen = [_seconds_to_show(page, seed) for seed in _SEEDS]
        finally:
            server.terminate()
    return [("A new seed", median(new), median(flows)), ("A state already seen", median(seen), median(flows))]


def main() -> None:
    head("Scenario", "Change", "Until it is shown, s", f"{STEPS_PER_DAY} `runpp`, s", "Ratio")
    for name in arguments_or("ieee13"):
        for what, own_s, peer_s in measure(name):
            row([f"`{name}`", what, own_s, peer_s, own_s / peer_s])


if __name__ == "__main__":
    main()
