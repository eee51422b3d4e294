"""Nodal prices, real-time control and the switches, in reports."""

import pytest

import testbed
from testbed.studies import api
from testbed.studies.job import Outcome
from tests.cases import column, tiny, window
from tests.shown import NAMES, Words, awkward_days, controlled_day, curves
from tests.studied import Workers


def test_the_page_says_what_control_did_and_who_gets_the_rent(tmp_path):
    results = controlled_day()
    results.save(tmp_path)
    page = Words(tmp_path / "report.html")
    assert "Before real-time control acted, a limit was broken in 8 steps." in page.text
    assert page.row("Those before real-time control") == ["0", "8"]
    assert page.row("Steps beyond a network limit") == ["0", "0"]
    assert page.row("Aggregator")[-1] == f"{-results.summary['actual']['congestion_rent_eur']:.2f}"
    assert not {"b", "i", "img"} & set(page.tags)


def test_the_figures_draw_the_tables():
    results = controlled_day()
    panels = results.figure("nodal_prices", microgrid=NAMES[0]).axes
    for axes, name in zip(panels, ("energy_price", "congestion_price", "loss_price"), strict=False):
        drawn = next(iter(curves(axes).values()))
        assert drawn == pytest.approx(column(results.nodal_prices, name, microgrid=NAMES[0]))
    loading = curves(results.figure("realtime").axes[0])
    assert [int(percent > 100.1) for percent in loading["Before control"]] == window(40, 48, 1, 0)
    assert max(loading["After control"]) <= 100.1


def test_only_nodal_prices_colour_the_map():
    assert "Price above" in controlled_day().figure("map", color="price").axes[-1].get_xlabel()
    with pytest.raises(testbed.InputError, match="no color 'price'"):
        awkward_days().figure("map", color="price")


def test_runs_that_differ_only_in_a_switch_are_told_apart(tmp_path):
    runs = [
        testbed.run(tiny(tmp_path, control={"policy": "open_loop", "realtime": realtime}))
        for realtime in ("none", "feedback")
    ]
    compared = testbed.compare(*runs)
    assert list(compared.table) == ["open_loop", "open_loop (feedback real-time control)"]
    assert Words(compared.save(tmp_path / "page")).row("Real-time control") == ["none", "feedback"]


def test_a_study_names_its_switches_and_the_violations_before_control(tmp_path, monkeypatch):
    workers = Workers()
    switches = {"pricing": "nodal", "realtime": "local", "margins": False, "reserve_confidence": 0.9}
    figures = {"cost_eur": 1, "violation_steps": 2, "violation_steps_before_control": 7, "steps": 96}
    workers.fate = lambda run: Outcome("ok", figures=figures, control=switches)
    monkeypatch.setattr(api, "LocalPool", lambda count: workers)
    study = testbed.study(tiny(tmp_path), runs=1, out=tmp_path / "out")
    words = "replan ran with nodal pricing, local real-time control, reserve sold at 90 % confidence."
    text = Words(tmp_path / "out" / "report.html").text
    assert words in str(study) and words in text
    assert "from 7.0 to 2.0 a run" in text
