"""The user's files on a study's workers: in place where they see them, and otherwise sent."""

import re
import shutil
import sys
import warnings
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

import testbed
from scenarios.library import bundled
from scenarios.plugins.needs import Needs
from scenarios.spec.components import ComponentSpec
from testbed.studies import api, job, manifest
from tests.cases import BATTERY, GENERATOR, load, microgrid, tiny
from tests.studied import Workers

MGCC = """
from limits import KW

class Fixed:
    def set_points(self, view, planned):
        return {"gen": {"p_kw": KW}}
"""
# It draws the power that one file states, and adds a line to another.
METER = """
from pathlib import Path

class Meter:
    def init(self, sid, time_resolution, source, log):
        self.kw = float(Path(source).read_text())
        with open(log, "a") as lines:
            print("run", file=lines)
        return {"api_version": "3.0", "type": "time-based",
                "models": {"M": {"public": True, "params": [], "attrs": ["P"]}}}

    def create(self, num, model):
        return [{"eid": "m", "type": model}]

    def setup_done(self):
        pass

    def step(self, time, inputs, max_advance):
        return time + 900

    def get_data(self, outputs):
        return {"m": {"P": self.kw}}
"""
OPEN_LOOP = {"policy": "open_loop"}
pytestmark = pytest.mark.filterwarnings("ignore:all seeds gave the same run")


def written(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def metered(folder):
    """The load is 10 kW above its forecast, which is 240 kWh of imbalance."""
    written(folder, {"meter.py": METER, "kw.txt": "30", "out/log.txt": "old\n"})
    params = {"source": "%(folder)s/kw.txt", "log": "%(folder)s/out/log.txt"}
    simulator = {"python": "meter.py:Meter", "params": params, "attribute": "P", "unit": "kW"}
    return tiny(folder, microgrids=[microgrid(load=load(20) | {"simulator": simulator})], control=OPEN_LOOP)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as started:
        yield started


@pytest.fixture
def once_read(monkeypatch):
    """Does something to the user's files between the study's reading them and its first run."""

    def then(action):
        def work_through(*arguments, original=api.work_through):
            action()
            return original(*arguments)

        monkeypatch.setattr(api, "work_through", work_through)

    return then


@pytest.fixture
def brief(monkeypatch, tmp_path):
    """A run only does to the files what the meter does, and costs what it read."""

    def run(files, policy, seed, place):
        folder = (place or Path)(str(tmp_path))
        with (folder / "out/log.txt").open("a") as lines:
            print("run", file=lines)
        figures = {"cost_eur": float((folder / "kw.txt").read_text()), "violation_steps": 0, "steps": 96}
        return job.Outcome("ok", "", figures)

    monkeypatch.setattr(job, "_run", run)


@pytest.fixture
def local(monkeypatch):
    class InThisProcess(Workers):
        def submit(self, run, files):
            self.busy.append((run, job.execute(files, run.policy, run.seed)))

        def collect(self):
            return [self.busy.pop()]

    monkeypatch.setattr(api, "LocalPool", lambda count: InThisProcess())


@pytest.mark.skipif(not shutil.which("cc"), reason="compiles an FMU")
def test_a_worker_that_sees_no_file_is_sent_a_plug_in_a_simulators_data_and_an_fmu(
    cluster, once_read, tmp_path, monkeypatch
):
    """The generator gives 40 kW less than its plan of 100 kW, and the load takes 10 kW more, for 24 h."""
    home = written(tmp_path / "home", {"own.py": MGCC, "limits.py": "from parts.gen import KW"})
    written(home, {"parts/gen.py": "KW = 60"})
    times = pd.date_range("2024-06-12", periods=97, freq="15min")
    pd.DataFrame({"P": 30.0}, times).to_csv(home / "meter.csv", index_label="Date")
    shutil.copytree(bundled()["fmu"].with_name("thermal-battery"), home / "battery")
    params = {"sim_start": "%(start)s", "datafile": "%(folder)s/meter.csv"}
    csv = {"python": "mosaik_csv:CSV", "params": params, "attribute": "P", "unit": "kW"}
    fmu = {"file": "battery", "compile": True, "step_s": 900, "inputs": {"p_kw": {"variable": "P_set"}}}
    fmu["outputs"] = {"p_kw": {"variable": "P"}, "soc_percent": {"variable": "soc"}}
    sites = [
        microgrid(generators=[GENERATOR], mgcc={"python": "own.py:Fixed"}),
        microgrid("B", load=load(20) | {"simulator": csv}, batteries=[BATTERY | {"fmu": fmu}]),
    ]
    scenario = tiny(home, microgrids=sites, control=OPEN_LOOP)
    monkeypatch.syspath_prepend(written(tmp_path / "stale", {"limits.py": "KW = 99"}))
    once_read(lambda: home.rename(tmp_path / "away"))
    runs = testbed.study(scenario, runs=1, scheduler=cluster.scheduler_address, allow_code=True).runs
    assert list(runs.reason) == list(runs.warnings) == [""]
    assert list(runs.imbalance_kwh) == pytest.approx([1200], abs=1)
    assert "limits" not in sys.modules
    assert not list(Path(cluster.workers[0].local_directory).glob("testbed-*"))


def test_a_worker_that_sees_the_files_writes_in_place(cluster, tmp_path):
    study = testbed.study(metered(tmp_path), runs=2, scheduler=cluster.scheduler_address, allow_code=True)
    assert list(study.runs.warnings) == ["", ""]
    assert list(study.runs.imbalance_kwh) == pytest.approx([240, 240], abs=0.01)
    assert (tmp_path / "out/log.txt").read_text().split() == ["old", "run", "run"]


def test_an_input_that_is_edited_is_taken_as_it_was_read_and_a_lost_output_is_named(
    cluster, brief, once_read, tmp_path, monkeypatch
):
    once_read(lambda: written(tmp_path, {"kw.txt": "50"}))
    sent = []
    client = sys.modules["distributed"].Client
    monkeypatch.setattr(
        client,
        "run",
        lambda self, f, *a, run=client.run, **k: sent.append(f.__name__) or run(self, f, *a, **k),
    )
    lost = f"is not kept, since its worker had only a copy of your files: {tmp_path}/out/log.txt."
    with pytest.warns(RuntimeWarning, match=re.escape(lost)):
        study = testbed.study(metered(tmp_path), runs=3, scheduler=cluster.scheduler_address, allow_code=True)
    assert list(study.runs.cost_eur) == [30, 30, 30] and sent.count("_keep") == 1


def test_an_error_in_a_copy_names_the_users_own_file(cluster, once_read, tmp_path):
    home = written(tmp_path / "home", {"own.py": MGCC, "limits.py": "\nKW = 1 / 0"})
    scenario = tiny(home, microgrids=[microgrid(generators=[GENERATOR], mgcc={"python": "own.py:Fixed"})])
    once_read(lambda: shutil.rmtree(home))
    with warnings.catch_warnings(action="ignore"):
        study = testbed.study(scenario, runs=1, scheduler=cluster.scheduler_address, allow_code=True)
    assert f"loading {home}/own.py:Fixed raised ZeroDivisionError" in study.runs.reason[0]
    assert f"({home}/limits.py, line 2)" in study.runs.reason[0]


def test_local_runs_go_on_over_an_output_but_never_mix_two_inputs(local, brief, once_read, tmp_path):
    options = {"scenario": metered(tmp_path), "out": tmp_path / "study", "allow_code": True}
    testbed.study(runs=1, **options)
    assert list(testbed.study(runs=2, **options).runs.status) == ["ok", "ok"]
    assert (tmp_path / "out/log.txt").read_text().split() == ["old", "run", "run"]
    once_read(lambda: written(tmp_path, {"kw.txt": "50"}))
    with pytest.warns(RuntimeWarning, match="kw.txt has changed since the study began"):
        assert list(testbed.study(runs=3, **options).runs.status) == ["ok", "ok", "failed"]
    with pytest.raises(testbed.InputError, match=r"kw\.txt has changed since the study in .* began"):
        testbed.study(runs=3, **options)


def test_too_much_to_send_is_refused_before_anything_is_written(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(manifest, "MOST_MB", 1)
    scenario = metered(tmp_path)
    written(tmp_path, {"kw.txt": "30" + " " * 2_000_000})
    with pytest.raises(testbed.InputError, match=r"with .*kw\.txt, each worker would be sent 2 MB"):
        testbed.study(
            scenario, runs=1, scheduler=cluster.scheduler_address, allow_code=True, out=tmp_path / "s"
        )
    assert not (tmp_path / "s").exists()


def test_a_whole_folder_is_not_sent_and_the_study_says_so(cluster, brief, tmp_path):
    overrides = {"microgrids.A.load.simulator.params.home": "'%(folder)s'"}
    options = {"scheduler": cluster.scheduler_address, "allow_code": True, "overrides": overrides}
    with pytest.warns(UserWarning, match=re.escape(f"is given all of {tmp_path}, which is not sent")):
        testbed.study(metered(tmp_path), runs=1, **options)


@pytest.mark.parametrize(
    ("keys", "code", "data"),
    [
        ({"modelica": "Lib/package.mo"}, ["Lib"], []),
        ({"fmu": "a b.csv"}, ["a b.csv"], []),
        ({"python": "sim.py:S"}, ["late.py", "pack/__init__.py", "pack/deep.py", "sim.py", "tool.py"], []),
        ({"cmd": "%(python)s -m tool --data=d/1.csv %(addr)s"}, ["tool.py"], ["d/1.csv"]),
        ({"cmd": "run 'a b.csv' %(folder)s/d %(addr)s", "params": {"x": "y" * 300}}, [], ["a b.csv", "d"]),
        ({"python": "m:S", "params": {"db": "sqlite:///%(folder)s/a b.csv?mode=ro"}}, [], ["a b.csv"]),
        ({"python": "m:S", "model_params": {"all": ["%(folder)s/d/*.csv"]}}, [], ["d/1.csv", "d/2.csv"]),
        ({"python": "m:S", "folder": "d", "entities": {"e": {"model_params": {"f": "%(folder)s/2.csv"}}}},
         [], ["d/2.csv"]),
        ({"python": "m:S", "params": {"home": "%(folder)s", "out": "%(folder)s/new.h5"}}, [], []),
    ],
)  # fmt: skip
def test_what_a_component_needs(tmp_path, keys, code, data):
    empty = ["Lib/package.mo", "a b.csv", "d/1.csv", "d/2.csv", "tool.py", "late.py", "json.py", "unused.py"]
    written(tmp_path, dict.fromkeys([*empty, "numpy.py", "pack/__init__.py"], ""))
    source = "import importlib, json, numpy, pack\ndef f(): importlib.import_module('late')"
    written(tmp_path, {"sim.py": source, "pack/deep.py": "from tool import x"})
    needs = Needs(date(2024, 6, 12))
    needs.add(ComponentSpec(**keys), tmp_path)
    assert (needs.code, needs.data) == ({tmp_path / n for n in code}, {tmp_path / n for n in data})
