"""Missing charging energy, discomfort and CO2 in a study whose runs are made up."""

import pytest

import testbed
from testbed.studies import api
from testbed.studies.job import Outcome
from tests.cases import tiny
from tests.shown import Words
from tests.studied import Workers

PLAIN = {"cost_eur": 1, "violation_steps": 0, "below_min_reserve_steps": 0, "steps": 96}


@pytest.fixture
def study(tmp_path, monkeypatch):
    def made_up(figures, **options):
        workers = Workers()
        workers.fate = lambda run: Outcome("ok", "", PLAIN | {"imbalance_kwh": run.seed} | figures(run))
        monkeypatch.setattr(api, "LocalPool", lambda count: workers)
        return testbed.study(tiny(tmp_path), runs=2, policies=["open_loop"], out=tmp_path / "out", **options)

    return made_up


def test_they_stand_beside_the_cost_where_a_run_has_them(study, tmp_path):
    made = study(lambda run: {"discomfort_kh": 3 * run.seed, "co2_kg": 40})
    means = made.statistics.set_index("figure")["mean"]
    assert list(means[["charging_missing_kwh", "discomfort_kh", "co2_kg"]]) == [0, 1.5, 40]
    assert "Discomfort, K·h" in repr(made) and "CO2, kg" in repr(made) and "Charging" not in repr(made)
    page = Words(tmp_path / "out" / "report.html")
    assert "in 0 of 2 runs, and caused discomfort in 1 run" in page.text
    assert "A run had 1.5 K·h of discomfort on average." in page.text
    assert page.row("open_loop, seed 1")[3:5] == ["3.00", "1.00"]
    assert {"Discomfort", "CO2"} <= {axes.get_title("left") for axes in made.figure().axes}


def test_they_are_left_out_where_zero_or_unknown(study, tmp_path):
    made = study(lambda run: {"charging_missing_kwh": None, "discomfort_kh": 0, "co2_kg": None})
    shown = repr(made) + Words(tmp_path / "out" / "report.html").text
    shown += "".join(axes.get_title("left") for axes in made.figure().axes)
    assert not any(word in shown for word in ("Charging", "iscomfort", "CO2"))


def test_a_key_that_changes_only_the_co2_has_changed_something(study):
    made = study(lambda run: {"co2_kg": run.case}, vary={"emissions.grid_kg_per_kwh": [0.1, 0.2]})
    assert made.summary["warnings"] == []
