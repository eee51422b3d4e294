import csv
import json
from pathlib import Path

import pandas as pd
import pytest

import testbed
from testbed.results import FILES, TABLES
from tests.cases import BATTERY, GENERATOR, load, microgrid, tiny

_NOT_IN_EVERY_RUN = (
    "sessions",
    "resolved-sessions",
    "resolved-errors",
    "resolved-forecasts",
    "components",
    "connections",
)
OPTIONAL = [name for name in FILES if name.startswith(_NOT_IN_EVERY_RUN)]
NAMES = ["=1+1", "'quoted", "NA", 'a,"b"', "@x", "007", "a\N{ZERO WIDTH NON-JOINER}b", "Süd $x^$ <b>"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    sites = [
        microgrid(name, generators=[GENERATOR | {"name": name}], load=load([1 / 3] * 96)) for name in NAMES
    ]
    sites[0]["batteries"] = [BATTERY]
    keys = {"name": NAMES[-1], "microgrids": sites, "forecast_error": {"load": {"std": 0.3}}}
    scenario = tiny(tmp_path_factory.mktemp("scenario"), **keys)
    return testbed.run(scenario, seed=3, overrides={"control.replan_every_min": 720})


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_folder_reads_back_as_it_was(results, tmp_path):
    results.save(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {*FILES, "summary.json", "report.html"} - set(
        OPTIONAL
    )
    opened = testbed.open_results(tmp_path)
    assert opened.summary == results.summary
    for name in TABLES:
        pd.testing.assert_frame_equal(
            getattr(opened, name), getattr(results, name), check_dtype=False, rtol=1e-9
        )
    assert list(opened.injections.name[: len(NAMES)]) == NAMES


def test_names_stay_text_in_a_spreadsheet_and_in_the_figure(results, tmp_path):
    results.save(tmp_path, report=False)
    with (tmp_path / "units.csv").open(encoding="utf-8") as file:
        assert not any(row[key][0] in "=+-@" for row in csv.DictReader(file) for key in ("microgrid", "unit"))
    [title] = results.figure().texts
    assert NAMES[-1] in title.get_text()
    assert not title.get_parse_math()


def test_a_folder_can_be_run_again(results, tmp_path):
    results.save(tmp_path, report=False)
    again = testbed.run(tmp_path / "resolved-scenario.yaml")
    assert again.summary["actual"] == results.summary["actual"]
    pd.testing.assert_frame_equal(again.units, results.units, check_exact=True)


def test_earlier_results_and_other_files_are_kept(results, tmp_path):
    results.save(tmp_path)
    first = contents(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    assert results.save(tmp_path, report=False) == tmp_path / "earlier" / "1"
    assert contents(tmp_path / "earlier" / "1") == first
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "report.html").exists()  # it would show the earlier run


@pytest.mark.parametrize("name", ["grid.csv", "summary.json"])
def test_a_file_of_the_users_own_is_never_overwritten(results, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(testbed.InputError, match=f"holds {name}, not from a finished run"):
        results.save(tmp_path, report=False)
    assert contents(tmp_path) == {Path(name): b"{}"}


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize(
    ("method", "name"), [("write_bytes", "units.csv"), ("replace", "units.csv"), ("replace", "summary.part")]
)
def test_an_interrupted_write_changes_nothing(results, tmp_path, monkeypatch, earlier, method, name):
    if earlier:
        results.save(tmp_path, report=False)
    before, original = contents(tmp_path), getattr(Path, method)

    def interrupt(path, *args):
        if path.name == name and path.parent.name.startswith(".incomplete"):
            raise KeyboardInterrupt
        return original(path, *args)

    monkeypatch.setattr(Path, method, interrupt)
    with pytest.raises(KeyboardInterrupt):
        results.save(tmp_path, report=False)
    assert contents(tmp_path) == before


def test_an_unfinished_or_newer_folder_is_refused(results, tmp_path):
    with pytest.raises(testbed.InputError, match="no finished results"):
        testbed.open_results(tmp_path)
    (tmp_path / "summary.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(testbed.InputError, match="format 2"):
        testbed.open_results(tmp_path)


def test_a_table_that_was_saved_again_is_read_only_if_it_says_the_same(results, tmp_path):
    results.save(tmp_path, report=False)
    text = (tmp_path / "grid.csv").read_text()
    (tmp_path / "grid.csv").write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert list(testbed.open_results(tmp_path).grid.p_kw) == pytest.approx(list(results.grid.p_kw))
    (tmp_path / "grid.csv").write_text(text.replace(",", ";").replace(".", ","))
    with pytest.raises(testbed.InputError, match=r"grid\.csv was changed after the run"):
        testbed.open_results(tmp_path)
