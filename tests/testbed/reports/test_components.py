"""The report's section on components, from tables that are made up."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.patches import PathPatch, Rectangle

import testbed
from testbed.cli import main
from testbed.reports import run_recorded
from tests.shown import NAMES, Words, awkward_days, curves, texts
from tests.testbed.reports.test_browser import BROWSER, FAULTS, browser, visit  # noqa: F401
from tests.wired import PLANT, crowd, wired

RAMP = np.arange(196.0)
VARIABLES = {
    ("panel", "P[MW]", "MW"): 1e-5 * RAMP,
    ("engine", "P", "W"): 100 * RAMP,
    ("engine", "P_loss", "W"): RAMP,
    (NAMES[0], NAMES[2], ""): RAMP[:100],
}


def drawn(figure):
    """The boxes, each word with its place, and each arrow's ends with whether it is dashed."""
    figure.draw_without_rendering()
    [axes] = figure.axes
    boxes = [
        each.get_window_extent() for each in axes.patches if type(each) is Rectangle and not each.get_fill()
    ]
    words = [(text.get_text(), text.get_window_extent()) for text in axes.texts]
    arrows = [
        (axes.transData.transform(each.get_path().interpolated(1).vertices), each.get_linestyle() == "dashed")
        for each in axes.patches
        if type(each) is PathPatch
    ]
    return boxes, words, arrows


def test_each_arrow_leads_from_its_variable_to_its_variable_along_the_flow():
    boxes, words, arrows = drawn(wired(awkward_days(), PLANT, VARIABLES).figure("wiring"))

    def named(x, y):
        """The name of the box beside this point, and its row at that height."""
        [box] = [box for box in boxes if box.padded(12, 0).contains(x, y)]
        own = [(text, place) for text, place in words if box.contains(*place.min)]
        return own[0][0], next(text for text, place in own if place.y0 <= y <= place.y1).split(" (")[0]

    found = [(*named(*path[0]), *named(*path[-1]), is_dashed) for path, is_dashed in arrows]
    assert found == [(c[0].replace("series", "Series"), c[2], c[4], c[6], c[8] > 0) for c in PLANT]
    assert [path[0][0] > path[-1][0] for path, _ in arrows] == [c[2] == "speed" for c in PLANT]
    assert {"speed (rad/s)", "delayed 60 s", "delayed 900 s", NAMES[0]} <= {text for text, _ in words}


def test_in_a_crowded_diagram_no_box_word_or_arrow_lies_on_another_box():
    boxes, words, arrows = drawn(wired(awkward_days(), crowd(NAMES[2] * 9, 30), VARIABLES).figure("wiring"))
    assert len(arrows) == 30 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    for _, place in words:
        assert any(box.contains(*place.min) and box.contains(*place.max) for box in boxes)
    along = np.vstack([np.linspace(path[:-3:3], path[3::3], 20).reshape(-1, 2) for path, _ in arrows])
    assert not any(box.padded(-1).count_contains(along) for box in boxes)


def test_variables_of_one_component_and_unit_share_a_chart_at_their_own_scale():
    results = wired(awkward_days(), PLANT, VARIABLES)
    figure = results.figure("components", date="2024-10-27")
    panel, engine, other = figure.axes
    assert curves(engine) == {"P": list(100 * RAMP[96:]), "P_loss": list(RAMP[96:])}
    assert (panel.get_ylabel(), *panel.get_ylim()) == (
        "MW",
        *[pytest.approx(y, abs=1e-4) for y in (8e-4, 22e-4)],
    )
    band = engine.collections[0].get_paths()[0].get_extents()
    assert band.extents == pytest.approx([96, 0.9 * 9600, 196, 1.1 * 19500])
    assert curves(other)[NAMES[2]] == pytest.approx([96, 97, 98, 99] + [np.nan] * 96, nan_ok=True)
    assert not any(text.get_parse_math() for text in texts(figure))


def test_the_axis_of_a_tiny_variable_does_not_read_as_zeros():
    figure = wired(awkward_days(), [], {("probe", "q", "C"): 1e-12 * RAMP}).figure("components")
    assert {"0", "1e-10", "2e-10"} <= {label.get_text() for label in figure.axes[0].get_yticklabels()}


def test_hundreds_of_connections_are_a_table_and_a_stopped_run_has_it_too(tmp_path):
    houses = {("houses", f"H{k}.P", "W"): RAMP[:3] + k for k in range(30)}
    results = wired(awkward_days(), crowd(NAMES[0], 200), houses)
    stopped = {"complete": False, "stopped": {"cause": "an error", "steps": 3}}
    report = testbed.report(replace(results, summary=results.summary | stopped))
    page = Words(report.save(tmp_path))
    assert "200 connections are too many for a diagram" in page.text and "b" not in page.tags
    assert [NAMES[0], "state", NAMES[0], "last_state", "delayed 900 s"] in page.rows
    assert report.figures == ["overview", "components"]
    assert curves(report.figure("components", component="houses", part=2).axes[0])["H29.P"][:3] == [
        29,
        30,
        31,
    ]


def test_the_command_exports_the_diagram_of_a_stored_run(tmp_path, monkeypatch):
    assert "wiring" not in testbed.report(awkward_days()).figures
    wired(awkward_days(), PLANT, VARIABLES).save(tmp_path, report=False)
    monkeypatch.setattr(testbed.Report, "figures", ["wiring"])
    CliRunner().invoke(main, ["report", str(tmp_path), "--figures", str(tmp_path), "--format", "svg"])
    assert "speed (rad/s)" in (tmp_path / "wiring.svg").read_text(encoding="utf-8")


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_the_page_fits_a_laptop_and_a_phone_and_reads_out_merged_steps(visit, tmp_path, monkeypatch):  # noqa: F811
    """The last hour has the steps 192 to 195, so their mean is 193.5, and their band 172.8 to 214.5."""
    monkeypatch.setattr(run_recorded, "_MOST_VALUES", 200)
    testbed.report(wired(awkward_days(), crowd(NAMES[3], 30), VARIABLES)).save(tmp_path)
    page = visit(tmp_path)
    assert "merges the steps of each hour" in page.locator("#components").inner_text()
    picture = page.locator("#components .chart > svg").first
    picture.hover(position={"x": picture.bounding_box()["width"] - 8, "y": 100})
    assert page.locator("#components .tip > *").all_text_contents() == [
        "Mean of 4 steps from 27 Oct 23:00, in MW",
        "P[MW]: 0.001935 (0.001728 to 0.002145)",
    ]
    assert page.locator("#wiring .wire").count() == 30 and page.evaluate(FAULTS) == []
    page.set_viewport_size({"width": 360, "height": 700})
    page.locator("#wiring svg[width='326']").wait_for(state="attached")
    assert page.locator("#wiring .wire").count() == 30 and page.evaluate(FAULTS) == []
    assert page.locator("b, img").count() == 0
