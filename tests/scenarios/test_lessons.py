"""Each notebook runs as a student gets it, and what its words say is so."""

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
}


@pytest.mark.parametrize("name", [name if name == "lesson-network" else slow(name) for name in SAID])
def test_a_lesson_runs_and_its_answers_hold(name, tmp_path):
    notebook = nbformat.read(testbed.new(name, tmp_path), as_version=4)
    nbformat.validate(notebook)
    words = "\n".join(cell.source for cell in notebook.cells)
    assert all(f"## {part}" in words for part in ("The question", "The knob", "Exercise", "Answer"))
    notebook.cells.append(nbformat.v4.new_code_cell(SAID[name]))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in notebook.cells:
        if ".figure(" in cell.source:
            assert sum("image/png" in output.get("data", ()) for output in cell.outputs) == 1


def test_all_are_listed_and_copied_and_none_is_overwritten(tmp_path):
    listed = CliRunner().invoke(main, ["list"]).stdout
    assert all(name in listed for name in SAID) and "Prices from negotiation" in listed
    testbed.new("lesson-network", tmp_path / "mine").write_text("my answers")
    with pytest.raises(testbed.InputError, match=r"2-network\.ipynb exists already"):
        testbed.new("lessons", tmp_path / "mine")
    assert [path.read_text() for path in (tmp_path / "mine").iterdir()] == ["my answers"]
    assert "jupyter lab" in CliRunner().invoke(main, ["new", "lessons", str(tmp_path / "all")]).stdout
    assert len(list((tmp_path / "all").glob("*.ipynb"))) == 4
