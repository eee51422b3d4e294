"""Building a report, against saving its charts as SVG with matplotlib; and opening it, if Chromium is there.

python -m benchmarks.report
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import testbed
from benchmarks.generate import generate, repeated
from benchmarks.measuring import apart, head, peak_mb, row, timed

_SLIDE = """(slider) => {
  const began = performance.now();
  slider.stepUp();
  slider.oninput();
  document.body.getBoundingClientRect();
  return performance.now() - began;
}"""


def build(folder: Path) -> list[float]:
    results = testbed.open_results(folder)
    own_s, own_mb = timed(lambda: testbed.report(results).save(folder / "again")), peak_mb()
    peer_s = timed(lambda: testbed.report(results).save_figures(folder / "again", "svg"))
    return [own_s, peer_s, own_s / peer_s, own_mb]


def browse(page_file: Path) -> list[object]:
    if not (browser := shutil.which("chromium")):
        return ["", ""]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page()
        open_s = timed(lambda: page.goto(page_file.as_uri()))
        return [
            open_s,
            max(float(page.get_by_role("slider", name="Time").evaluate(_SLIDE)) for _ in range(5)),
        ]


def main() -> None:
    head(
        "Run",
        "Page, MB",
        "Command, s",
        "Page, s",
        "Peer, s",
        "Ratio",
        "Peak MB",
        "Opens in, s",
        "A map step, ms",
    )
    with tempfile.TemporaryDirectory() as name:
        cases = {
            "`ieee13`": ("ieee13", {}),
            "`ieee37`": ("ieee37", {}),
            "100 microgrids, 180 buses": (
                generate(Path(name, "large"), 100),
                {"control.replan_every_min": 360},
            ),
            "`ieee13`, 30 days": (repeated("ieee13", 30, Path(name, "long")), {"time.days": 30}),
        }
        for number, (what, (scenario, overrides)) in enumerate(cases.items()):
            testbed.run(scenario, overrides=overrides).save(folder := Path(name, str(number)), report=False)
            command = [sys.executable, "-m", "testbed", "report", str(folder)]
            command_s = timed(
                lambda command=command: subprocess.run(command, capture_output=True, check=True)
            )
            size_mb = (page := folder / "report.html").stat().st_size / 1e6
            row([what, size_mb, command_s, *apart(build, folder), *browse(page)])


if __name__ == "__main__":
    main()
