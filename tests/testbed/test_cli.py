import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import testbed
from testbed.cli import main
from tests.cases import tiny

PROGRAM = [sys.executable, "-m", "testbed"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The lessons' tests import it, and the progress display would take this process for a notebook.
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)


def call(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_list_new_check_and_run_a_copy():
    assert all(name in call("list").stdout for name in ("belgium", "ieee13", "ieee37"))
    assert "testbed run 'my case/belgium.yaml'" in call("new", "belgium", "my case").stdout
    assert "96 steps" in call("check", "my case/belgium.yaml").stdout
    result = call("run", "my case/belgium.yaml", "--set", "control.replan_every_min=360")
    assert result.exit_code == 0
    assert "96 of 96 steps done" in result.stderr
    summary = json.loads(Path("results/belgium/summary.json").read_text())
    assert f"{summary['planned']['cost_eur']:.2f}    {summary['actual']['cost_eur']:.2f}" in result.stdout
    assert summary["actual"]["imbalance_kwh"] > 0
    assert f"{summary['actual']['cost_eur']:.2f} EUR" in Path("results/belgium/report.html").read_text()


def test_options_reach_the_run(tmp_path):
    options = ["--policy", "open_loop", "--seed", 5, "--set", "market.sell_price=9e-2", "--no-report"]
    assert call("run", tiny(tmp_path), "--out", "out", *options).exit_code == 0
    results = testbed.open_results("out")
    assert (results.summary["policy"], results.summary["seed"], len(results.replans)) == ("open_loop", 5, 0)
    assert list(results.units.p_kw) == pytest.approx([80] * 3 * 96, abs=0.05)
    assert not Path("out/report.html").exists()


def test_a_plan_has_no_reality_and_its_name_stays_inside_results(tmp_path):
    assert call("plan", tiny(tmp_path, name="../up"), "--no-report").exit_code == 0
    results = testbed.open_results("results/_up")
    assert set(results.grid.stage) == {"phase1", "phase2", "phase3"}
    assert "actual" not in results.summary


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["run", "ieee31"], 2, "Did you mean 'ieee37'?"),
        (["run", "tiny.yaml", "--policy", "best"], 2, "tiny.yaml, as overridden: control.policy = 'best'"),
        (["run", "tiny.yaml", "--seed", "-1"], 2, "seed = -1"),
        (["run", "tiny.yaml", "--set", "seed"], 2, "is not KEY=VALUE"),
        (["run", "tiny.yaml", "--out", "net.json/x"], 2, "net.json is not a folder"),
        (["new", "ieee99", "folder"], 2, "no such bundled scenario"),
        (
            ["plan", "tiny.yaml", "--set", "market.min_reserve_up_kw=250"],
            3,
            "up reserve is 50.00 kW short",
        ),
    ],
)
def test_failures_give_one_message_and_leave_nothing(tmp_path, arguments, status, message):
    tiny(tmp_path)
    result = call(*arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("Error")) == (status, "", 1)
    assert message in result.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"tiny.yaml", "net.json"}


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_run_quietly_and_keeps_earlier_results(tmp_path):
    testbed.plan(tiny(tmp_path), out="out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    with subprocess.Popen(
        [*PROGRAM, "run", "ieee37", "--out", "out"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs inherit it ignored
    ) as process:
        assert "0 of 96 steps" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().strip() == "Aborted!"
    assert process.returncode == 1
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_a_summary_prints_in_a_code_page_without_its_letters(tmp_path):
    result = CliRunner(charset="cp932").invoke(main, ["plan", str(tiny(tmp_path)), "--no-report"])
    assert result.exit_code == 0 and r"kW\xb7h" in result.stdout


def test_a_module_that_shadows_ours_is_named():
    Path("controllers.py").touch()
    result = subprocess.run([*PROGRAM, "list"], capture_output=True, text=True, check=False)
    assert "controllers.py hides microgrid-testbed's own package 'controllers'" in result.stderr


def test_a_folder_of_scenario_files_shadows_nothing():
    Path("scenarios").mkdir()
    assert "ieee13" in subprocess.check_output([*PROGRAM, "list"], text=True)


def test_listing_loads_no_solver():
    code = "import sys, testbed.cli; testbed.list_scenarios()\n"
    code += "print({'pandas', 'cvxpy', 'mosaik'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
