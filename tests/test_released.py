"""The promises to users: what a released version stored still opens, and a program written for it runs.

`released/` holds a scenario, and the run and the study that commit 306f86a made of it. Never write them anew:
when a format changes, add the new release's files beside them.
"""

import json
import shutil

import pandas as pd
import pytest
from click.testing import CliRunner

import testbed
from testbed.cli import main
from testbed.studies import api
from tests.cases import column
from tests.paths import ROOT
from tests.studied import Workers

RELEASED = ROOT / "tests" / "released"
RUN, STUDY = "run-306f86a", "study-306f86a"
EXPORTS = """
    Certificate InfeasibleError InputError Report Results Scenario SimulatorError Study calibrate certify
    check compare list_scenarios load new open_results open_study paper plan read_series report run study
"""


@pytest.fixture
def folder(tmp_path):
    """A copy, since reports are written beside the results."""
    return shutil.copytree(RELEASED, tmp_path / "released")


def test_every_released_name_is_exported():
    assert all(callable(getattr(testbed, name)) for name in EXPORTS.split())


def test_the_stored_run_opens_with_every_row_and_figure():
    results = testbed.open_results(RELEASED / RUN)
    summary = json.loads((RELEASED / RUN / "summary.json").read_text(encoding="utf-8"))
    assert results.summary["actual"] == summary["actual"]
    files = [file for file in (RELEASED / RUN).glob("*.csv") if not file.name.startswith("resolved")]
    assert len(files) == 16
    for file in files:
        stored, opened = pd.read_csv(file), getattr(results, file.stem)
        assert len(opened) == len(stored)
        assert set(stored) <= set(opened)
        for name in stored.select_dtypes(float):
            if opened[name].dtype == float:
                assert opened[name].to_numpy() == pytest.approx(stored[name].to_numpy(), nan_ok=True)


def test_the_stored_study_opens_with_every_run():
    study = testbed.open_study(RELEASED / STUDY)
    stored = pd.read_csv(RELEASED / STUDY / "runs.csv")
    assert list(zip(study.runs.policy, study.runs.seed, strict=True)) == list(
        zip(stored.policy, stored.seed, strict=True)
    )
    assert study.runs.cost_eur.to_numpy() == pytest.approx(stored.cost_eur.to_numpy())


@pytest.mark.parametrize("stored", [RUN, STUDY])
def test_what_was_stored_gets_a_report(folder, stored):
    page = testbed.report(folder / stored).save(folder / "page")
    assert "tiny" in page.read_text(encoding="utf-8")


def test_the_stored_run_can_be_saved_again_as_it_was(tmp_path):
    results = testbed.open_results(RELEASED / RUN)
    assert results.nodal_prices.empty and results.realtime.empty
    results.save(tmp_path)
    assert {file.name for file in tmp_path.glob("*.csv")} == {
        file.name for file in (RELEASED / RUN).glob("*.csv")
    }
    assert testbed.open_results(tmp_path).summary == results.summary


def test_a_stored_perfect_run_keeps_its_uniform_pricing():
    results = testbed.open_results(RELEASED / RUN)
    results.summary["policy"] = "perfect"
    assert "nodal_prices" not in testbed.report(results).figures
    assert "policy perfect (uniform pricing)" in str(results)


def test_resuming_the_stored_study_repeats_only_the_runs_whose_method_was_corrected(folder, monkeypatch):
    workers = Workers()
    monkeypatch.setattr(api, "LocalPool", lambda count: workers)
    stored = pd.read_csv(folder / STUDY / "runs.csv")
    arguments = {"runs": 2, "policies": ["open_loop", "replan"], "out": folder / STUDY}
    with pytest.warns(UserWarning, match="the method of replan has been corrected .* 2 runs will be done"):
        runs = testbed.study(folder / "tiny.yaml", **arguments).runs
    assert [run.policy for run in workers.handed] == ["replan", "replan"]
    assert list(runs.cost_eur[:2]) == pytest.approx(list(stored.cost_eur[:2]))
    assert list(runs.violation_steps_before_control[:2]) == list(stored.violation_steps[:2])
    kept = folder / STUDY / "earlier" / "1"
    assert (kept / "journal.jsonl").read_bytes() == (RELEASED / STUDY / "journal.jsonl").read_bytes()
    compared = testbed.compare(kept, folder / STUDY)
    assert "differ in their revision of the method" in str(compared)
    testbed.study(folder / "tiny.yaml", **arguments)
    assert len(workers.handed) == 2


def test_resuming_repeats_every_run_on_a_network_that_is_now_read_otherwise(folder, monkeypatch):
    workers = Workers()
    monkeypatch.setattr(api, "LocalPool", lambda count: workers)
    monkeypatch.setattr("scenarios.networks.network.complete_stored_taps", lambda net: ([], True))
    with pytest.warns(UserWarning, match="the method of open_loop, replan has been corrected .* 4 runs"):
        testbed.study(folder / "tiny.yaml", runs=2, policies=["open_loop", "replan"], out=folder / STUDY)
    assert len(workers.handed) == 4


def test_the_stored_plan_can_be_certified():
    certificate = testbed.certify(RELEASED / RUN, steps=[0], time_limit_s=1)
    assert len(certificate.steps) == 1


def test_the_stored_scenario_gives_the_same_plan_and_the_same_actual_values(folder):
    then = testbed.open_results(folder / RUN)
    now = testbed.run(folder / RUN / "resolved-scenario.yaml", policy="open_loop")
    assert now.summary["planned"]["cost_eur"] == pytest.approx(then.summary["planned"]["cost_eur"], abs=0.01)
    loads_kw = [column(each.units, "available_kw", stage="actual", unit="load") for each in (then, now)]
    assert loads_kw[1] == pytest.approx(loads_kw[0], abs=1e-4)
    page = testbed.compare(then, now, labels=["released", "today"]).save(folder / "comparison")
    assert "today" in page.read_text(encoding="utf-8")


class RescheduleAtNoon:
    def decide(self, view):
        return "reschedule" if view.time.hour == 12 and view.time.minute == 0 else "keep"

    def tap(self, view, planned):
        return planned


class SteadyEngine:
    def answer(self, view, request, default):
        return default(request)

    def set_points(self, view, planned):
        assert view.units["engine"]["kind"] == "generator"
        return {"engine": {"p_kw": 120.0}}


class BuiltInForecast:
    def forecast(self, view):
        return view.default_kw


def test_a_program_with_its_own_plugins_runs():
    plugins = {"microgrids.Farm.mgcc": SteadyEngine(), "plugins.forecaster": BuiltInForecast()}
    scenario = testbed.load(RELEASED / "tiny.yaml", overrides=plugins)
    results = testbed.run(scenario, policy=RescheduleAtNoon(), seed=1)
    assert results.summary["actual"]["replans"] == 1
    assert column(results.units, "p_kw", stage="actual", unit="engine") == pytest.approx(120)
    assert results.grid.stage.unique().tolist() == ["phase1", "phase2", "phase3", "actual"]
    assert results.figure().axes
    assert results.figure("map", stage="phase1", time="12:45").axes


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("list", "ieee13"),
        ("schema", "microgrids"),
        ("check tiny.yaml", "tiny is valid"),
        ("plan tiny.yaml --out plan --set seed=2 --no-report", "day-ahead plan"),
        (f"report {RUN}", "report.html"),
    ],
)
def test_the_released_commands_and_flags_work(folder, monkeypatch, command, shown):
    monkeypatch.chdir(folder)
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert result.exit_code == 0
    assert shown in result.output
