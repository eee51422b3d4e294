"""The classroom page in headless Chromium. It must stay silent, and ask no one but its server."""

import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import testbed
from testbed.cli import main
from testbed.reports.run_data import RunData
from testbed.reports.verdict import verdict
from tests.cases import actual, column
from tests.classroom import live, small_feeder
from tests.testbed.reports.test_browser import BROWSER, FAULTS, browser  # noqa: F401

pytestmark = pytest.mark.skipif(BROWSER is None, reason="the browser tests need Chromium")
LAYOUT_FAULTS = Path(__file__).with_name("layout_faults.js").read_text()


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with live(small_feeder(tmp_path_factory.mktemp("feeder")), tmp_path_factory.mktemp("saved")) as client:
        yield client


@pytest.fixture
def page(browser, client):  # noqa: F811
    context, noise = browser.new_context(viewport={"width": 1280, "height": 720}), []
    context.set_default_timeout(60_000)
    context.on("console", lambda message: noise.append(message.text))
    context.on("weberror", lambda error: noise.append(str(error.error)))
    context.on("request", lambda request: request.url.startswith(client.address) or noise.append(request.url))
    page = context.new_page()
    page.goto(client.address)
    yield page
    context.close()
    assert noise == []


def answers(page):
    """Once there is a result."""
    page.wait_for_selector("#verdict .answer")
    return page.locator("#verdict .answer").all_inner_texts()


def test_a_lecturer_changes_the_policy_adds_a_trip_compares_and_saves(page):
    first = answers(page)
    page.select_option("#policy", "replan")
    replanned = answers(page)
    assert replanned != first
    page.click("#pin")
    page.get_by_label("Time", exact=True).fill("72")
    page.get_by_label("Add at the playhead: Trip").select_option(label="A gen")
    tripped = answers(page)
    assert tripped != replanned
    assert page.locator("#verdict .pinned").all_inner_texts() == [f"Pinned: {each}" for each in replanned]
    assert page.inner_text("#pinned") == "Pinned: no added event"
    assert "Pinned" in page.inner_text(".panel .key") and "Tripped: A gen" in page.inner_text("#story")
    for width, height in (1920, 1080), (1280, 720):
        page.set_viewport_size({"width": width, "height": height})
        page.wait_for_function(
            "zoom => document.getElementById('screen').style.zoom.startsWith(zoom)", arg=f"{width / 960:.2g}"
        )
        assert page.evaluate(FAULTS) + page.evaluate(LAYOUT_FAULTS) == []

    page.click("#save")
    _, *arguments = shlex.split(page.inner_text("dialog code"))
    assert CliRunner().invoke(main, [*arguments, "--no-report"]).exit_code == 0
    results = testbed.open_results(arguments[arguments.index("--out") + 1])
    assert results.summary["policy"] == "replan"
    assert (actual(results, "gen") == 0).nonzero()[0].tolist() == list(range(72, 80))
    assert verdict(RunData(results)).cards[0].answer == tripped[0]
    assert f"{abs(results.summary['actual']['cost_eur']):.2f} EUR" in page.inner_text("#verdict")
    on_screen = page.evaluate("stage.keep().curves.export[0]")
    assert on_screen == pytest.approx(column(results.grid, "p_kw", stage="actual"), abs=0.051)


def test_rapid_changes_show_only_the_last_ones_result(page, client):
    answers(page)
    page.evaluate(
        """() => {
          window.seen = [];
          const note = () => seen.push([byId("seed").value, byId("verdict").textContent]);
          new MutationObserver(note).observe(byId("verdict"), { childList: true });
        }"""
    )
    for seed in "11", "12", "13":
        page.fill("#seed", seed)
        page.press("#seed", "Enter")
        page.wait_for_timeout(60)
    shown = answers(page)
    assert shown == [card["answer"] for card in client.result(seed=13)["view"]["cards"]]
    for seed, text in page.evaluate("seen"):
        assert all(card["answer"] in text for card in client.result(seed=int(seed))["view"]["cards"])


def test_an_infeasible_setting_shows_its_cause_and_the_page_goes_on(page):
    """The generator's least 90 kW, less a load of 20, do not fit through 45 kW."""
    first = answers(page)
    page.fill("#rating_percent", "30")
    page.wait_for_selector("#status.bad")
    assert "No day-ahead plan" in page.inner_text("#status") and "line feeder" in page.inner_text("#status")
    assert not page.is_visible("#verdict")
    page.click("#back")
    assert answers(page) == first and page.input_value("#rating_percent") == "100"


def test_a_run_can_be_cancelled(page):
    first = answers(page)
    page.evaluate("want({ ...wanted, policy: 'mpc', replan_every_min: 15 })")
    page.get_by_role("button", name="Cancel").click()
    assert answers(page) == first and page.input_value("#policy") == "open_loop"
