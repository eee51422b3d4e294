"""What a run's page shows first, what it folds away, and what it leaves out."""

import numpy as np
import pytest

import testbed
from testbed.charts import styles
from testbed.charts.model import Line, Plate, Plot
from testbed.reports.pruning import Pruner
from testbed.reports.run_data import RunData
from testbed.reports.verdict import verdict
from tests.cases import tiny, two_buses
from tests.shown import Words, awkward_days, controlled_day, curves
from tests.testbed.reports.test_browser import BROWSER, browser, visit  # noqa: F401


def test_reserve_behind_a_congested_line_is_not_deliverable(tmp_path):
    """At 100 of its 200 kW the generator has 100 kW each way, but the line has room for only 20 kW more."""
    market = {"reserve_up_price": 0.01, "reserve_down_price": 0.01}
    results = testbed.plan(tiny(tmp_path, two_buses(120), market))
    _, card, _ = verdict(RunData(results)).cards
    assert (card.answer, card.tone) == ("40 % of it is not deliverable", "mixed")
    assert card.table.rows == [["Up", "100", "100", "20"], ["Down", "100", "100", "100"]]
    up = curves(results.figure("reserve").axes[0])
    assert [up[name][0] for name in ("Committed", "Available", "Deliverable")] == pytest.approx(
        [100, 100, 20], abs=0.2
    )


def test_without_a_reserve_market_the_page_has_no_verdict_and_no_chart_of_it(tmp_path):
    report = testbed.report(controlled_day())
    path = report.save(tmp_path)
    assert "Was the reserve there?" not in Words(path).text and "reserve missing" not in Words(path).text
    assert 'p reserve"' not in path.read_text(encoding="utf-8")  # no chart's title
    assert "reserve" in report.figures


def test_flat_and_repeated_charts_are_left_out():
    timeline = RunData(awkward_days()).timeline
    ramp = np.arange(196.0)

    def plot(title, *rows):
        return Plot(title, "kW", timeline, [Line("", row, styles.PLAIN) for row in rows])

    first = Plate.of("first", "", "", plot("Export", ramp, -ramp))
    charts = plot("Export", ramp), plot("Export", 2 * ramp), plot("Load", 7 + 1e-6 * ramp)
    pruner = Pruner({"first": first, "second": Plate.of("second", "", "", *charts)})
    pruner.whole("first")
    [second] = pruner.pruned("second", "absent")
    assert second.views[0].charts == [charts[1]]
    assert second.caption == "Constant, and so not drawn: Load (7.0 kW)."


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_the_first_screen_and_the_folds(visit, tmp_path):  # noqa: F811
    testbed.report(awkward_days()).save(tmp_path)
    page = visit(tmp_path, unfolded=False)
    for shown in ".cards", "#map .sheet", "#outcome .charts":
        box = page.locator(shown).bounding_box()
        assert box["y"] + box["height"] <= 800, shown
    page.locator(".notes a").last.click()
    assert page.locator("#map output").text_content().startswith("27 Oct")

    assert not page.locator("details[open], #bill .chart, #inputs .chart, #errors .chart").count()
    page.get_by_role("link", name="Bill").click()
    page.get_by_text("The inputs", exact=True).click()
    page.evaluate("location.hash = '#errors'")
    width = page.locator("#reserve .chart > svg").first.get_attribute("width")
    for name in "bill", "inputs", "errors":
        assert page.locator(f"#{name} .chart > svg").first.get_attribute("width") == width
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert not page.locator("details:not([open]), figure:not(:has(svg))").count()
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert page.locator("details[open]").count() == 3
