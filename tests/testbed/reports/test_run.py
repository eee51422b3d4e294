"""A run's page and figures, without a browser."""

import io
import warnings
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import testbed
from testbed.cli import main
from tests import cases
from tests.cases import GENERATOR, column, load, microgrid, solar, tiny, two_buses, window
from tests.shown import BUS, NAMES, Words, awkward_days, curves, texts


def call(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def page_of(results, folder):
    return Words(testbed.report(results).save(folder / "page"))


def test_the_verdict_on_a_day_that_went_as_planned(tmp_path):
    """100 kW all day earn 240 EUR, and burn 96 (0.001 * 25^2 + 0.05 * 25 + 0.1) = 189.60 EUR of fuel."""
    results = testbed.run(tiny(tmp_path, market={"min_reserve_up_kw": 50}), policy="open_loop")
    text = page_of(results, tmp_path).text
    for said in (
        "Yes, in all 96 steps",
        "The highest loading is 10.0 %, on line feeder",
        "As planned",
        "The minimum holds in all 96 steps.",
        "The plan was a profit of 50.40 EUR, and the outcome a profit of 50.40 EUR.",
        "No constraint was relaxed",
    ):
        assert said in text
    order = [
        "The verdict",
        "The inputs",
        "Phase 1: ",
        "Phase 2: ",
        "Phase 3: ",
        "The policy is open_loop",
        "The bill",
    ]
    assert sorted(order, key=text.index) == order
    with pytest.raises(testbed.InputError, match=r"no figure 'replans'\. They have: overview, "):
        results.figure("replans")


def test_the_verdict_on_a_day_that_went_wrong(tmp_path):
    """For an hour each, 30 kW more PV overloads the line, and 40 kW less misses the down reserve."""
    sun = solar(100, window(8, 12, 130, 100)[:40] + window(40, 44, 60, 100)[40:])
    market = {"min_reserve_down_kw": 70, "surplus_price": 0, "shortage_price": 0.5}
    scenario = tiny(tmp_path, two_buses(120), market, microgrids=[microgrid(renewables=[sun])])
    page = page_of(testbed.run(scenario, policy="open_loop"), tmp_path)
    for said in (
        "No: broken in 4 of 96 steps",
        "108.3 %, on line feeder at 02:00",
        "No: below the minimum in 4 of 96 steps",
        "In 4 steps the minimum is missed, by 10 kW on average.",
        "20.00 EUR worse than planned",
        "No price is put on the 4 steps beyond a limit.",
    ):
        assert said in page.text
    assert ["In reality", "Loaded above its limit", "line feeder", "02:00", "8.33 %", "1"] in page.rows


def test_a_step_without_a_power_flow_is_never_passed_as_good(tmp_path):
    outside = [{"name": "L", "bus": "site", **load(0, window(5, 6, 1e5))}]
    with pytest.warns(RuntimeWarning):
        results = testbed.run(tiny(tmp_path, two_buses(r_ohm=1), loads=outside), policy="open_loop")
    page = page_of(results, tmp_path)
    assert (
        "No: broken in 1 of 96 steps" in page.text and "Warning: the power flow had no solution" in page.text
    )
    assert page.row("Cost")[1] == page.row("Highest loading")[1] == "unknown"
    title = results.figure("map", stage="actual").axes[0].get_title("left")
    assert title == "Reality, 01:15 local time: the power flow has no solution"
    results.figure("bill").savefig(io.BytesIO(), dpi=20)


@pytest.mark.parametrize(
    ("control", "said"),
    [
        ({"policy": "selfish"}, "There is no negotiation"),
        ({"phase1": {"method": "central"}}, "one solver was given every microgrid's data"),
    ],
)
def test_a_plan_without_rounds_says_why(tmp_path, control, said):
    report = testbed.report(testbed.plan(tiny(tmp_path, control=control)))
    text = Words(report.save(tmp_path)).text
    assert (
        said in text
        and "The day itself was not simulated" in text
        and "Reality" not in text.split("Inputs")[1][:60]
    )
    assert {"negotiation", "replans", "reality"}.isdisjoint(report.figures)


def test_margins_are_named_where_they_move_the_plan(tmp_path):
    sites = [microgrid(generators=[GENERATOR], load=load(20))]
    keys = {"microgrids": sites, "forecast_error": {"load": {"std": 0.2}}, "control": {"policy": "robust"}}
    text = page_of(testbed.plan(tiny(tmp_path, two_buses(82), **keys)), tmp_path).text
    assert "breaks a limit in 0 of 96 steps" in text and "output moves by" in text
    assert "may move output for that, so that forecast errors break any one limit in no more than 5 %" in text


def test_each_round_has_the_cost_of_its_offers(tmp_path):
    """At the opening price of 0.11 the generator offers 120 kW, of which a load takes 30 kW."""
    loads = [{"name": "L", "bus": "site", **load(30)}]
    results = testbed.plan(tiny(tmp_path, market={"min_reserve_up_kw": 90}, loads=loads))
    first = results.rounds.iloc[0]
    assert first.cost_eur == pytest.approx(96 * (0.001 * 30**2 + 0.05 * 30 + 0.1) - 24 * 90 * 0.1, abs=0.01)
    assert first.below_min_reserve_kw == pytest.approx(10, abs=0.01)
    offers = results.round_prices.query("round == 1")[["export_kw", "reserve_up_kw", "reserve_down_kw"]]
    assert offers.to_numpy() == pytest.approx(np.tile([90, 80, 120], (96, 1)), abs=0.01)
    assert cases.bundled_plan("ieee13").rounds.cost_eur.iloc[-1] == pytest.approx(-93.7703, abs=1e-4)


def test_figures_show_the_tables():
    results = awkward_days()
    second = {
        name: getattr(results, name).query("time >= '2024-10-27T00:00+02:00'") for name in ("grid", "units")
    }
    export, *_ = results.figure("reality", date="2024-10-27").axes
    assert curves(export)["Reality"] == pytest.approx(column(second["grid"], "p_kw", stage="actual"))
    assert list(export.get_xticks()[:3]) == [96, 112, 124]  # 03:00 is four hours after midnight
    assert (export.get_xlabel(), export.get_ylabel()) == ("Local time (Europe/Rome), 27 Oct", "kW")
    up = curves(results.figure("reserve").axes[0])
    assert up["Minimum"] == [50] * 196
    assert up["Committed"] == pytest.approx(column(results.grid, "reserve_up_kw", stage="phase3"))
    charge = curves(results.figure("units", microgrid=NAMES[1], date="2024-10-27").axes[-1])
    assert charge[NAMES[3]][:-1] == pytest.approx(
        column(second["units"], "soc_percent", stage="actual", unit=NAMES[3])
    )
    prices = curves(results.figure("negotiation", round=1).axes[0])
    assert (prices["Buy"], prices["Internal"]) == ([0.12] * 96, pytest.approx([0.11] * 96))


def test_a_replan_shows_its_own_forecast():
    """The load in the microgrid was 5 kW above its forecast of 30 kW, and another of 20 kW is outside."""
    loads = curves(awkward_days().figure("replans", time="8:00").axes[0])
    assert (loads["Day ahead"], loads["Reality"]) == ([50] * 96, [55] * 96)
    assert loads["Re-plan"] == pytest.approx(50 + 5 * 0.95 ** np.arange(1, 65), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "choice", "message"),
    [
        ("negotiation", {"round": 999}, "has no round 999"),
        ("negotiation", {"rund": 1}, "takes no choice 'rund'. It takes: date, round."),
        ("units", {"microgrid": "nobody"}, "has no microgrid 'nobody'"),
        ("reality", {"date": "2024-10-28"}, "no date '2024-10-28'"),
        ("map", {"stage": "phase2"}, "no stage 'phase2'"),
        ("map", {"time": "12:07"}, "no step starts at '12:07'"),
        ("bill", {"date": "2024-10-27"}, "It takes none"),
    ],
)
def test_a_choice_that_does_not_exist_is_named(name, choice, message):
    with pytest.raises(testbed.InputError, match=message):
        awkward_days().figure(name, **choice)


def test_names_show_as_typed_in_every_figure():
    report, seen = testbed.report(awkward_days()), set()
    for name in report.figures:
        figure = report.figure(name)
        assert not any(text.get_parse_math() for text in texts(figure))
        seen |= {text.get_text() for text in texts(figure)}
        assert NAMES[2] in figure.get_suptitle()
        assert all(axes.get_ylabel() or axes.get_xlabel() for axes in figure.axes if axes.axison)
    assert {*NAMES[:2], NAMES[3], BUS} <= seen


def test_long_names_and_many_units_still_fit(tmp_path):
    long = "Stadtwerke Süd " * 8
    sites = [
        microgrid(f"{long}{k}", generators=[GENERATOR | {"name": f"{long}{n}"} for n in range(9)])
        for k in (1, 2)
    ]
    results = testbed.plan(tiny(tmp_path, two_buses(1e4), name=long * 2, microgrids=sites))
    assert curves(results.figure("schedule").axes[1])["The other 2 together"] == pytest.approx(
        [200] * 96, abs=0.1
    )
    for name in "schedule", "bill", "map":
        with warnings.catch_warnings(action="error"):  # as when the layout leaves no room
            (figure := results.figure(name)).draw_without_rendering()
        drawn, frame = figure.get_tightbbox(), figure.bbox_inches.padded(0.01)
        assert frame.contains(*drawn.min) and frame.contains(*drawn.max)


def test_the_command_builds_the_page_again_and_saves_the_charts(tmp_path, monkeypatch):
    awkward_days().save(tmp_path, report=False)
    assert "report.html" in call("report", tmp_path).stdout
    page = Words(tmp_path / "report.html")
    assert all(name in page.text for name in NAMES) and {"b", "i", "img"}.isdisjoint(page.tags)
    assert "http" not in (tmp_path / "report.html").read_text(encoding="utf-8").replace(
        "http://www.w3.org/2000/svg", ""
    ).replace("http-equiv", "")
    monkeypatch.setattr(testbed.Report, "figures", ["inputs"])
    for _ in range(2):  # its own figures are replaced
        result = call(
            "report", tmp_path, "--figures", tmp_path / "f", *(f"--format={f}" for f in ("png", "svg", "pdf"))
        )
        assert "3 figures are in" in result.stdout
    starts = [(tmp_path / f"f/inputs.{kind}").read_bytes()[:4] for kind in ("png", "svg", "pdf")]
    assert starts == [b"\x89PNG", b"<?xm", b"%PDF"]


def test_no_file_of_the_users_and_no_other_report_is_overwritten(tmp_path):
    results = awkward_days()
    results.save(tmp_path, report=False)
    for name in "report.html", "map.png":
        (tmp_path / name).write_text("mine")
    for refused in (
        lambda: testbed.report(tmp_path).save(tmp_path),
        lambda: results.save(tmp_path),
        lambda: testbed.report(results).save_figures(tmp_path),
    ):
        with pytest.raises(testbed.InputError, match=r"holds (report\.html|map\.png)"):
            refused()
    assert [path.read_text() for path in tmp_path.glob("*.[hp][tn]*")] == ["mine"] * 2
    (tmp_path / "report.html").unlink()
    with pytest.raises(testbed.InputError, match="holds a run or a study"):
        testbed.report(cases.bundled_plan("ieee13")).save(tmp_path)


def test_results_are_kept_though_the_report_fails(tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.reports.report.render", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        awkward_days().save(tmp_path)
    assert testbed.open_results(tmp_path).summary == awkward_days().summary


def test_a_report_is_not_drawn_from_an_edited_scenario(tmp_path):
    awkward_days().save(tmp_path, report=False)
    scenario = tmp_path / "resolved-scenario.yaml"
    scenario.write_text(
        scenario.read_text(encoding="utf-8").replace("max_percent: 2", "max_percent: 9"), encoding="utf-8"
    )
    result = call("report", tmp_path)
    assert result.exit_code == 2 and "resolved-scenario.yaml was changed" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["report", "nowhere"], "nowhere is not a folder"),
        (["report", "."], "holds no finished results"),
        (["compare", "."], "two or more"),
        (["paper", "--out", "file"], "file is not a folder"),
    ],
)
def test_bad_arguments_are_named(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    result = call(*arguments)
    assert result.exit_code == 2 and message in result.stderr
