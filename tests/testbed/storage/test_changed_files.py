"""A folder in which a spreadsheet has saved a file again."""

import re
import shutil

import pandas as pd
import pytest
from click.testing import CliRunner

import testbed
from testbed.cli import main
from testbed.results import TABLES
from testbed.studies import api
from tests.cases import BATTERY, GENERATOR, load, microgrid, tiny
from tests.studied import InThisProcess

NOT_IN_THIS_RUN = "components", "connections", "sessions"
INPUTS = "resolved-scenario.yaml", "resolved-series.csv", "resolved-network.json"


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    site = microgrid("Süd", generators=[GENERATOR], batteries=[BATTERY], load=load([20.5] * 96))
    keys = {
        "microgrids": [site],
        "forecast_error": {"load": {"std": 0.1}},
        "control": {"replan_every_min": 720},
    }
    return tiny(tmp_path_factory.mktemp("scenario"), **keys)


@pytest.fixture(scope="module")
def intact(scenario):
    testbed.run(scenario, out=scenario.parent / "intact")
    return scenario.parent / "intact"


@pytest.fixture(scope="module")
def cost(intact):
    return f"{testbed.open_results(intact).summary['actual']['cost_eur']:.2f}"


@pytest.fixture
def folder(intact, tmp_path):
    return shutil.copytree(intact, tmp_path / "run")


def save_again(path):
    text = path.read_text(encoding="utf-8").replace(",", ";").replace(".", ",")
    path.write_text(text, encoding="cp1252")


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_the_refusal_names_each_file_and_the_way_on(folder):
    save_again(folder / "units.csv")
    (folder / "bills.csv").unlink()
    message = r"units\.csv was changed after the run\.\n.*bills\.csv is missing\..*skip_changed=True"
    with pytest.raises(testbed.InputError, match=message):
        testbed.open_results(folder)
    for arguments in ["report", folder], ["compare", folder, folder], ["certify", folder]:
        result = command(*arguments)
        assert result.exit_code == 2 and re.search(r"(?s)units\.csv.*--skip-changed", result.stderr)


def test_what_is_intact_opens_and_the_rest_says_why_not(intact, folder, tmp_path):
    save_again(folder / "units.csv")
    with pytest.warns(UserWarning, match=r"units\.csv was changed after the run, and is left out"):
        opened = testbed.open_results(folder, skip_changed=True)
    original = testbed.open_results(intact)
    assert (opened.summary, repr(opened)) == (original.summary, repr(original))
    pd.testing.assert_frame_equal(opened.grid, original.grid)
    assert opened.figure("network").axes
    report = testbed.report(opened)
    pd.testing.assert_frame_equal(report.table, testbed.report(original).table)
    assert "network" in report.figures and "schedule" not in report.figures
    needs = (
        lambda: opened.units,
        lambda: opened.figure("schedule"),
        lambda: report.figure("schedule"),
        lambda: opened.save(tmp_path / "copy"),
        lambda: testbed.certify(opened, steps=[0]),
    )
    for need in needs:
        with pytest.raises(
            testbed.InputError, match=r"units\.csv was changed after the run, and this needs it"
        ):
            need()
    assert not (tmp_path / "copy").exists()


@pytest.mark.parametrize(
    "name", [*(f"{table}.csv" for table in TABLES if table not in NOT_IN_THIS_RUN), *INPUTS]
)
def test_the_commands_do_without_any_one_file(intact, cost, folder, tmp_path, name):
    (folder / name).write_text("x\n1\n")
    report = command("report", folder, "--skip-changed")
    assert report.exit_code == 0 and f"{name} was changed after the run, and is left out" in report.stderr
    comparison = command("compare", folder, intact, "--skip-changed", "--out", tmp_path / "both")
    assert comparison.exit_code == 0 and comparison.stdout.replace("\u2212", "-").count(cost) == 2
    certificate = command("certify", folder, "--skip-changed", "--steps", "0", "--time-limit", "1")
    needs_it = f"{name} was changed after the run, and this needs it" in certificate.stderr
    assert certificate.exit_code == (2 if needs_it else 0)


def test_a_partial_page_says_so_and_the_whole_one_is_kept(intact, folder):
    save_again(folder / "grid.csv")
    command("report", folder, "--skip-changed")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "report is partial" in page and "grid.csv was left out" in page
    assert (folder / "earlier" / "1" / "report.html").read_bytes() == (intact / "report.html").read_bytes()


def test_a_report_that_needs_no_changed_file_is_whole(intact, folder):
    save_again(folder / "resolved-series.csv")
    with pytest.warns(UserWarning, match="is left out"):
        report = testbed.report(folder, skip_changed=True)
    assert report.figures == testbed.report(intact).figures


def test_a_study_never_reads_its_tables(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr(api, "LocalPool", lambda count: InThisProcess())
    keys = {"policies": ["open_loop"], "workers": 1, "out": tmp_path}
    first = testbed.study(scenario, runs=1, **keys)
    for path in tmp_path.rglob("*.csv"):
        save_again(path)
    pd.testing.assert_frame_equal(testbed.open_study(tmp_path).runs, first.runs)
    extended = testbed.study(scenario, runs=2, **keys)
    assert list(extended.runs.status) == ["ok", "ok"]
    assert list(pd.read_csv(tmp_path / "runs.csv").cost_eur) == pytest.approx(list(extended.runs.cost_eur))
