from dataclasses import replace

import pytest
from click.testing import CliRunner

import testbed
from testbed.cli import main
from testbed.reproduction import api, cases
from tests.paths import DOCS
from tests.shown import Words, curves


@pytest.mark.slow
def test_the_larger_aggregations_are_the_papers():
    first, second = (
        {name: testbed.load(case.scenario, overrides=changes).spec for name, changes in case.plans()}
        for case in cases.CASES
    )
    assert [len(first[f"{n}-printed"].microgrids) for n in (4, 8, 12)] == [4, 8, 12]
    assert [first[f"{n}-printed"].control.phase1.paper_step_size for n in (4, 8, 12)] == [
        1e-5,
        0.95e-5,
        0.7e-5,
    ]
    twelve = first["12-sharing"]
    assert (twelve.market.min_reserve_up_kw, first["8-central"].market.min_reserve_down_kw) == (300, 200)
    assert [b.soc_initial_percent for m in twelve.microgrids for b in m.batteries] == [50] * 3 + [80] * 3 + [
        30
    ] * 3
    assert twelve.microgrids[8].generators == twelve.microgrids[0].generators
    assert len({microgrid.name for microgrid in second["16-sharing"].microgrids}) == 16


@pytest.mark.slow
def test_the_command_gives_every_figure_and_claim(tmp_path, monkeypatch):
    """Without the larger aggregations, and with the printed algorithm cut short."""
    monkeypatch.setattr(api, "CASES", [replace(case, sizes=case.sizes[:1]) for case in cases.CASES])
    monkeypatch.setattr(cases, "PRINTED_ROUNDS", 3)
    made, paper = [], testbed.paper
    monkeypatch.setattr(api, "paper", lambda **options: made.append(paper(**options)) or made[0])
    result = CliRunner().invoke(
        main, ["paper", "--out", str(tmp_path), "--format", "svg"], catch_exceptions=False
    )
    assert result.exit_code == 0 and "reconstructed" in result.stdout and "Warning" not in result.stderr
    assert sorted(path.name for path in (tmp_path / "figures").iterdir()) == [
        f"figure-{n:02}.svg" for n in range(3, 14)
    ]
    [report], page = made, Words(tmp_path / "report.html")
    assert page.row("Algorithm 1 reaches")[0] == "no" and "has not settled after 3 rounds" in page.text
    # The reference answers of the two cases.
    assert (
        "35 of 35 importing, 45 of 45 exporting and 16 of 16 balanced"
        in page.row("The internal energy price")[1]
    )
    assert "10 steps (12:15 to 12:45 and 19:30 to 21:30)" in page.row("The internal price of up")[1]
    assert page.row("Raising the tap")[0] == "yes" and "raised in 10 steps, up to +4" in page.text
    assert page.row("A small cut")[1].startswith("MG1, MG2 and MG3 are cut by at most 27.0 kW")
    for name, limit_a in ("figure-06", 170), ("figure-11", 160):
        current = curves(report.figure(name).axes[2])
        assert max(current["Without"]) > 1.05 * limit_a
        assert max(current["With current limits"]) == pytest.approx(limit_a, abs=0.17)
    gap = curves(report.figure("figure-13").axes[1])["8 microgrids"]
    assert gap[0] > 0.1 and gap[-1] < 1e-4 * 122.6451
    assert testbed.open_results(tmp_path / "plans/ieee37-8-central").summary["phase1"][
        "cost_eur"
    ] == pytest.approx(-122.6451, abs=1e-4)
    manual = (DOCS / "how-to/reproduce-the-paper.md").read_text(encoding="utf-8")
    assert all(claim in manual for claim in report.table.claim)
