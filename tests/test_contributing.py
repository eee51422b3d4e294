"""The examples of the page for contributors, applied to a copy of the source."""

import json
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import testbed
from tests.cases import GENERATOR, column, load, microgrid, tiny, two_buses
from tests.paths import DOCS, ROOT

pytestmark = pytest.mark.slow


def apply_example(heading, folder):
    """Returns the files that the section's code blocks change or add."""
    for package in "testbed", "simulators", "controllers", "scenarios":
        shutil.copytree(ROOT / package, folder / package)
    page = (DOCS / "how-to" / "contributing.md").read_text(encoding="utf-8")
    section = page.split(f"## {heading}\n")[1].split("\n## ")[0]
    touched = set()
    for language, name, body in re.findall(r"```(\w+)\n(?:#|---) (\S+)\n(.*?)```", section, re.DOTALL):
        text = body
        if language == "diff":
            lines = body.splitlines(keepends=True)
            old = "".join(line[1:] for line in lines if line[0] != "+")
            new = "".join(line[1:] for line in lines if line[0] != "-")
            text = (folder / name).read_text(encoding="utf-8")
            assert text.count(old) == 1, old
            text = text.replace(old, new)
        (folder / name).write_text(text, encoding="utf-8")
        touched.add(name)
    return touched


def command(folder, *arguments):
    """Python finds the packages in the current folder first."""
    program = [sys.executable, "-m", "testbed", *map(str, arguments)]
    done = subprocess.run(program, cwd=folder, capture_output=True, encoding="utf-8", errors="replace")
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_new_kind_of_device_takes_five_files(tmp_path):
    """The generator's marginal cost, 0.05 + 0.0005 p, meets the hydrogen's value of 0.11 at 120 kW."""
    assert len(apply_example("Add a kind of device", tmp_path)) == 5
    site = microgrid(generators=[GENERATOR], electrolysers=[{"name": "h2", "p_max_kw": 300, "value": 0.11}])
    scenario = tiny(tmp_path, microgrids=[site])
    assert "1 electrolyser (300 kW)" in command(tmp_path, "check", scenario)
    command(tmp_path, "run", scenario, "--out", "out")
    results = testbed.open_results(tmp_path / "out")
    assert column(results.units, "p_kw", stage="actual", unit="h2") == pytest.approx(-120, abs=0.1)
    step_eur = 0.001 * 30**2 + 0.05 * 30 + 0.1 - 0.11 * 30
    assert results.summary["actual"]["cost_eur"] == pytest.approx(96 * step_eur, abs=0.01)
    assert "h2 (electrolyser, 300 kW)" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")

    shutil.copytree(ROOT / "tests" / "released" / "run-306f86a", tmp_path / "older")
    assert "report.html" in command(tmp_path, "report", "older")


def test_a_new_policy_takes_one_file(tmp_path):
    """The line carries 50 kW, and the margin is 1.645 standard deviations of the load's error of 2 kW."""
    assert len(apply_example("Add a policy", tmp_path)) == 1
    sites = [microgrid(generators=[GENERATOR], load=load(20))]
    scenario = tiny(tmp_path, two_buses(50), microgrids=sites, forecast_error={"load": {"std": 0.1}})
    command(tmp_path, "run", scenario, "--policy", "cautious", "--out", "out")
    assert "followed unchanged" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    assert summary["actual"]["replans"] == 0
    grid = pd.read_csv(tmp_path / "out" / "grid.csv")
    assert column(grid, "p_kw", stage="phase3") == pytest.approx(50 - 1.645 * 2, abs=0.1)
