import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner
from scipy.stats import t as student

import testbed
from testbed.cli import main
from tests import cases
from tests.cases import GENERATOR, load, microgrid, tiny, window
from tests.shown import Words, curves, texts
from tests.studied import KEY, stored_study

HALF = student.ppf(0.975, 2) / 3**0.5  # of the interval of three values that are one apart


def call(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_study_has_curves_with_bands_and_a_dot_for_each_run(tmp_path):
    """The cases are 0.3 and 0.1 for the first name (1 and 3), and the same for the second (2 and 4)."""
    study = stored_study(tmp_path)
    cost, violations, *_ = study.figure("curves", key=KEY, at="name = $a$").axes
    assert (cost.get_xlabel(), cost.get_ylabel(), list(cost.lines[0].get_xdata())) == (KEY, "EUR", [0.1, 0.3])
    assert curves(cost) == {"open_loop": [33, 13], "robust": [32, 12], "perfect": [31, 11]}
    band = cost.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((13 - HALF, 33 + HALF))
    assert curves(violations)["open_loop"] == [4, 2]
    by_name = study.figure("curves", key="name", at=f"{KEY} = 0.1")
    assert [label.get_text() for label in by_name.axes[0].get_yticklabels()] == ["$a$", "<b>"]
    assert not any(text.get_parse_math() for text in texts(by_name))
    dots = study.figure(at=f"{KEY} = 0.1, name = <b>").axes[0].lines
    assert [list(line.get_xdata()) for line in dots[:4]] == [
        [42, 43, 44],
        [41, 42],
        [40, 41, 42],
        [43, 41.5, 41],
    ]
    assert list(study.figure("differences").axes[0].lines[0].get_xdata()) == [-1, -2]


def test_its_page_names_the_worst_runs_and_their_commands_repeat_them(tmp_path):
    stored_study(tmp_path)
    page = Words("report.html")
    assert "network limit in 12 of 12 runs" in page.text and "network limit in 0 of 11 runs" in page.text
    assert "in 12 of 12 runs, for 3.5 of 96 steps on average" in page.text  # cases 1 to 4, plus seeds 0 to 2
    assert "The worst run had 6 steps beyond a limit" in page.text
    assert "in 0 of 12 runs, and missed the minimum reserve in 1" in page.text
    assert page.row("perfect, seed 0")[2] == "1.0"
    assert "Warning: 1 of 36 runs had no feasible day-ahead plan" in page.text and "b" not in page.tags
    assert f"Means of a run, with {KEY} = 0.3, name = $a$" in page.text
    assert page.row("open_loop")[:2] == ["3", f"13.00 ± {HALF:.2f}"]
    *figures, command = page.row("open_loop, seed 2")
    assert figures == ["6", "106.0", "0.0", "44.00", "2.00"]
    assert page.row("robust, seed 2")[0] == "infeasible: <b>no</b> plan"
    assert call(*shlex.split(command)[1:]).exit_code == 0
    again = testbed.open_results("repeats/4-open_loop-2").summary
    assert (again["name"], again["policy"], again["seed"]) == ("<b>", "open_loop", 2)


def test_a_study_that_was_cut_short_has_a_report_too(tmp_path):
    stored_study(tmp_path, vary={})
    Path("journal.jsonl").write_text(Path("journal.jsonl").read_text().splitlines(True)[0])
    assert call("report", ".").exit_code == 0
    text = Words("report.html").text
    assert "8 of 9 runs have not been run yet" in text and "No run has a result" in text
    assert "8 of 9 runs have not been run yet" in testbed.open_study(".").figure().get_supxlabel().replace(
        "\n", " "
    )
    assert testbed.report(".").figures == ["distributions", "differences"]


@pytest.mark.slow
def test_studies_side_by_side(tmp_path):
    for name, vary in ("a", {}), ("b", {KEY: [0.1, 0.2]}):
        (tmp_path / name).mkdir()
        stored_study(tmp_path / name, vary)
    assert f"23.00 +/- {HALF:.2f}" in call("compare", "a", "b").stdout
    assert Words("results/comparison/report.html").row(f"b, {KEY} = 0.2, robust")[1] == f"22.00 ± {HALF:.2f}"
    assert len(testbed.compare("a", "b").figure().axes[0].get_yticks()) == 9
    week = testbed.open_study("a")
    week.summary["days"] = [7]
    assert "9 runs of 7 days" in repr(week) and "number of days in a run" in repr(testbed.compare("a", week))
    with pytest.raises(testbed.InputError, match="runs with runs"):
        testbed.compare("a", cases.bundled_plan("ieee13"))


def test_runs_side_by_side(tmp_path):
    """The generator gives 100 kW at a sell price of 0.1, and 80 kW at 0.09."""
    scenario = tiny(
        tmp_path, microgrids=[microgrid(generators=[GENERATOR], load=load(10, window(0, 4, 20, 10)))]
    )
    changes = {"market.sell_price": 0.09, "microgrids.A.load.actual_kw": window(0, 8, 20, 10)}
    testbed.run(scenario, policy="open_loop", out="one/$x$")
    testbed.run(scenario, policy="open_loop", overrides=changes, out="two/$x$")
    result = call("compare", "one/$x$", "two/$x$", "--out", "both")
    page = Words("both/report.html")
    assert page.row("Imbalance") == ["10.0", "20.0"] and page.rows[0] == ["", "one/$x$", "two/$x$"]
    assert page.row("market.sell_price") == ["0.1", "0.09"]
    assert page.row("microgrids.A.load.actual_kw") == ["data A", "data B"]
    assert "did not meet the same load, PV and wind output" in result.stdout
    export = curves(testbed.compare("one/$x$", "two/$x$", labels=["_a", "b"]).figure().axes[0])
    assert (export["_a"][-1], export["b"][-1]) == pytest.approx((90, 70), abs=0.05)
    assert "Warning" not in repr(testbed.compare("one/$x$", "one/$x$"))
    refused = call("compare", "one/$x$", "two/$x$", "--out", "one/$x$")
    assert refused.exit_code == 2 and "holds a run or a study" in refused.stderr
    with pytest.raises(testbed.InputError, match=r"holds report\.html, which is not from a run"):
        testbed.report("one/$x$").save("both")
    other = testbed.plan(scenario, overrides={"time.start": "2024-03-30"})
    mixed = testbed.compare("one/$x$", other)
    assert "plans only" in repr(mixed) and "do not cover the same days" in repr(mixed)
    assert mixed.figure().axes[0].get_xlabel() == "Hours since the start of each run"
