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
    own_s = timed(lambda: testbed.report(results).save(folder / "again"))
    own_mb = peak_mb()
    peer_s = timed(lambda: testbed.report(results).save_figures(folder / "again", "svg"))
    return [own_s, peer_s, own_s / peer_s, own_mb]


def browse(page_file: Path) -> list[object]:
    """The seconds to open the page, and the longest of five steps of the map's slider in ms."""
    browser = shutil.which("chromium")
    if browser is None:
        return ["", ""]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page()
        open_s = timed(lambda: page.goto(page_file.as_uri()))
        slider = page.get_by_role("slider", name="Time")
        step_ms = max(float(slider.evaluate(_SLIDE)) for _ in range(5))
        return [open_s, step_ms]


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
            folder = Path(name, str(number))
            testbed.run(scenario, overrides=overrides).save(folder, report=False)
            command = [sys.executable, "-m", "testbed", "report", str(folder)]
            command_s = timed(
                lambda command=command: subprocess.run(command, capture_output=True, check=True)
            )
            page = folder / "report.html"
            size_mb = page.stat().st_size / 1e6
            row([what, size_mb, command_s, *apart(build, folder), *browse(page)])


if __name__ == "__main__":
    main()
