"""One small study, on real workers of each kind, with some of them killed on the way."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import psutil
import pytest

import testbed
from testbed.studies import cluster
from tests.cases import GENERATOR, load, microgrid, tiny

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
KEY = "market.min_reserve_up_kw"
OPTIONS = ["--runs", "3", "--policies", "open_loop", "--vary", f"{KEY}=0,250"]


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    site = microgrid(generators=[GENERATOR], load=load(30))
    return tiny(tmp_path_factory.mktemp("study"), microgrids=[site], forecast_error={"load": {"std": 0.2}})


@pytest.fixture(scope="module")
def reference(scenario):
    """runs.csv from one worker that was left in peace."""
    with pytest.warns(RuntimeWarning, match="3 of 6 runs had no feasible day-ahead plan"):
        testbed.study(
            scenario,
            runs=3,
            policies=["open_loop"],
            vary={KEY: [0, 250]},
            workers=1,
            out=scenario.parent / "one",
        )
    return scenario.parent / "one/runs.csv"


def until(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def finished(folder):
    journal = folder / "journal.jsonl"
    return journal.read_text().split("\n")[:-1] if journal.exists() else []


def started(stack, *arguments, **options):
    process = stack.enter_context(subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **options))
    stack.callback(process.kill)
    return process


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if not gone(child) and "LokyProcess" in " ".join(child.cmdline())]


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_row_is_the_run_that_it_names(scenario, reference):
    runs = pd.read_csv(reference)
    alone = testbed.run(
        reference.parent / "cases/1/resolved-scenario.yaml", policy="open_loop", seed=2
    ).summary["actual"]
    figures = {name: value for name, value in alone.items() if not isinstance(value, dict)}
    figures = pd.Series(
        figures, dtype=float
    ).to_dict()  # what is unknown is null in one, and NaN in the other
    assert runs.loc[2, list(figures)].to_dict() == pytest.approx(figures, rel=1e-9, nan_ok=True)
    assert list(runs.status) == ["ok"] * 3 + ["infeasible"] * 3
    assert "up reserve is 50.00 kW short" in runs.reason[3]


@pytest.mark.slow
def test_killed_workers_and_a_killed_study_change_nothing(scenario, reference, tmp_path):
    command = "testbed", "study", scenario, *OPTIONS, "--workers", 2, "--out", tmp_path
    with ExitStack() as stack:
        study = started(stack, *command, stderr=subprocess.DEVNULL)
        until(lambda: workers_of(study))[0].kill()
        until(lambda: len(finished(tmp_path)) >= 2)
        workers = workers_of(study)
        study.kill()
    until(lambda: all(map(gone, workers)))
    before = finished(tmp_path)
    assert len(before) < 6
    with ExitStack() as stack:
        assert started(stack, *command, stderr=subprocess.DEVNULL).wait() == 0
    assert (finished(tmp_path)[: len(before)], len(finished(tmp_path))) == (before, 6)
    for name in "runs.csv", "summary.csv":
        assert (tmp_path / name).read_bytes() == (reference.parent / name).read_bytes()


@pytest.mark.slow
def test_a_run_whose_workers_all_die_is_a_row_and_ctrl_c_leaves_none_behind(scenario, tmp_path):
    with ExitStack() as stack:
        study = started(
            stack, "testbed", "study", scenario, *OPTIONS, "--workers", 1, "--out", tmp_path,
            stderr=subprocess.PIPE, text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
        )  # fmt: skip
        for _ in range(2):
            [worker] = until(lambda: workers_of(study))
            worker.kill()
            until(lambda worker=worker: gone(worker))
        [entry] = map(json.loads, until(lambda: finished(tmp_path)))
        [worker] = until(lambda: workers_of(study))
        time.sleep(0.5)  # until it has its job
        study.send_signal(signal.SIGINT)
        errors = study.stderr.read()
        assert (study.wait(), gone(worker)) == (1, True)
    assert (entry["status"], entry["reason"]) == ("failed", "its worker died: SIGKILL(-9)")
    assert "Repeat the command to go on" in errors
    assert "Traceback" not in errors


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_study_though_a_worker_dies(scenario, reference, tmp_path):
    pytest.importorskip("distributed")
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    card, out = tmp_path / "scheduler.json", tmp_path / "out"
    with ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        quiet = {"cwd": tmp_path, "stderr": subprocess.DEVNULL}
        started(stack, "dask", "scheduler", *local, "--port", 0, "--scheduler-file", card, **quiet)
        address = json.loads(until(lambda: card.exists() and card.read_text()))["address"]
        workers = [
            started(stack, "dask", "worker", address, *local, "--nthreads", 1, "--no-nanny", **quiet)
            for _ in "ab"
        ]
        # The scenario's files are gone before any worker could read them.
        copy = tiny(
            tmp_path,
            microgrids=[microgrid(generators=[GENERATOR], load=load(30))],
            forecast_error={"load": {"std": 0.2}},
        )
        options = {"policies": ["open_loop"], "vary": {KEY: [0, 250]}, "scheduler": address, "out": out}
        with pytest.warns(RuntimeWarning, match="no feasible"):
            study = pool.submit(testbed.study, copy, runs=3, **options)
            until(lambda: study.done() or (out / "runs.csv").exists())
            for path in copy, tmp_path / "net.json", *out.glob("cases/*/*"):
                path.unlink()
            until(lambda: study.done() or finished(out))
            workers[0].kill()
            study.result()
    assert (out / "runs.csv").read_bytes() == reference.read_bytes()


def test_a_scheduler_that_does_not_answer_is_named(scenario, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_S", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(testbed.InputError, match="cannot reach a Dask scheduler"):
            testbed.study(
                scenario, runs=1, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}", out=tmp_path / "out"
            )
    assert not (tmp_path / "out").exists()


def test_a_scheduler_without_dask_names_the_extra(scenario, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(testbed.InputError, match=r"microgrid-testbed\[dask\]"):
        testbed.study(scenario, runs=1, scheduler="tcp://127.0.0.1:1")
