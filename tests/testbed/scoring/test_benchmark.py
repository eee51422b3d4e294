"""The benchmark on a suite of two-bus cases: with made-up runs, and with real workers."""

import json
from datetime import date
from pathlib import Path

import distributed
import pandas as pd
import pytest
import yaml
from click.testing import CliRunner
from scipy import stats

import testbed
from testbed.cli import main
from testbed.scoring import layout, suite
from testbed.studies import api
from testbed.studies.job import Outcome
from tests.cases import GENERATOR, LASTING, load, microgrid, tiny, two_buses, window
from tests.shown import Words
from tests.studied import InThisProcess, Workers

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
PLUGINS = """
class Idle:
    def __init__(self, label=""):
        self.names = set()

    def set_points(self, view, planned):
        self.names.add(view.name)
        assert len(self.names) == 1
        return {"gen": {"p_kw": 0}} if view.step < 4 else {}

    def decide(self, view):
        return "keep"
"""
FIGURES = [
    "imbalance_kwh", "reserve_shortfall_kwh", "below_min_reserve_steps", "curtailed_kwh", "tap_moves",
    "messages", "overload_percent_h", "voltage_excess_percent_h", "cost_at_expected_prices_eur",
]  # fmt: skip


def call(*arguments):
    return CliRunner().invoke(main, ["benchmark", *arguments], catch_exceptions=False)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """`real` has two microgrids and a given reality. `drawn` has one of another name, and random errors."""
    real, drawn = (tmp_path_factory.mktemp(name) for name in ("real", "drawn"))
    sites = [microgrid(name, generators=[GENERATOR]) for name in "AB"]
    outside = [{"name": "L", "bus": "site", **load(50, window(8, 12, 20, 50))}]
    real = tiny(real, two_buses(160), microgrids=sites, loads=outside, forecast_error=LASTING)
    site = microgrid("C", generators=[GENERATOR], load=load(20))
    drawn = tiny(drawn, microgrids=[site], forecast_error={"load": {"std": 0.1}})
    return {"real": real, "drawn": drawn}


@pytest.fixture(autouse=True)
def small_suite(files, tmp_path, monkeypatch):
    days = [date(2024, 6, 12), date(2024, 6, 14), date(2024, 6, 16)]
    cases = (
        suite.SuiteCase(name="real", description="", scenario="real", dates=days),
        suite.SuiteCase(name="drawn", description="", scenario="drawn", seeds=range(2)),
    )
    short = suite.SuiteCase(name="real", description="", scenario="real"), cases[1]
    monkeypatch.setattr(suite, "SUITES", {"quick": short, "full": cases})
    monkeypatch.setattr(layout, "bundled", lambda: files)
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PLUGINS)


@pytest.fixture
def workers(monkeypatch):
    """A run costs 10 times its case's number, and the square of that number more unless it is `perfect`."""

    def fate(run):
        extra = 0 if run.policy == "perfect" else run.case**2
        figures = {
            "cost_eur": 10 * run.case + run.seed + extra,
            "violation_steps": 10 * bool(extra) * run.case,
        }
        return Outcome("ok", "", figures | dict.fromkeys(FIGURES, run.seed) | {"steps": 96}, seconds=2)

    made_up = Workers()
    made_up.fate = fate
    monkeypatch.setattr(api, "LocalPool", lambda count: made_up)
    return made_up


def test_scores_are_means_with_paired_intervals(workers):
    made = testbed.benchmark(["replan", "open_loop"], suite="full", out="out")
    scores = pd.read_csv("out/scores.csv").set_index(["case", "policy"])
    assert list(scores.index) == [(c, p) for c in ("real", "drawn") for p in ("replan", "open_loop")]
    assert list(scores.runs) == [3, 3, 2, 2] and list(made.table.ok) == [3, 3, 2, 2]
    row = scores.loc["real", "replan"]
    assert (row.cost_eur, row.regret_eur, row.compute_s) == pytest.approx((20 + 14 / 3, 14 / 3, 2))
    paired = stats.ttest_rel([11, 24, 39], [10, 20, 30]).confidence_interval()
    assert (row.regret_eur_ci_low, row.regret_eur_ci_high) == pytest.approx(paired)
    assert (row.violation_steps, row.violation_steps_ci_low) == (20, 0)
    assert scores.loc["drawn", "replan"].messages == 0.5
    stored = json.loads(Path("out/summary.json").read_text())["suite"]
    assert (stored["format"], stored["name"], stored["version"]) == (1, "full", suite.VERSION)
    page = Words("out/report.html")
    assert "Broke a network limit in 140 of 480 steps" in page.text
    assert "Against replan, it is cheaper in 0 of 5 runs and dearer in 0." in page.text
    assert page.row("replan")[3] == "20.0 (0.0 to 44.8)"
    point = made.figure("tradeoff").axes[0].lines[0]
    assert (*point.get_xdata(), *point.get_ydata()) == pytest.approx((20, 20 + 14 / 3))
    pd.testing.assert_frame_equal(testbed.report("out").table, made.table)


def test_shortfalls_and_co2_are_shown_only_in_the_cases_that_have_them(workers):
    """The second case has them under `replan`, by its seed: 2 and 3 kWh, and 100 and 101 kg."""
    fate = workers.fate

    def with_cars(run):
        figures = {
            "charging_missing_kwh": (2 + run.seed) * (run.policy == "replan"),
            "co2_kg": 100 + run.seed,
        }
        return Outcome("ok", "", fate(run).figures | figures) if run.case == 2 else fate(run)

    workers.fate = with_cars
    made = testbed.benchmark(["replan"], out="out")
    scores = pd.read_csv("out/scores.csv").set_index("case")
    assert list(scores.loc["drawn", "charging_missing_kwh":"co2_kg"]) == [2.5, 0, 100.5]
    assert scores.charging_missing_kwh["real"] == 0 and pd.isna(scores.co2_kg["real"])
    page = Words("out/report.html")
    without, having = (row[7:] for row in page.rows if row[1] == "Runs")
    assert (without, having) == ([], ["Charging missing, kWh", "CO2, kg"])
    assert "left cars short in 2 runs" in page.text and "Charging missing, kWh" in repr(made)
    legend = made.figure("tradeoff").axes[1].get_legend()
    assert legend.get_texts()[0].get_text() == "replan, with 2.5 kWh of missing charging energy"
    for case, is_shown in ("real", False), ("drawn", True):
        titles = [axes.get_title("left") for axes in made.figure("indicators", case=case).axes]
        assert ("CO2" in titles) == is_shown and "Discomfort" not in titles


def test_an_earlier_version_opens_whole_and_is_not_compared_with_this_one(workers, monkeypatch):
    suite.SUITES["quick"] = suite.SUITES["quick"][:1]
    testbed.benchmark(["replan"], out="new")
    monkeypatch.setattr(layout, "VERSION", 1)
    testbed.benchmark(["replan"], out="old")
    monkeypatch.setattr(layout, "VERSION", suite.VERSION)
    [row] = testbed.report("old").table.itertuples()
    assert (row.suite_version, row.ok, row.cost_eur) == (1, 1, 11)
    with pytest.raises(
        testbed.InputError, match="only within one version of the suite, but old is of version 1"
    ):
        testbed.compare("old", "new")


@pytest.mark.parametrize(("lost", "status", "code"), [("robust", "failed", 1), ("perfect", "infeasible", 3)])
def test_a_run_without_a_result_is_not_averaged_away(workers, lost, status, code):
    fate = workers.fate
    workers.fate = lambda run: Outcome(status, "<b>no</b>") if run[:2] == (3, lost) else fate(run)
    result = call("--policies", "replan,robust", "--suite", "full", "--out", "out")
    assert result.exit_code == code and "1 run gave no result" in result.stderr and "2 of 3" in result.stdout
    scores = pd.read_csv("out/scores.csv").set_index(["case", "policy"])
    row = scores.loc["real", "robust"]
    assert pd.isna(row.regret_eur) and scores.loc["drawn"].regret_eur.notna().all()
    if lost == "robust":
        assert (row.ok, row.failed) == (2, 1) and row["cost_eur":"violation_steps_ci_high"].isna().all()
    page = Words("out/report.html")
    assert "No result in 1 of 5 runs" in page.text and "<b>no</b>" in page.text and "b" not in page.tags


def test_it_resumes_and_gains_policies_but_mixes_nothing(files, workers, monkeypatch):
    suite.SUITES.update(dict.fromkeys(suite.SUITES, suite.SUITES["quick"][:1]))
    Path("scores.csv").write_text("mine")
    with pytest.raises(testbed.InputError, match=r"holds scores\.csv, not from a benchmark"):
        testbed.benchmark(["replan"], out=".")
    testbed.benchmark(["replan"], out="out")
    workers.handed.clear()
    scores = testbed.benchmark(["replan", "mpc", "perfect"], out="out").table
    assert {run.policy for run in workers.handed} == {"mpc"}
    assert list(scores.policy) == ["replan", "mpc", "perfect"]
    before = Path("out/scores.csv").read_bytes()
    for options in {"suite": "full"}, {"overrides": {"control.realtime": "local"}}:
        with pytest.raises(
            testbed.InputError, match=r"holds the benchmark quick, version \d+, with no settings"
        ):
            testbed.benchmark(["replan", "mpc"], out="out", **options)
    with pytest.raises(testbed.InputError, match="and this is a Monte Carlo study"):
        testbed.study(files["real"], runs=1, out="out")
    monkeypatch.setattr(layout, "VERSION", 99)
    with pytest.raises(testbed.InputError, match="this is the benchmark quick, version 99"):
        testbed.benchmark(["replan", "mpc"], out="out")
    assert Path("out/scores.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("policies", "setting", "message"),
    [
        ("replan", "seed=3", "--set seed is not a setting of the controllers"),
        ("replan", "forecast_error.load.std=0", "--set forecast_error.load.std is not a setting"),
        ("replan", "network={max_current_a: 999}", "--set network.max_current_a is not a setting"),
        ("replan", "microgrids.0={mgcc: null, bus: grid}", "--set microgrids.0.bus is not a setting"),
        ("replan", "microgrids=[]", "--set microgrids is not a setting"),
        ("replan", "control={policy: perfect}", "--policies names the policies"),
        ("replan", "microgrids.A.mgcc.python=mine.py:Idle", "microgrids.*.mgcc for every microgrid"),
        ("replan", "microgrids.*.mgcc.python=mine.py:Idle", "add --allow-code"),
        ("replan", "plugins.policy.python=mine.py:Idle", "Add that to --policies"),
        ("replan", "control.risc=0.1", "risk"),
        ("custom", "control.risk=0.1", "needs your class"),
        ("perfect", "control.pricing=uniform", "never changes the yardstick"),
    ],
)
def test_a_setting_that_cannot_be_scored_is_refused(policies, setting, message):
    result = call("--policies", policies, "--set", setting, "--out", "out")
    assert result.exit_code == 2 and message in result.stderr
    assert not Path("out").exists()


def test_settings_are_stored_apart_from_the_cases_and_stay_text(workers):
    suite.SUITES["quick"] = suite.SUITES["quick"][:1]
    label = "=<b>1</b>"
    code = {"python": "mine.py:Idle", "params": {"label": label}}
    overrides = {"control.pricing": "uniform", "plugins.policy": code}
    with pytest.warns(RuntimeWarning, match="the settings changed no figure of any run of mpc"):
        made = testbed.benchmark(["custom", "mpc"], overrides=overrides, allow_code=True, out="out")
    assert list(made.table.policy[:3]) == ["mpc", "mpc+set", "custom"]
    assert [label in text for text in made.table.settings[:3]] == [False, True, True]
    case, own = (
        yaml.safe_load(Path(f"out/cases/1/{k}-scenario.yaml").read_text()) for k in ("resolved", "own")
    )
    assert {key for key in case if case[key] != own[key]} == {"control", "plugins"}
    assert "pricing" not in case["control"]
    page = Words("out/report.html")
    assert label in page.text and "b" not in page.tags


def test_a_users_mgcc_runs_in_every_microgrid_and_in_no_built_in_entry(files, monkeypatch):
    """In `real`, 30 kW less load overloads the line for an hour: 180 kW flow, and it carries 160.

    The MGCC stops each generator for the first hour: 100 kWh cost 0.15 EUR, and save 0.075 EUR of fuel.
    """
    monkeypatch.setattr(api, "LocalPool", lambda count: InThisProcess())
    suite.SUITES["quick"] = suite.SUITES["quick"][:1]
    plugins = {}
    exec(PLUGINS, plugins)
    made = testbed.benchmark(["open_loop", "perfect"], overrides={"microgrids.*.mgcc": plugins["Idle"]()})
    scores = made.table.set_index(["case", "policy"])
    built_in, own, yardstick = (
        scores.loc["real", entry] for entry in ("open_loop", "open_loop+set", "perfect")
    )
    assert own.regret_eur - built_in.regret_eur == pytest.approx(2 * 100 * (0.15 - 0.075), abs=0.02)
    assert (yardstick.imbalance_kwh, built_in.imbalance_kwh, own.imbalance_kwh) == pytest.approx(
        (0, 30, 230), abs=0.1
    )
    assert (built_in.violation_steps, built_in.voltage_excess_percent_h) == (4, 0)
    assert built_in.overload_percent_h == pytest.approx(12.5, abs=0.02)
    assert "cheaper in 0 of 1 run and dearer in 1. It has fewer" in Words(made.save("page")).text
    alone = testbed.run(files["real"], policy="open_loop").summary
    assert (built_in.messages, built_in.cost_eur) == (alone["messages"]["sent"], alone["actual"]["cost_eur"])


@pytest.mark.slow
def test_scores_are_the_same_on_two_local_workers_and_on_one_of_dask():
    suite.SUITES["quick"] = suite.SUITES["quick"][1:]
    testbed.benchmark(["open_loop"], out="local", workers=2)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster:
        testbed.benchmark(["open_loop"], out="dask", scheduler=cluster.scheduler_address)
    local, dask = (pd.read_csv(f"{name}/scores.csv", dtype=str) for name in ("local", "dask"))
    assert local.drop(columns="compute_s").equals(dask.drop(columns="compute_s"))
    assert list(local.ok) == ["2"] and float(local.regret_eur[0]) > 0
