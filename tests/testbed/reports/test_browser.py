"""The pages in headless Chromium. Each must also stay silent and ask the network for nothing."""

import json
import os
import re
import shutil

import pandas as pd
import pytest

import testbed
from tests import cases
from tests.shown import BUS, LINE, NAMES, awkward_days, controlled_day, curves
from tests.studied import stored_study

CANDIDATES = os.environ.get("TESTBED_BROWSER", ""), "chromium", "chromium-browser", "google-chrome"
BROWSER = next(filter(None, map(shutil.which, CANDIDATES)), None)
pytestmark = pytest.mark.skipif(
    BROWSER is None, reason="the browser tests need Chromium, on the PATH or in TESTBED_BROWSER"
)
STAGES = {"Phase 1": "phase1", "Final plan": "phase3", "Reality": "actual"}
# Texts in one picture that overlap or stick out of it, and whatever is wider than the window.
FAULTS = """() => {
  const box = (node) => node.getBoundingClientRect();
  const found = document.documentElement.scrollWidth > innerWidth ? ["the page scrolls sideways"] : [];
  for (const picture of document.querySelectorAll("svg")) {
    const all = box(picture);
    const texts = [...picture.querySelectorAll("text")].map((t) => [t.textContent, box(t)]);
    texts.forEach(([text, a], k) => {
      const out = Math.max(all.left - a.left, a.right - all.right, all.top - a.top, a.bottom - all.bottom);
      if (out > 2) found.push(`${text} is clipped`);
      for (const [other, b] of texts.slice(0, k)) {
        const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
        const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
        if (across > 1 && down > 4) found.push(`${text} on ${other}`);
      }
    });
    if (/NaN|Infinity/.test(picture.innerHTML)) found.push("a place is not a number");
  }
  return found;
}"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield (browser := playwright.chromium.launch(executable_path=BROWSER))
        browser.close()


@pytest.fixture
def visit(browser):
    context, noise, opened = browser.new_context(offline=True), [], set()
    context.set_default_timeout(20_000)
    context.on("console", lambda message: noise.append(message.text))
    context.on("weberror", lambda error: noise.append(str(error.error)))
    context.on("dialog", lambda dialog: noise.append(dialog.message) or dialog.dismiss())
    context.on("request", lambda request: request.url in opened or noise.append(request.url))

    def open_page(folder, width=1280, unfolded=True):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        opened.add(address := (folder / "report.html").as_uri())
        page.goto(address)
        if unfolded:
            page.evaluate("document.querySelectorAll('nav a').forEach((link) => reveal(link.hash))")
        return page

    yield open_page
    context.close()
    assert noise == []


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    awkward_days().save(folder := tmp_path_factory.mktemp("run"))
    return folder


def looks(page):
    shapes = page.locator("#map .link, #map .bus")
    return shapes.evaluate_all("all => all.map(s => s.getAttribute(s.matches('.bus') ? 'fill' : 'stroke'))")


def test_the_slider_and_the_switch_move_the_map(visit, folder):
    page, grid = visit(folder), pd.read_csv(folder / "grid.csv")
    seen = {}
    for label, stage in STAGES.items():
        page.locator("#map").get_by_role("button", name=label).click()
        assert page.locator("#map [aria-pressed=true]").all_text_contents() == [label]
        for step, time in {0: "26 Oct 00:00", 40: "26 Oct 10:00", 108: "27 Oct 02:00+01:00"}.items():
            page.get_by_role("slider", name="Time").fill(str(step))
            row = grid[grid.stage == stage].iloc[step]
            assert page.locator("#map output").text_content() == f"{time} local time"
            loading, voltages, export, tap = page.locator("#map .side dd").all_text_contents()
            assert float(loading.split()[0]) == pytest.approx(row.max_loading_percent, abs=0.051)
            assert [float(v) for v in voltages.split()[::2]] == pytest.approx(
                [row.v_min_pu, row.v_max_pu], abs=6e-4
            )
            assert (float(export.split()[0]), int(tap)) == (pytest.approx(abs(row.p_kw), abs=0.051), row.tap)
            broken = row.max_loading_percent > 100.1
            assert page.locator("#map .state").text_content() == (
                "1 branch overloaded" if broken else "All limits hold"
            )
            seen[stage, step] = looks(page)
            assert (seen[stage, step][1] == "#D55E00") == broken  # the line to the sunny microgrid
    assert [seen[stage, 40][1] == "#D55E00" for stage in STAGES.values()] == [True, False, True]
    assert all(seen[stage, 0] != seen[stage, 40] for stage in STAGES.values())


def test_play_runs_to_the_end_and_can_be_paused(visit, folder):
    page = visit(folder)
    page.clock.install(time=0)
    page.clock.pause_at(10)
    slider, button = page.get_by_role("slider", name="Time"), page.locator("#map .play")
    slider.fill("180")
    button.click()
    page.clock.run_for(1000)
    button.click()
    assert 180 < (paused := int(slider.input_value())) < 195
    page.clock.run_for(1000)
    assert int(slider.input_value()) == paused
    button.click()
    page.clock.run_for(5000)
    assert (page.locator("#map output").text_content(), button.text_content()) == (
        "27 Oct 23:45 local time",
        "Play",
    )


def test_the_figures_on_the_page_are_those_of_summary_json(visit, folder):
    page, summary = visit(folder), json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    rows = page.locator("tr").evaluate_all("rows => rows.map(row => [...row.cells].map(c => c.innerText))")
    shown = {row[0].partition(":")[0]: row[1:] for row in reversed(rows)}
    keys = {
        "Cost (negative is profit), EUR": "cost_eur",
        "Total": "cost_eur",
        "Highest loading, %": "max_loading_percent",
        "Steps beyond a network limit": "violation_steps",
        "Lowest voltage, pu": "v_min_pu",
        "Highest voltage, pu": "v_max_pu",
        "Imbalance, kWh": "imbalance_kwh",
        "Committed reserve missing, kW·h": "reserve_shortfall_kwh",
        "Minimum reserve missing, kW·h": "below_min_reserve_kwh",
        "Renewables curtailed, kWh": "curtailed_kwh",
    }
    for column, outcome in enumerate([summary["planned"], summary["actual"]]):
        expected = {label: outcome[key] for label, key in keys.items()}
        bill = {item.replace("_", " ").capitalize(): eur for item, eur in outcome["bill_eur"].items()}
        unused = (
            "Shedding",
            "Activation",
            "Tap",
            "Charging missing",
            "Discomfort",
            "Co2 generators",
            "Co2 import",
        )
        assert not any(bill.pop(label) for label in unused)
        expected |= bill
        for label, value in expected.items():
            text = shown[label][column]
            assert float(text) == round(value, len(text.partition(".")[2])), label
    planned, actual = summary["planned"], summary["actual"]
    limits, reserve, cost = page.locator(".card").all_inner_texts()
    assert f"broken in {actual['violation_steps']} of 196 steps" in limits
    assert f"{actual['max_loading_percent']:.1f} %" in limits
    assert "Committed" in reserve
    assert re.findall(r"a cost of (\S+)", cost) == [f"{each['cost_eur']:.2f}" for each in (planned, actual)]
    assert f"after {summary['phase1']['rounds']} rounds" in page.locator("main").inner_text()
    page.get_by_text("Show the worst step on the map").click()
    assert (
        page.locator("#map .side dd")
        .first.text_content()
        .startswith(f"{actual['max_loading_percent']:.1f} %")
    )


@pytest.mark.slow
def test_each_chart_reads_as_the_figure_that_its_call_gives(visit, folder):
    page, results = visit(folder), testbed.open_results(folder)
    page.get_by_label("Charts show").select_option("2024-10-27")
    page.get_by_role("slider", name="Round").fill("0")
    page.get_by_role("slider", name="Re-plan").fill("0")
    page.locator("#units select").select_option(index=0)
    calls = page.locator(".call code").all_text_contents()
    assert 'results.figure("negotiation", date="2024-10-27", round=1)' in calls
    assert len(calls) == page.locator("figure").count()
    compared = 0
    for call in calls:
        name, figure = call.split('"')[1], eval(call, {"results": results})
        if name in ("map", "bill", "roles", "dispatch"):
            continue
        chart = page.locator(f"#{name} .chart", has_text="Local time").first
        picture = chart.locator("> svg")
        picture.hover(position={"x": 0.56 * picture.bounding_box()["width"], "y": 100})
        time, *entries = page.locator(f"#{name} .tip > *").all_text_contents()
        hour, minute = re.match(r"27 Oct (\d+):(\d+)", time).groups()
        title = chart.locator("h4").text_content()
        axes = next(each for each in figure.axes if " ".join(each.get_title("left").split()) == title)
        from_the_end = 4 * int(hour) + int(minute) // 15 - 96
        for label, _, value in (entry.rpartition(": ") for entry in entries):
            assert float(value) == pytest.approx(curves(axes)[label][from_the_end], abs=0.051, rel=1e-3)
            compared += 1
    assert compared > 20


def test_the_map_shows_nodal_prices(visit, tmp_path):
    results = controlled_day()
    results.save(tmp_path)
    page = visit(tmp_path)
    page.get_by_role("slider", name="Time").fill("0")
    page.locator("#map").get_by_role("button", name="Price").click()
    connection, no_member, congested, _ = looks(page)[-4:]
    red, green, _ = map(int, re.findall(r"\d+", congested))
    assert (connection, no_member) == ("rgb(255,255,255)", "#C8C8C8") and red < green < 150
    page.locator("#map .bus").nth(2).hover()
    assert f"{results.nodal_prices.energy_price[0]:.4f} EUR/kWh" in page.locator(".picked").inner_text()
    assert page.locator("#map .call code").text_content().endswith('color="price")')


def test_names_show_as_typed(visit, folder):
    page = visit(folder)
    assert page.title().startswith(NAMES[2]) and page.locator("header p").inner_text() == NAMES[3]
    assert page.locator("b, i, img").count() == 0
    assert page.locator("#units option").all_text_contents() == NAMES[:2]
    assert NAMES[3] in page.locator("#units .key span span").all_inner_texts()
    assert page.locator("#bill .name").all_inner_texts()[-2:] == NAMES[:2]
    assert {*NAMES[:2], BUS} <= set(page.locator("#map .sheet text").all_text_contents())
    assert page.locator("#map .side dd").first.inner_text().endswith(f"line {LINE}")
    page.locator("#map .bus").nth(2).hover()
    assert re.match(
        rf"Bus {re.escape(BUS)}: .*\n{re.escape(NAMES[0])} delivers", page.locator(".picked").inner_text()
    )


@pytest.mark.parametrize("kind", ["run", "ieee37", "study", "comparison", "control"])
def test_nothing_overlaps_or_is_clipped_on_a_laptop_or_a_phone(visit, folder, tmp_path, kind):
    if kind == "ieee37":
        cases.bundled_plan("ieee37").save(tmp_path)
    elif kind == "control":
        controlled_day().save(tmp_path)
    elif kind == "study":
        stored_study(tmp_path)
    elif kind == "comparison":
        testbed.compare(folder, cases.bundled_plan("ieee37"), labels=NAMES[:2]).save(tmp_path)
    page = visit(folder if kind == "run" else tmp_path)
    assert page.locator(".chart").count() > 10
    assert page.evaluate(FAULTS) == []
    page.set_viewport_size({"width": 360, "height": 700})
    page.locator(".charts .chart > svg[width='328']").first.wait_for(state="attached")
    assert page.evaluate(FAULTS) == []
