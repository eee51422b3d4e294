"""Each notebook runs as a student gets it, and what its words say is so."""

import re

import nbformat
import pytest
from click.testing import CliRunner
from nbclient import NotebookClient

import testbed
from testbed.cli import main
from tests.cases import slow

SAID = {
    "lesson-prices": """
raised = plan.prices.time[plan.prices.internal_reserve_up_price > 0.00401].dt.hour
assert set(raised) == {12, 19, 20, 21}
swings = evening.reserve_up_kw.tail(6).to_numpy() - 200
assert (swings[1:] * swings[:-1] < 0).all() and abs(swings).min() > 30
assert abs(answer["without"].iloc[0] - 0.004) < 1e-9 and answer["without"].iloc[1] < 99
assert answer["without"].iloc[2] < answer["with the minimum"].iloc[2]
""",
    "lesson-network": """
assert table.loc["highest tap"].tolist() == [4, 0]
assert table.loc["highest loading in the end, %"].max() < 100.1
curtailed_kwh = table.loc["output curtailed, kWh"]
assert curtailed_kwh["with the tap"] < 0.01 < 50 < curtailed_kwh["without"]
assert (round(peak_a["phase1"]), round(peak_a["phase3"])) == (183, 182) and 3 < steps_needed < 4
behind = unlimited.injections.query("stage == 'phase1' and bus in ['611', '652', '684']")
worst = behind.groupby("time")[["p_kw", "q_kvar"]].sum().nlargest(1, "p_kw").iloc[0]
assert abs(worst.p_kw - 1300) < 50 and abs(worst.q_kvar + 90) < 10
""",
    "lesson-forecasts": """
assert (table.loc["cost, EUR"] > table.loc["planned cost, EUR"]).all()
off, broken = table.loc["microgrids off their commitments, kWh"], table.loc["steps beyond a limit"]
assert off.replan < off.open_loop and broken.robust == 0 < broken.replan
assert (answer.replan - answer.open_loop).abs().max() < 0.05
""",
    "lesson-aggregation": """
gain = table["gain, EUR"]
assert gain[["L1", "L2", "L3"]].sum() > gain.sum() / 2 > 5
assert abs(answer.together.cost_eur - answer.alone.cost_eur) < 0.25
assert answer.together.violation_steps == 0 < answer.alone.violation_steps
assert answer.together.below_min_reserve_kwh < 0.1 < answer.alone.below_min_reserve_kwh
""",
    "lesson-nodal-prices": """
at_grid = 1000 * nodal.prices.set_index("time").at_time("12:30").internal_energy_price.item()
share = answer.iloc[:4] / at_grid
assert share.nodal.iloc[:2].between(0.82, 0.88).all() and share.nodal.iloc[2:].min() > 0.98
assert share["no congestion"].iloc[:2].between(0.96, 0.98).all()
assert plans["no congestion"].nodal_prices.congestion_price.abs().max() < 1e-6
congestion = nodal.nodal_prices.pivot(index="time", columns="microgrid", values="congestion_price").abs()
below_limit = nodal.grid.query("stage == 'phase3'").set_index("time").max_loading_percent < 99
assert congestion[["MG3", "MG4"]].max().max() < 5e-5 and congestion[below_limit].max().max() < 1e-5
mg1_kw, mg2_kw, broken, rent, cost = (answer.iloc[row] for row in range(4, 9))
assert abs(mg1_kw["no congestion"] - mg1_kw.nodal - 120) < 15 and mg2_kw.nodal > 299
assert mg1_kw.uniform < mg1_kw["no congestion"] - 20 and mg2_kw.uniform < 280
assert not broken.any() and abs(rent["no congestion"]) < 0.01 < 1 < rent.nodal and cost.nodal < cost.uniform
""",
    "lesson-control": """
broken, noon_kwh, night_kwh, cost = (table.iloc[row] for row in range(4))
assert broken.tolist() == [4, 1, 0] and loading.MPC.idxmax().strftime("%H:%M") == "12:00"
assert {"12:00", "12:15"} <= set(days["MPC"].replans.issued.dt.strftime("%H:%M"))
assert night_kwh.MPC < night_kwh["day-ahead"] / 2 and abs(night_kwh["real-time"] - night_kwh["day-ahead"]) < 1
assert abs(noon_kwh["day-ahead"]) < 1 < 100 < min(noon_kwh.MPC, noon_kwh["real-time"])
assert cost.idxmin() == "day-ahead"
""",
    "lesson-vehicles": """
peak, at, broken, missing, discomfort, cost = (table.iloc[row] for row in range(6))
assert peak["price only"] > peak.immediate > 110 and "16:00" <= at.immediate <= "20:00"
prices = days["price only"].prices.set_index("time").buy_price.between_time("00:00", "07:00")
assert at["price only"][:2] == f"{prices.idxmin():%H}"
assert broken.coordinated == 0 and not missing.any() and not discomfort.any()
assert cost.coordinated < cost.immediate
imported, due, charged = (answer.iloc[row] for row in range(3))
assert imported.coordinated < imported.immediate and due.coordinated > 5 * due.immediate
assert charged.coordinated > charged.immediate
indoor_c = days["coordinated"].units.query("stage == 'actual' and unit == 'heating'").indoor_end_c.to_numpy()
assert indoor_c[67] > 21.4 and indoor_c[83] < indoor_c[67] - 0.5 and abs(indoor_c[-1] - 21) < 0.2
""",
}


@pytest.mark.parametrize("name", [name if name == "lesson-network" else slow(name) for name in SAID])
def test_a_lesson_runs_and_its_answers_hold(name, tmp_path):
    notebook = nbformat.read(testbed.new(name, tmp_path), as_version=4)
    nbformat.validate(notebook)
    words = "\n".join(cell.source for cell in notebook.cells)
    assert all(f"## {part}" in words for part in ("The question", "The knob", "Exercise"))
    notebook.cells.append(nbformat.v4.new_code_cell(SAID[name]))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in notebook.cells:
        if ".figure(" in cell.source:
            assert sum("image/png" in output.get("data", ()) for output in cell.outputs) == 1


@pytest.mark.parametrize("name", SAID)
def test_every_question_has_a_folded_answer(name, tmp_path):
    notebook = nbformat.read(testbed.new(name, tmp_path), as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    # Markdown inside the tags is rendered only between blank lines.
    folded = re.compile(r"<details><summary>Answer</summary>\n\n.+\n\n</details>", re.DOTALL)
    parts = []
    for cell in notebook.cells:
        if folded.fullmatch(cell.source):
            parts.append("folded")
        else:
            parts += re.findall(r"## (The question|Exercise|Answer)", cell.source)
    assert parts == ["The question", "folded", "Exercise", "folded"]


def test_all_are_listed_and_copied_and_none_is_overwritten(tmp_path):
    listed = CliRunner().invoke(main, ["list"]).stdout
    assert all(name in listed for name in SAID) and "Prices from negotiation" in listed
    testbed.new("lesson-network", tmp_path / "mine").write_text("my answers")
    with pytest.raises(testbed.InputError, match=r"2-network\.ipynb exists already"):
        testbed.new("lessons", tmp_path / "mine")
    assert [path.read_text() for path in (tmp_path / "mine").iterdir()] == ["my answers"]
    assert "jupyter lab" in CliRunner().invoke(main, ["new", "lessons", str(tmp_path / "all")]).stdout
    assert len(list((tmp_path / "all").glob("*.ipynb"))) == len(SAID)
