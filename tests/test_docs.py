import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

import testbed
from scenarios.spec import (
    components,
    control,
    events,
    flexible_demand,
    forecast_errors,
    members,
    microgrid,
    network,
    plugins,
    realtime,
    scenario,
    series,
    sessions,
)
from scenarios.spec.fields import Spec
from testbed.cli import main
from testbed.results import TABLES
from tests import cases
from tests.paths import DOCS, ROOT

PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
PACKAGES = "testbed", "simulators", "controllers", "scenarios"
ABBREVIATIONS = {
    "AGS": "aggregator supervisor",
    "MGCC": "microgrid central controller",
    "ADMM": "alternating direction method of multipliers",
}
NUMBER = r"-?\d+\.\d+"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def yaml_example(name, heading=""):
    """The page's first YAML block after this heading."""
    text = page(name)
    return re.search(r"```yaml\n(.*?)```", text[text.index(heading) :], re.DOTALL)[1]


def shown_commands(name):
    """The arguments of each `testbed` command in a console block, and the output that the page shows."""
    return re.findall(r"```console\n\$ testbed (.*?)\n(.*?)```", page(name), re.DOTALL)


def output_pattern(shown):
    """A line of three dots stands for any lines."""
    return ".*".join(map(re.escape, shown.split("...\n")))


def test_the_example_scenario_plans(tmp_path):
    (tmp_path / "example.yaml").write_text(yaml_example("reference/scenario.md"))
    units = testbed.plan(tmp_path / "example.yaml").units
    assert cases.column(units, "p_kw", stage="phase3", unit="engine") == pytest.approx(100, abs=0.05)


def test_the_example_devices_plan(tmp_path):
    example = yaml.safe_load(yaml_example("reference/scenario.md", "## Device options"))
    units = testbed.plan(cases.tiny(tmp_path, microgrids=[example["microgrids"][0] | {"bus": "site"}])).units
    assert cases.column(units, "p_kw", stage="phase3", unit="vans").sum() / 4 == pytest.approx(-160)


def test_the_example_home_serves_both_cars(tmp_path):
    (tmp_path / "home.yaml").write_text(yaml_example("how-to/vehicles-and-heat-pumps.md"))
    results = testbed.run(
        tmp_path / "home.yaml", overrides={"time.days": 1, "control.replan_every_min": 1500}
    )
    assert results.sessions.given_kwh.tolist()[:2] == pytest.approx([12, 9])
    assert results.replans.issued.dt.strftime("%H:%M").unique().tolist() == ["12:15"]


def assert_shown(shown, output):
    """Decimal numbers are compared within a tolerance, since their last digits can depend on the machine."""
    between_numbers = map(output_pattern, re.split(f" +{NUMBER}", shown))
    match = re.fullmatch(f" +({NUMBER})".join(between_numbers), output, re.DOTALL)
    assert match, output
    expected = [float(number) for number in re.findall(f" +({NUMBER})", shown)]
    assert [float(number) for number in match.groups()] == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("make") is None, reason="the demo needs make")
def test_the_demo_prints_what_the_tutorial_shows_and_can_be_run_again(tmp_path):
    """With this environment's `testbed`, taken as installed.

    The folder holds the runs and the report of a small case. So the figures that the tutorial shows must
    replace other ones.
    """
    [shown] = re.findall(r"\$ make demo\n(.*?)```", page("getting-started/first-run.md"), re.DOTALL)
    shutil.copy(ROOT / "Makefile", tmp_path)
    installed = ["VENV=.venv", f"BIN={Path(sys.executable).parent}", "--old-file=.venv/.installed"]
    command = ["make", "demo", *installed]
    demo = tmp_path / "results/demo"
    folders = [demo / policy for policy in ("open_loop", "replan", "mpc")]
    for folder in folders:
        testbed.run(cases.tiny(tmp_path), policy=folder.name, out=folder)
    assert CliRunner().invoke(main, ["compare", *map(str, folders), "--out", str(demo)]).exit_code == 0
    made = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert_shown(shown + "...\n", made.stdout)
    assert "The report is results/demo/report.html" in made.stdout
    table = testbed.compare(*folders).table
    assert table.mpc.cost_eur < table.open_loop.cost_eur < table.replan.cost_eur
    assert table.mpc.violation_steps == 0 < table.replan.violation_steps < table.open_loop.violation_steps


def test_the_first_run_prints_what_the_tutorial_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "getting-started/first-run.md"
    commands = shown_commands(name)
    assert len(commands) == 5
    for command, shown in commands:
        result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
        assert result.exit_code == 0
        assert_shown(shown, result.stdout)
        if command.startswith("new"):
            file = Path("my-case/ieee13.yaml")
            edited = re.sub(r"(?m)^control:.*\n", yaml_example(name), file.read_text(encoding="utf-8"))
            file.write_text(edited, encoding="utf-8")


def test_the_commands_for_ones_own_data_print_what_the_tutorial_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DOCS / "getting-started" / "own-data", tmp_path / "own-data"))
    name = "getting-started/own-data.md"
    Path("village.yaml").write_text(yaml_example(name), encoding="utf-8")
    commands = shown_commands(name)
    assert len(commands) == 4
    for command, shown in commands:
        result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
        assert result.exit_code == 2 * shown.startswith("Error")
        assert re.fullmatch(output_pattern(shown), result.output, re.DOTALL)
    assert Path("results/village/report.html").is_file()
    units = testbed.open_results("results/village").units
    assert cases.column(units, "p_kw", stage="phase3", unit="load")[56:60].mean() == pytest.approx(-52.5)


def test_the_example_component_cuts_the_plant_at_high_voltage():
    [code] = re.findall(r"```python\n(.*?)```", page("how-to/mosaik-simulators.md"), re.DOTALL)
    names = {}
    exec(code, names)
    results = names["results"]
    v_pu = cases.column(results.buses, "v_pu", stage="actual", bus="bus_1_13")
    available_kw = cases.actual(results, "pv", "available_kw", microgrid="Barn")
    assert v_pu.max() > 1.04 and available_kw == pytest.approx(results.components["mean"], abs=1e-6)


def test_every_link_leads_somewhere():
    for source in PAGES:
        for file, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", source.read_text(encoding="utf-8")
        ):
            target = source.parent / file if file else source
            assert target.exists(), (source.name, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles], (
                    source.name
                )


def test_every_page_that_the_source_names_exists():
    named = set()
    for package in PACKAGES:
        for file in (ROOT / package).rglob("*.py"):
            named.update(re.findall(r"docs/[\w/-]+\.md", file.read_text(encoding="utf-8")))
    assert named
    assert [name for name in named if not (ROOT / name).is_file()] == []


def test_every_file_and_function_that_the_manual_names_exists():
    """They are written as `folder/file.py`, or as `folder/file.py`: `name`, `name`."""
    folders = "|".join([*PACKAGES, "tests", "benchmarks"])
    pattern = rf"`((?:{folders})/[\w/.-]*)`(?:: ((?:`[\w.]+`(?:, )?)+))?"
    named = [found for path in PAGES for found in re.findall(pattern, path.read_text(encoding="utf-8"))]
    assert named
    for file, names in named:
        assert (ROOT / file).exists(), file
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b", (ROOT / file).read_text(encoding="utf-8")), (
                file,
                name,
            )


def test_the_index_and_the_readme_link_to_every_page():
    index, readme = page("README.md"), (ROOT / "README.md").read_text(encoding="utf-8")
    for path in DOCS.glob("*/*.md"):
        name = path.relative_to(DOCS).as_posix()
        assert f"({name})" in index
        assert f"(docs/{name})" in readme


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_a_page_spells_out_an_abbreviation_where_it_first_uses_it(path):
    text = " ".join(path.read_text(encoding="utf-8").split())
    for short, words in ABBREVIATIONS.items():
        first_use = re.search(rf"\b{short}s?\b", text)
        if first_use:
            before = text[: first_use.start()].lower()
            assert before.endswith((f"{words} (", f"{words}s (")), f"write '{words} ({short})' at first use"


def test_every_scenario_key_is_documented():
    items = (
        item
        for module in (
            scenario,
            components,
            control,
            forecast_errors,
            members,
            microgrid,
            network,
            events,
            plugins,
            realtime,
            series,
            sessions,
            flexible_demand,
        )
        for item in vars(module).values()
    )
    models = [item for item in items if isinstance(item, type) and issubclass(item, Spec)]
    text = page("reference/scenario.md") + page("reference/data-files.md") + page("reference/components.md")
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    assert {field.alias or key for model in models for key, field in model.model_fields.items()} <= quoted


def test_every_result_column_and_public_name_is_documented():
    results, words = cases.bundled_plan("ieee13"), set(re.findall(r"\w+", page("reference/results.md")))
    assert {column for name in TABLES for column in getattr(results, name)} <= words
    assert {*results.summary, *results.summary["planned"]} <= words
    assert set(testbed.__all__) <= set(re.findall(r"\w+", page("reference/commands-and-python.md")))
