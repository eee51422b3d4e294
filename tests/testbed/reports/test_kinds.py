"""The figures that sort units by kind: the stacked dispatch, the roles, and the colours that all share."""

from dataclasses import replace

import numpy as np
import pytest

import testbed
from testbed.charts.model import Plate
from testbed.charts.roles import Party
from testbed.charts.roles_sheet import draw_up_roles
from testbed.reports import run_plots, unit_kinds
from testbed.reports.page import Page, Section, render
from testbed.reports.run_data import RunData
from testbed.reports.run_dispatch import dispatch
from testbed.reports.run_roles import roles
from testbed.reports.run_units import schedule
from tests.cases import GENERATOR, column, load, microgrid, solar, tiny
from tests.shown import NAMES, awkward_days, curves, texts
from tests.testbed.reports.test_browser import BROWSER, FAULTS, browser, visit  # noqa: F401


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """Each generator makes 100 kW, on a line without losses to speak of."""
    generators = [GENERATOR | {"name": name} for name in "gh"]
    sites = [
        microgrid("A", generators=generators, renewables=[solar(40)], load=load(30)),
        microgrid("B", load=load(25)),
    ]
    turbine = {"name": "T", "bus": "site", "kind": "wind", "rated_kw": 20, "forecast_kw": 15}
    keys = {"microgrids": sites, "renewables": [turbine], "loads": [{"name": "L", "bus": "site", **load(5)}]}
    return testbed.plan(tiny(tmp_path_factory.mktemp("alone"), control={"policy": "selfish"}, **keys))


def at_midnight(figure):
    return {label: values[0] for label, values in curves(figure.axes[0]).items()}


def test_the_stack_has_each_kind_and_adds_up_to_the_export(alone):
    figure = alone.figure("dispatch")
    kinds = {"PV": 40, "Wind": 15, "Load": -60, "Generator": 200, "Network losses": 0}
    assert at_midnight(figure) == pytest.approx(kinds | {"Export to the main grid": 195}, abs=0.1)
    low, high = figure.axes[0].dataLim.intervaly
    assert (low, high) == pytest.approx((-60, 255), abs=0.1)
    own = at_midnight(alone.figure("dispatch", microgrid="A"))
    assert own == pytest.approx({"PV": 40, "Load": -30, "Generator": 200, "Its output": 210}, abs=0.1)


def test_a_microgrid_that_keeps_its_units_to_itself_counts_as_a_whole(alone):
    served = replace(alone, units=alone.units[alone.units.microgrid == "B"])
    shown = at_midnight(served.figure("dispatch"))
    assert (shown["Units known to their owner alone"], shown["Load"]) == pytest.approx((210, -30), abs=0.1)
    assert "Not disclosed" in {text.get_text() for text in texts(served.figure("roles"))}


def test_a_simulated_day_stacks_reality_with_the_losses_of_its_lines():
    results = awkward_days()
    whole, *sites = (view.charts[0] for view in dispatch(RunData(results)).views)
    for plot in whole, *sites:
        assert sum(area.above + area.below for area in plot.areas) == pytest.approx(plot.lines[0].y, abs=1e-4)
    areas = {area.label: area for area in whole.areas}
    battery_kw = column(results.units, "p_kw", stage="actual", unit=NAMES[3])
    assert areas["Battery"].below == pytest.approx(np.minimum(battery_kw, 0))
    current_a = column(results.branches, "current_a", stage="actual").reshape(196, -1)
    assert areas["Network losses"].below == pytest.approx(-3 * 3 * (current_a**2).sum(axis=1) / 1e3, abs=1e-3)


def test_a_kind_has_one_colour_and_its_units_still_differ(alone):
    run = RunData(alone)
    stack = {area.label: area.color for area in dispatch(run).views[0].charts[0].areas}
    units = {line.label: line.style for line in schedule(run).views[0].charts[1].lines}
    totals = {line.label: (line.style.color, line.y[0]) for line in run_plots.day_ahead_totals(run)}
    assert (units["g"].color, units["load"].color) == (stack["Generator"], stack["Load"])
    assert units["g"].color != units["h"].color and units["g"].dash != units["h"].dash
    assert totals == {
        "All load": (stack["Load"], 60),
        "PV output": (stack["PV"], 40),
        "Wind output": (stack["Wind"], 15),
    }
    assert set(roles(run).views[0].charts[0].microgrids[0].kinds) <= set(stack.items())
    assert len({unit_kinds.COLORS[kind] for kind in unit_kinds.NAMES}) == len(unit_kinds.NAMES)


def test_microgrids_that_trade_alone_have_no_supervisor(alone):
    words = {text.get_text() for text in texts(alone.figure("roles"))}
    assert {"Market", "A", "B", "Others", "Wind", "Each trades its own energy"} <= words
    assert not any("AGS" in text for text in words)
    assert "Aggregator supervisor (AGS)" in {t.get_text() for t in texts(awkward_days().figure("roles"))}


@pytest.mark.parametrize(
    ("count", "room", "last"), [(1, 1140, "0"), (1000, 1140, "993 more"), (9, 326, "8 more")]
)
def test_the_roles_stay_low_and_within_their_room(count, room, last):
    kinds = [(unit_kinds.NAMES[kind], "#000000") for kind in ("solar", "wind", "other", "load", "battery")]
    chart = roles(RunData(awkward_days())).views[0].charts[0]
    sheet = draw_up_roles(replace(chart, microgrids=[Party(str(k), kinds) for k in range(count)]), room)
    assert sheet.height < 300 and all(0 <= frame.x <= room - frame.width for frame in sheet.frames)
    assert [text.text for text in sheet.texts if text.tone == "name"][-2:] == [last, "Others"]


@pytest.mark.skipif(BROWSER is None, reason="it needs Chromium")
def test_the_page_draws_the_stack_the_roles_and_the_flows(visit, tmp_path):  # noqa: F811
    results = awkward_days()
    run = RunData(results)
    plates = [roles(run), dispatch(run), Plate.of("map", "", "", run.map)]
    text = render(Page("", "", [Section("All", "All", plates)], "results", ""), "")
    (tmp_path / "report.html").write_text(text, encoding="utf-8")
    page = visit(tmp_path, width=360)
    assert page.evaluate(FAULTS) == [] and page.locator("b, i, img").count() == 0
    page.locator("#dispatch .chart > svg").hover(position={"x": 1, "y": 100})
    shown = dict(entry.split(": ") for entry in page.locator("#dispatch .tip div").all_text_contents())
    assert shown["Load"] == "-55.0" and page.locator("#dispatch .area").count() >= 5

    page.locator("#map").get_by_role("button", name="Reality").click()
    page.get_by_role("slider", name="Time").fill("8")
    at = {"stage": "actual", "time": results.prices.time[8]}
    export_kw = column(results.grid, "p_kw", **at)[0]
    assert page.locator("#map .exchange").text_content() == f"Export {export_kw:.0f} kW"
    arrows = page.locator("#map .arrow[visibility=visible]")
    assert arrows.count() == 3
    grid, site = (
        np.array([page.locator("#map .bus").nth(k).bounding_box()[c] for c in "xy"]) for k in (0, 1)
    )
    along = np.array(arrows.first.evaluate("arrow => [arrow.getCTM().a, arrow.getCTM().b]"))
    assert along @ (grid - site) > 0.9 * np.hypot(*along) * np.hypot(*(grid - site))
    page.locator("#map path[stroke=transparent]").first.dispatch_event("pointerdown")
    assert f"{export_kw:.1f} kW from bus site to grid" in page.locator(".picked").inner_text()
