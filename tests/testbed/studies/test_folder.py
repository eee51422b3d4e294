"""A study's design, folder and resuming. A stand-in for the workers makes these quick."""

import json
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import testbed
from testbed.cli import main
from testbed.studies import api, store
from testbed.studies.job import Outcome
from testbed.studies.store import Store
from tests.cases import load, microgrid, tiny
from tests.studied import Workers


@pytest.fixture
def workers(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(api, "LocalPool", lambda count, workers=Workers(): workers)  # noqa: B008
    (tmp_path / "load.csv").write_text(
        "time,kw\n" + "".join(f"2024-06-{day}T00:00+02:00,20\n" for day in range(10, 20))
    )
    site = microgrid(load=load({"file": "load.csv", "column": "kw"}))
    tiny(tmp_path, microgrids=[site], forecast_error={"load": {"std": 0.1}}, seed=10)
    return api.LocalPool(1)


def call(*arguments, runs=2):
    command = ["study", "tiny.yaml", "--out", "out", "--runs", str(runs), *arguments]
    return CliRunner().invoke(main, command, catch_exceptions=False)


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def test_every_combination_is_run_and_can_be_repeated(workers):
    limits, std = "network.voltage_limits_pu", "forecast_error.load.std"
    varied = ["--vary", f"{limits}=[0.9,1.1],[0.95, 1.05]", "--vary", f"{std}=0.10,25e-2"]
    assert (
        call(
            "--policies", "open_loop,robust", "--dates", "2024-06-11..2024-06-12,2024-06-15", *varied
        ).exit_code
        == 0
    )
    runs = pd.read_csv("out/runs.csv")
    assert len(runs.drop_duplicates(["policy", "seed", limits, std, "date"])) == len(workers.handed) == 48
    assert (set(runs.seed), set(runs[std]), set(runs[limits])) == (
        {10, 11},
        {0.1, 0.25},
        {"[0.9, 1.1]", "[0.95, 1.05]"},
    )
    last = runs.iloc[-1]
    spec = testbed.load(f"out/cases/{last.case}/resolved-scenario.yaml").spec
    assert (spec.network.voltage_limits_pu, spec.forecast_error.load.std, spec.time.start.day) == (
        [0.95, 1.05],
        0.25,
        15,
    )
    opened = testbed.open_study("out")
    assert opened.summary == json.loads(Path("out/summary.json").read_text())
    assert list(opened.runs.cost_eur) == list(runs.cost_eur)
    assert set(opened.statistics.samples[opened.statistics.figure == "cost_eur"]) == {3}


def test_an_interrupted_study_goes_on_where_it_stopped(workers):
    def interrupt(run):
        if run.seed == 13:
            raise KeyboardInterrupt

    workers.fate = interrupt
    stopped = call(runs=5)
    assert (stopped.exit_code, Path("out/summary.json").exists()) == (1, False)
    assert "Repeat the command" in stopped.stderr
    assert list(testbed.open_study("out").runs.status) == ["ok"] * 3 + ["pending"] * 2
    assert list(pd.read_csv("out/runs.csv").seed) == [10, 11, 12]
    with Path("out/journal.jsonl").open("a") as journal:
        journal.write('{"case": 1, "policy": "rep')  # as a kill in the middle of a write leaves it
    workers.fate, workers.handed = lambda run: None, []
    assert call(runs=5).exit_code == 0
    assert [run.seed for run in workers.handed] == [13, 14]
    assert list(testbed.open_study("out").runs.status) == ["ok"] * 5


def test_a_study_can_be_enlarged(workers):
    call("--vary", "market.sell_price=0.1")
    call("--vary", "market.sell_price=0.05,0.10", "--policies", "perfect,replan", runs=3)
    assert len(workers.handed) == len(set(workers.handed)) == len(pd.read_csv("out/runs.csv")) == 12
    assert testbed.load("out/cases/1/resolved-scenario.yaml").spec.market.sell_price == 0.1


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (("tiny.yaml", "std: 0.1", "std: 0.2"), [], "has 'std: 0.1', and now it is 'std: 0.2'"),
        (("load.csv", "12T00:00+02:00,20", "12T00:00+02:00,21"), [], "the scenario has changed"),
        (("net.json", "feeder", "other"), [], "the scenario has changed"),
        (None, ["--set", "control.risk=0.1"], "the scenario has changed"),
        (None, ["--policies", "robust"], "the policy replan, which this one leaves out"),
        (None, ["--set", "seed=11"], "seed 10, which this one leaves out"),
        (None, ["--vary", "market.sell_price=0.1"], "the case 2024-06-12, which this one leaves out"),
        (("out/study.json", '"tiny"', '"small"'), [], "study.json: it was changed after the study wrote it"),
        (("out/study.json", '"format": 1', '"format": 2'), [], "this version reads format 1"),
        (("out/journal.jsonl", '"steps": 96', '"steps": 9'), [], "journal.jsonl, line 1: it was changed"),
    ],
)
def test_another_study_is_not_mixed_in(workers, change, arguments, message):
    call()
    if change:
        Path(change[0]).write_text(Path(change[0]).read_text().replace(*change[1:]))
    before, refused = contents(), call(*arguments)
    assert (refused.exit_code, len(workers.handed), contents()) == (2, 2, before)
    assert message in refused.stderr


def test_another_version_does_not_add_to_a_study(workers, monkeypatch):
    call()
    monkeypatch.setattr(store, "versions", lambda: {"microgrid-testbed": "99"})
    assert ", not 99. Nothing was changed" in call(runs=3).stderr


def test_a_journal_without_its_last_newline_loses_no_run(workers):
    call()
    Path("out/journal.jsonl").write_text(Path("out/journal.jsonl").read_text().strip())
    call(runs=3)
    assert (len(workers.handed), list(testbed.open_study("out").runs.status)) == (3, ["ok"] * 3)


def test_a_failure_is_tried_again_and_then_becomes_a_row(workers):
    fates = {
        10: [Outcome("failed", "once")],
        11: [Outcome("failed", "=always")] * 2,
        12: [Outcome("infeasible", "no")],
    }
    workers.fate = lambda run: fates[run.seed].pop() if fates[run.seed] else None
    assert call(runs=3).exit_code == 0
    runs = pd.read_csv("out/runs.csv", keep_default_na=False)
    assert list(zip(runs.status, runs.reason, strict=True)) == [
        ("ok", ""),
        ("failed", "'=always"),
        ("infeasible", "no"),
    ]
    workers.handed.clear()
    call(runs=3)
    assert [run.seed for run in workers.handed] == [11]


@pytest.mark.parametrize(("status", "exit_code"), [("failed", 1), ("infeasible", 3)])
def test_a_study_with_no_good_run_fails_but_keeps_its_rows(workers, status, exit_code):
    workers.fate = lambda run: Outcome(status, "why")
    assert call("--policies", "replan,perfect").exit_code == exit_code
    assert list(pd.read_csv("out/runs.csv").status) == [status] * 4


def test_a_key_that_changes_nothing_is_pointed_out(workers):
    with pytest.warns(RuntimeWarning, match="varying control.risk changed no figure"):
        testbed.study(
            "tiny.yaml", runs=2, vary={"control.risk": [0.1, 0.2], "market.sell_price": [0.1, 0.05]}
        )


def test_a_folder_in_use_or_with_other_files_is_refused(workers):
    with Store(Path("out")).claimed():
        assert "another study is running" in call().stderr
    Path("out/runs.csv").write_text("mine")
    assert "holds runs.csv, not from a study" in call().stderr
    assert Path("out/runs.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--runs", "0"], "number of runs must be a whole number, 1 or more"),
        (["--runs", "2000000"], "the most is 1,000,000"),
        (["--workers", "0"], "number of workers"),
        (["--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "not both"),
        (["--scheduler", "nowhere"], "is not a scheduler's address"),
        (["--policies", "robst"], "Did you mean 'robust'?"),
        (["--policies", "robust,robust"], "given twice"),
        (["--policies", "reschedule", "--set", "market.surplus_price=1"], "not convex"),
        (["--vary", "forecast_error.load.sdt=1,2"], "Did you mean 'std'?"),
        (["--vary", "forecast_error.load.std=0.1,-1"], "std = -1"),
        (["--vary", "forecast_error.load.std=0.1,0.10"], "given twice"),
        (["--vary", "forecast_error.load.std="], "must not be empty"),
        (["--vary", "forecast_error.load.std=[1"], "not a list of values"),
        (["--vary", "control.risk=0.1", "--vary", "control.risk=0.2"], "given twice"),
        (["--vary", "control.risk=0.1", "--set", "control.risk=0.2"], "--vary control.risk would undo --set"),
        (["--vary", "control.risk=0.1", "--vary", "control={}"], "would undo"),
        (["--vary", "seed=1,2"], "--runs would undo --vary seed"),
        (["--vary", "control.policy=replan,robust"], "--policies would undo"),
        (["--vary", "control={policy: replan},{policy: robust}"], "--policies would undo --vary control"),
        (["--set", "control.risk=0.1", "--vary", "control={},{replan_every_min: 30}"], "would undo --set"),
        (
            ["--vary", "microgrids.A.load.power_factor=0.9", "--vary", "microgrids.0.load.power_factor=1"],
            "undo",
        ),
        (["--dates", "12/06/2024"], "is not a date"),
        (["--dates", "2024-06-12..2024-06-11"], "must run forward"),
        (["--dates", "2024-06-18..2024-06-21"], "does not cover the day from 2024-06-20"),
        (["--dates", "2024-06-12,2024-06-13", "--set", "time.days=2"], "overlap"),
    ],
)
def test_a_bad_request_is_refused_before_any_run(workers, arguments, message):
    result = call(*arguments)
    assert (result.exit_code, workers.handed, Path("out").exists()) == (2, [], False)
    assert message in result.stderr
